//! Where a WRITE may go when no unstable data is to be overwritten.
//!
//! A lane can't know what another has committed, so each writes only what is its own: whole files,
//! or a part of one if there are fewer files than lanes.

use std::ops::Range;

use nfsload_rpc::fs::Op;

use super::Policy;
use super::by_need::Span;
use crate::definition::Access;
use crate::load::Load;
use crate::load::popularity::below;
use crate::load::transfers::Transfer;
use crate::source::Ticket;

/// How many files are tried for one that is long enough.
const PROBES: usize = 128;
/// How many unstable places a random write meets before it waits for a COMMIT.
const COLLISIONS: u32 = 16;
/// So many of them are in the file that was drawn, to keep to its popularity.
const COLLISIONS_IN_PLACE: u32 = 4;

impl Load {
    /// How many files the lane writes in.
    fn written_files(&self) -> u32 {
        self.set.owned_by(self.settings.lane).max(1)
    }

    /// The rank of one of those, and the bytes in it that the lane may overwrite.
    fn own_part(&self, index: u32) -> (u32, Range<u64>) {
        let (layout, lane, lanes) = (&self.set.layout, self.settings.lane, self.set.lanes);
        let files = layout.working_files();
        if files >= lanes {
            let rank = lane + index * lanes;
            return (rank, 0..self.readable(if self.shared { rank } else { index }));
        }
        let (rank, part, block_bytes) = (lane % files, lane / files, self.writes.block_bytes);
        let (size, parts) = (self.readable(rank), (lanes - rank).div_ceil(files));
        let edge = |part: u32| size.div_ceil(block_bytes) * u64::from(part) / u64::from(parts);
        (rank, edge(part) * block_bytes..size.min(edge(part + 1) * block_bytes))
    }

    /// Opens a transfer that overwrites only what is stable.
    pub(in crate::load) fn overwrite_stable_data(&mut self) -> Option<Ticket> {
        let drawn = self.file_for(Op::Write);
        let first = self.set.index_of(drawn).min(self.written_files() - 1);
        let is_whole = self.writes.access == Access::Sequential;
        let found = if is_whole { self.stable_file(first) } else { self.stable_blocks(first) };
        let Policy::ByNeed(files) = &mut self.commits.policy else { return None };
        let Some((rank, bytes, room_bytes)) = found else {
            files.commit_oldest(true, &mut self.commits.due);
            // With no file free, the window is filled from those that are being written.
            return self.writes.resume_beyond_biods();
        };
        let span = if is_whole { Span::Whole } else { Span::Within(bytes.clone()) };
        files.begin_transfer(rank, &span, room_bytes);
        if !self.shared {
            self.files.begin_transfer(rank);
        }
        Some(self.writes.open(rank, bytes.start, bytes.end - bytes.start, false))
    }

    fn stable_file(&self, first: u32) -> Option<(u32, Range<u64>, u64)> {
        let Policy::ByNeed(files) = &self.commits.policy else { return None };
        let (count, busy) = (self.written_files(), files.busy_files());
        let probes = if busy < count as usize { busy + PROBES } else { 0 };
        (first..count).chain(0..first).take(probes).find_map(|index| {
            let (rank, part) = self.own_part(index);
            (!part.is_empty() && !files.is_busy(rank)).then_some((rank, part, 0))
        })
    }

    /// A transfer that no file is long enough for is cut to the longest.
    fn stable_blocks(&mut self, first: u32) -> Option<(u32, Range<u64>, u64)> {
        let Policy::ByNeed(files) = &mut self.commits.policy else { return None };
        let drawn = || self.writes.draw_length(&mut self.random);
        let wanted = *files.unplaced_bytes.get_or_insert_with(drawn);
        let (count, block_bytes) = (self.written_files(), self.writes.block_bytes);
        let mut index = first;
        for collisions in 0..COLLISIONS {
            let (mut rank, mut part) = (0, 0..0);
            for probed in (index..count).chain(0..index).take(PROBES) {
                let (other, bytes) = self.own_part(probed);
                if bytes.end.saturating_sub(bytes.start) > part.end - part.start {
                    (index, rank, part) = (probed, other, bytes);
                }
                if part.end - part.start >= wanted {
                    break;
                }
            }
            let room_bytes = Some(part.end - part.start).filter(|&bytes| bytes > 0)?;
            let len = wanted.min(room_bytes);
            let block = below(&mut self.random, (room_bytes - len) / block_bytes + 1);
            let start = part.start + block * block_bytes;
            let Policy::ByNeed(files) = &mut self.commits.policy else { return None };
            if files.is_stable(rank, &(start..start + len)) {
                files.unplaced_bytes = None;
                return Some((rank, start..start + len, room_bytes));
            }
            index = (index + u32::from(collisions >= COLLISIONS_IN_PLACE)) % count;
        }
        None
    }

    pub(in crate::load) fn note_append(&mut self, rank: u32) {
        if let Policy::ByNeed(files) = &mut self.commits.policy {
            files.begin_transfer(rank, &Span::Appended, 0);
        }
    }

    #[inline]
    pub(in crate::load) fn note_end_of_write(&mut self, transfer: &Transfer) {
        if let Policy::ByNeed(files) = &mut self.commits.policy {
            let span = match self.writes.access {
                _ if transfer.appends => Span::Appended,
                Access::Sequential => Span::Whole,
                _ => Span::Within(transfer.start..transfer.end),
            };
            files.end_transfer(transfer.rank, &span, &mut self.commits.due);
        }
    }
}
