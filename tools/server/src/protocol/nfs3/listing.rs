//! READDIR and READDIRPLUS: as many entries as fit.

use nfsload_rpc::fs::Status;

use super::arguments::List;
use super::results::post_op;
use crate::backend::{FileSystem, Outcome};
use crate::output::Output;

/// Cookies stay good for as long as their directory exists, so there is nothing to verify.
const COOKIE_VERIFIER: u64 = 0;
/// The end of the list, and `eof`.
const TAIL_BYTES: usize = 8;

pub(super) fn list(fs: &impl FileSystem, list: &List<'_>, out: &mut Output<'_>) {
    let start = out.position();
    out.u32(Status::OK.0);
    if let Err(status) = successful_results(fs, list, out) {
        out.rewind(start);
        post_op(out.u32(status.0), fs.attributes(list.directory));
    }
}

fn successful_results(fs: &impl FileSystem, list: &List<'_>, out: &mut Output<'_>) -> Outcome<()> {
    let limit = out.position() + list.total_bytes as usize;
    post_op(out, fs.attributes(list.directory));
    out.u64(COOKIE_VERIFIER);
    let first = out.position();
    let mut names_bytes = 0;
    let eof = fs.list(list.directory, list.cookie, &mut |entry| {
        let start = out.position();
        out.bool(true).u64(entry.object.attributes.id).opaque(entry.name).u64(entry.cookie);
        names_bytes += out.position() - start;
        if list.plus {
            post_op(out, Ok(entry.object.attributes));
            out.bool(true).opaque(&entry.object.handle);
        }
        // Some clients give a tiny `dircount`, so that alone never refuses the first entry.
        let fits = out.position() + TAIL_BYTES <= limit
            && (names_bytes <= list.names_bytes as usize || start == first);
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
