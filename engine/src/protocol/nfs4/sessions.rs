//! A client's sessions and their slots, which all its connections share.

use nfsload_rpc::fs::Status;
use nfsload_rpc::nfs41::{Granted, Sequence, SessionId, SlotHints};

use crate::transport::ConnectionId;

/// For each session, as in Linux.
pub(super) const MAX_SLOTS: u32 = 1 << SLOT_BITS;
const SLOT_BITS: u32 = 10;
/// Those that are on their way out included.
const MAX_SESSIONS: usize = 1 << (u16::BITS - SLOT_BITS);
const WORDS: usize = MAX_SLOTS as usize / 64;

/// A session's index and one of its slots.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Slot(u16);

impl Slot {
    #[inline(always)]
    fn session(self) -> usize {
        usize::from(self.0 >> SLOT_BITS)
    }

    #[inline(always)]
    fn index(self) -> usize {
        usize::from(self.0) % MAX_SLOTS as usize
    }
}

struct Session {
    id: SessionId,
    /// The one that it was made on, and so is bound to.
    connection: ConnectionId,
    granted: u32,
    /// How many slots the server wants used.
    allowed: u32,
    /// A bit for each slot that has a call. Then a bit for each word with all, and with any, set.
    taken: [u64; WORDS],
    full_words: u16,
    used_words: u16,
    /// It takes no further call, and ends with its last.
    is_retired: bool,
    /// What the next call on each slot carries.
    numbers: Box<[u32; MAX_SLOTS as usize]>,
    /// What the last call on the back channel's one slot carried.
    callback_number: u32,
}

/// An index is free again once its session is retired and has no call.
#[derive(Default)]
pub(super) struct Sessions(Vec<Session>);

impl Sessions {
    pub(super) fn live(&self) -> usize {
        self.0.iter().filter(|session| !session.is_retired).count()
    }

    pub(super) fn can_grow(&self) -> bool {
        self.0.len() < MAX_SESSIONS || self.0.iter().any(Session::has_ended)
    }

    #[inline]
    pub(super) fn free_slots(&self) -> usize {
        self.0.iter().map(|it| (it.allowed - it.taken_below(it.allowed)) as usize).sum()
    }

    pub(super) fn allowed_slots(&self) -> usize {
        self.0.iter().map(|session| session.allowed as usize).sum()
    }

    pub(super) fn taken_slots(&self) -> usize {
        self.0.iter().map(|session| session.taken_below(MAX_SLOTS) as usize).sum()
    }

    pub(super) fn add(&mut self, new: Granted, connection: ConnectionId) {
        let granted = new.channel.slots.min(MAX_SLOTS);
        let session = Session {
            id: new.session,
            connection,
            granted,
            allowed: granted,
            taken: [0; WORDS],
            full_words: 0,
            used_words: 0,
            is_retired: false,
            numbers: Box::new([1; _]),
            callback_number: 0,
        };
        match self.0.iter_mut().find(|old| old.has_ended()) {
            Some(old) => *old = session,
            None => self.0.push(session),
        }
    }

    /// Takes the lowest free slot, of which there must be one.
    #[inline(always)]
    pub(super) fn take(&mut self) -> Slot {
        for (index, session) in self.0.iter_mut().enumerate() {
            let word = session.full_words.trailing_ones() as usize;
            let Some(bits) = session.taken.get_mut(word) else { continue };
            let slot = 64 * word as u32 + bits.trailing_ones();
            if slot < session.allowed {
                *bits |= *bits + 1;
                session.full_words |= u16::from(*bits == u64::MAX) << word;
                session.used_words |= 1 << word;
                return Slot((index as u16) << SLOT_BITS | slot as u16);
            }
        }
        unreachable!("a call is encoded only when a slot is free")
    }

    #[inline(always)]
    pub(super) fn sequence(&self, slot: Slot) -> Sequence {
        let session = &self.0[slot.session()];
        let number = session.numbers[slot.index()];
        Sequence { session: session.id, number, slot: slot.index() as u32 }
    }

    /// The highest slot in use in the session of one that is taken.
    #[inline(always)]
    pub(super) fn highest(&self, slot: Slot) -> u32 {
        let session = &self.0[slot.session()];
        let word = (session.used_words | 1).ilog2();
        64 * word + (session.taken[word as usize] | 1).ilog2()
    }

    /// Moves the slot's sequence number.
    #[inline(always)]
    pub(super) fn step(&mut self, slot: Slot, by: i32) {
        let number = &mut self.0[slot.session()].numbers[slot.index()];
        *number = number.wrapping_add_signed(by);
    }

    /// Returns whether the server now wants fewer slots used.
    #[inline(always)]
    pub(super) fn follow(&mut self, slot: Slot, hints: SlotHints) -> bool {
        let session = &mut self.0[slot.session()];
        let allowed = hints.highest.min(hints.target_highest).min(session.granted - 1) + 1;
        !session.is_retired && allowed < std::mem::replace(&mut session.allowed, allowed)
    }

    /// For a CB_RECALL_SLOT.
    pub(super) fn lower(&mut self, id: SessionId, target_highest: u32) {
        for session in self.0.iter_mut().filter(|session| session.id == id) {
            session.allowed = session.allowed.min(target_highest.saturating_add(1));
        }
    }

