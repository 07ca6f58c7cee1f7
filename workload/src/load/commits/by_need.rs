//! Committing as Linux does: a file once its WRITEs are answered, and before it is written again.

use std::collections::VecDeque;
use std::ops::Range;

use hashbrown::HashMap;

use super::Unstable;
use crate::pattern::hash64;
use crate::source::Ticket;

/// A long file is committed along the way, each time that it holds this much.
const FILE_BYTES: u64 = 16 << 20;
/// Scattered writes have no end to wait for, so their file is committed after this many.
const SCATTERED_WRITES: u32 = 64;
/// Or once they hold this part of it, so that the next ones find room.
const SCATTERED_PART: u64 = 4;
/// Past this many files besides those being written, the one that has waited longest is committed.
const WAITING_FILES: usize = 256;
const FEWEST_MARKS: usize = 1 << 14;
/// No COMMIT has this number, so none covers what waits for it.
const BEING_WRITTEN: u64 = u64::MAX;

/// A file that is being written or is not yet committed. The lane numbers its COMMITs.
#[derive(Default)]
struct File {
    unstable: Unstable,
    /// The WRITEs that were answered since its last COMMIT was sent, and their bytes.
    writes: u32,
    written_bytes: u64,
    /// How many of those bytes make a COMMIT due when a transfer ends.
    enough_bytes: u64,
    transfers: u32,
    is_due: bool,
    /// The COMMIT in flight: its number, and the `written_bytes` before it.
    committing: Option<(u64, u64)>,
    /// The last COMMIT that has ended, and the one that will cover the appends.
    committed: u64,
    appended: u64,
}

/// A block that may not be overwritten until its file's COMMIT of this number has ended.
#[derive(Clone, Copy, Default)]
struct Mark {
    rank: u32,
    until: u64,
}

/// Where a transfer writes.
#[derive(Clone)]
pub(in crate::load) enum Span {
    /// All that the lane writes of the file.
    Whole,
    Appended,
    Within(Range<u64>),
}

pub(in crate::load) struct ByNeed {
    files: HashMap<u32, File>,
    /// Files with unstable data and no COMMIT due, oldest first.
    waiting: VecDeque<u32>,
    /// Those that wait, are due, are being committed and are being written.
    pub(super) most_files: usize,
    /// By a hash of the block. One that collides with another's mark is only passed over.
    marks: Box<[Mark]>,
    block_bytes: u64,
    commits: u64,
    pub(super) unstable_bytes: u64,
    window: usize,
    /// The length of a transfer that found no room. Drawing another would favour short ones.
    pub(super) unplaced_bytes: Option<u64>,
}

impl ByNeed {
    pub(in crate::load) fn new(
        window: usize,
        block_bytes: u64,
        overwrites_at_random: bool,
    ) -> Self {
        let marks =
            if overwrites_at_random { FEWEST_MARKS.max(4 * window).next_power_of_two() } else { 0 };
        let most_files = WAITING_FILES + 4 * (window + 1);
        Self {
            // At most half full, so that it never grows.
            files: HashMap::with_capacity(2 * most_files),
            waiting: VecDeque::with_capacity(most_files),
            most_files,
            marks: vec![Mark::default(); marks].into(),
            block_bytes,
            commits: 0,
            unstable_bytes: 0,
            window,
            unplaced_bytes: None,
        }
    }

    pub(super) fn busy_files(&self) -> usize {
        self.files.len()
    }

    pub(super) fn is_busy(&self, rank: u32) -> bool {
        self.files.contains_key(&rank)
    }

    fn slots(&self, rank: u32, bytes: &Range<u64>) -> impl Iterator<Item = usize> + use<> {
        let (start, mask) = (hash64(rank.into()), self.marks.len() - 1);
        (bytes.start / self.block_bytes..bytes.end.div_ceil(self.block_bytes))
            .map(move |block| start.wrapping_add(block) as usize & mask)
    }

    /// Whether writing these bytes would overwrite nothing that is unstable.
    pub(super) fn is_stable(&self, rank: u32, bytes: &Range<u64>) -> bool {
        let awaits = |rank, until| self.files.get(&rank).is_some_and(|file| file.committed < until);
        self.files.get(&rank).is_none_or(|file| file.appended <= file.committed)
            && self.slots(rank, bytes).all(|slot| {
                let Mark { rank, until } = self.marks[slot];
                until == 0 || !awaits(rank, until)
            })
    }

    fn mark(&mut self, rank: u32, bytes: &Range<u64>, until: u64) {
        self.slots(rank, bytes).for_each(|slot| self.marks[slot] = Mark { rank, until });
    }

