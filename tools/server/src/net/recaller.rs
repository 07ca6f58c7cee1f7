//! Sending callbacks from outside the threads that own the connections.

use std::fmt;
use std::io;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::acceptor::{Message, ThreadHandle, thread_of};
use crate::{Callback, Responder};

#[derive(Clone)]
pub(super) struct Recaller {
    pub responder: Responder,
    pub handles: Vec<ThreadHandle>,
}

impl Recaller {
    /// Returns whether there was a client to call.
    pub(super) fn call_back(&self, kind: Callback) -> bool {
        let Some((connection, call)) = self.responder.call_back(kind) else { return false };
        let connection = connection as usize;
        thread_of(connection, &self.handles).send(Message::CallBack { connection, call });
        true
    }

    /// Recalls a layout after each `gap`, until the sender is dropped.
    pub(super) fn spawn(self, gap: Duration) -> io::Result<(Sender<()>, JoinHandle<()>)> {
        let (sender, stop) = channel();
        let recall = move || {
            while stop.recv_timeout(gap) == Err(RecvTimeoutError::Timeout) {
                self.call_back(Callback::RecallFile);
            }
        };
        Ok((sender, thread::Builder::new().name("nfs-recaller".into()).spawn(recall)?))
    }
}

impl fmt::Debug for Recaller {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Recaller").finish_non_exhaustive()
    }
}
