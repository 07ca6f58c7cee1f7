//! Attributes: writing those that are asked for, and reading those that are to be set.

use std::io::Write;

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::{Decoder, Malformed};

use super::Params;
use super::error::{ATTRNOTSUPP, BADOWNER, BADXDR, OpError, OpResult};
use crate::backend::{
    Attributes, FILE_SYSTEM_ID, FileSystem, MAX_FILE_BYTES, MAX_LINKS, MAX_NAME_BYTES,
    MAX_TRANSFER_BYTES, Object, Sattr, SetTime, Time,
};
use crate::output::Output;

const SUPPORTED_ATTRS: u32 = 0;
const TYPE: u32 = 1;
const FH_EXPIRE_TYPE: u32 = 2;
const CHANGE: u32 = 3;
const SIZE: u32 = 4;
const LINK_SUPPORT: u32 = 5;
const SYMLINK_SUPPORT: u32 = 6;
const NAMED_ATTR: u32 = 7;
const FSID: u32 = 8;
const UNIQUE_HANDLES: u32 = 9;
const LEASE_TIME: u32 = 10;
const RDATTR_ERROR: u32 = 11;
const FILEHANDLE: u32 = 19;
const FILEID: u32 = 20;
const FILES_AVAIL: u32 = 21;
const FILES_FREE: u32 = 22;
const FILES_TOTAL: u32 = 23;
const MAXFILESIZE: u32 = 27;
const MAXLINK: u32 = 28;
const MAXNAME: u32 = 29;
const MAXREAD: u32 = 30;
const MAXWRITE: u32 = 31;
const MODE: u32 = 33;
const NUMLINKS: u32 = 35;
const OWNER: u32 = 36;
const OWNER_GROUP: u32 = 37;
const RAWDEV: u32 = 41;
const SPACE_AVAIL: u32 = 42;
const SPACE_FREE: u32 = 43;
const SPACE_TOTAL: u32 = 44;
const SPACE_USED: u32 = 45;
const TIME_ACCESS: u32 = 47;
const TIME_ACCESS_SET: u32 = 48;
const TIME_METADATA: u32 = 52;
const TIME_MODIFY: u32 = 53;
const TIME_MODIFY_SET: u32 = 54;
const MOUNTED_ON_FILEID: u32 = 55;
const FS_LAYOUT_TYPE: u32 = 62;
const SUPPATTR_EXCLCREAT: u32 = 75;
const CLONE_BLKSIZE: u32 = 77;
const XATTR_SUPPORT: u32 = 82;

pub(super) const CLONE_BLOCK_BYTES: u32 = 4096;

/// The bits from `first` to `last`.
const fn span(first: u32, last: u32) -> u128 {
    (2 << last) - (1 << first)
}

const READABLE: u128 = span(SUPPORTED_ATTRS, RDATTR_ERROR)
    | span(FILEHANDLE, FILES_TOTAL)
    | span(MAXFILESIZE, MAXWRITE)
    | 1 << MODE
    | span(NUMLINKS, OWNER_GROUP)
    | span(RAWDEV, SPACE_USED)
    | 1 << TIME_ACCESS
    | span(TIME_METADATA, TIME_MODIFY)
    | 1 << MOUNTED_ON_FILEID
    | 1 << FS_LAYOUT_TYPE
    | 1 << SUPPATTR_EXCLCREAT
    | 1 << CLONE_BLKSIZE
    | 1 << XATTR_SUPPORT;
/// The attributes that each minor version defines.
const DEFINED: [u128; 3] =
    [span(0, MOUNTED_ON_FILEID), span(0, SUPPATTR_EXCLCREAT), span(0, XATTR_SUPPORT)];
const SET_ONLY: u128 = 1 << TIME_ACCESS_SET | 1 << TIME_MODIFY_SET;
const SETTABLE: u128 = 1 << SIZE | 1 << MODE | span(OWNER, OWNER_GROUP) | SET_ONLY;
const SUPPORTED: u128 = READABLE | SET_ONLY;

/// Its first 96 bits, and whether a later one is set.
#[inline(always)]
pub(super) fn bitmap(input: &mut Decoder<'_>) -> Result<(u128, bool), Malformed> {
    let words = input.u32()?;
    let low = if words > 0 { input.u32()? } else { 0 };
    let high = if words > 1 { input.u32()? } else { 0 };
    let third = if words > 2 { input.u32()? } else { 0 };
    let mut has_more = false;
    for _ in 3..words {
        has_more |= input.u32()? != 0;
    }
    Ok((u128::from(third) << 64 | u128::from(high) << 32 | u128::from(low), has_more))
}

pub(super) fn write_bitmap<'a, 'o>(bits: u128, out: &'a mut Output<'o>) -> &'a mut Output<'o> {
    match bits {
        0 => out.u32(0),
        _ if bits >> 64 == 0 => out.u32(2).u64((bits as u64).rotate_left(32)),
        _ => out.u32(3).u64((bits as u64).rotate_left(32)).u32((bits >> 64) as u32),
    }
}

fn numbers(mut bits: u128) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let number = (bits != 0).then_some(bits.trailing_zeros())?;
        bits &= bits - 1;
        Some(number)
    })
}

#[inline]
pub(super) fn includes_handle(asked: u128) -> bool {
    asked & 1 << FILEHANDLE != 0
}