    /// The answer to a CB_SEQUENCE. No reply is kept, since every callback is safe to repeat.
    pub(super) fn take_callback(&mut self, sequence: Sequence) -> Status {
        let ours = self.0.iter_mut().find(|it| it.id == sequence.session && !it.has_ended());
        let Some(Session { callback_number, .. }) = ours else { return Status::BADSESSION };
        match (sequence.slot, sequence.number.wrapping_sub(*callback_number)) {
            (1.., _) => Status::BADSLOT,
            (_, 0) => Status::RETRY_UNCACHED_REP,
            (_, 1) => {
                *callback_number = sequence.number;
                Status::OK
            }
            _ => Status::SEQ_MISORDERED,
        }
    }

    /// Returns the session if it has ended with that.
    #[inline(always)]
    pub(super) fn free(&mut self, slot: Slot) -> Option<(SessionId, ConnectionId)> {
        let (session, word) = (&mut self.0[slot.session()], slot.index() / 64);
        session.taken[word] &= !(1 << (slot.index() % 64));
        session.full_words &= !(1 << word);
        session.used_words &= !(u16::from(session.taken[word] == 0) << word);
        session.has_ended().then_some((session.id, session.connection))
    }

    pub(super) fn is_retired(&self, slot: Slot) -> bool {
        self.0[slot.session()].is_retired
    }

    /// For a slot that is taken. Returns whether its session was still in use.
    pub(super) fn retire(&mut self, slot: Slot) -> bool {
        self.0[slot.session()].retire()
    }

    /// Shows `ended` those that have no call in flight.
    pub(super) fn retire_all(&mut self, mut ended: impl FnMut((SessionId, ConnectionId))) {
        for session in &mut self.0 {
            if session.retire() && session.has_ended() {
                ended((session.id, session.connection));
            }
        }
    }
}

impl Session {
    #[inline]
    fn taken_below(&self, end: u32) -> u32 {
        let (whole, rest) = self.taken.split_at(end as usize / 64);
        let partial = rest.first().map_or(0, |bits| bits & !(u64::MAX << (end % 64)));
        whole.iter().map(|bits| bits.count_ones()).sum::<u32>() + partial.count_ones()
    }

    #[inline(always)]
    fn has_ended(&self) -> bool {
        self.is_retired && self.used_words == 0
    }

    fn retire(&mut self) -> bool {
        self.allowed = 0;
        !std::mem::replace(&mut self.is_retired, true)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use nfsload_rpc::nfs41::Channel;
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn granted(slots: u32) -> Granted {
        let channel = Channel { max_call_bytes: 0, max_reply_bytes: 0, max_operations: 0, slots };
        Granted { session: SessionId::default(), channel }
    }

    #[test]
    fn a_slot_has_one_call_at_a_time_counts_up_and_stays_within_the_hints() {
        let (mut random, mut sessions) =
            (Xoshiro256PlusPlus::seed_from_u64(1), Sessions::default());
        [5, 5_000].into_iter().for_each(|slots| sessions.add(granted(slots), 0));
        let (mut in_flight, mut numbers) = (Vec::<Slot>::new(), BTreeMap::new());
        let (most, mut allowed) = ([5, 1024], [5, 1024]);
        for _ in 0..20_000 {
            let within = in_flight.iter().filter(|it| it.index() < allowed[it.session()]).count();
            assert_eq!(sessions.free_slots(), allowed[0] + allowed[1] - within);
            if sessions.free_slots() > 0 && random.random_bool(0.7) {
                let slot = sessions.take();
                assert!(slot.index() < allowed[slot.session()] && !in_flight.contains(&slot));
                let number = sessions.sequence(slot).number;
                assert_eq!(numbers.insert(slot, number).unwrap_or(0) + 1, number);
                in_flight.push(slot);
                let ours = in_flight.iter().filter(|it| it.session() == slot.session());
                assert_eq!(ours.map(|it| it.index() as u32).max(), Some(sessions.highest(slot)));
            } else if !in_flight.is_empty() {
                let slot = in_flight.swap_remove(random.random_range(0..in_flight.len()));
                let [highest, target_highest] = [(); 2].map(|()| random.random_range(0..3_000));
                sessions.step(slot, 1);
                sessions.follow(slot, SlotHints { highest, target_highest });
                assert_eq!(sessions.free(slot), None);
                allowed[slot.session()] =
                    (highest.min(target_highest) as usize + 1).min(most[slot.session()]);
            }
        }
        assert_eq!((numbers.len(), sessions.taken_slots()), (1029, in_flight.len()));
    }

    #[test]
    fn a_retired_session_ends_with_its_last_call() {
        let mut sessions = Sessions::default();
        sessions.add(granted(30), 0);
        let [first, second] = [sessions.take(), sessions.take()];
        assert!(sessions.retire(first) && !sessions.retire(second));
        assert_eq!((sessions.free_slots(), sessions.live()), (0, 0));
        assert!(sessions.free(first).is_none() && sessions.free(second).is_some());
    }
}
