//! What joins a rank to its MPI thread.

use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{Receiver, Sender};
use std::time::Duration;

/// A rank that is silent for longer is lost.
pub(super) const SILENCE: Duration = Duration::from_secs(20);

/// While the ranks compare their clocks, the thread polls often.
pub(super) static IS_URGENT: AtomicBool = AtomicBool::new(false);

pub(crate) enum Incoming {
    Message(usize, Vec<u8>),
    #[cfg_attr(not(feature = "mpi"), expect(dead_code))]
    Lost(usize),
}

/// The thread's ends.
#[cfg_attr(not(feature = "mpi"), expect(dead_code))]
pub(super) struct Channels {
    /// `None` ends the thread.
    pub(super) outgoing: Receiver<Option<(usize, Vec<u8>)>>,
    pub(super) incoming: Sender<Incoming>,
    /// Is sent the rank and the number of ranks, or why MPI didn't start.
    pub(super) started: Sender<Result<(usize, usize), &'static str>>,
}
