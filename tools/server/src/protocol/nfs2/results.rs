//! Writes the structures that results are made of.

use nfsload_rpc::fs::Status;

use super::{BLOCK, CHARACTER, DIRECTORY, FIFO, MAX_DATA_BYTES, REGULAR, SOCKET, SYMLINK};
use crate::backend::{Attributes, FILE_SYSTEM_ID, Kind, Object, Space};
use crate::output::Output;

/// Many clients count a file's blocks in this unit, whatever size they are told.
const FILE_BLOCK_BYTES: u32 = 512;
const MIN_SPACE_BLOCK_BYTES: u64 = 4096;
/// `NFNON`: the type of a socket or a FIFO, which only the mode tells apart.
const NO_TYPE: u32 = 0;

/// The nearest of the errors that version 2 has.
pub(super) fn error(status: Status) -> Status {
    match status {
        Status::NOENT
        | Status::ACCES
        | Status::EXIST
        | Status::NOTDIR
        | Status::ISDIR
        | Status::FBIG
        | Status::NOSPC
        | Status::NAMETOOLONG
        | Status::NOTEMPTY
        | Status::STALE => status,
        _ => Status::IO,
    }
}

fn saturated(value: u64) -> u32 {
    value.try_into().unwrap_or(u32::MAX)
}

/// `fattr`
#[inline]
pub(super) fn attributes(out: &mut Output<'_>, of: &Attributes) {
    let (kind, type_bits) = match of.kind {
        Kind::Regular => (of.kind as u32, REGULAR),
        Kind::Directory => (of.kind as u32, DIRECTORY),
        Kind::Block => (of.kind as u32, BLOCK),
        Kind::Character => (of.kind as u32, CHARACTER),
        Kind::Symlink => (of.kind as u32, SYMLINK),
        Kind::Socket => (NO_TYPE, SOCKET),
        Kind::Fifo => (NO_TYPE, FIFO),
    };
    out.u32(kind).u32(type_bits | of.mode).u32(of.links).u32(of.owner.uid).u32(of.owner.gid);
    out.u32(saturated(of.size)).u32(FILE_BLOCK_BYTES).u32(of.device[0] << 8 | of.device[1] & 0xff);
    out.u32(saturated(of.used_bytes.div_ceil(FILE_BLOCK_BYTES.into())));
    out.u32(FILE_SYSTEM_ID).u32(of.id as u32);
    for time in [of.accessed, of.modified, of.changed] {
        out.u32(time.seconds).u32(time.nanoseconds / 1000);
    }
}

/// The body of `diropres`.
pub(super) fn object(out: &mut Output<'_>, object: &Object) {
    attributes(out.bytes(&object.handle), &object.attributes);
}

/// The body of `statfsres`, in blocks large enough for their count to fit in 32 bits.
pub(super) fn space(out: &mut Output<'_>, space: Space) {
    let least_bytes = space.total_bytes.div_ceil(u32::MAX.into()).next_power_of_two();
    let block_bytes = least_bytes.clamp(MIN_SPACE_BLOCK_BYTES, 1 << 31);
    out.u32(MAX_DATA_BYTES).u32(block_bytes as u32);
    for bytes in [space.total_bytes, space.free_bytes, space.free_bytes] {
        out.u32(saturated(bytes / block_bytes));
    }
}
