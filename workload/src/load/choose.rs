//! From an operation to a call: choosing a file or a name that lets it succeed, and reserving that.

use nfsload_rpc::fs::{Op, Operation};
use rand::Rng;

use super::Load;
use super::commits::Policy;
use super::popularity::below;
use crate::definition::Access;
use crate::set::{LINK_TARGETS_PER_LANE, Object};
use crate::source::{Role, Ticket};

/// A transfer that finds no file long enough among this many is cut to the longest.
const PROBES: u32 = 128;
/// The first probes are independent, for fairness. The rest walk on, to stay in the cache.
const RANDOM_PROBES: u32 = 3;
/// A truncation takes the largest of this many files.
const TRUNCATION_CANDIDATES: usize = 6;

impl Load {
    #[inline(always)]
    pub(super) fn issue(&mut self, operation: Operation, ticket: &mut Ticket) -> bool {
        let Some(op) = operation.op() else {
            return self.issue_v4(operation).map(|issued| *ticket = issued).is_some();
        };
        let issued = match op {
            Op::Getattr | Op::Access | Op::Lookup => {
                let missing_percent = self.set.workload.names.missing_lookup_percent;
                *ticket = if op == Op::Lookup && self.happens(missing_percent / 100.0) {
                    let beside = self.chooser.rank(&mut self.random);
                    Ticket { role: Role::Missing, ..Ticket::on(op, beside) }
                } else {
                    Ticket::on(op, self.file_for(op))
                };
                return true;
            }
            Op::Read => self.reads.resume().or_else(|| self.transfer_within_file(operation)),
            _ => self.issue_rarer(op),
        };
        issued.map(|issued| *ticket = issued).is_some()
    }

    fn issue_rarer(&mut self, op: Op) -> Option<Ticket> {
        if matches!(op, Op::Setattr | Op::Create)
            && let Some(truncation) = self.truncation(op)
        {
            return Some(truncation);
        }
        let layout = &self.set.layout;
        let item = match op {
            Op::Write => return self.write(),
            Op::Commit => return self.commit(),
            Op::Setattr => self.file_for(op),
            Op::Readlink => below(&mut self.random, layout.symlinks.into()) as u32,
            Op::Readdir | Op::Readdirplus => return Some(self.page(op)),
            Op::Create | Op::Symlink | Op::Mknod => self.temp_files.take_absent(),
            Op::Link => {
                let drawn = below(&mut self.random, LINK_TARGETS_PER_LANE.into()) as u32;
                let other = self.settings.lane * LINK_TARGETS_PER_LANE + self.links.take(drawn)?;
                return Some(Ticket { other, ..Ticket::on(op, self.temp_files.take_absent()) });
            }
            Op::Remove => self.temp_files.take_present(&mut self.random)?,
            Op::Rename => {
                let (from, to) = self.temp_files.take_pair(&mut self.random)?;
                return Some(Ticket { other: to, ..Ticket::on(op, from) });
            }
            Op::Mkdir => self.temp_directories.take_absent(),
            Op::Rmdir => self.temp_directories.take_present(&mut self.random)?,
            _ => 0,
        };
        Some(Ticket::on(op, item))
    }

    fn write(&mut self) -> Option<Ticket> {
        if self.commits.holds_writes_back() {
            return None;
        }
        self.writes.resume().or_else(|| self.append()).or_else(|| match self.commits.policy {
            Policy::ByNeed(_) => self.overwrite_stable_data(),
            _ => self.transfer_within_file(Operation::Write),
        })
    }

    fn page(&mut self, op: Op) -> Ticket {
        self.listings.resume(op).unwrap_or_else(|| {
            let layout = &self.set.layout;
            let directory = match layout.listed_directories {
                0 => layout.directory_of(layout.working_file(self.chooser.rank(&mut self.random))),
                listed => below(&mut self.random, listed.into()) as u32,
            };
            self.listings.open(op, directory)
        })
    }

    #[inline(always)]
    pub(super) fn file_for(&mut self, op: Op) -> u32 {
        if let Some(rank) = self.follow_ups[op as usize].pop_front() {
            return rank;
        }
        let rank = self.chooser.rank(&mut self.random);
        self.set.prefetch(Object::Working(rank));
        self.lookahead.exchange(rank)
    }

    #[inline]
    pub(super) fn happens(&mut self, fraction: f64) -> bool {
        fraction > 0.0 && self.random.random::<f64>() < fraction
    }

