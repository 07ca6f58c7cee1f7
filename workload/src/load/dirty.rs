//! Unstable writes that await a COMMIT.

use std::collections::VecDeque;

/// How far back a write looks for its file, to share a COMMIT.
const MERGE_REACH: usize = 16;

#[derive(Debug, Clone, Copy)]
pub(super) struct Extent {
    pub(super) rank: u32,
    pub(super) start: u64,
    pub(super) end: u64,
}

pub(super) struct Dirty {
    extents: VecDeque<Extent>,
    /// With fewer waiting than this, each write gets its own COMMIT, lest the mix run short.
    plenty: usize,
}

impl Dirty {
    pub(super) fn new(plenty: usize) -> Self {
        Self { extents: VecDeque::with_capacity(2 * plenty + 64), plenty }
    }

    pub(super) fn add(&mut self, extent: Extent) {
        if self.extents.len() > self.plenty {
            let mut recent = self.extents.iter_mut().rev().take(MERGE_REACH);
            if let Some(same) = recent.find(|other| other.rank == extent.rank) {
                (same.start, same.end) = (same.start.min(extent.start), same.end.max(extent.end));
                return;
            }
        }
        // The mix has too few COMMITs for every write, so the oldest is left to the server.
        if self.extents.len() == self.extents.capacity() {
            self.extents.pop_front();
        }
        self.extents.push_back(extent);
    }

    pub(super) fn take(&mut self) -> Option<Extent> {
        self.extents.pop_front()
    }
}
