//! The results of each call.

use super::StateId;
use super::attributes::{self, Values, bitmap, handle};
use super::operation::*;
use crate::fs::{
    Attrs, Body, DirEntry, Listing, MAX_LISTED_NAME_BYTES, Op, Reply, Space, Stability, Status,
    TransferLimits,
};
use crate::xdr::{Decoder, Malformed, u32_at};

const MAX_TAG_BYTES: usize = 1024;
const MAX_PRINCIPAL_BYTES: usize = 1024;
const CHANGE_INFO_BYTES: usize = 20;

/// Why the results end early.
pub(super) enum Error {
    Status(Status),
    Malformed,
}

impl From<Malformed> for Error {
    #[inline]
    fn from(_: Malformed) -> Self {
        Error::Malformed
    }
}

impl Error {
    /// In the terms that all versions share.
    #[inline(always)]
    fn status(self) -> Result<Status, Malformed> {
        match self {
            Error::Status(Status::FHEXPIRED) => Ok(Status::STALE),
            Error::Status(Status::NOT_SAME) => Ok(Status::BAD_COOKIE),
            Error::Status(status) => Ok(status),
            Error::Malformed => Err(Malformed),
        }
    }
}

/// Parts a server's refusal from a reply that makes no sense.
#[inline(always)]
pub(super) fn outcome<T>(read: Result<T, Error>) -> Result<Result<T, Status>, Malformed> {
    match read {
        Ok(value) => Ok(Ok(value)),
        Err(stop) => stop.status().map(Err),
    }
}

/// What an OPEN was given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Opened {
    pub state: StateId,
    pub delegation: Option<StateId>,
}

/// A COMPOUND's results, read in the order of its operations.
#[derive(Clone)]
pub struct Results<'a> {
    pub(super) input: Decoder<'a>,
    status: Status,
    left: u32,
    /// Those of its OPEN, once that has been read.
    open_flags: u32,
}

impl<'a> Results<'a> {
    #[inline(always)]
    pub fn new(mut input: Decoder<'a>) -> Result<Self, Malformed> {
        let (status, _tag) = (Status(input.u32()?), input.opaque(MAX_TAG_BYTES)?);
        Ok(Self { status, left: input.u32()?, input, open_flags: 0 })
    }

    /// The number of the next operation, if that succeeded.
    #[inline(always)]
    pub(super) fn next(&mut self) -> Result<u32, Error> {
        let Some(left) = self.left.checked_sub(1) else {
            return Err(if self.status == Status::OK {
                Error::Malformed
            } else {
                Error::Status(self.status)
            });
        };
        self.left = left;
        match (self.input.u32()?, Status(self.input.u32()?)) {
            (number, Status::OK) => Ok(number),
            (_, status) => Err(Error::Status(status)),
        }
    }

