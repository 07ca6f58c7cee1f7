//! Runs each procedure on a file system, and writes its results.

use nfsload_rpc::fs::Status;

use super::arguments::Call;
use super::{MAX_PATH_BYTES, results};
use crate::backend::{FileSystem, New, Outcome, Owner};
use crate::output::{Output, padding};
use crate::protocol::common::write_entries;

pub(crate) fn run(fs: &mut impl FileSystem, call: &Call<'_>, caller: Owner, out: &mut Output<'_>) {
    if matches!(call, Call::Void) {
        return;
    }
    let start = out.position();
    out.u32(Status::OK.0);
    // Every failure is a status and nothing more.
    if let Err(status) = successful_results(fs, call, caller, out) {
        out.rewind(start);
        out.u32(results::error(status).0);
    }
}

fn successful_results<F: FileSystem>(
    fs: &mut F,
    call: &Call<'_>,
    caller: Owner,
    out: &mut Output<'_>,
) -> Outcome<()> {
    match *call {
        Call::Void => {}
        Call::Getattr(object) => results::attributes(out, &fs.attributes(object)?),
        Call::Setattr(object, ref sattr) => {
            fs.set_attributes(object, sattr)?;
            results::attributes(out, &fs.attributes(object)?);
        }
        Call::Lookup(dirop) => results::object(out, &fs.lookup(dirop)?),
        Call::Readlink(link) => _ = out.opaque(short_path(fs.read_link(link)?)?),
        Call::Read { file, offset, count } => {
            let (count, _eof) = fs.readable(file, offset.into(), count)?;
            results::attributes(out, &fs.attributes(file)?);
            fs.read(file, offset.into(), count, out.u32(count));
            out.end_with_zeros(padding(count as usize));
        }
        Call::Write { file, offset, count, data } => {
            if F::KEEPS_DATA && offset.checked_add(count).is_none() {
                return Err(Status::FBIG);
            }
            fs.write(file, offset.into(), count, data)?;
            results::attributes(out, &fs.attributes(file)?);
        }
        Call::Create(dirop, new, ref sattr) => {
            results::object(out, &fs.create(dirop, new, sattr, caller)?);
        }
        Call::Remove(dirop) => fs.remove(dirop)?,
        Call::Rename { from, to } => fs.rename(from, to)?,
        Call::Link(object, dirop) => fs.link(object, dirop)?,
        Call::Symlink { dirop, target, ref sattr } => {
            let target = if F::KEEPS_DATA { short_path(target)? } else { target };
            fs.create(dirop, New::Symlink(target), sattr, caller)?;
        }
        Call::Rmdir(dirop) => fs.remove_directory(dirop)?,
        Call::Readdir { directory, cookie, count } => {
            let limit = out.position() + count as usize;
            write_entries(fs, (directory, cookie.into()), limit, out, |entry, out| {
                // A cookie cut to 32 bits would send the client round the directory for ever.
                let Ok(cookie) = u32::try_from(entry.cookie) else { return false };
                out.bool(true)
                    .u32(entry.object.attributes.id as u32)
                    .opaque(entry.name)
                    .u32(cookie);
                true
            })?;
        }
        Call::Statfs(object) => {
            fs.attributes(object)?;
            results::space(out, fs.space());
        }
    }
    Ok(())
}

/// Version 3 can make links that are too long for this version.
fn short_path(path: &[u8]) -> Outcome<&[u8]> {
    if path.len() <= MAX_PATH_BYTES { Ok(path) } else { Err(Status::NAMETOOLONG) }
}
