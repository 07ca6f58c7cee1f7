//! Reads the arguments of each procedure.

use nfsload_rpc::fs::Op;
use nfsload_rpc::xdr::{Decoder, Malformed};

use crate::backend::{DirOp, Kind, New, Sattr, SetTime, Time};
use crate::protocol::common::{Decoded, FILE_SYNC, UNLIMITED};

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
    pub stable: u32,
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
    use Op::{Create, Link, Mkdir, Mknod, Remove, Rename, Rmdir, Setattr, Symlink, Write};
    let op = Op::ALL.get(procedure as usize);
    matches!(
        op,
        Some(Setattr | Write | Create | Mkdir | Symlink | Mknod | Remove | Rmdir | Rename | Link)
    )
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
            Op::Create => creation(input, file)?,
            Op::Mkdir => creation(input, |input| Ok((Some(New::Directory), sattr(input)?)))?,
            Op::Symlink => creation(input, symlink)?,
            Op::Mknod => creation(input, special)?,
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
    if stable > FILE_SYNC || len != count {
        return Err(Malformed);
    }
    let count = count.min(max_bytes);
    Ok(Write { file, offset, count, stable, data: &data[..data.len().min(count as usize)] })
}

type Creation<'a> = (Option<New<'a>>, Sattr);

fn creation<'a>(
    input: &mut Decoder<'a>,
    what: impl FnOnce(&mut Decoder<'a>) -> Decoded<Creation<'a>>,
) -> Decoded<Call<'a>> {
    let (dirop, (new, sattr)) = (dirop(input)?, what(input)?);
    Ok(Call::Create { dirop, new, sattr })
}

fn file<'a>(input: &mut Decoder<'a>) -> Decoded<Creation<'a>> {
    match input.u32()? {
        0 => Ok((Some(New::File), sattr(input)?)),
        1 => Ok((Some(New::GuardedFile), sattr(input)?)),
        2 => Ok((Some(New::ExclusiveFile(input.u64()?)), Sattr::default())),
        _ => Err(Malformed),
    }
}

fn symlink<'a>(input: &mut Decoder<'a>) -> Decoded<Creation<'a>> {
    let (sattr, target) = (sattr(input)?, input.opaque(UNLIMITED)?);
    Ok((Some(New::Symlink(target)), sattr))
}

fn special<'a>(input: &mut Decoder<'a>) -> Decoded<Creation<'a>> {
    let (kind, has_numbers) = match input.u32()? {
        3 => (Kind::Block, true),
        4 => (Kind::Character, true),
        6 => (Kind::Socket, false),
        7 => (Kind::Fifo, false),
        1 | 2 | 5 => return Ok((None, Sattr::default())),
        _ => return Err(Malformed),
    };
    let sattr = sattr(input)?;
    let device = if has_numbers { [input.u32()?, input.u32()?] } else { [0; 2] };
    Ok((Some(New::Special(kind, device)), sattr))
}

fn list<'a>(input: &mut Decoder<'a>, plus: bool, max_bytes: u32) -> Decoded<List<'a>> {
    let (directory, cookie, _verifier) = (handle(input)?, input.u64()?, input.u64()?);
    let names_bytes = input.u32()?;
    let total_bytes = if plus { input.u32()? } else { names_bytes }.min(max_bytes);
    Ok(List { directory, cookie, plus, names_bytes, total_bytes })
}