    #[inline(always)]
    pub(super) fn expect(&mut self, number: u32) -> Result<&mut Decoder<'a>, Error> {
        if self.next()? == number { Ok(&mut self.input) } else { Err(Error::Malformed) }
    }

    #[inline(always)]
    fn getattr(&mut self, asked: u64) -> Result<Values<'a>, Error> {
        Ok(Values::new(self.expect(GETATTR)?, asked)?)
    }

    /// A short cut to what [`Self::reply`] gives for a GETATTR, if that has every attribute.
    #[doc(hidden)]
    #[inline(always)]
    pub fn whole_stat(&self) -> Option<Attrs> {
        let mut input = self.input.clone();
        let head: &[u8; 28] = input.array().ok()?;
        let expected =
            [PUTFH, 0, GETATTR, 0, 2, attributes::STAT as u32, (attributes::STAT >> 32) as u32];
        let differences = (0..7).fold(0, |bits, at| bits | (u32_at(head, 4 * at) ^ expected[at]));
        (differences == 0 && self.left >= 2).then_some(())?;
        attributes::stat(Decoder::new(input.opaque(usize::MAX).ok()?))
    }

    /// Of a [`super::Compound::request`]. For a CREATE, use [`Self::created`] to learn its state too.
    #[inline(always)]
    pub fn reply(&mut self, op: Op) -> Result<Reply<'a>, Malformed> {
        self.reply_stable_from(op, Stability::FileSync)
    }

    /// The same, where a WRITE counts as stable from the level `enough` on.
    #[doc(hidden)]
    #[inline(always)]
    pub fn reply_stable_from(&mut self, op: Op, enough: Stability) -> Result<Reply<'a>, Malformed> {
        let read = match op {
            Op::Getattr | Op::Read | Op::Write => self.common_reply(op, enough),
            // Through a copy, so that the common ones can stay in registers.
            _ => self.clone().rarer_reply(op),
        };
        match read {
            Ok(reply) => Ok(reply),
            Err(stop) => Ok(Reply { status: stop.status()?, attrs: None, body: Body::None }),
        }
    }

    #[inline(always)]
    fn common_reply(&mut self, op: Op, enough: Stability) -> Result<Reply<'a>, Error> {
        self.expect(PUTFH)?;
        let (attrs, body) = match op {
            Op::Read => {
                let input = self.expect(READ)?;
                let (eof, (len, data)) = (input.bool()?, input.trailing_opaque()?);
                (None, Body::Read { len, eof, data })
            }
            Op::Write => (None, Body::written(self.expect(WRITE)?, enough)?),
            _ => (Some(self.getattr(attributes::STAT)?.file()?.0.ok_or(Malformed)?), Body::None),
        };
        Ok(Reply { status: Status::OK, attrs, body })
    }

    fn rarer_reply(mut self, op: Op) -> Result<Reply<'a>, Error> {
        let mut reply = Reply { status: Status::OK, attrs: None, body: Body::None };
        if !matches!(self.next()?, PUTFH | PUTROOTFH) {
            return Err(Error::Malformed);
        }
        self.fill(op, &mut reply).map(|()| reply)
    }

    fn fill(&mut self, op: Op, reply: &mut Reply<'a>) -> Result<(), Error> {
        match op {
            Op::Setattr => {
                bitmap(self.expect(SETATTR)?)?;
                return self.describe(&[], reply);
            }
            Op::Lookup => {
                match self.next()? {
                    LOOKUP | LOOKUPP => _ = self.expect(GETFH)?,
                    GETFH => {}
                    _ => return Err(Error::Malformed),
                }
                reply.body = Body::Handle(handle(&mut self.input)?);
                return self.describe(&[], reply);
            }
            Op::Access => {
                let input = self.expect(ACCESS)?;
                let (_supported, granted) = (input.u32()?, input.u32()?);
                reply.body = Body::Access { granted };
            }
            Op::Readlink => reply.body = Body::Target(self.expect(READLINK)?.trailing_opaque()?.1),
            Op::Create => {
                self.open()?;
                return self.describe(&[GETFH, ACCESS], reply);
            }
            Op::Mkdir | Op::Symlink | Op::Mknod => {
                self.expect(CREATE)?.array::<CHANGE_INFO_BYTES>()?;
                bitmap(&mut self.input)?;
                return self.describe(&[GETFH], reply);
            }
            Op::Remove | Op::Rmdir => _ = self.expect(REMOVE)?.array::<CHANGE_INFO_BYTES>()?,
            Op::Rename | Op::Link => {
                self.expect(SAVEFH)?;
                self.expect(PUTFH)?;
                let number = if op == Op::Link { LINK } else { RENAME };
                self.expect(number)?.array::<CHANGE_INFO_BYTES>()?;
                if op == Op::Link {
                    return self.describe(&[RESTOREFH], reply);
                }
            }
            Op::Readdir | Op::Readdirplus => {
                reply.body = Listing::at(self.expect(READDIR)?.u64()?, &self.input, entry)?
            }
            Op::Fsstat => reply.body = Body::Space(space(self.getattr(attributes::SPACE)?)?),
            Op::Fsinfo => reply.body = Body::Limits(self.limits()?.1),
            Op::Pathconf => {
                let [link_max, name_max] = self.getattr(attributes::PATH_LIMITS)?.path_limits()?;
                reply.body = Body::PathLimits { name_max, link_max };
            }
            Op::Commit => reply.body = Body::Committed { verifier: self.expect(COMMIT)?.u64()? },
            Op::Null | Op::Getattr | Op::Read | Op::Write => return Err(Error::Malformed),
        }
        Ok(())
    }

    /// Reads `first` and then a GETATTR. The work was done before them, so they may fail.
    pub(super) fn describe(&mut self, first: &[u32], reply: &mut Reply<'a>) -> Result<(), Error> {
        let mut read = || {
            for &number in first {
                let input = self.expect(number)?;
                match number {
                    GETFH => reply.body = Body::Handle(handle(input)?),
                    ACCESS => _ = input.array::<8>()?,
                    _ => {}
                }
            }
            reply.attrs = self.getattr(attributes::STAT)?.file()?.0;
            Ok(())
        };
        let _described_or_not = outcome(read())?;
        Ok(())
    }

    fn limits(&mut self) -> Result<(u32, TransferLimits), Error> {
        let [lease_seconds, read_bytes, write_bytes] =
            self.getattr(attributes::LIMITS)?.limits()?;
        Ok((lease_seconds, TransferLimits { read_bytes, write_bytes }))
    }

    /// Of an FSINFO: the length of a lease in seconds.
    pub fn lease(&mut self) -> Result<Result<u32, Status>, Malformed> {
        outcome(self.expect(PUTFH).map(drop).and_then(|()| Ok(self.limits()?.0)))
    }

    fn open(&mut self) -> Result<Opened, Error> {
        let input = self.expect(OPEN)?;
        let state = StateId(*input.array()?);
        let (_change, flags) = (input.array::<CHANGE_INFO_BYTES>()?, input.u32()?);
        bitmap(input)?;
        let delegation = delegation(input)?;
        self.open_flags = flags;
        Ok(Opened { state, delegation })
    }

    /// Whether the OPEN that has been read needs an OPEN_CONFIRM.
    #[doc(hidden)]
    pub fn must_confirm(&self) -> bool {
        self.open_flags & 2 != 0
    }

    pub(super) fn is_done(&self) -> bool {
        self.left == 0
    }

    /// Of a [`super::Compound::open`].
    pub fn opened(&mut self) -> Result<Result<Opened, Status>, Malformed> {
        outcome(self.expect(PUTFH).map(drop).and_then(|()| self.open()))
    }

    /// Of a TEST_STATEID: what the server says of the stateid, or of the call.
    #[doc(hidden)]
    pub fn stateid_status(&mut self) -> Result<Result<(), Status>, Malformed> {
        outcome(self.expect(TEST_STATEID).and_then(|input| match (input.u32()?, input.u32()?) {
            (1, 0) => Ok(()),
            (1, status) => Err(Error::Status(Status(status))),
            _ => Err(Error::Malformed),
        }))
    }

    /// Of a CREATE.
    pub fn created(&mut self) -> Result<Result<(Opened, Reply<'a>), Status>, Malformed> {
        let mut reply = Reply { status: Status::OK, attrs: None, body: Body::None };
        match self.opened()? {
            Ok(opened) => {
                outcome(self.describe(&[GETFH, ACCESS], &mut reply).map(|()| (opened, reply)))
            }
            Err(status) => Ok(Err(status)),
        }
    }

    /// That of the whole call, for one whose results hold nothing of use.
    pub fn status(&self) -> Status {
        self.status
    }
}

