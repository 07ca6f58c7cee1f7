//! One connection's sessions, and which of their slots are taken.

use nfsload_rpc::nfs41::{Granted, Sequence, SessionId, SlotHints};

/// For each session. More are had from further sessions.
pub(super) const MAX_SLOTS: usize = u64::BITS as usize;
/// For each connection, those that are on their way out included.
const MAX_SESSIONS: usize = u64::BITS as usize;

struct Session {
    id: SessionId,
    granted: u32,
    /// A bit for each slot: those that the server wants used, and those with a call.
    allowed: u64,
    taken: u64,
    /// What the next call on each slot carries.
    numbers: [u32; MAX_SLOTS],
    /// It takes no further call, and ends with its last.
    is_retired: bool,
}

#[derive(Default)]
pub(super) struct Sessions {
    /// The index of the client that they belong to.
    pub(super) client: usize,
    /// A place is free again once its session is retired and has no call.
    all: Vec<Session>,
    /// A bit for each session that has a free slot.
    with_free_slot: u64,
    /// When to ask for another session, after the server has refused one.
    pub(super) refused_until_ns: Option<u64>,
}

/// Slots up to this one.
fn up_to(highest: u32) -> u64 {
    u64::MAX >> (MAX_SLOTS as u32 - 1).saturating_sub(highest)
}

impl Sessions {
    pub(super) fn new(client: usize) -> Self {
        Self { client, ..Self::default() }
    }

    fn live(&self) -> impl Iterator<Item = &Session> {
        self.all.iter().filter(|session| !session.is_retired)
    }

    #[inline]
    pub(super) fn free_slots(&self) -> usize {
        self.all.iter().map(|it| (it.allowed & !it.taken).count_ones() as usize).sum()
    }

    pub(super) fn allowed_slots(&self) -> usize {
        self.all.iter().map(|session| session.allowed.count_ones() as usize).sum()
    }

    /// How many slots a further session should have. Those that the server has asked back are not
    /// made up for, which would defeat its purpose.
    pub(super) fn lacking_slots(&self, depth: usize) -> usize {
        let has_room = self.all.len() < MAX_SESSIONS || self.all.iter().any(Session::has_ended);
        let granted: usize = self.live().map(|session| session.granted as usize).sum();
        if has_room { depth.saturating_sub(granted).min(MAX_SLOTS) } else { 0 }
    }

    /// How many calls they allow in flight. Sessions that are only being replaced count in full.
    pub(super) fn usable_slots(&self, depth: usize) -> usize {
        match self.refused_until_ns {
            None if self.lacking_slots(depth) > 0 => depth,
            _ => self.allowed_slots().min(depth),
        }
    }

    pub(super) fn add(&mut self, new: Granted) {
        self.refused_until_ns = None;
        let granted = new.channel.slots.min(MAX_SLOTS as u32);
        let (id, allowed, numbers) = (new.session, up_to(granted - 1), [1; MAX_SLOTS]);
        let session = Session { id, granted, allowed, taken: 0, numbers, is_retired: false };
        let index = self.all.iter().position(Session::has_ended).unwrap_or(self.all.len());
        self.all.splice(index..self.all.len().min(index + 1), [session]);
        self.note_room(index as u8);
    }

    #[inline(always)]
    fn note_room(&mut self, index: u8) {
        let session = &self.all[usize::from(index)];
        let has_room = session.allowed & !session.taken != 0;
        self.with_free_slot = self.with_free_slot & !(1 << index) | u64::from(has_room) << index;
    }

    /// Takes the lowest free slot, of which there must be one. Returns its session's index, the
    /// call's place, and the highest slot in use.
    #[inline(always)]
    pub(super) fn take(&mut self) -> (u8, Sequence, u32) {
        let index = self.with_free_slot.trailing_zeros() as u8;
        let session = &mut self.all[usize::from(index)];
        let slot = (session.allowed & !session.taken).trailing_zeros();
        session.taken |= 1 << slot;
        let (sequence, highest_slot) = (session.sequence(slot as u8), session.taken.ilog2());
        self.note_room(index);
        (index, sequence, highest_slot)
    }

