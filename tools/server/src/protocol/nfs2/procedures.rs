//! Reads each procedure's arguments, runs it on a file system, and writes its results.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::{Decoder, Malformed};

use super::arguments::{dirop, handle, sattr, to_create};
use super::{MAX_DATA_BYTES, MAX_PATH_BYTES, results};
use crate::backend::{FileSystem, New, Outcome};
use crate::output::Output;
use crate::protocol::common::{UNLIMITED, write_entries};
use crate::protocol::rpc::{Header, Refusal};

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

enum Error {
    Refused(Refusal),
    Failed(Status),
}

impl From<Malformed> for Error {
    fn from(malformed: Malformed) -> Self {
        Error::Refused(malformed.into())
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        Error::Failed(status)
    }
}

pub(crate) fn changes_files(procedure: u32) -> bool {
    matches!(procedure, SETATTR | WRITE | CREATE | REMOVE | RENAME | LINK | SYMLINK | MKDIR | RMDIR)
}

pub(crate) fn run(
    fs: &mut impl FileSystem,
    header: &Header<'_>,
    input: &mut Decoder<'_>,
    out: &mut Output<'_>,
) -> Result<(), Refusal> {
    // These have no results, not even a status.
    if matches!(header.procedure, NULL | ROOT | WRITECACHE) {
        return Ok(());
    }
    let start = out.position();
    match successful_results(fs, header, input, out.u32(Status::OK.0)) {
        Ok(()) => {}
        Err(Error::Refused(refusal)) => return Err(refusal),
        // Every failure is a status and nothing more.
        Err(Error::Failed(status)) => {
            out.rewind(start);
            out.u32(results::error(status).0);
        }
    }
    Ok(())
}

/// Each procedure reads all its arguments before it touches the file system.
fn successful_results<F: FileSystem>(
    fs: &mut F,
    header: &Header<'_>,
    input: &mut Decoder<'_>,
    out: &mut Output<'_>,
) -> Result<(), Error> {
    match header.procedure {
        GETATTR => results::attributes(out, &fs.attributes(handle(input)?)?),
        SETATTR => {
            let object = handle(input)?;
            fs.set_attributes(object, &sattr(input)?)?;
            results::attributes(out, &fs.attributes(object)?);
        }
        LOOKUP => results::object(out, &fs.lookup(dirop(input)?)?),
        READLINK => _ = out.opaque(short_path(fs.read_link(handle(input)?)?)?),
        READ => {
            let (file, offset) = (handle(input)?, input.u32()?.into());
            let (count, _total_count) = (input.u32()?.min(MAX_DATA_BYTES), input.u32()?);
            let (count, _eof) = fs.readable(file, offset, count)?;
            results::attributes(out, &fs.attributes(file)?);
            fs.read(file, offset, count, out.u32(count));
        }
        WRITE => {
            let (file, _begin_offset, offset) = (handle(input)?, input.u32()?, input.u32()?);
            let (_total_count, (count, data)) = (input.u32()?, input.trailing_opaque()?);
            // The results have no count, so there is no way to say that only a part was written.
            if count > MAX_DATA_BYTES {
                return Err(Malformed.into());
            }
            if F::KEEPS_DATA && offset.checked_add(count).is_none() {
                return Err(Status::FBIG.into());
            }
            fs.write(file, offset.into(), count, data)?;
            results::attributes(out, &fs.attributes(file)?);
        }
        CREATE | MKDIR => {
            let (at, set) = (dirop(input)?, sattr(input)?);
            let new = if header.procedure == MKDIR { New::Directory } else { to_create(&set) };
            results::object(out, &fs.create(at, new, &set, header.caller)?);
        }
        REMOVE => fs.remove(dirop(input)?)?,
        RENAME => fs.rename(dirop(input)?, dirop(input)?)?,
        LINK => fs.link(handle(input)?, dirop(input)?)?,
        SYMLINK => {
            let (at, target, set) = (dirop(input)?, input.opaque(UNLIMITED)?, sattr(input)?);
            let target = if F::KEEPS_DATA { short_path(target)? } else { target };
            fs.create(at, New::Symlink(target), &set, header.caller)?;
        }
        RMDIR => fs.remove_directory(dirop(input)?)?,
        READDIR => {
            let (directory, cookie, count) = (handle(input)?, input.u32()?, input.u32()?);
            let limit = out.position() + count.min(MAX_DATA_BYTES) as usize;
            write_entries(fs, (directory, cookie.into()), limit, out, |entry, out| {
                // A cookie cut to 32 bits would send the client round the directory for ever.
                let Ok(cookie) = u32::try_from(entry.cookie) else { return false };
                let id = entry.object.attributes.id as u32;
                out.bool(true).u32(id).opaque(entry.name).u32(cookie);
                true
            })?;
        }
        STATFS => {
            fs.attributes(handle(input)?)?;
            results::space(out, fs.space());
        }
        _ => return Err(Error::Refused(Refusal::Procedure)),
    }
    Ok(())
}

/// Version 3 can make links that are too long for this version.
fn short_path(path: &[u8]) -> Outcome<&[u8]> {
    if path.len() <= MAX_PATH_BYTES { Ok(path) } else { Err(Status::NAMETOOLONG) }
}
