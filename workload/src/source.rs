//! The contract between a shard and whatever supplies its calls.

use std::fmt;
use std::ops::Range;

use nfsload_rpc::fs::{Body, Name, Op, Operation, Reply, Request, Stability, Status, V4Request};

/// A source's note of one call, from which it can build the call again for a resend.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Ticket {
    /// For an operation that only NFSv4 has, the [`Operation::nearest`].
    pub op: Op,
    pub(crate) role: Role,
    /// How often its handle has turned out to be stale.
    pub(crate) stale_tries: u8,
    pub(crate) detail: Detail,
    /// Which file, name or job: the source's own business.
    pub(crate) item: u32,
    pub(crate) other: u32,
    pub(crate) len: u32,
    pub(crate) offset: u64,
}

/// What a ticket's `op` leaves unsaid. It takes one byte.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Detail {
    #[default]
    None,
    /// A WRITE that asks for DATA_SYNC.
    DataSync,
    V4(Operation),
}

const _: () = assert!(size_of::<Ticket>() == 24);

impl Detail {
    pub(crate) fn of_write(stability: Stability) -> Self {
        if stability == Stability::DataSync { Self::DataSync } else { Self::None }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Role {
    #[default]
    Plain,
    /// A call on a name that does not exist.
    Missing,
    Truncation,
    /// Makes a name for a later call to remove.
    Refill,
    /// Learns a handle or a size again after a fault.
    Revalidate,
    /// Replaces a file that has had all the links that it may have.
    Renewal,
    /// An operation of the mix that only NFSv4 has, other than READ_PLUS.
    V4,
    /// Fills or empties a scratch file for such an operation.
    Restock,
}

impl Ticket {
    pub fn new(op: Op) -> Self {
        Self { op, ..Self::default() }
    }

    pub fn for_request(request: &Request<'_>) -> Self {
        match *request {
            Request::Read { len, .. } => Self { len, ..Self::new(Op::Read) },
            Request::Write { len, stability, .. } => {
                Self { len, detail: Detail::of_write(stability), ..Self::new(Op::Write) }
            }
            _ => Self::new(request.op()),
        }
    }

    #[inline]
    pub(crate) fn on(op: Op, item: u32) -> Self {
        Self { op, item, ..Self::default() }
    }

    /// For `len` bytes of a READ or a WRITE, from `skip` bytes into it.
    #[doc(hidden)]
    #[inline]
    pub fn part(&self, skip: u32, len: u32) -> Self {
        Self { offset: self.offset + u64::from(skip), len, ..*self }
    }

    /// The bytes of its file that it reads or writes. [`Self::for_request`] counts from the request's offset.
    #[doc(hidden)]
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.data_bytes())
    }

    #[doc(hidden)]
    pub fn for_v4_request(request: &V4Request<'_>) -> Self {
        let ticket = Self::v4(request.operation(), 0);
        match *request {
            V4Request::ReadPlus { offset, len, .. } => Self { offset, len, ..ticket },
            _ => ticket,
        }
    }

    #[inline]
    pub(crate) fn v4(operation: Operation, item: u32) -> Self {
        Self { detail: Detail::V4(operation), ..Self::on(operation.nearest(), item) }
    }

    #[inline(always)]
    pub fn operation(&self) -> Operation {
        if let Detail::V4(operation) = self.detail { operation } else { self.op.into() }
    }

    /// Whether only NFSv4 has its operation, so that [`Source::v4_request`] spells it.
    #[doc(hidden)]
    #[inline(always)]
    pub fn is_v4_only(&self) -> bool {
        matches!(self.detail, Detail::V4(_))
    }

    /// The file data that it reads or writes.
    #[inline]
    pub fn data_bytes(&self) -> u32 {
        if matches!(self.op, Op::Read | Op::Write) { self.len } else { 0 }
    }

    /// The level from which its reply counts as stable. DATA_SYNC does only if that was asked for.
    #[doc(hidden)]
    #[inline(always)]
    pub fn stable_from(&self) -> Stability {
        if matches!(self.detail, Detail::DataSync) {
            Stability::DataSync
        } else {
            Stability::FileSync
        }
    }

    /// Whether this SETATTR or CREATE cuts a file, which costs a server far more than others do.
    #[inline]
    pub fn truncates(&self) -> bool {
        self.role == Role::Truncation
    }

    /// For a CREATE that truncates: the SETATTR that would do the same, which names the file's handle.
    #[doc(hidden)]
    #[inline(always)]
    pub fn as_setattr(&self) -> Option<Self> {
        (self.truncates() && self.op == Op::Create).then_some(Self {
            op: Op::Setattr,
            offset: 0,
            ..*self
        })
    }

