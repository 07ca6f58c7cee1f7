//! Spending a fixed share of COMMITs where they cover the most.

use std::collections::VecDeque;

use hashbrown::HashMap;
use nfsload_rpc::fs::Op;

use super::Unstable;
use crate::pattern::hash64;
use crate::source::Ticket;

/// With too few COMMITs for every file, the oldest past this many are left to the server.
const FILES_KEPT: usize = 1024;
/// A COMMIT takes the fullest of so many files that have waited longest.
const CANDIDATES: usize = 4;
/// How many WRITEs are remembered, to notice those that are overwritten.
const EXTENTS: usize = 4096;

#[derive(Clone, Copy)]
struct File {
    unstable: Unstable,
    /// No other file has it, nor this one after its COMMIT.
    generation: u32,
}

#[derive(Clone, Copy, Default)]
struct Extent {
    generation: u32,
    len: u32,
    offset: u64,
}

pub(in crate::load) struct ByShare {
    files: HashMap<u32, File>,
    /// The same files, oldest first.
    waiting: VecDeque<u32>,
    /// The files of the last WRITEs.
    recent: VecDeque<u32>,
    extents: Box<[Extent]>,
    generation: u32,
    call_bytes: u64,
    /// Whether there are WRITEs enough for every COMMIT to follow one.
    pub(super) awaits_writes: bool,
}

impl ByShare {
    /// `reserve` is how many COMMITs may be called for before the next WRITE is answered.
    pub(in crate::load) fn new(reserve: usize, call_bytes: u64, awaits_writes: bool) -> Self {
        Self {
            // At most half full, so that it never grows.
            files: HashMap::with_capacity(2 * (FILES_KEPT + reserve)),
            waiting: VecDeque::with_capacity(FILES_KEPT + reserve),
            recent: VecDeque::with_capacity(2 * reserve + 64),
            extents: vec![Extent::default(); EXTENTS].into(),
            generation: 0,
            call_bytes,
            awaits_writes,
        }
    }

    #[inline]
    fn file(&mut self, rank: u32) -> &mut File {
        if self.waiting.len() == self.waiting.capacity() && !self.files.contains_key(&rank) {
            self.waiting.pop_front().map(|oldest| self.files.remove(&oldest));
        }
        self.files.entry(rank).or_insert_with(|| {
            self.waiting.push_back(rank);
            self.generation = self.generation.wrapping_add(1);
            File { unstable: Unstable::default(), generation: self.generation }
        })
    }

    pub(super) fn written(&mut self, rank: u32, offset: u64, len: u32, verifier: u32) {
        if self.recent.len() == self.recent.capacity() {
            self.recent.pop_front();
        }
        self.recent.push_back(rank);
        let slot = hash64(rank.into()).wrapping_add(offset / self.call_bytes) as usize % EXTENTS;
        let earlier = self.extents[slot];
        let File { unstable, generation } = self.file(rank);
        if earlier.generation == *generation {
            let end = (offset + u64::from(len)).min(earlier.offset + u64::from(earlier.len));
            let overwritten = end.saturating_sub(offset.max(earlier.offset));
            unstable.bytes = unstable.bytes.saturating_sub(overwritten);
        }
        unstable.add(len.into(), verifier);
        self.extents[slot] = Extent { generation: *generation, len, offset };
    }

    pub(super) fn unstable_bytes(&self) -> u64 {
        self.files.values().map(|file| file.unstable.bytes).sum()
    }

    pub(super) fn restore(&mut self, rank: u32, left: Unstable) {
        if left.bytes > 0 {
            self.file(rank).unstable.add(left.bytes, left.verifier);
        }
    }

    pub(super) fn discard(&mut self, rank: u32) {
        if let Some(file) = self.files.get_mut(&rank) {
            self.generation = self.generation.wrapping_add(1);
            (file.unstable.bytes, file.generation) = (0, self.generation);
        }
    }

    pub(super) fn take(&mut self) -> Option<Ticket> {
        let mut best = self.waiting.pop_front()?;
        // While COMMITs keep up, every file soon has its turn anyway.
        if self.waiting.len() > FILES_KEPT / 2 {
            for _ in 1..CANDIDATES {
                let mut other = self.waiting.pop_front()?;
                if self.files[&other].unstable.bytes > self.files[&best].unstable.bytes {
                    std::mem::swap(&mut best, &mut other);
                }
                self.waiting.push_back(other);
            }
        }
        Some(self.files.remove(&best)?.unstable.commit(best))
    }

    /// Everything is covered, and the share is kept with a file that was written lately.
    pub(super) fn repeat(&mut self) -> Option<Ticket> {
        self.recent.pop_front().map(|rank| Ticket::on(Op::Commit, rank))
    }
}