fn delegation(input: &mut Decoder<'_>) -> Result<Option<StateId>, Malformed> {
    const WRITING: u32 = 2;
    match input.u32()? {
        0 => Ok(None),
        kind @ (1 | WRITING) => {
            let (state, _is_recalled) = (StateId(*input.array()?), input.u32()?);
            if kind == WRITING {
                let _space_limit = input.array::<12>()?;
            }
            let _permissions = (input.array::<12>()?, input.opaque(MAX_PRINCIPAL_BYTES)?);
            Ok(Some(state))
        }
        // None, and why. Two of the reasons say whether the server will offer one later.
        3 if matches!(input.u32()?, 1 | 2) => input.u32().map(|_| None),
        3 => Ok(None),
        _ => Err(Malformed),
    }
}

fn entry<'a>(input: &mut Decoder<'a>) -> Result<DirEntry<'a>, Malformed> {
    let (cookie, name) = (input.u64()?, input.opaque(MAX_LISTED_NAME_BYTES)?);
    let (attrs, handle) = Values::new(input, attributes::ENTRY_PLUS)?.file()?;
    Ok(DirEntry { name, cookie, attrs, handle })
}

/// Takes what is available to the caller, which leaves out a reserve for root.
fn space(values: Values<'_>) -> Result<Space, Malformed> {
    let [files, free_files, total_files, bytes, free_bytes, total_bytes] = values.space()?;
    let free_bytes = bytes.or(free_bytes);
    Ok(Space {
        total_bytes: free_bytes.map_or(0, |free_bytes| total_bytes.unwrap_or(free_bytes)),
        free_bytes: free_bytes.unwrap_or(0),
        free_files: files.or(free_files).filter(|_| total_files != Some(0)),
    })
}
