//! Reads the arguments of each procedure.

use nfsload_rpc::fs::Op;
use nfsload_rpc::xdr::{Decoder, Malformed};

use crate::backend::{DirOp, Kind, New, Sattr, SetTime, Stable, Time};
use crate::protocol::common::{Decoded, UNLIMITED};

const MAX_HANDLE_BYTES: usize = 64;

pub(crate) enum Call<'a> {
    Null,
    Getattr(&'a [u8]),
    Setattr {
        object: &'a [u8],
        sattr: Sattr,
        guard: Option<Time>,
    },
    Lookup(DirOp<'a>),
    Access {
        object: &'a [u8],
        wanted: u32,
    },
    Readlink(&'a [u8]),
    Read {
        file: &'a [u8],
        offset: u64,
        count: u32,
    },
    Write(Write<'a>),
    /// CREATE, MKDIR, SYMLINK and MKNOD. `new` is none for a type that MKNOD may not make.
    Create {
        dirop: DirOp<'a>,
        new: Option<New<'a>>,
        sattr: Sattr,
    },
    Remove(DirOp<'a>),
    Rmdir(DirOp<'a>),
    Rename {
        from: DirOp<'a>,
        to: DirOp<'a>,
    },
    Link {
        object: &'a [u8],
        dirop: DirOp<'a>,
    },
    List(List<'a>),
    Fsstat(&'a [u8]),
    Fsinfo(&'a [u8]),
    Pathconf(&'a [u8]),
    Commit(&'a [u8]),
}

pub(crate) struct Write<'a> {
    pub file: &'a [u8],
    pub offset: u64,
    pub count: u32,
    pub stable: Stable,
    pub data: &'a [u8],
}

/// READDIR and READDIRPLUS.
pub(crate) struct List<'a> {
    pub directory: &'a [u8],
    pub cookie: u64,
    pub plus: bool,
    /// The limit on the entries without their attributes and handles.
    pub names_bytes: u32,
    /// The limit on the results after their status.
    pub total_bytes: u32,
}

pub(crate) fn changes_files(procedure: u32) -> bool {
    Op::ALL.get(procedure as usize).is_some_and(|&op| op.modifies() && op != Op::Commit)
}

impl<'a> Call<'a> {
    /// Counts are cut to `max_bytes`.
    #[inline(always)]
    pub(crate) fn decode(op: Op, input: &mut Decoder<'a>, max_bytes: u32) -> Decoded<Self> {
        Ok(match op {
            Op::Null => Call::Null,
            Op::Getattr => Call::Getattr(handle(input)?),
            Op::Setattr => Call::Setattr {
                object: handle(input)?,
                sattr: sattr(input)?,
                guard: optional(input, time)?,
            },
            Op::Lookup => Call::Lookup(dirop(input)?),
            Op::Access => Call::Access { object: handle(input)?, wanted: input.u32()? },
            Op::Readlink => Call::Readlink(handle(input)?),
            Op::Read => Call::Read {
                file: handle(input)?,
                offset: input.u64()?,
                count: input.u32()?.min(max_bytes),
            },
            Op::Write => Call::Write(write(input, max_bytes)?),
            Op::Create | Op::Mkdir | Op::Symlink | Op::Mknod => creation(op, input)?,
            Op::Remove => Call::Remove(dirop(input)?),
            Op::Rmdir => Call::Rmdir(dirop(input)?),
            Op::Rename => Call::Rename { from: dirop(input)?, to: dirop(input)? },
            Op::Link => Call::Link { object: handle(input)?, dirop: dirop(input)? },
            Op::Readdir => Call::List(list(input, false, max_bytes)?),
            Op::Readdirplus => Call::List(list(input, true, max_bytes)?),
            Op::Fsstat => Call::Fsstat(handle(input)?),
            Op::Fsinfo => Call::Fsinfo(handle(input)?),
            Op::Pathconf => Call::Pathconf(handle(input)?),
            Op::Commit => {
                let (file, _offset, _count) = (handle(input)?, input.u64()?, input.u32()?);
                Call::Commit(file)
            }
        })
    }
}

#[inline]
fn handle<'a>(input: &mut Decoder<'a>) -> Decoded<&'a [u8]> {
    input.opaque(MAX_HANDLE_BYTES)
}

#[inline]
fn dirop<'a>(input: &mut Decoder<'a>) -> Decoded<DirOp<'a>> {
    Ok(DirOp { directory: handle(input)?, name: input.opaque(UNLIMITED)? })
}

fn optional<'a, T>(
    input: &mut Decoder<'a>,
    item: impl FnOnce(&mut Decoder<'a>) -> Decoded<T>,
) -> Decoded<Option<T>> {
    input.bool()?.then(|| item(input)).transpose()
}

fn time(input: &mut Decoder<'_>) -> Decoded<Time> {
    Ok(Time { seconds: input.u32()?, nanoseconds: input.u32()? })
}

fn set_time(input: &mut Decoder<'_>) -> Decoded<SetTime> {
    match input.u32()? {
        0 => Ok(SetTime::Keep),
        1 => Ok(SetTime::Now),
        2 => time(input).map(SetTime::To),
        _ => Err(Malformed),
    }
}

fn sattr(input: &mut Decoder<'_>) -> Decoded<Sattr> {
    Ok(Sattr {
        mode: optional(input, Decoder::u32)?,
        uid: optional(input, Decoder::u32)?,
        gid: optional(input, Decoder::u32)?,
        size: optional(input, Decoder::u64)?,
        accessed: set_time(input)?,
        modified: set_time(input)?,
    })
}

#[inline]
fn write<'a>(input: &mut Decoder<'a>, max_bytes: u32) -> Decoded<Write<'a>> {
    let (file, offset, count, stable) = (handle(input)?, input.u64()?, input.u32()?, input.u32()?);
    let (len, data) = input.trailing_opaque()?;
    let stable = Stable::from_number(stable).ok_or(Malformed)?;
    if len != count {
        return Err(Malformed);
    }
    let count = count.min(max_bytes);
    Ok(Write { file, offset, count, stable, data: &data[..data.len().min(count as usize)] })
}

fn creation<'a>(op: Op, input: &mut Decoder<'a>) -> Decoded<Call<'a>> {
    let dirop = dirop(input)?;
    let (sattr, new) = match op {
        Op::Create => match input.u32()? {
            0 => (sattr(input)?, Some(New::File)),
            1 => (sattr(input)?, Some(New::GuardedFile)),
            2 => (Sattr::default(), Some(New::ExclusiveFile(input.u64()?))),
            _ => return Err(Malformed),
        },
        Op::Mkdir => (sattr(input)?, Some(New::Directory)),
        Op::Symlink => (sattr(input)?, Some(New::Symlink(input.opaque(UNLIMITED)?))),
        _ => special(input)?,
    };
    Ok(Call::Create { dirop, new, sattr })
}

fn special(input: &mut Decoder<'_>) -> Decoded<(Sattr, Option<New<'static>>)> {
    let (kind, has_numbers) = match input.u32()? {
        3 => (Kind::Block, true),
        4 => (Kind::Character, true),
        6 => (Kind::Socket, false),
        7 => (Kind::Fifo, false),
        1 | 2 | 5 => return Ok((Sattr::default(), None)),
        _ => return Err(Malformed),
    };
    let sattr = sattr(input)?;
    let device = if has_numbers { [input.u32()?, input.u32()?] } else { [0; 2] };
    Ok((sattr, Some(New::Special(kind, device))))
}

fn list<'a>(input: &mut Decoder<'a>, plus: bool, max_bytes: u32) -> Decoded<List<'a>> {
    let (directory, cookie, _verifier) = (handle(input)?, input.u64()?, input.u64()?);
    let names_bytes = input.u32()?;
    let total_bytes = if plus { input.u32()? } else { names_bytes }.min(max_bytes);
    Ok(List { directory, cookie, plus, names_bytes, total_bytes })
}
