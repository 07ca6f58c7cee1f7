//! One client's calls and replies, and the faults that act on whole messages.

use std::collections::VecDeque;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};

use super::message::{self, Call, MOUNT_PROGRAM, NFS_PROGRAM, word_at, words};
use super::{Fault, Shared};

/// How long a reply that is held back waits for another to overtake it.
pub(super) const REORDER_WAIT: Duration = Duration::from_millis(2);
const SUCCESS: [u8; 4] = [0; 4];
const PROGRAM_UNAVAILABLE: u32 = 1;

pub(super) struct Exchange {
    pub(super) shared: Arc<Shared>,
    is_tcp: bool,
    /// Each unanswered call, and the body of our own reply to it, if any.
    pending: Mutex<VecDeque<(Call, Option<Vec<u8>>)>>,
}

impl Exchange {
    pub(super) fn new(shared: Arc<Shared>, is_tcp: bool) -> Self {
        Self { shared, is_tcp, pending: Mutex::default() }
    }

    pub(super) fn unanswered(&self) -> usize {
        self.pending.lock().unwrap().len()
    }

    /// Returns what the server gets.
    pub(super) fn pass_call(&self, message: &[u8]) -> Option<Vec<u8>> {
        let (mut call, faults) = (Call::parse(message), &self.shared.faults);
        if call.program == NFS_PROGRAM {
            self.shared.log.lock().unwrap().push(call.procedure);
        }
        if faults.fires(Fault::LoseCall) {
            return None;
        }
        let is_mount_on_tcp = self.is_tcp && call.program == MOUNT_PROGRAM;
        let answer = if is_mount_on_tcp && faults.fires(Fault::MountOnUdpOnly) {
            Some(words(&[PROGRAM_UNAVAILABLE]))
        } else {
            let mut rewriters = self.shared.rewriters.lock().unwrap();
            let results = rewriters.iter_mut().find_map(|rewriter| rewriter.call(&mut call));
            results.map(|results| [&SUCCESS[..], &results].concat())
        };
        // A NULL stands in for a call that we answer, so that all replies take one path.
        let passed = match answer {
            Some(_) => call.encode(0, &[]),
            None => call.encode(call.procedure, &call.arguments),
        };
        self.pending.lock().unwrap().push_back((call, answer));
        Some(passed)
    }

    /// Returns what the client gets now. What it gets later is added to `held`.
    pub(super) fn pass_reply(&self, reply: &[u8], held: &mut Vec<Vec<u8>>) -> Vec<Vec<u8>> {
        let Some(mut reply) = self.rewrite(reply) else { return Vec::new() };
        let (faults, mut out) = (&self.shared.faults, Vec::new());
        if faults.fires(Fault::LoseReply) {
            return out;
        }
        if faults.fires(Fault::UnknownXid) {
            out.push([&words(&[word_at(&reply, 0) ^ 1 << 30]), &reply[4..]].concat());
        }
        if faults.fires(Fault::Truncate) {
            // No more than the header and the status are left, or the padding might be all it lost.
            reply.truncate(faults.within(4..reply.len().min(32)));
        }
        if faults.fires(Fault::Duplicate) {
            out.push(reply.clone());
        }
        if faults.fires(Fault::Reorder) {
            held.push(reply);
        } else {
            out.push(reply);
            out.extend(held.drain(..).rev());
        }
        out
    }

    fn rewrite(&self, reply: &[u8]) -> Option<Vec<u8>> {
        let (xid, faults) = (word_at(reply, 0), &self.shared.faults);
        let (call, answer) = {
            let mut pending = self.pending.lock().unwrap();
            let index = pending.iter().position(|(call, _)| call.xid == xid)?;
            pending.remove(index)?
        };
        let Some(body) = message::accepted_body(reply) else { return Some(reply.into()) };
        let body = answer.unwrap_or_else(|| {
            let Some(mut results) = body.strip_prefix(&SUCCESS).map(Vec::from) else {
                return body.into();
            };
            for rewriter in self.shared.rewriters.lock().unwrap().iter_mut() {
                rewriter.results(&call, &mut results);
            }
            [&SUCCESS[..], &results].concat()
        });
        let verifier_bytes = if faults.fires(Fault::Verifier) { faults.within(1..401) } else { 0 };
        Some(message::accepted_reply(xid, &faults.bytes(verifier_bytes), &body))
    }
}

/// Whether `socket` has something to read, or has ended, within `patience`.
pub(super) fn is_readable(socket: &impl AsFd, patience: Duration) -> bool {
    let timeout = patience.try_into().expect("a short time");
    poll(&mut [PollFd::new(socket, PollFlags::IN)], Some(&timeout)) != Ok(0)
}
