//! The file operations of NFSv4.2 (RFC 7862) and its extended attributes (RFC 8276).

use std::ops::Range;

use super::operation::{COMMIT, PUTFH, SAVEFH};
use super::results::{Error, outcome};
use super::{Compound, Results, StateId, attributes};
use crate::fs::{Body, Extent, Operation, Reply, Stability, Status, V4Request};
use crate::xdr::{Decoder, Encoder, Malformed};

const ALLOCATE: u32 = 59;
const COPY: u32 = 60;
const DEALLOCATE: u32 = 62;
const READ_PLUS: u32 = 68;
const SEEK: u32 = 69;
const CLONE: u32 = 71;
const GETXATTR: u32 = 72;
const SETXATTR: u32 = 73;
const LISTXATTRS: u32 = 74;
const REMOVEXATTR: u32 = 75;

const CONTENT_DATA: u32 = 0;
const CONTENT_HOLE: u32 = 1;
const SETXATTR_EITHER: u32 = 0;
const MAX_XATTR_NAME_BYTES: usize = 255;

/// The longest value of an extended attribute that a GETXATTR has room for.
pub const MAX_XATTR_BYTES: usize = 1024;
/// Room for the heads of the first and last segments. A hole between them saves more than it adds.
const SEGMENT_HEADS_BYTES: usize = 64;

/// A file on which a request needs a stateid.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Needed<'a> {
    pub file: &'a [u8],
    pub for_writing: bool,
}

impl<'a> V4Request<'a> {
    /// Whose stateids [`Compound::v4_request`] takes: its file's, and then its source's.
    /// `Open` and `Lock` have none here, since they make their own state.
    pub fn needed_stateids(&self) -> [Option<Needed<'a>>; 2] {
        let needed = |file, for_writing| Some(Needed { file, for_writing });
        match *self {
            Self::ReadPlus { file, .. } | Self::Seek { file, .. } => [needed(file, false), None],
            Self::Allocate { file, .. } | Self::Deallocate { file, .. } => {
                [needed(file, true), None]
            }
            Self::Copy(it) | Self::Clone(it) => [needed(it.file, true), needed(it.source, false)],
            _ => [None; 2],
        }
    }

    /// The most that its result adds to the reply, if that can be too much to go inline over RDMA.
    pub fn long_reply_bytes(&self) -> Option<usize> {
        match *self {
            Self::ReadPlus { len, .. } => Some(len as usize + SEGMENT_HEADS_BYTES),
            Self::Getxattr { .. } => Some(MAX_XATTR_BYTES),
            Self::Listxattrs { max_bytes, .. } => Some(max_bytes as usize),
            _ => None,
        }
    }
}

impl<'b> Compound<'_, 'b> {
    /// Writes nothing for `Open` and `Lock`, which take several calls.
    #[doc(hidden)]
    pub fn v4_request(&mut self, request: &V4Request<'_>, states: [StateId; 2]) {
        let [state, _] = states;
        match *request {
            V4Request::Open { .. } | V4Request::Lock { .. } => {}
            V4Request::ReadPlus { file, offset, len } => {
                self.on(file).operation(READ_PLUS).fixed(&state.0).u64(offset).u32(len);
            }
            V4Request::Seek { file, offset, hole } => {
                let what = if hole { CONTENT_HOLE } else { CONTENT_DATA };
                self.on(file).operation(SEEK).fixed(&state.0).u64(offset).u32(what);
            }
            V4Request::Allocate { file, offset, len } => {
                self.on(file).operation(ALLOCATE).fixed(&state.0).u64(offset).u64(len);
                self.getattr(attributes::CHANGES);
            }
            V4Request::Deallocate { file, offset, len } => {
                self.on(file).operation(DEALLOCATE).fixed(&state.0).u64(offset).u64(len);
                self.getattr(attributes::CHANGES);
            }
            V4Request::Copy(extent) => {
                let (is_consecutive, is_synchronous, other_servers) = (true, true, 0);
                let out = self.between_files(COPY, extent, states);
                out.bool(is_consecutive).bool(is_synchronous).u32(other_servers);
                let to_the_end = 0;
                let len = u32::try_from(extent.len).unwrap_or(to_the_end);
                self.operation(COMMIT).u64(extent.offset).u32(len);
            }
            V4Request::Clone(extent) => {
                self.between_files(CLONE, extent, states);
                self.getattr(attributes::CHANGES);
            }
            V4Request::Getxattr { file, name } => {
                _ = self.on(file).operation(GETXATTR).opaque(name)
            }
            V4Request::Setxattr { file, name, value } => {
                self.on(file).operation(SETXATTR).u32(SETXATTR_EITHER).opaque(name).opaque(value);
                self.getattr(attributes::CHANGES);
            }
            V4Request::Listxattrs { file, cookie, max_bytes } => {
                self.on(file).operation(LISTXATTRS).u64(cookie).u32(max_bytes);
            }
            V4Request::Removexattr { file, name } => {
                self.on(file).operation(REMOVEXATTR).opaque(name);
            }
        }
    }

    fn between_files(
        &mut self,
        number: u32,
        extent: Extent<'_>,
        [state, source_state]: [StateId; 2],
    ) -> &mut Encoder<'b> {
        self.on(extent.source).operation(SAVEFH);
        let out = self.on(extent.file).operation(number).fixed(&source_state.0).fixed(&state.0);
        out.u64(extent.source_offset).u64(extent.offset).u64(extent.len)
    }
}

