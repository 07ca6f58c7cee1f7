//! The operations that only NFSv4 has, from choosing their files to judging their replies.
//! READ_PLUS is otherwise a transfer like READ.

use std::ops::Range;

use nfsload_rpc::fs::{Body, Extent, Op, Operation, Reply, Status, V4Request};
use nfsload_rpc::nfs41::v42::{MAX_XATTR_BYTES, Segment, V4Body};

use super::Load;
use super::popularity::below;
use super::stock::{State, Stock};
use crate::set::{FileSet, Handle, Object};
use crate::source::{Failure, Role, Ticket, Verdict};

const XATTR_NAME: &[u8] = b"nfsload";
/// About a checksum or a label, which fits in an inode.
const XATTR_BYTES: usize = 64;
/// So many upkeep calls that a server refuses in a row are no passing fault.
const MAX_REFUSALS: u32 = 64;
/// No sequence leads to these operations, as none does to NULL.
const NO_SEQUENCE: Op = Op::Null;

pub(super) struct V4State {
    extents: Stock,
    tagged: Stock,
    originals: Range<u32>,
    next_original: u32,
    pub(super) has_stock: bool,
    refusals: u32,
    source: Handle,
    value: [u8; XATTR_BYTES],
}

impl V4State {
    pub(super) fn new(set: &FileSet, lane: u32) -> Self {
        use Operation::*;
        let [extents, originals, tagged] = set.spares.of_lane(lane);
        let calls = |operations: &[Operation]| set.workload.calls_any(operations);
        let first = |file| if set.spares.first_size(file) > 0 { State::Full } else { State::Empty };
        Self {
            has_stock: !extents.is_empty() || !tagged.is_empty(),
            extents: Stock::new(extents, [calls(&[Allocate]), calls(&[Deallocate])], first),
            tagged: Stock::new(tagged, [false, calls(&[Getxattr, Listxattrs, Removexattr])], first),
            originals,
            next_original: 0,
            refusals: 0,
            source: Handle::EMPTY,
            value: [0; XATTR_BYTES],
        }
    }
}

impl Load {
    /// Whether the call is on a scratch file. Its `item` is otherwise a working file's rank.
    pub(super) fn is_on_spare(&self, ticket: &Ticket) -> bool {
        match ticket.operation() {
            Operation::Open | Operation::Lock | Operation::Seek | Operation::ReadPlus => false,
            _ => self.set.layout.catalog.is_none(),
        }
    }

    #[inline(never)]
    pub(super) fn issue_v4(&mut self, operation: Operation) -> Option<Ticket> {
        let on = |item| Ticket { role: Role::V4, ..Ticket::v4(operation, item) };
        let V4State { extents, tagged, .. } = &mut self.v4;
        match operation {
            Operation::ReadPlus => {
                self.reads_plus.resume().or_else(|| self.transfer_within_file(operation))
            }
            Operation::Seek => {
                let (rank, range) = self.reserve_range(1)?;
                let finds_hole = below(&mut self.random, 2) as u32;
                Some(Ticket { offset: range.start, other: finds_hole, ..on(rank) })
            }
            Operation::Allocate => extents.take(State::Empty, State::Full).map(on),
            Operation::Deallocate => extents.take(State::Full, State::Empty).map(on),
            Operation::Copy => {
                let (rank, range) = self.reserve_range(self.set.spares.extent_bytes.into())?;
                let Some(file) = self.v4.extents.take_to_fill() else {
                    self.release_range(rank);
                    return None;
                };
                let len = (range.end - range.start) as u32;
                Some(Ticket { other: rank, offset: range.start, len, ..on(file) })
            }
            Operation::Clone => {
                let file = extents.take_to_fill()?;
                Some(Ticket { other: self.original_for(file), ..on(file) })
            }
            Operation::Setxattr => tagged.take_to_fill().map(|file| self.new_value(on(file))),
            Operation::Removexattr => tagged.take(State::Full, State::Empty).map(on),
            Operation::Getxattr | Operation::Listxattrs if self.set.layout.catalog.is_none() => {
                tagged.take(State::Full, State::Full).map(on)
            }
            _ => Some(on(self.file_for(NO_SEQUENCE))),
        }
    }

    /// `len` bytes of a working file, or all of a shorter one. It won't be truncated meanwhile.
    fn reserve_range(&mut self, len: u64) -> Option<(u32, Range<u64>)> {
        let (rank, readable) = self.file_holding(NO_SEQUENCE, len);
        if readable == 0 {
            return None;
        } else if !self.shared {
            self.files.begin_transfer(rank);
        }
        let start = below(&mut self.random, (readable / len).max(1)) * len;
        Some((rank, start..readable.min(start + len)))
    }