    /// `room_bytes` is how much of the file the lane writes in.
    pub(in crate::load) fn begin_transfer(&mut self, rank: u32, span: &Span, room_bytes: u64) {
        let committed = self.commits;
        let file = self.files.entry(rank).or_insert_with(|| File { committed, ..File::default() });
        file.transfers += 1;
        file.enough_bytes = FILE_BYTES;
        if let Span::Within(bytes) = span {
            file.enough_bytes = FILE_BYTES.min(room_bytes / SCATTERED_PART);
            self.mark(rank, bytes, BEING_WRITTEN);
        }
    }

    pub(super) fn written(&mut self, rank: u32, len: u32, verifier: u32, due: &mut VecDeque<u32>) {
        let file = self.files.get_mut(&rank).expect("its transfer is open");
        file.unstable.add(len.into(), verifier);
        file.written_bytes += u64::from(len);
        file.writes += 1;
        self.unstable_bytes += u64::from(len);
        if file.writes == 1 && !file.is_due {
            self.waiting.push_back(rank);
        }
        if file.written_bytes >= FILE_BYTES {
            self.make_due(rank, due);
        } else if self.waiting.len() > WAITING_FILES + self.window {
            self.make_due(self.waiting[0], due);
        }
    }

    pub(super) fn end_transfer(&mut self, rank: u32, span: &Span, due: &mut VecDeque<u32>) {
        let file = self.files.get_mut(&rank).expect("its transfer is open");
        file.transfers -= 1;
        let is_enough = matches!(span, Span::Whole)
            || file.writes >= SCATTERED_WRITES
            || file.written_bytes >= file.enough_bytes;
        let until = match (file.writes, file.committing) {
            (0, None) => 0,
            (0, Some((number, _))) => number,
            _ => self.commits + 1,
        };
        match span {
            Span::Whole => {}
            Span::Appended => file.appended = file.appended.max(until),
            Span::Within(bytes) => self.mark(rank, bytes, until),
        }
        if is_enough {
            self.make_due(rank, due);
        }
        self.release_if_idle(rank);
    }

    /// A file has one COMMIT in flight at a time, and the next is queued when that ends.
    fn make_due(&mut self, rank: u32, due: &mut VecDeque<u32>) {
        let file = self.files.get_mut(&rank).expect("it is busy");
        if file.writes == 0 || std::mem::replace(&mut file.is_due, true) {
            return;
        }
        if file.committing.is_none() {
            due.push_back(rank);
        }
        self.waiting.iter().position(|&other| other == rank).map(|at| self.waiting.remove(at));
    }

    /// Has the file that has waited longest committed now, unless another is about to be.
    pub(super) fn commit_oldest(&mut self, only_idle: bool, due: &mut VecDeque<u32>) {
        let is_ready = |rank: &&u32| {
            let file = &self.files[*rank];
            file.committing.is_none() && (file.transfers == 0 || !only_idle)
        };
        if due.is_empty()
            && let Some(&rank) = self.waiting.iter().find(is_ready)
        {
            self.make_due(rank, due);
        }
    }

    pub(super) fn begin_commit(&mut self, rank: u32) -> Ticket {
        let file = self.files.get_mut(&rank).expect("it is due");
        self.commits += 1;
        file.committing = Some((self.commits, std::mem::take(&mut file.written_bytes)));
        (file.writes, file.is_due) = (0, false);
        std::mem::take(&mut file.unstable).commit(rank)
    }

    /// `left` is what a COMMIT that went unanswered was to cover.
    pub(super) fn end_commit(
        &mut self,
        rank: u32,
        left: Option<Unstable>,
        due: &mut VecDeque<u32>,
    ) {
        let file = self.files.get_mut(&rank).expect("it is being committed");
        let (number, bytes) = file.committing.take().expect("it is being committed");
        if file.is_due {
            due.push_back(rank);
        }
        let Some(mut left) = left else {
            file.committed = number;
            self.unstable_bytes -= bytes;
            return self.release_if_idle(rank);
        };
        if file.writes > 0 {
            left.add(file.unstable.bytes, file.unstable.verifier);
        }
        file.unstable = left;
        file.written_bytes += bytes;
        file.writes += 1;
        self.make_due(rank, due);
    }

    fn release_if_idle(&mut self, rank: u32) {
        let file = &self.files[&rank];
        if file.transfers == 0 && file.writes == 0 && file.committing.is_none() {
            self.files.remove(&rank);
        }
    }
}