    /// Judges a successful READ or WRITE, which may legally have moved only part of its data.
    #[inline(always)]
    pub(crate) fn judge_transfer(&self, body: &Body<'_>) -> Verdict {
        let (moved, eof) = match *body {
            Body::Read { len, eof, .. } => (len, eof),
            Body::Written { len, .. } => (len, false),
            _ => return Verdict::Failed(Failure::Nonsense),
        };
        match self.len.checked_sub(moved) {
            Some(0) => Verdict::Done,
            None => Verdict::Failed(Failure::Nonsense),
            Some(_) if eof => Verdict::Failed(Failure::FileTooShort),
            Some(_) if moved == 0 => Verdict::Failed(Failure::NoProgress),
            Some(len) => {
                Verdict::Continue(Ticket { offset: self.offset + u64::from(moved), len, ..*self })
            }
        }
    }
}

/// What a reply means for its call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Done,
    Failed(Failure),
    /// The call goes on with this further request.
    Continue(Ticket),
    /// The same after a wait, in which upkeep looks a stale handle up again.
    Stale(Ticket),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Failure {
    Status(Status),
    /// No usable reply came.
    Unanswered,
    /// The reply contradicts the call.
    Nonsense,
    NoProgress,
    NotStable,
    FileTooShort,
    WrongData,
    WrongKind,
    EndlessListing,
}

impl Failure {
    /// Its name in a result.
    pub fn code(self) -> String {
        match self {
            Failure::Status(status) => {
                status.name().map_or_else(|| format!("status_{}", status.0), String::from)
            }
            Failure::Unanswered => "unanswered".into(),
            Failure::Nonsense => "nonsense_reply".into(),
            Failure::NoProgress => "no_progress".into(),
            Failure::NotStable => "not_stable".into(),
            Failure::FileTooShort => "file_too_short".into(),
            Failure::WrongData => "wrong_data".into(),
            Failure::WrongKind => "wrong_file_type".into(),
            Failure::EndlessListing => "endless_listing".into(),
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Failure::Status(status) => return status.fmt(f),
            Failure::Unanswered => "no usable reply came",
            Failure::Nonsense => "the reply contradicts the call",
            Failure::NoProgress => "the server made no progress",
            Failure::NotStable => {
                "the server did not make a synchronous write as stable as was asked"
            }
            Failure::FileTooShort => "the file is shorter than what was written to it",
            Failure::WrongData => "the data differs from what was written",
            Failure::WrongKind => "something else has that name",
            Failure::EndlessListing => "the listing seems endless, and its names do not exist",
        })
    }
}

/// The call that kept a file set from being made or removed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{} of {name:?} failed: {failure}", op.name().to_uppercase())]
pub struct SetupFailure {
    pub op: Op,
    pub name: String,
    pub failure: Failure,
}

/// Supplies calls, and keeps the state that their replies change.
///
/// Every ticket comes back exactly once, to `complete` or to `lost`.
pub trait Source {
    /// The next call, or `None` if there is none until a reply comes.
    /// With nothing in flight, `None` means that the source has finished.
    fn next(&mut self) -> Option<Ticket>;

    /// The same as `next`, for a source that gains from writing the ticket where it will stay.
    #[inline]
    fn next_into(&mut self, ticket: &mut Ticket) -> bool {
        self.next().map(|next| *ticket = next).is_some()
    }

    /// A further call of a read or write under way, ahead of its turn in the mix.
    fn next_block(&mut self) -> Option<Ticket> {
        None
    }

    /// How many operations are under way, where a read or write of many calls is one.
    fn open_operations(&self) -> usize {
        0
    }

    /// A call that the source needs for itself, outside the schedule and the statistics.
    fn upkeep(&mut self) -> Option<Ticket> {
        None
    }

    fn request(&mut self, ticket: &Ticket) -> Request<'_>;

    /// Takes the place of `request` for a ticket that [`Ticket::is_v4_only`].
    #[doc(hidden)]
    fn v4_request(&mut self, ticket: &Ticket) -> V4Request<'_> {
        unreachable!("this source issues no {}", ticket.operation())
    }

    /// The directory and the name of the ticket's file, which NFSv4.0 needs to open it.
    #[doc(hidden)]
    fn locate(&mut self, _ticket: &Ticket) -> Option<Name<'_>> {
        None
    }

    /// Whether WRITE data must come from `fill`. Otherwise any data will do.
    fn has_own_data(&self) -> bool {
        false
    }

    fn fill(&self, _ticket: &Ticket, _data: &mut [u8]) {}

    /// Whether WRITE data, unless it is the source's own, must come from `fill_fresh`.
    #[doc(hidden)]
    fn has_fresh_data(&self) -> bool {
        false
    }

    /// `key` is random, and decides the bytes.
    #[doc(hidden)]
    fn fill_fresh(&self, _ticket: &Ticket, _key: u64, _data: &mut [u8]) {}

    fn complete(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict;

    /// No usable reply came, so the call may or may not have run.
    fn lost(&mut self, ticket: &Ticket);

    /// Why no further call should be sent.
    fn failure(&self) -> Option<&SetupFailure> {
        None
    }
}
