//! Slots whose call got no usable reply, so that it may or may not have run (RFC 8881, 2.10.6).
//!
//! A call whose reply the server keeps is replayed on its slot. For any other, a lone SEQUENCE
//! finds the slot's number. As in Linux it first tries the next one, which can be no false retry.

use nfsload_rpc::fs::Status;

use super::Nfs4;
use super::call::{Call, CallState, Kind, STEPPED_BACK, control_call};
use super::client::wait_ns;
use crate::protocol::Rpc;
use crate::stats::{Cause, Incident};

impl Nfs4 {
    /// Has a call go again on its slot, at `wake_ns`.
    pub(super) fn send_again(&mut self, call: &Call, wake_ns: u64) {
        let state = CallState { keeps_slot: true, ..call.state };
        self.client_of(call.connection()).in_doubt.push((wake_ns, Call { state, ..*call }));
        self.has_work = true;
    }

    /// Takes over the slot of a call that is not replayed.
    pub(super) fn probe_slot(&mut self, call: &Call, now_ns: u64) {
        if call.state.kind == Kind::Probe {
            return self.send_again(call, now_ns);
        }
        if self.client_of(call.connection()).minor == 0 {
            return self.free_slot(call);
        }
        self.client_of(call.connection()).sessions.step(call.state.slot, 1);
        let mut probe = control_call(call.connection(), Kind::Probe, 0, now_ns);
        probe.state.slot = call.state.slot;
        self.send_again(&probe, now_ns);
    }

    /// `None` if there was no room for all that are due.
    pub(super) fn send_in_doubt(
        &mut self,
        index: usize,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Option<()> {
        loop {
            let client = &mut self.clients[index];
            let is_moot = |it: &Call| client.sessions.is_retired(it.state.slot);
            let next = client.in_doubt.iter().rposition(|it| it.0 <= now_ns || is_moot(&it.1));
            let Some(at) = next else { return Some(()) };
            let mut call = client.in_doubt[at].1;
            if is_moot(&call) {
                client.in_doubt.swap_remove(at);
                client.free_slot(call.state.slot);
                self.take_unknown_outcome(call, rpc, now_ns);
                continue;
            }
            call.connection = client.pick(|id| rpc.has_room(id))? as u32;
            client.in_doubt.swap_remove(at);
            if call.state.kind == Kind::Probe {
                (call.sent_ns, call.was_sent) = (now_ns, false);
            }
            rpc.send(self, call, now_ns);
        }
    }

    /// Gives up the replays whose deadline is by `cutoff_ns`, and returns the next deadline.
    pub(super) fn expire_replays(
        &mut self,
        rpc: &mut impl Rpc<Self>,
        cutoff_ns: u64,
        now_ns: u64,
    ) -> u64 {
        let (mut late, mut next_ns) = (Vec::new(), u64::MAX);
        for client in &mut self.clients {
            late.extend(client.in_doubt.extract_if(.., |(_, call)| {
                let deadline_ns = rpc.deadline_ns(call);
                let is_replay = call.state.kind != Kind::Probe;
                if is_replay && deadline_ns > cutoff_ns {
                    next_ns = next_ns.min(deadline_ns);
                }
                is_replay && deadline_ns <= cutoff_ns
            }));
        }
        for (_, call) in late {
            self.probe_slot(&call, now_ns);
            self.undo(&call, rpc, now_ns);
            rpc.abandon(&call, Cause::TimedOut);
        }
        next_ns
    }

    /// For a probe or a replay whose SEQUENCE was refused.
    pub(super) fn take_refused_retry(
        &mut self,
        mut call: Call,
        status: Status,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let CallState { kind, slot, item, .. } = call.state;
        let sessions = &mut self.client_of(call.connection()).sessions;
        match status {
            // The first call is still running.
            Status::JUKEBOX => {
                rpc.note(Incident::Jukebox);
                call.retries = call.retries.saturating_add(1);
                return self.send_again(&call, now_ns + wait_ns(call.retries.into()));
            }
            Status::SEQ_MISORDERED if kind == Kind::Probe && item != STEPPED_BACK => {
                sessions.step(slot, -1);
                call.state.item = STEPPED_BACK;
                return self.send_again(&call, now_ns);
            }
            // It ran, and its reply was not kept.
            Status::RETRY_UNCACHED_REP | Status::SEQ_FALSE_RETRY | Status::SEQ_MISORDERED => {
                sessions.step(slot, 1)
            }
            _ => self.retire_session(&call, status, rpc, now_ns),
        }
        self.free_slot(&call);
        self.take_unknown_outcome(call, rpc, now_ns);
    }

    /// For a call that may have run, and whose slot is settled.
    pub(super) fn take_unknown_outcome(
        &mut self,
        call: Call,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        if call.state.kind == Kind::Finish {
            self.repeat_release(&call, true, now_ns, rpc);
        } else if self.undo(&call, rpc, now_ns) {
            rpc.resend_if_safe(call, now_ns);
        }
    }
}
