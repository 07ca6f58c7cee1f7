//! The results of each procedure.

use super::HANDLE_BYTES;
use crate::Version;
use crate::fs::{
    Attrs, Body, DirEntry, FileKind, Listing, MAX_LISTED_NAME_BYTES, Op, PERMISSION_BITS, Reply,
    Space, Status,
};
use crate::xdr::{Decoder, Malformed, u32_at};

const FATTR_BYTES: usize = 68;
const KIND_BITS: u32 = 0o170_000;
const FIFO_BITS: u32 = 0o010_000;

type Decoded<T> = Result<T, Malformed>;

#[inline]
pub(super) fn decode<'a>(op: Op, input: &mut Decoder<'a>) -> Decoded<Reply<'a>> {
    let status = match op {
        Op::Null => Status::OK,
        _ if Version::V2.has(op) => Status(input.u32()?),
        _ => Status::NOTSUPP,
    };
    let (attrs, body) = if status == Status::OK { success(op, input)? } else { (None, Body::None) };
    Ok(Reply { status, attrs, body })
}

#[inline]
fn success<'a>(op: Op, input: &mut Decoder<'a>) -> Decoded<(Option<Attrs>, Body<'a>)> {
    Ok(match op {
        Op::Getattr | Op::Setattr => (Some(fattr(input.array()?)), Body::None),
        Op::Lookup | Op::Create | Op::Mkdir => {
            let handle = input.array::<HANDLE_BYTES>()?;
            (Some(fattr(input.array()?)), Body::Handle(handle))
        }
        Op::Readlink => (None, Body::Target(input.trailing_opaque()?.1)),
        Op::Read => (Some(fattr(input.array()?)), read(input)?),
        Op::Write => {
            (Some(fattr(input.array()?)), Body::Written { len: 0, stable: true, verifier: 0 })
        }
        Op::Readdir => (None, Listing::at(0, input, entry)?),
        Op::Fsstat => (None, space(input.array()?)),
        // The rest have only a status. Even SYMLINK gives no handle.
        _ => (None, Body::None),
    })
}

#[inline]
fn fattr(bytes: &[u8; FATTR_BYTES]) -> Attrs {
    let mode = u32_at(bytes, 4);
    Attrs {
        kind: match u32_at(bytes, 0) {
            1 => FileKind::Regular,
            2 => FileKind::Directory,
            5 => FileKind::Symlink,
            // The RFC gives a FIFO no type, and servers differ on which to borrow.
            _ if mode & KIND_BITS == FIFO_BITS => FileKind::Fifo,
            _ => FileKind::Other,
        },
        mode: mode & PERMISSION_BITS,
        links: u32_at(bytes, 8),
        size: u32_at(bytes, 20).into(),
        file_system: u32_at(bytes, 36).into(),
        file_id: u32_at(bytes, 40).into(),
        modified_seconds: u32_at(bytes, 52).into(),
    }
}

/// The reply has no flag for the end of the file, so only an empty one shows it.
#[inline]
fn read<'a>(input: &mut Decoder<'a>) -> Decoded<Body<'a>> {
    let (len, data) = input.trailing_opaque()?;
    Ok(Body::Read { len, eof: len == 0, data })
}

fn entry<'a>(input: &mut Decoder<'a>) -> Decoded<DirEntry<'a>> {
    let _file_id = input.u32()?;
    let name = input.opaque(MAX_LISTED_NAME_BYTES)?;
    Ok(DirEntry { name, cookie: input.u32()?.into(), attrs: None, handle: None })
}

/// Takes what is available to the caller, which leaves out a reserve for root.
#[inline]
fn space<'a>(bytes: &[u8; 20]) -> Body<'a> {
    let blocks_at = |at| u64::from(u32_at(bytes, at)) * u64::from(u32_at(bytes, 4));
    Body::Space(Space { total_bytes: blocks_at(8), free_bytes: blocks_at(16), free_files: None })
}
