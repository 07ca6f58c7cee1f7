//! Names that come and go. One with a call in flight is in neither list, so no other call takes it.

use std::collections::VecDeque;

use rand::RngCore;

use super::popularity::below;
use crate::set::RENAME_BIT;

/// A mix that makes more names than it removes leaves those beyond this to the clean-up.
const SURPLUS_KEPT: usize = 4096;

pub(super) struct NamePool {
    present: Vec<u32>,
    absent: VecDeque<u32>,
    next_id: u32,
    /// Names that calls in flight are making.
    pending: usize,
    /// How many should exist when a load starts.
    pub(super) initial_size: usize,
}

impl NamePool {
    /// There are as many names for each of `directories`, so that all are used alike.
    pub(super) fn new(initial_size: usize, directories: u32) -> Self {
        let names = (2 * initial_size as u32).max(1).next_multiple_of(directories.max(1));
        let present = Vec::with_capacity(initial_size + SURPLUS_KEPT);
        Self { present, absent: (0..names).collect(), next_id: names, pending: 0, initial_size }
    }

    /// Allocates, so it is for use between loads.
    pub(super) fn make_room_for(&mut self, names: usize) {
        self.present.reserve(names.saturating_sub(self.present.len()) + SURPLUS_KEPT);
    }

    #[inline]
    pub(super) fn size(&self) -> usize {
        self.present.len() + self.pending
    }

    pub(super) fn take_absent(&mut self) -> u32 {
        self.pending += 1;
        self.absent.pop_front().unwrap_or_else(|| {
            let next_id = (self.next_id + 1) & !RENAME_BIT;
            std::mem::replace(&mut self.next_id, next_id)
        })
    }

    pub(super) fn take_present(&mut self, random: &mut impl RngCore) -> Option<u32> {
        let count = self.present.len();
        (count > 0).then(|| self.present.swap_remove(below(random, count as u64) as usize))
    }

    /// A name to rename, and its new name. That is in the same directory, since Linux takes one
    /// lock for the whole file system to rename across directories.
    pub(super) fn take_pair(&mut self, random: &mut impl RngCore) -> Option<(u32, u32)> {
        let from = self.take_present(random)?;
        self.pending += 1;
        Some((from, from ^ RENAME_BIT))
    }

    /// Ends `take_absent` and `take_pair`. A name whose call failed or was lost is never used again.
    pub(super) fn made(&mut self, id: u32, succeeded: bool) {
        self.pending -= 1;
        if succeeded && self.present.len() < self.present.capacity() {
            self.present.push(id);
        }
    }

    /// Ends `take_present`.
    pub(super) fn removed(&mut self, id: u32, succeeded: bool) {
        if succeeded && self.absent.len() < self.absent.capacity() {
            self.absent.push_back(id);
        }
    }
}