    fn release_range(&mut self, rank: u32) {
        if !self.shared && self.files.end_transfer(rank, false, false) {
            self.revalidations.queue(Object::Working(rank));
        }
    }

    /// Never the one that `file` shares already, since a server could skip that.
    fn original_for(&mut self, file: u32) -> u32 {
        let V4State { extents, originals, next_original: next, .. } = &mut self.v4;
        let step = if originals.start + *next == *extents.content(file) { 1 } else { 0 };
        let count = originals.len() as u32;
        let original = originals.start + (*next + step) % count;
        *next = (*next + step + 1) % count;
        *extents.content(file) = original;
        original
    }

    /// A server could skip setting the value that is there already.
    fn new_value(&mut self, ticket: Ticket) -> Ticket {
        let version = self.v4.tagged.content(ticket.item);
        *version = version.wrapping_add(1);
        ticket
    }

    fn value_of(&mut self, file: u32) -> [u8; XATTR_BYTES] {
        let key = self.set.data_key(file) ^ u64::from(*self.v4.tagged.content(file)) << 32;
        let mut value = [0; XATTR_BYTES];
        self.set.pattern.fill(0, key, 0, &mut value);
        value
    }

    /// Keeps something there to free or remove, and room to allocate, when the mix does not.
    /// Before a load it readies every attribute, and later a quarter of the files.
    #[inline(never)]
    pub(super) fn next_restock(&mut self, is_before_load: bool) -> Option<Ticket> {
        let V4State { extents, tagged, .. } = &mut self.v4;
        let [least_extents, least_tagged] =
            if is_before_load { [0, tagged.len()] } else { [extents.len() / 4, tagged.len() / 4] };
        let ticket = match extents.take_for_upkeep(State::Empty, least_extents) {
            Some((file, State::Empty)) => Ticket::on(Op::Setattr, file),
            Some((file, State::Full)) => self.filling(Ticket::on(Op::Write, file)),
            None => {
                let (file, _) = tagged.take_for_upkeep(State::Full, least_tagged)?;
                self.new_value(Ticket::v4(Operation::Setxattr, file))
            }
        };
        Some(Ticket { role: Role::Restock, ..ticket })
    }

    /// The WRITE that fills an extent from the ticket's offset on.
    fn filling(&self, ticket: Ticket) -> Ticket {
        let left_bytes = self.set.spares.extent_bytes - ticket.offset as u32;
        Ticket { len: left_bytes.min(self.writes.call_bytes as u32), ..ticket }
    }

