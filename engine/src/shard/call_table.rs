//! The calls in flight, by XID.

use crate::protocol::Call;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Slot<S> {
    call: Call<S>,
    xid: u32,
    is_live: bool,
}

/// An XID's low bits index the table, and its high bits are the generation.
///
/// XIDs count upwards and step over slots in use, so one recurs only after all 2^32: far beyond
/// any server's duplicate-request cache.
pub struct CallTable<S = ()> {
    slots: Box<[Slot<S>]>,
    next_xid: u32,
    live: usize,
}

impl<S: Copy + Default> CallTable<S> {
    pub fn new(capacity: usize, first_xid: u32) -> Self {
        const { assert!(size_of::<Slot<S>>() == 64) };
        // At most half full, so that a free slot is always near.
        let slots = vec![Slot::default(); (2 * capacity).next_power_of_two()].into();
        Self { slots, next_xid: first_xid, live: 0 }
    }

    #[inline(always)]
    fn slot(&mut self, xid: u32) -> &mut Slot<S> {
        let index = xid as usize & (self.slots.len() - 1);
        &mut self.slots[index]
    }

    #[inline(always)]
    pub(crate) fn live(&self) -> usize {
        self.live
    }

    /// An XID for a call that is not kept in the table.
    #[inline(always)]
    pub(crate) fn fresh_xid(&mut self) -> u32 {
        self.next_xid = self.next_xid.wrapping_add(1);
        self.next_xid
    }

    /// Has `fill` write a call where it will stay, and keeps it if that returns true.
    /// Building it elsewhere and copying it would stall the processor for longer than all the rest.
    #[inline(always)]
    pub(crate) fn insert_with(&mut self, fill: impl FnOnce(&mut Call<S>) -> bool) -> Option<u32> {
        debug_assert!(self.live <= self.slots.len() / 2, "more calls than the window allows");
        let mut xid = self.next_xid.wrapping_add(1);
        while self.slot(xid).is_live {
            xid = xid.wrapping_add(1);
        }
        let slot = self.slot(xid);
        if !fill(&mut slot.call) {
            return None;
        }
        (slot.xid, slot.is_live) = (xid, true);
        (self.next_xid, self.live) = (xid, self.live + 1);
        Some(xid)
    }

    pub fn insert(&mut self, call: Call<S>) -> u32 {
        let fill = |place: &mut Call<S>| {
            *place = call;
            true
        };
        self.insert_with(fill).expect("the call was written")
    }

    /// One that is in the table.
    #[inline(always)]
    pub(crate) fn call(&mut self, xid: u32) -> &mut Call<S> {
        &mut self.slot(xid).call
    }

    #[inline(always)]
    pub fn get(&mut self, xid: u32) -> Option<&mut Call<S>> {
        let slot = self.slot(xid);
        (slot.is_live && slot.xid == xid).then_some(&mut slot.call)
    }

    /// Removes the call, if it is in flight on this connection. Returning it by value would have
    /// the compiler copy it in pieces, and the processor stall on those.
    #[inline(always)]
    pub fn remove(&mut self, xid: u32, connection: u32) -> Option<&Call<S>> {
        self.get(xid).filter(|call| call.connection == connection)?;
        self.live -= 1;
        let slot = self.slot(xid);
        slot.is_live = false;
        Some(&slot.call)
    }

    /// The next call from `cursor` on, and its XID. A walk starts at 0.
    pub fn walk(&self, cursor: &mut usize) -> Option<(u32, Call<S>)> {
        let rest = self.slots.get(*cursor..).filter(|_| self.live > 0)?;
        *cursor += rest.iter().position(|slot| slot.is_live)? + 1;
        let slot = &self.slots[*cursor - 1];
        Some((slot.xid, slot.call))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn behaves_as_a_map_and_never_repeats_an_xid() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut table, mut model) = (CallTable::<()>::new(5, u32::MAX - 100), BTreeMap::new());
        let mut issued = std::collections::BTreeSet::new();
        for due_ns in 0..20_000 {
            if model.len() < 5 && random.random() {
                let xid = table.insert(Call { due_ns, ..Call::default() });
                assert!(issued.insert(xid));
                model.insert(xid, due_ns);
            } else if let Some(&xid) = model.keys().nth(random.random_range(0..5)) {
                assert!(table.remove(xid, 1).is_none(), "the wrong connection");
                assert!(table.remove(xid ^ 1 << 20, 0).is_none(), "the wrong generation");
                assert_eq!(table.remove(xid, 0).map(|call| call.due_ns), model.remove(&xid));
                assert!(table.remove(xid, 0).is_none(), "a duplicate");
            }
        }
    }
}
