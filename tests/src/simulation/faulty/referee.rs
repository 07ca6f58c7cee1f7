//! Panics when the client breaks a rule of NFSv4.1's sessions.

use std::collections::{BTreeSet, HashMap};

use nfsload_rpc::fs::Status;

use super::compound::*;
use super::{STATUS_AT, word};

/// What a server answers only to a client that is at fault.
const BLAME: [Status; 9] = [
    Status::BADSLOT,
    Status::REQ_TOO_BIG,
    Status::REP_TOO_BIG,
    Status::REP_TOO_BIG_TO_CACHE,
    Status::TOO_MANY_OPS,
    Status::BADXDR,
    Status::OPENMODE,
    Status::NOTSUPP,
    Status::BADNAME,
];

#[derive(Clone, Default)]
struct Slot {
    last_run: u32,
    /// When its last reply reaches the client.
    free_ns: u64,
    /// The number of its last call that was more than a SEQUENCE, and what followed that.
    last_call: (u32, Vec<u8>),
}

struct Session {
    slots: Vec<Slot>,
    /// The highest slot that the client has been asked to use, and the requests on their way to it.
    target: u32,
    targets_on_the_way: Vec<(u64, u32)>,
    /// Whether it can be told which replies the client has read.
    is_heard: bool,
    connections: BTreeSet<u64>,
}

#[derive(Default)]
pub(super) struct Referee {
    sessions: HashMap<Vec<u8>, Session>,
}

impl Referee {
    pub(super) fn see_call(&mut self, call: &[u8], connection: u64, now_ns: u64) {
        if !matches!(first(call), SEQUENCE | BIND_CONN_TO_SESSION) {
            return;
        }
        let session = self.sessions.get_mut(&call[SESSION]).expect("a session that was granted");
        session.connections.insert(connection);
        if first(call) != SEQUENCE {
            return;
        }
        session.targets_on_the_way.sort_by_key(|&(time_ns, _)| time_ns);
        let arrived = session.targets_on_the_way.extract_if(.., |it| it.0 <= now_ns).last();
        session.target = arrived.map_or(session.target, |(_, target)| target);

        let [number, index, highest] = [0, 4, 8].map(|at| word(call, SESSION.end + at));
        assert!(index <= highest && (highest as usize) < session.slots.len(), "slot {highest}");
        let slot = &mut session.slots[index as usize];
        let this_call = (number, call[SESSION.end + 16..].to_vec());
        let was_free = std::mem::replace(&mut slot.free_ns, u64::MAX) <= now_ns;
        if count(call) == 1 {
            // It may probe a slot whose call it has given up.
            assert!(number.wrapping_sub(slot.last_run) <= 2, "a probe of slot {index}");
        } else if slot.last_call != this_call {
            assert!(
                index <= session.target || !session.is_heard,
                "slot {index} is above the target"
            );
            assert!(was_free, "slot {index} has a call already");
            assert_eq!(number, slot.last_run + 1, "the sequence number of slot {index}");
            slot.last_call = this_call;
        }
    }

    /// `arrival_ns` is `u64::MAX` for a reply that is lost.
    pub(super) fn see_reply(
        &mut self,
        call: &[u8],
        reply: &[u8],
        connection: u64,
        arrival_ns: u64,
    ) {
        let status = Status(word(reply, STATUS_AT));
        assert!(!BLAME.contains(&status), "{status}");
        match (first(call), word(reply, FIRST_STATUS_AT) == 0) {
            (CREATE_SESSION, true) => {
                let slots = word(reply, GRANTED_SLOTS_AT);
                self.sessions.entry(reply[GRANTED_SESSION].into()).or_insert_with(|| Session {
                    slots: vec![Slot::default(); slots as usize],
                    target: slots - 1,
                    targets_on_the_way: Vec::new(),
                    is_heard: true,
                    connections: [connection].into(),
                });
            }
            (SEQUENCE, has_run) => {
                let session = self.sessions.get_mut(&call[SESSION]).expect("its call was seen");
                let slot = &mut session.slots[word(call, SESSION.end + 4) as usize];
                slot.free_ns = arrival_ns;
                if has_run {
                    slot.last_run = word(call, SESSION.end);
                    session.targets_on_the_way.push((arrival_ns, word(reply, TARGET_SLOT_AT)));
                }
            }
            _ => {}
        }
    }

    /// Replies may have been lost, and calls too, which are then replayed on their old slots.
    pub(super) fn excuse_deafness(&mut self) {
        self.sessions.values_mut().for_each(|session| session.is_heard = false);
    }

    pub(super) fn is_bound(&self, session: &[u8], connection: u64) -> bool {
        self.sessions[session].connections.contains(&connection)
    }
}