    pub(super) fn build_v4_request(&mut self, ticket: &Ticket) -> V4Request<'_> {
        let (operation, Ticket { offset, len, other, .. }) = (ticket.operation(), *ticket);
        if operation == Operation::Setxattr {
            self.v4.value = self.value_of(ticket.item);
        }
        let (whole, name) = (u64::from(self.set.spares.extent_bytes), XATTR_NAME);
        let file = self.set.load(self.subject(ticket), &mut self.handle);
        let source = match source_of(ticket) {
            Some(source) => self.set.load(source, &mut self.v4.source),
            None => &[],
        };
        let extent =
            |offset, len| Extent { source, source_offset: ticket.offset, file, offset, len };
        match operation {
            Operation::Open => V4Request::Open { file },
            Operation::Lock => V4Request::Lock { file },
            Operation::ReadPlus => V4Request::ReadPlus { file, offset, len },
            Operation::Seek => V4Request::Seek { file, offset, hole: other == 1 },
            Operation::Allocate => V4Request::Allocate { file, offset: 0, len: whole },
            Operation::Deallocate => V4Request::Deallocate { file, offset: 0, len: whole },
            Operation::Copy => V4Request::Copy(extent(offset % whole, len.into())),
            // A whole file needs no alignment to the server's blocks.
            Operation::Clone => V4Request::Clone(extent(0, whole)),
            Operation::Getxattr => V4Request::Getxattr { file, name },
            Operation::Setxattr => V4Request::Setxattr { file, name, value: &self.v4.value },
            Operation::Listxattrs => {
                V4Request::Listxattrs { file, cookie: offset, max_bytes: MAX_XATTR_BYTES as u32 }
            }
            Operation::Removexattr => V4Request::Removexattr { file, name },
            _ => unreachable!("{operation} has a Request"),
        }
    }

    #[inline(never)]
    pub(super) fn judge_v4(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        match reply.status {
            Status::OK if ticket.op == Op::Write => return self.judge_filling(ticket, &reply.body),
            Status::OK => {}
            status @ (Status::STALE | Status::BADHANDLE) => {
                source_of(ticket).inspect(|&source| self.revalidations.queue(source));
                return self.judge_stale(ticket, status);
            }
            status => return Verdict::Failed(Failure::Status(status)),
        }
        let failure = match V4Body::of(ticket.operation(), &reply.body) {
            Err(_) => Failure::Nonsense,
            Ok(V4Body::Sought { offset, eof: false }) if offset < ticket.offset => {
                Failure::Nonsense
            }
            Ok(V4Body::Copied { stable: false, .. }) => Failure::NotStable,
            Ok(V4Body::Copied { len: 0, .. }) => Failure::NoProgress,
            Ok(V4Body::Copied { len, .. }) => {
                let len = u32::try_from(len).unwrap_or(u32::MAX);
                return ticket.judge_transfer(&Body::Written { len, stable: true, verifier: 0 });
            }
            Ok(V4Body::Value(value))
                if self.settings.verify && value != self.value_of(ticket.item) =>
            {
                Failure::WrongData
            }
            Ok(V4Body::Names { cookie, eof: false, .. }) if cookie == ticket.offset => {
                Failure::NoProgress
            }
            Ok(V4Body::Names { cookie, eof: false, .. }) => {
                return Verdict::Continue(Ticket { offset: cookie, ..*ticket });
            }
            Ok(_) => return Verdict::Done,
        };
        Verdict::Failed(failure)
    }

    fn judge_filling(&self, ticket: &Ticket, body: &Body<'_>) -> Verdict {
        let offset = ticket.range().end;
        match ticket.judge_transfer(body) {
            Verdict::Done if offset < self.set.spares.extent_bytes.into() => {
                Verdict::Continue(self.filling(Ticket { offset, ..*ticket }))
            }
            verdict => verdict,
        }
    }

    /// Whether the segments of a READ_PLUS hold what was written, in the `len` bytes that it read.
    #[inline(never)]
    pub(super) fn are_segments_right(&self, ticket: &Ticket, len: u32, body: &Body<'_>) -> bool {
        const ZEROS: [u8; 4096] = [0; _];
        let Ok(V4Body::Segments(segments)) = V4Body::of(Operation::ReadPlus, body) else {
            return false;
        };
        let matches = |offset, data: &[u8]| {
            self.set.pattern.matches(self.data_key(ticket.item), offset, data)
        };
        let (mut at, end) = (ticket.offset, ticket.offset + u64::from(len));
        for Segment { offset, len, data } in segments {
            let until = offset.saturating_add(len).min(end);
            let is_right = match data {
                Some(data) => data.len() as u64 == len && matches(offset, data),
                None => (at..until).step_by(ZEROS.len()).all(|from| {
                    matches(from, &ZEROS[..(until - from).min(ZEROS.len() as u64) as usize])
                }),
            };
            if !is_right {
                return false;
            }
            at = at.max(until);
        }
        at == end
    }

    /// Frees whatever the call had reserved.
    pub(super) fn finish_v4(&mut self, ticket: &Ticket, failure: Option<Failure>) {
        let (operation, file) = (ticket.operation(), ticket.item);
        match operation {
            Operation::Seek => self.release_range(file),
            Operation::Copy => self.release_range(ticket.other),
            _ => {}
        }
        if !self.is_on_spare(ticket) {
            return;
        }
        let state = match operation {
            Operation::Deallocate | Operation::Setattr | Operation::Removexattr => State::Empty,
            _ => State::Full,
        };
        let V4State { extents, tagged, refusals, .. } = &mut self.v4;
        if extents.has(file) { extents } else { tagged }.put_back(file, state, failure.is_none());
        match failure {
            _ if ticket.role != Role::Restock => {}
            None => *refusals = 0,
            Some(Failure::Unanswered) => {}
            Some(_) if *refusals < MAX_REFUSALS => *refusals += 1,
            Some(failure) => self.give_up(ticket, failure),
        }
    }
}

fn source_of(ticket: &Ticket) -> Option<Object> {
    match ticket.operation() {
        Operation::Copy => Some(Object::Working(ticket.other)),
        Operation::Clone => Some(Object::Spare(ticket.other)),
        _ => None,
    }
}