    #[inline(always)]
    pub(super) fn sequence(&self, index: u8, slot: u8) -> Sequence {
        self.all[usize::from(index)].sequence(slot)
    }

    /// The server ran the slot's call, which is freed next. Returns whether it now wants fewer slots used.
    #[inline(always)]
    pub(super) fn advance(&mut self, index: u8, slot: u8, hints: SlotHints) -> bool {
        let session = &mut self.all[usize::from(index)];
        let number = &mut session.numbers[usize::from(slot) % MAX_SLOTS];
        *number = number.wrapping_add(1);
        let allowed = up_to(hints.highest.min(hints.target_highest).min(session.granted - 1));
        !session.is_retired && allowed < std::mem::replace(&mut session.allowed, allowed)
    }

    /// Returns the session if it has ended with that.
    #[inline(always)]
    pub(super) fn free(&mut self, index: u8, slot: u8) -> Option<SessionId> {
        let session = &mut self.all[usize::from(index)];
        session.taken &= !(1 << slot);
        let ended = session.has_ended().then_some(session.id);
        self.note_room(index);
        ended
    }

    /// For a session with a call in flight. Returns whether it was still in use.
    pub(super) fn retire(&mut self, index: u8) -> bool {
        self.with_free_slot &= !(1 << index);
        self.all[usize::from(index)].retire()
    }

    /// Shows `ended` those that have no call in flight.
    pub(super) fn retire_all(&mut self, mut ended: impl FnMut(SessionId)) {
        for session in &mut self.all {
            if session.retire() && session.has_ended() {
                ended(session.id);
            }
        }
        (self.with_free_slot, self.refused_until_ns) = (0, None);
    }

    pub(super) fn taken_slots(&self) -> usize {
        self.all.iter().map(|session| session.taken.count_ones() as usize).sum()
    }
}

impl Session {
    #[inline(always)]
    fn sequence(&self, slot: u8) -> Sequence {
        let number = self.numbers[usize::from(slot) % MAX_SLOTS];
        Sequence { session: self.id, number, slot: slot.into() }
    }

    #[inline(always)]
    fn has_ended(&self) -> bool {
        self.is_retired && self.taken == 0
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
        [5, 1_000].into_iter().for_each(|slots| sessions.add(granted(slots)));
        let (mut in_flight, mut last_numbers, mut highest) = (Vec::new(), BTreeMap::new(), [4, 63]);
        for _ in 0..20_000 {
            if sessions.free_slots() > 0 && random.random_bool(0.6) {
                let (index, Sequence { number, slot, .. }, highest_used) = sessions.take();
                assert!(slot <= highest[usize::from(index)] && !in_flight.contains(&(index, slot)));
                assert_eq!(last_numbers.insert((index, slot), number).unwrap_or(0) + 1, number);
                in_flight.push((index, slot));
                let ours = in_flight.iter().filter(|call| call.0 == index);
                assert_eq!(ours.map(|call| call.1).max(), Some(highest_used));
            } else if !in_flight.is_empty() {
                let (index, slot) = in_flight.swap_remove(random.random_range(0..in_flight.len()));
                let [limit, target_highest] = [(); 2].map(|()| random.random_range(0..150));
                sessions.advance(index, slot as u8, SlotHints { highest: limit, target_highest });
                assert_eq!(sessions.free(index, slot as u8), None);
                highest[usize::from(index)] =
                    limit.min(target_highest).min([4, 63][usize::from(index)]);
            }
        }
        assert!(last_numbers.len() > 30);
    }

    #[test]
    fn a_retired_session_is_made_up_for_and_ends_with_its_last_call() {
        let mut sessions = Sessions::default();
        sessions.add(granted(30));
        assert_eq!(sessions.lacking_slots(32), 2);
        let [(index, ..), _] = [sessions.take(), sessions.take()];
        assert!(sessions.retire(index) && !sessions.retire(index));
        assert_eq!((sessions.free_slots(), sessions.lacking_slots(32)), (0, 32));
        assert!(sessions.free(index, 0).is_none() && sessions.free(index, 1).is_some());
    }
}
