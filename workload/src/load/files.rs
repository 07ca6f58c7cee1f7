//! What a lane knows of the working files that it owns, and the bound on their growth.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::set::{FileSet, Layout};

/// Truncation starts at this part of the allowed growth, which leaves appends room meanwhile.
const TRUNCATE_FROM: f64 = 0.75;

#[derive(Debug, Clone, Copy, Default)]
struct FileState {
    /// Where the next append goes.
    end: u64,
    /// How much is certain to be there.
    readable: u64,
    transfers: u32,
    appends: u16,
    condition: Condition,
    listed_as_grown: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Condition {
    #[default]
    Known,
    Truncating,
    /// A call on it failed or was lost. It is not used until it has been looked up again.
    Unknown,
}

impl Layout {
    /// About how much of the client's memory the set takes.
    pub fn client_bytes(&self) -> u64 {
        self.handle_bytes() + u64::from(self.working_files()) * size_of::<FileState>() as u64
    }
}

/// Files are given by rank, and must be the lane's own.
pub(super) struct OwnFiles {
    set: Arc<FileSet>,
    lane: u32,
    states: Box<[FileState]>,
    /// Other lanes rely on a shared file's first size, so it is never cut below that.
    shared: bool,
    grown: VecDeque<u32>,
    pub(super) first_bytes: u64,
    allowed_growth_bytes: u64,
    bytes: u64,
    pub(super) peak_bytes: u64,
    bytes_being_freed: u64,
}

impl OwnFiles {
    pub(super) fn new(set: Arc<FileSet>, lane: u32, shared: bool) -> Self {
        let state = |index| {
            let size = set.layout.size(set.layout.working_file(lane + index * set.lanes));
            FileState { end: size, readable: size, ..FileState::default() }
        };
        // Files that were found are only read, so there is nothing to know of them.
        let owned = if set.layout.catalog.is_some() { 0 } else { set.owned_by(lane) };
        let states: Box<[FileState]> = (0..owned).map(state).collect();
        let bytes: u64 = states.iter().map(|state| state.end).sum();
        let grows = set.workload.appends();
        Self {
            lane,
            shared,
            grown: VecDeque::with_capacity(if shared && grows { states.len() } else { 0 }),
            first_bytes: bytes,
            allowed_growth_bytes: (bytes as f64 * set.workload.changes.growth_percent / 100.0)
                as u64,
            bytes,
            peak_bytes: bytes,
            bytes_being_freed: 0,
            states,
            set,
        }
    }

    #[inline]
    fn state(&mut self, rank: u32) -> &mut FileState {
        &mut self.states[self.set.index_of(rank) as usize]
    }

    /// The lane's own file that is nearest in popularity to `rank`, if it has any.
    pub(super) fn nearest(&self, rank: u32) -> Option<u32> {
        let index = (rank / self.set.lanes).min((self.states.len() as u32).checked_sub(1)?);
        Some(self.lane + index * self.set.lanes)
    }

    pub(super) fn owns(&self, rank: u32) -> bool {
        rank % self.set.lanes == self.lane && !self.states.is_empty()
    }

    /// How much of the lane's `index`th file may be read or overwritten now.
    #[inline]
    pub(super) fn readable_at(&self, index: u32) -> u64 {
        let state = &self.states[index as usize];
        if state.condition == Condition::Known { state.readable } else { 0 }
    }

    #[inline]
    pub(super) fn begin_transfer(&mut self, rank: u32) {
        self.state(rank).transfers += 1;
    }

    pub(super) fn has_room_for(&self, len: u64) -> bool {
        self.bytes + len <= self.first_bytes + self.allowed_growth_bytes
    }

    /// Reserves `len` bytes at the file's end and returns where they start, unless it is busy.
    pub(super) fn begin_append(&mut self, rank: u32, len: u64, max_bytes: u64) -> Option<u64> {
        let (shared, is_ordered) = (self.shared, self.set.writes_in_order);
        let state = self.state(rank);
        let is_busy = state.condition != Condition::Known || (is_ordered && state.appends > 0);
        if is_busy || state.end + len > max_bytes {
            return None;
        }
        state.appends = state.appends.checked_add(1)?;
        state.transfers += 1;
        state.end += len;
        let offset = state.end - len;
        if shared && !std::mem::replace(&mut state.listed_as_grown, true) {
            self.grown.push_back(rank);
        }
        self.bytes += len;
        self.peak_bytes = self.peak_bytes.max(self.bytes);
        Some(offset)
    }

    /// Returns whether the file is now ready to be looked up again.
    #[inline]
    pub(super) fn end_transfer(&mut self, rank: u32, appended: bool, failed: bool) -> bool {
        let state = self.state(rank);
        state.transfers -= 1;
        state.appends -= u16::from(appended);
        if failed {
            state.condition = Condition::Unknown;
        }
        if state.appends == 0 && state.condition == Condition::Known {
            state.readable = state.end;
        }
        state.condition == Condition::Unknown && state.transfers == 0
    }

    pub(super) fn needs_truncation(&self) -> bool {
        let from = self.first_bytes + (self.allowed_growth_bytes as f64 * TRUNCATE_FROM) as u64;
        self.bytes - self.bytes_being_freed > from
    }

    /// The size that a truncation leaves.
    pub(super) fn floor(&self, rank: u32) -> u64 {
        if self.shared { self.set.layout.size(self.set.layout.working_file(rank)) } else { 0 }
    }

    /// How much truncating the file now would free.
    pub(super) fn surplus(&mut self, rank: u32) -> u64 {
        let state = *self.state(rank);
        let idle = state.transfers == 0 && state.condition == Condition::Known;
        if idle { state.end.saturating_sub(self.floor(rank)) } else { 0 }
    }

    /// Each shared file that has grown, in turn, since a popularity draw rarely finds a cold one.
    pub(super) fn next_grown(&mut self) -> Option<u32> {
        let rank = self.grown.pop_front()?;
        if self.state(rank).end > self.floor(rank) {
            self.grown.push_back(rank);
        } else {
            self.state(rank).listed_as_grown = false;
        }
        Some(rank)
    }

    pub(super) fn begin_truncation(&mut self, rank: u32) {
        self.bytes_being_freed += self.surplus(rank);
        self.state(rank).condition = Condition::Truncating;
    }

    pub(super) fn end_truncation(&mut self, rank: u32, succeeded: bool) {
        let floor = self.floor(rank);
        self.bytes_being_freed -= self.state(rank).end - floor;
        self.state(rank).condition = Condition::Unknown;
        if succeeded {
            self.set_known_size(rank, floor);
        }
    }

    /// Ends the doubt about a file. What a doubtful append may have added could have holes, so it
    /// is left for the next append to overwrite.
    pub(super) fn set_known_size(&mut self, rank: u32, size: u64) {
        let state = self.state(rank);
        if state.condition == Condition::Unknown && state.transfers == 0 {
            let lost_bytes = state.end - state.readable.min(size);
            state.end -= lost_bytes;
            state.readable = state.end;
            state.condition = Condition::Known;
            self.bytes -= lost_bytes;
        }
    }
}
