//! What the faults do to a COMPOUND.

use std::time::Duration;

use nfsload_rpc::fs::Status;
use rand::Rng;
use rand::seq::IndexedRandom;

use super::compound::{self, *};
use super::{Fault, Faulty, MS, STATUS_AT, word};

/// Sessions are made too seldom for the usual chance to meet them.
const REFUSAL_CHANCE: f64 = 0.4;
/// A client that has no time to make its state again can't be blamed.
const RESPITE_NS: u64 = 1500 * MS;
const LOST_STATE: [Status; 4] =
    [Status::BAD_STATEID, Status::EXPIRED, Status::ADMIN_REVOKED, Status::STALE_STATEID];

impl Faulty {
    /// Lets the faults that take state away do so, before the call is run.
    pub(super) fn lose_state(&mut self, call: &[u8], fault: Option<Fault>, now_ns: u64) {
        self.responder.set_clock(Duration::from_nanos(now_ns) + self.skipped);
        let has_rested = now_ns > self.lost_state_ns + RESPITE_NS;
        match fault {
            Some(Fault::BadSession) if first(call) == SEQUENCE => {
                self.destroy(call, &call[SESSION])
            }
            Some(Fault::RevokeStateids) => self.responder.revoke_stateids(),
            Some(Fault::ExpireLease) if has_rested => {
                (self.skipped, self.lost_state_ns) = (self.skipped + self.lease_time, now_ns);
                self.lose_state(call, None, now_ns);
            }
            Some(Fault::Restart) if has_rested => self.restart(now_ns),
            Some(Fault::TargetSlot) => {
                self.target_slot = *[0, 0, 1, 2, 5, u32::MAX].choose(&mut self.random).unwrap()
            }
            _ => {}
        }
    }

    /// It is away for a moment, and comes back with its files and in a grace period.
    pub fn restart(&mut self, now_ns: u64) {
        self.responder.restart();
        self.lost_state_ns = now_ns;
        self.down_until_ns = now_ns + self.random.random_range(MS..300 * MS);
    }

    fn destroy(&mut self, call: &[u8], session: &[u8]) {
        run_first(1, &destruction(call, session), &mut self.responder);
    }

    pub(super) fn answer_compound(
        &mut self,
        call: &[u8],
        fault: Option<Fault>,
        connection: u64,
    ) -> Vec<u8> {
        let on_file = on_file(call);
        // What is open can be given back, whatever has become of its handle.
        let is_stale = on_file.is_some_and(|(handle, operation)| {
            !matches!(operation, CLOSE | DELEGRETURN) && self.is_stale(handle)
        });
        let mut reply = match (first(call), fault) {
            (CREATE_SESSION, _) => self.create_session(call),
            // As Linux has it.
            (DESTROY_SESSION, _) if !self.referee.is_bound(&call[SESSION], connection) => {
                self.fail_at(0, call, Status::CONN_NOT_BOUND_TO_SESSION)
            }
            (SEQUENCE, Some(Fault::DelaySequence)) => self.fail_at(0, call, Status::JUKEBOX),
            _ if is_stale => self.fail_at(1, call, Status::STALE),
            (_, Some(Fault::Jukebox)) => {
                let index = self.random.random_range(0..count(call));
                // GETFH is the one that RFC 8881 does not let a server put off.
                let is_exempt = operation(index, call, &mut self.null) == GETFH;
                self.fail_at(index + u32::from(is_exempt), call, Status::JUKEBOX)
            }
            (_, Some(Fault::Short)) => {
                run_first(count(call), &compound::shortened(call), &mut self.responder)
            }
            _ => run_first(count(call), call, &mut self.responder),
        };
        if first(call) == SEQUENCE && word(&reply, FIRST_STATUS_AT) == 0 {
            let target = word(&reply, TARGET_SLOT_AT).min(self.target_slot);
            set_word(&mut reply, TARGET_SLOT_AT, target);
            let flags = word(&reply, TARGET_SLOT_AT + 4) | self.status_flags;
            set_word(&mut reply, TARGET_SLOT_AT + 4, flags);
        }
        match (Status(word(&reply, STATUS_AT)), on_file, &mut self.good_handles) {
            (Status::ADMIN_REVOKED, Some((_, READ | WRITE)), _) => {
                let status = LOST_STATE.choose(&mut self.random).unwrap();
                [STATUS_AT, reply.len() - 4]
                    .into_iter()
                    .for_each(|at| set_word(&mut reply, at, status.0));
            }
            (_, Some((_, LOOKUP)), Some(good)) => {
                good.extend(reply.get(FOUND_HANDLE).map(Vec::from))
            }
            (Status::OK, Some((_, WRITE)), _) if fault == Some(Fault::Unstable) => {
                set_word(&mut reply, COMMITTED_AT, 0)
            }
            _ => {}
        }
        reply
    }

    fn fail_at(&mut self, index: u32, call: &[u8], status: Status) -> Vec<u8> {
        let mut reply = run_first(index, call, &mut self.responder);
        add_failure(&mut reply, operation(index, call, &mut self.null), status.0);
        reply
    }

    /// Some servers count a call that they refuse, and others refuse it before they look at it.
    fn create_session(&mut self, call: &[u8]) -> Vec<u8> {
        let may_refuse = self.chance > 0.0 && self.faults.contains(&Fault::RefuseSession);
        let refuses = may_refuse && self.random.random_bool(REFUSAL_CHANCE);
        let status = *[Status::JUKEBOX, Status::NOSPC].choose(&mut self.random).unwrap();
        if !refuses || self.random.random() {
            let reply = run_first(1, call, &mut self.responder);
            let has_room = self.responder.state_counts().sessions <= self.max_sessions;
            if word(&reply, STATUS_AT) != 0 || !refuses && has_room {
                return reply;
            }
            self.destroy(call, &reply[GRANTED_SESSION]);
        }
        self.fail_at(0, call, status)
    }
}
