//! Reads the arguments of each procedure.

use nfsload_rpc::xdr::{Decoder, Malformed};

use super::{BLOCK, CHARACTER, FIFO, MAX_DATA_BYTES, SOCKET, TYPE_BITS};
use crate::backend::{DirOp, HANDLE_BYTES, Kind, New, Sattr, SetTime, Time};
use crate::protocol::common::{Decoded, UNLIMITED};
use crate::protocol::rpc::Refusal;

const NULL: u32 = 0;
const GETATTR: u32 = 1;
const SETATTR: u32 = 2;
const ROOT: u32 = 3;
const LOOKUP: u32 = 4;
const READLINK: u32 = 5;
const READ: u32 = 6;
const WRITECACHE: u32 = 7;
const WRITE: u32 = 8;
const CREATE: u32 = 9;
const REMOVE: u32 = 10;
const RENAME: u32 = 11;
const LINK: u32 = 12;
const SYMLINK: u32 = 13;
const MKDIR: u32 = 14;
const RMDIR: u32 = 15;
const READDIR: u32 = 16;
const STATFS: u32 = 17;

/// A field of `sattr` that is to be left alone.
const UNSET: u32 = u32::MAX;
/// By custom, this impossible count of microseconds asks for the server's time.
const SERVER_TIME: u32 = 1_000_000;

pub(crate) enum Call<'a> {
    /// NULL, and ROOT and WRITECACHE, which also have no arguments and no results.
    Void,
    Getattr(&'a [u8]),
    Setattr(&'a [u8], Sattr),
    Lookup(DirOp<'a>),
    Readlink(&'a [u8]),
    Read {
        file: &'a [u8],
        offset: u32,
        count: u32,
    },
    Write {
        file: &'a [u8],
        offset: u32,
        count: u32,
        data: &'a [u8],
    },
    /// CREATE and MKDIR.
    Create(DirOp<'a>, New<'a>, Sattr),
    Remove(DirOp<'a>),
    Rename {
        from: DirOp<'a>,
        to: DirOp<'a>,
    },
    Link(&'a [u8], DirOp<'a>),
    Symlink {
        dirop: DirOp<'a>,
        target: &'a [u8],
        sattr: Sattr,
    },
    Rmdir(DirOp<'a>),
    Readdir {
        directory: &'a [u8],
        cookie: u32,
        count: u32,
    },
    Statfs(&'a [u8]),
}

pub(crate) fn changes_files(procedure: u32) -> bool {
    matches!(procedure, SETATTR | WRITE | CREATE | REMOVE | RENAME | LINK | SYMLINK | MKDIR | RMDIR)
}

impl<'a> Call<'a> {
    #[inline]
    pub(crate) fn decode(procedure: u32, input: &mut Decoder<'a>) -> Result<Self, Refusal> {
        Ok(match procedure {
            NULL | ROOT | WRITECACHE => Call::Void,
            GETATTR => Call::Getattr(handle(input)?),
            SETATTR => Call::Setattr(handle(input)?, sattr(input)?),
            LOOKUP => Call::Lookup(dirop(input)?),
            READLINK => Call::Readlink(handle(input)?),
            READ => {
                let (file, offset, count) = (handle(input)?, input.u32()?, input.u32()?);
                let _total_count = input.u32()?;
                Call::Read { file, offset, count: count.min(MAX_DATA_BYTES) }
            }
            WRITE => write(input)?,
            CREATE => create(dirop(input)?, sattr(input)?),
            REMOVE => Call::Remove(dirop(input)?),
            RENAME => Call::Rename { from: dirop(input)?, to: dirop(input)? },
            LINK => Call::Link(handle(input)?, dirop(input)?),
            SYMLINK => Call::Symlink {
                dirop: dirop(input)?,
                target: input.opaque(UNLIMITED)?,
                sattr: sattr(input)?,
            },
            MKDIR => Call::Create(dirop(input)?, New::Directory, sattr(input)?),
            RMDIR => Call::Rmdir(dirop(input)?),
            READDIR => Call::Readdir {
                directory: handle(input)?,
                cookie: input.u32()?,
                count: input.u32()?.min(MAX_DATA_BYTES),
            },
            STATFS => Call::Statfs(handle(input)?),
            _ => return Err(Refusal::Procedure),
        })
    }
}

#[inline]
fn handle<'a>(input: &mut Decoder<'a>) -> Decoded<&'a [u8]> {
    input.fixed(HANDLE_BYTES)
}

#[inline]
fn dirop<'a>(input: &mut Decoder<'a>) -> Decoded<DirOp<'a>> {
    Ok(DirOp { directory: handle(input)?, name: input.opaque(UNLIMITED)? })
}

fn setting(input: &mut Decoder<'_>) -> Decoded<Option<u32>> {
    input.u32().map(|value| (value != UNSET).then_some(value))
}

fn set_time(input: &mut Decoder<'_>) -> Decoded<SetTime> {
    Ok(match (setting(input)?, setting(input)?) {
        (Some(_), Some(SERVER_TIME)) => SetTime::Now,
        (Some(seconds), Some(microseconds)) => {
            SetTime::To(Time { seconds, nanoseconds: microseconds.saturating_mul(1000) })
        }
        _ => SetTime::Keep,
    })
}

/// `sattr`
fn sattr(input: &mut Decoder<'_>) -> Decoded<Sattr> {
    Ok(Sattr {
        mode: setting(input)?,
        uid: setting(input)?,
        gid: setting(input)?,
        size: setting(input)?.map(u64::from),
        accessed: set_time(input)?,
        modified: set_time(input)?,
    })
}

#[inline]
fn write<'a>(input: &mut Decoder<'a>) -> Decoded<Call<'a>> {
    let (file, _begin_offset, offset) = (handle(input)?, input.u32()?, input.u32()?);
    let (_total_count, (count, data)) = (input.u32()?, input.trailing_opaque()?);
    // The results have no count, so there is no way to say that only a part was written.
    if count > MAX_DATA_BYTES {
        return Err(Malformed);
    }
    Ok(Call::Write { file, offset, count, data })
}

/// There is no MKNOD: by custom the mode gives the type, and the size a device's numbers.
fn create(dirop: DirOp<'_>, sattr: Sattr) -> Call<'_> {
    let device = sattr.size.map(|numbers| [numbers as u32 >> 8, numbers as u32 & 0xff]);
    let new = match (sattr.mode.unwrap_or(0) & TYPE_BITS, device) {
        (CHARACTER, Some(device)) => New::Special(Kind::Character, device),
        (BLOCK, Some(device)) => New::Special(Kind::Block, device),
        (CHARACTER | FIFO, _) => New::Special(Kind::Fifo, [0; 2]),
        (SOCKET, _) => New::Special(Kind::Socket, [0; 2]),
        _ => New::File,
    };
    Call::Create(dirop, new, sattr)
}
