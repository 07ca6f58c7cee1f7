//! The results of each procedure.

use super::handle;
use crate::fs::{
    Attrs, Body, DirEntry, FileKind, Listing, MAX_LISTED_NAME_BYTES, Op, PERMISSION_BITS, Reply,
    Space, Stability, Status, TransferLimits,
};
use crate::xdr::{Decoder, Malformed, u32_at};

const FATTR_BYTES: usize = 84;
const WCC_ATTR_BYTES: usize = 24;

type Decoded<T> = Result<T, Malformed>;

#[inline(always)]
pub(super) fn decode<'a>(op: Op, enough: Stability, input: &mut Decoder<'a>) -> Decoded<Reply<'a>> {
    let status = if op == Op::Null { Status::OK } else { Status(input.u32()?) };
    let (attrs, body) =
        if status == Status::OK { success(op, enough, input)? } else { (None, Body::None) };
    Ok(Reply { status, attrs, body })
}

#[inline(always)]
fn success<'a>(
    op: Op,
    enough: Stability,
    input: &mut Decoder<'a>,
) -> Decoded<(Option<Attrs>, Body<'a>)> {
    Ok(match op {
        Op::Null => (None, Body::None),
        Op::Getattr => (Some(fattr(input.array()?)), Body::None),
        Op::Setattr => (wcc_data(input)?, Body::None),
        Op::Lookup => {
            let (found, attrs) = (handle(input)?, post_op_attr(input)?);
            optional::<FATTR_BYTES>(input)?;
            (attrs, Body::Handle(found))
        }
        Op::Access => (post_op_attr(input)?, Body::Access { granted: input.u32()? }),
        Op::Readlink => (post_op_attr(input)?, Body::Target(input.trailing_opaque()?.1)),
        Op::Read => (post_op_attr(input)?, read(input)?),
        Op::Write => (wcc_data(input)?, Body::written(input, enough)?),
        Op::Create | Op::Mkdir | Op::Symlink | Op::Mknod => {
            let (made, attrs) = (post_op_handle(input)?, post_op_attr(input)?);
            skip_wcc_data(input)?;
            (attrs, made.map_or(Body::None, Body::Handle))
        }
        Op::Remove | Op::Rmdir => {
            skip_wcc_data(input)?;
            (None, Body::None)
        }
        Op::Rename => {
            skip_wcc_data(input)?;
            skip_wcc_data(input)?;
            (None, Body::None)
        }
        Op::Link => {
            let attrs = post_op_attr(input)?;
            skip_wcc_data(input)?;
            (attrs, Body::None)
        }
        Op::Readdir => (post_op_attr(input)?, Listing::at(input.u64()?, input, entry)?),
        Op::Readdirplus => (post_op_attr(input)?, Listing::at(input.u64()?, input, entry_plus)?),
        Op::Fsstat => (post_op_attr(input)?, space(input.array()?)),
        Op::Fsinfo => (post_op_attr(input)?, limits(input.array()?)),
        Op::Pathconf => (post_op_attr(input)?, path_limits(input.array()?)),
        Op::Commit => (wcc_data(input)?, Body::Committed { verifier: input.u64()? }),
    })
}

#[inline]
fn u64_at<const N: usize>(bytes: &[u8; N], at: usize) -> u64 {
    u64::from(u32_at(bytes, at)) << 32 | u64::from(u32_at(bytes, at + 4))
}

#[inline]
fn optional<'a, const N: usize>(input: &mut Decoder<'a>) -> Decoded<Option<&'a [u8; N]>> {
    if input.bool()? { input.array().map(Some) } else { Ok(None) }
}

#[inline(always)]
fn fattr(bytes: &[u8; FATTR_BYTES]) -> Attrs {
    Attrs {
        kind: FileKind::from_number(u32_at(bytes, 0)),
        mode: u32_at(bytes, 4) & PERMISSION_BITS,
        links: u32_at(bytes, 8),
        size: u64_at(bytes, 20),
        file_system: u64_at(bytes, 44),
        file_id: u64_at(bytes, 52),
        modified_seconds: u32_at(bytes, 68).into(),
    }
}

#[inline]
fn post_op_attr(input: &mut Decoder<'_>) -> Decoded<Option<Attrs>> {
    Ok(optional(input)?.map(fattr))
}

#[inline]
fn post_op_handle<'a>(input: &mut Decoder<'a>) -> Decoded<Option<&'a [u8]>> {
    if input.bool()? { handle(input).map(Some) } else { Ok(None) }
}

/// The attributes after a change.
#[inline]
fn wcc_data(input: &mut Decoder<'_>) -> Decoded<Option<Attrs>> {
    optional::<WCC_ATTR_BYTES>(input)?;
    post_op_attr(input)
}

#[inline]
fn skip_wcc_data(input: &mut Decoder<'_>) -> Decoded<()> {
    optional::<WCC_ATTR_BYTES>(input)?;
    optional::<FATTR_BYTES>(input).map(drop)
}

#[inline]
fn read<'a>(input: &mut Decoder<'a>) -> Decoded<Body<'a>> {
    let (count, eof) = (input.u32()?, input.bool()?);
    let (len, data) = input.trailing_opaque()?;
    if len == count { Ok(Body::Read { len, eof, data }) } else { Err(Malformed) }
}

fn entry<'a>(input: &mut Decoder<'a>) -> Decoded<DirEntry<'a>> {
    let _file_id = input.u64()?;
    let name = input.opaque(MAX_LISTED_NAME_BYTES)?;
    Ok(DirEntry { name, cookie: input.u64()?, attrs: None, handle: None })
}

fn entry_plus<'a>(input: &mut Decoder<'a>) -> Decoded<DirEntry<'a>> {
    let entry = entry(input)?;
    Ok(DirEntry { attrs: post_op_attr(input)?, handle: post_op_handle(input)?, ..entry })
}

/// Takes what is available to the caller, which leaves out a reserve for root.
#[inline]
fn space<'a>(bytes: &[u8; 52]) -> Body<'a> {
    let total_files = u64_at(bytes, 24);
    Body::Space(Space {
        total_bytes: u64_at(bytes, 0),
        free_bytes: u64_at(bytes, 16),
        free_files: (total_files > 0).then(|| u64_at(bytes, 40)),
    })
}

#[inline]
fn limits<'a>(bytes: &[u8; 48]) -> Body<'a> {
    Body::Limits(TransferLimits { read_bytes: u32_at(bytes, 0), write_bytes: u32_at(bytes, 12) })
}

#[inline]
fn path_limits<'a>(bytes: &[u8; 24]) -> Body<'a> {
    Body::PathLimits { link_max: u32_at(bytes, 0), name_max: u32_at(bytes, 4) }
}