    /// How much of the file at a position of the chooser's may be read or overwritten.
    #[inline]
    pub(super) fn readable(&self, position: u32) -> u64 {
        let layout = &self.set.layout;
        if self.shared {
            layout.size(layout.working_file(position))
        } else {
            self.files.readable_at(position)
        }
    }

    /// A file with `len` readable bytes, or else the longest seen: its rank and its length.
    #[inline]
    pub(super) fn file_holding(&mut self, op: Op, len: u64) -> (u32, u64) {
        if let Some(rank) = self.follow_ups[op as usize].pop_front() {
            let readable = self.readable(if self.shared { rank } else { rank / self.set.lanes });
            if readable > 0 {
                return (rank, readable);
            }
        }
        let group = self.chooser.group(&mut self.random);
        let count = group.end - group.start;
        // Among files that were found, a search for a long one would read only the few longest.
        let probes = if self.set.layout.catalog.is_some() { 1 } else { PROBES };
        let (mut position, mut best) = (group.start, (group.start, 0));
        for probe in 0..probes.min(count + RANDOM_PROBES - 1) {
            position = match position + 1 {
                _ if probe < RANDOM_PROBES => {
                    group.start + below(&mut self.random, count.into()) as u32
                }
                next if next == group.end => group.start,
                next => next,
            };
            let readable = self.readable(position);
            if readable > best.1 {
                best = (position, readable);
            }
            if readable >= len {
                break;
            }
        }
        (self.chooser.rank_at(best.0), best.1)
    }

    #[inline]
    pub(super) fn transfer_within_file(&mut self, operation: Operation) -> Option<Ticket> {
        let op = if operation == Operation::Write { Op::Write } else { Op::Read };
        let transfers = if op == Op::Read { &self.reads } else { &self.writes };
        let (whole_file, block_bytes) =
            (transfers.access == Access::Sequential, transfers.block_bytes);
        let wanted = if whole_file { 1 } else { transfers.draw_length(&mut self.random) };
        let (rank, readable) = self.file_holding(op, wanted);
        let (offset, len) = match readable.checked_sub(wanted) {
            _ if readable == 0 => return None,
            Some(slack) if !whole_file => {
                (below(&mut self.random, slack / block_bytes + 1) * block_bytes, wanted)
            }
            _ => (0, readable),
        };
        if !self.shared {
            self.files.begin_transfer(rank);
        }
        Some(self.transfers(operation).open(rank, offset, len, false))
    }

    /// At the limit of growth there is none, and the write overwrites instead.
    fn append(&mut self) -> Option<Ticket> {
        if !self.happens(self.append_fraction) {
            return None;
        }
        let len = self.writes.draw_length(&mut self.random);
        let probes = if self.files.has_room_for(len) { RANDOM_PROBES } else { 0 };
        let ticket = (0..probes).find_map(|_| {
            let drawn = self.file_for(Op::Write);
            let rank = self.files.nearest(drawn)?;
            let offset = self.files.begin_append(rank, len, self.settings.max_file_bytes)?;
            self.note_append(rank);
            Some(self.writes.open(rank, offset, len, true))
        });
        self.overwritten_appends += u64::from(ticket.is_none());
        ticket
    }

    fn truncation(&mut self, op: Op) -> Option<Ticket> {
        // CREATE can only cut to nothing, and must first keep REMOVE supplied.
        let has_enough_names =
            !self.shared && self.temp_files.size() > self.temp_files.initial_size;
        if !self.files.needs_truncation() || (op == Op::Create && !has_enough_names) {
            return None;
        }
        let (mut victim, mut most) = (0, 0);
        for candidate in 0..TRUNCATION_CANDIDATES {
            let grown = if candidate % 2 == 0 { self.files.next_grown() } else { None };
            let rank = grown.or_else(|| self.files.nearest(self.chooser.rank(&mut self.random)))?;
            let surplus = self.files.surplus(rank);
            if surplus > most && self.commits.allows_truncating(rank) {
                (victim, most) = (rank, surplus);
            }
        }
        if most == 0 {
            self.commits.commit_oldest();
        }
        (most > 0).then(|| {
            self.commits.truncating(victim);
            self.files.begin_truncation(victim);
            Ticket {
                role: Role::Truncation,
                offset: self.files.floor(victim),
                ..Ticket::on(op, victim)
            }
        })
    }
}