impl<'a> Results<'a> {
    /// Of a [`Compound::v4_request`]. `asked` is the range of a READ_PLUS.
    ///
    /// [`Body`] can't grow, so it holds the result as it came, for [`V4Body::of`]. That of a
    /// READ_PLUS is a `Body::Read`, whose `len` counts holes too.
    #[doc(hidden)]
    pub fn v4_reply(
        &mut self,
        operation: Operation,
        asked: Range<u64>,
    ) -> Result<Reply<'a>, Malformed> {
        let (status, body) = match outcome(self.v4_body(operation, asked))? {
            Ok(body) => (Status::OK, body),
            Err(status) => (status, Body::None),
        };
        Ok(Reply { status, attrs: None, body })
    }

    fn v4_body(&mut self, operation: Operation, asked: Range<u64>) -> Result<Body<'a>, Error> {
        self.expect(PUTFH)?;
        if matches!(operation, Operation::Copy | Operation::Clone) {
            self.expect(SAVEFH)?;
            self.expect(PUTFH)?;
        }
        let number = match operation {
            Operation::ReadPlus => return Ok(read_plus(self.expect(READ_PLUS)?, asked)?),
            Operation::Seek => SEEK,
            Operation::Allocate => ALLOCATE,
            Operation::Deallocate => DEALLOCATE,
            Operation::Copy => COPY,
            Operation::Clone => CLONE,
            Operation::Getxattr => GETXATTR,
            Operation::Setxattr => SETXATTR,
            Operation::Listxattrs => LISTXATTRS,
            Operation::Removexattr => REMOVEXATTR,
            _ => return Err(Error::Malformed),
        };
        let body = Body::Target(self.expect(number)?.rest());
        // A GETATTR that fails undoes nothing, but a COPY is not done without its COMMIT.
        if operation == Operation::Copy && self.status() != Status::OK {
            return Err(Error::Status(self.status()));
        }
        V4Body::of(operation, &body)?;
        Ok(body)
    }
}

fn read_plus<'a>(input: &mut Decoder<'a>, asked: Range<u64>) -> Result<Body<'a>, Malformed> {
    let (eof, data) = (input.bool()?, input.rest());
    let (mut segments, mut end) = (Segments::at(input.clone())?, asked.start);
    while segments.left > 0 {
        let Segment { offset, len, data } = match segments.read() {
            Ok(segment) => segment,
            // The rest arrived but was not kept. A server has no cause to stop short after a hole.
            Err(_) if !input.is_whole() && end > asked.start => {
                end = end.max(asked.end);
                break;
            }
            Err(malformed) => return Err(malformed),
        };
        if offset > end {
            return Err(Malformed);
        }
        // RFC 7862, section 15.10.3: a hole is reported whole, even beyond the range asked for.
        let limit = if data.is_none() { asked.end } else { u64::MAX };
        end = end.max(offset.saturating_add(len).min(limit));
    }
    Ok(Body::Read { len: u32::try_from(end - asked.start).map_err(|_| Malformed)?, eof, data })
}