/// It grows with every change, as the file system's clock does.
pub(super) fn change(of: &Attributes) -> u64 {
    u64::from(of.changed.seconds) << 32 | u64::from(of.changed.nanoseconds)
}

/// `fattr4`, without those that are not supported.
pub(super) fn write(
    (asked, minor_version): (u128, u32),
    object: &Object,
    (fs, params): (&impl FileSystem, &Params),
    out: &mut Output<'_>,
) {
    let defined = DEFINED[minor_version as usize];
    let (of, bits) = (&object.attributes, asked & READABLE & defined);
    let start = write_bitmap(bits, out).u32(0).position();
    for number in numbers(bits) {
        match number {
            SUPPORTED_ATTRS => write_bitmap(SUPPORTED & defined, out),
            TYPE => out.u32(of.kind as u32),
            FH_EXPIRE_TYPE | NAMED_ATTR | RDATTR_ERROR => out.u32(0),
            CHANGE => out.u64(change(of)),
            SIZE => out.u64(of.size),
            LINK_SUPPORT | SYMLINK_SUPPORT | UNIQUE_HANDLES | XATTR_SUPPORT => out.bool(true),
            FSID => out.u64(FILE_SYSTEM_ID.into()).u64(0),
            LEASE_TIME => out.u32(params.lease_seconds),
            FILEHANDLE => out.opaque(&object.handle),
            FILEID | MOUNTED_ON_FILEID => out.u64(of.id),
            FILES_AVAIL | FILES_FREE => out.u64(fs.space().free_files),
            FILES_TOTAL => out.u64(fs.space().total_files),
            MAXFILESIZE => out.u64(MAX_FILE_BYTES),
            MAXLINK => out.u32(MAX_LINKS),
            MAXNAME => out.u32(MAX_NAME_BYTES as u32),
            MAXREAD | MAXWRITE => out.u64(MAX_TRANSFER_BYTES.into()),
            MODE => out.u32(of.mode),
            NUMLINKS => out.u32(of.links),
            OWNER => write_id(of.owner.uid, out),
            OWNER_GROUP => write_id(of.owner.gid, out),
            RAWDEV => out.u32(of.device[0]).u32(of.device[1]),
            SPACE_AVAIL | SPACE_FREE => out.u64(fs.space().free_bytes),
            SPACE_TOTAL => out.u64(fs.space().total_bytes),
            SPACE_USED => out.u64(of.used_bytes),
            TIME_ACCESS => write_time(of.accessed, out),
            TIME_METADATA => write_time(of.changed, out),
            TIME_MODIFY => write_time(of.modified, out),
            FS_LAYOUT_TYPE => match params.pnfs {
                Some(pnfs) => out.u32(1).u32(pnfs.layout_type as u32),
                None => out.u32(0),
            },
            SUPPATTR_EXCLCREAT => write_bitmap(SETTABLE, out),
            CLONE_BLKSIZE => out.u32(CLONE_BLOCK_BYTES),
            _ => unreachable!("attribute {number} is not readable"),
        };
    }
    out.patch(start - 4, (out.position() - start) as u32);
}

fn write_time<'a, 'o>(time: Time, out: &'a mut Output<'o>) -> &'a mut Output<'o> {
    out.u64(time.seconds.into()).u32(time.nanoseconds)
}

/// In decimal, as suits AUTH_SYS.
pub(super) fn write_id<'a, 'o>(id: u32, out: &'a mut Output<'o>) -> &'a mut Output<'o> {
    let mut digits = [0; 10];
    write!(&mut digits[..], "{id}").expect("ten digits hold any ID");
    out.opaque(&digits[..=id.max(1).ilog10() as usize])
}

/// An `fattr4` to be set, and its bitmap.
pub(super) fn sattr(input: &mut Decoder<'_>) -> OpResult<(Sattr, u128)> {
    let ((bits, has_more), values) = (bitmap(input)?, input.opaque(usize::MAX)?);
    if has_more || bits & !SUPPORTED != 0 {
        return Err(OpError(ATTRNOTSUPP));
    }
    let (values, mut sattr) = (&mut Decoder::new(values), Sattr::default());
    for number in numbers(bits) {
        match number {
            SIZE => sattr.size = Some(values.u64()?),
            MODE => sattr.mode = Some(values.u32()?),
            OWNER => sattr.uid = Some(id(values)?),
            OWNER_GROUP => sattr.gid = Some(id(values)?),
            TIME_ACCESS_SET => sattr.accessed = set_time(values)?,
            TIME_MODIFY_SET => sattr.modified = set_time(values)?,
            _ => return Err(OpError(Status::INVAL)),
        }
    }
    if values.rest().is_empty() { Ok((sattr, bits)) } else { Err(OpError(BADXDR)) }
}

fn id(input: &mut Decoder<'_>) -> OpResult<u32> {
    let text = str::from_utf8(input.opaque(usize::MAX)?).ok();
    text.and_then(|text| text.parse().ok()).ok_or(OpError(BADOWNER))
}

fn set_time(input: &mut Decoder<'_>) -> OpResult<SetTime> {
    let is_given = input.bool()?;
    if !is_given {
        return Ok(SetTime::Now);
    }
    let seconds = input.u64()?.try_into().map_err(|_| Status::INVAL)?;
    Ok(SetTime::To(Time { seconds, nanoseconds: input.u32()? }))
}
