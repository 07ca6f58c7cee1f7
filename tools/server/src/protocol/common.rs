//! What the versions of NFS encode alike.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Malformed;

use crate::backend::{Entry, FileSystem, Kind, Outcome};
use crate::output::Output;

pub(super) type Decoded<T> = Result<T, Malformed>;

/// For names and paths: a long one gets NAMETOOLONG, which says more than GARBAGE_ARGS.
pub(super) const UNLIMITED: usize = u32::MAX as usize;
/// Cookies stay good for as long as their directory exists, so there is nothing to verify.
pub(super) const COOKIE_VERIFIER: u64 = 0;
/// The end of a listing, and `eof`.
pub(super) const TAIL_BYTES: usize = 8;
/// Every ACCESS bit: a null handle may stand for a file or a directory.
pub(super) const ANY_ACCESS: u32 = 0x3f;

/// All but EXECUTE mean something for a directory, and all but LOOKUP and DELETE for the rest.
pub(super) fn access_bits(kind: Kind) -> u32 {
    if kind == Kind::Directory { 0x1f } else { 0x2d }
}

/// Writes the entries after `cookie` and the tail, up to the position `limit` or until `encode`
/// declines an entry.
pub(super) fn write_entries(
    fs: &impl FileSystem,
    (directory, cookie): (&[u8], u64),
    limit: usize,
    out: &mut Output<'_>,
    mut encode: impl FnMut(&Entry<'_>, &mut Output<'_>) -> bool,
) -> Outcome<()> {
    let first = out.position();
    let eof = fs.list(directory, cookie, &mut |entry| {
        let start = out.position();
        let fits = encode(entry, out) && out.position() + TAIL_BYTES <= limit;
        if !fits {
            out.rewind(start);
        }
        fits
    })?;
    if out.position() == first && !eof {
        return Err(Status::TOOSMALL);
    }
    out.bool(false).bool(eof);
    Ok(())
}