/// The results that are particular to an operation of NFSv4.2.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[rustfmt::skip]
pub enum V4Body<'a> {
    None,
    Segments(Segments<'a>),
    /// With `eof`, a search for data found none.
    Sought { offset: u64, eof: bool },
    /// It is not stable if the server restarted between the COPY and its COMMIT.
    Copied { len: u64, stable: bool },
    Value(&'a [u8]),
    Names { names: XattrNames<'a>, cookie: u64, eof: bool },
}

impl<'a> V4Body<'a> {
    /// Reads the body of a successful [`Results::v4_reply`].
    pub fn of(operation: Operation, body: &Body<'a>) -> Result<Self, Malformed> {
        let (Body::Target(bytes) | Body::Read { data: bytes, .. }) = *body else {
            return Ok(Self::None);
        };
        let input = &mut Decoder::new(bytes);
        Ok(match operation {
            Operation::ReadPlus => Self::Segments(Segments::at(input.clone())?),
            Operation::Seek => Self::Sought { eof: input.bool()?, offset: input.u64()? },
            Operation::Copy => copied(input)?,
            Operation::Getxattr => Self::Value(input.opaque(usize::MAX)?),
            Operation::Listxattrs => {
                let (cookie, left) = (input.u64()?, input.u32()?);
                let names = XattrNames { left, input: input.clone() };
                for _ in 0..left {
                    input.opaque(MAX_XATTR_NAME_BYTES)?;
                }
                Self::Names { names, cookie, eof: input.bool()? }
            }
            _ => Self::None,
        })
    }
}

fn copied<'a>(input: &mut Decoder<'a>) -> Result<V4Body<'a>, Malformed> {
    // A stateid here would name a copy that goes on in the background, which was not allowed.
    let 0 = input.u32()? else { return Err(Malformed) };
    let (len, committed, verifier) = (input.u64()?, input.u32()?, input.u64()?);
    let _is_consecutive_and_synchronous = input.array::<8>()?;
    let (COMMIT, 0) = (input.u32()?, input.u32()?) else { return Err(Malformed) };
    let stable = input.u64()? == verifier || committed == Stability::FileSync as u32;
    Ok(V4Body::Copied { len, stable })
}

/// A stretch of a file, which may reach beyond the range that was asked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Segment<'a> {
    pub offset: u64,
    pub len: u64,
    /// As much as the receiver kept. `None` is a hole.
    pub data: Option<&'a [u8]>,
}

/// Those of a READ_PLUS, up to the first that was not kept whole.
#[derive(Debug, Clone)]
pub struct Segments<'a> {
    left: u32,
    input: Decoder<'a>,
}

impl<'a> Segments<'a> {
    fn at(mut input: Decoder<'a>) -> Result<Self, Malformed> {
        Ok(Self { left: input.u32()?, input })
    }

    fn read(&mut self) -> Result<Segment<'a>, Malformed> {
        self.left = self.left.checked_sub(1).ok_or(Malformed)?;
        let (content, offset) = (self.input.u32()?, self.input.u64()?);
        match content {
            CONTENT_HOLE => Ok(Segment { offset, len: self.input.u64()?, data: None }),
            CONTENT_DATA => {
                let mut after = self.input.clone();
                let (len, data) = self.input.trailing_opaque()?;
                if after.opaque(usize::MAX).is_ok() {
                    self.input = after;
                }
                Ok(Segment { offset, len: len.into(), data: Some(data) })
            }
            _ => Err(Malformed),
        }
    }
}

impl<'a> Iterator for Segments<'a> {
    type Item = Segment<'a>;

    fn next(&mut self) -> Option<Segment<'a>> {
        self.read().inspect_err(|_| self.left = 0).ok()
    }
}

/// One page of a LISTXATTRS.
#[derive(Debug, Clone)]
pub struct XattrNames<'a> {
    left: u32,
    input: Decoder<'a>,
}

impl<'a> Iterator for XattrNames<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        self.left = self.left.checked_sub(1)?;
        self.input.opaque(MAX_XATTR_NAME_BYTES).ok()
    }
}
