//! The arguments of each procedure.

use super::{MAX_DATA_BYTES, MAX_FILE_BYTES};
use crate::fs::{Change, Name, Request};
use crate::xdr::Encoder;

const DONT_CHANGE: u32 = u32::MAX;
/// The RFC has no way to ask for the server's time. Sun and Linux take this impossible number of
/// microseconds to mean it, and set both times.
const SERVER_TIME_MICROSECONDS: u32 = 1_000_000;

// A mode includes the kind of file, which is how CREATE tells a regular file from a device.
const NEW_FILE: Change = Change { mode: Some(0o100_644), size: None, touch: false };
const EMPTIED_FILE: Change = Change { size: Some(0), ..NEW_FILE };
const NEW_DIRECTORY: Change = Change { mode: Some(0o040_755), ..NEW_FILE };
const NEW_SYMLINK: Change = Change { mode: Some(0o120_777), ..NEW_FILE };

#[inline]
pub(super) fn encode(request: &Request<'_>, out: &mut Encoder<'_>) {
    match *request {
        Request::Null => out,
        Request::Getattr { file } | Request::Readlink { file } | Request::Fsstat { file } => {
            out.fixed(file)
        }
        Request::Setattr { file, change } => out.fixed(file).sattr(change),
        Request::Lookup(at) | Request::Remove(at) | Request::Rmdir(at) => out.name(at),
        // The unused `beginoffset` and `totalcount` repeat the offset and the length.
        Request::Read { file, offset, len } => {
            out.fixed(file).u32(narrow(offset)).u32(len).u32(len)
        }
        Request::Write { file, offset, len, stability: _ } => {
            out.fixed(file).u32(narrow(offset)).u32(narrow(offset)).u32(len).u32(len)
        }
        // There is no guard, so the nearest thing is to leave an existing file as it is.
        Request::Create { at, guarded: true } => out.name(at).sattr(NEW_FILE),
        Request::Create { at, guarded: false } => out.name(at).sattr(EMPTIED_FILE),
        Request::Mkdir(at) => out.name(at).sattr(NEW_DIRECTORY),
        Request::Symlink { at, target } => out.name(at).opaque(target).sattr(NEW_SYMLINK),
        Request::Rename { from, to } => out.name(from).name(to),
        Request::Link { file, at } => out.fixed(file).name(at),
        Request::Readdir(page) => {
            out.fixed(page.dir).u32(page.cookie as u32).u32(page.max_bytes.min(MAX_DATA_BYTES))
        }
        Request::Access { .. }
        | Request::Mknod(_)
        | Request::Readdirplus(_)
        | Request::Fsinfo { .. }
        | Request::Pathconf { .. }
        | Request::Commit { .. } => out,
    };
}

/// Saturates, because a position that wrapped would land on the start of the file.
#[inline]
fn narrow(position: u64) -> u32 {
    position.min(MAX_FILE_BYTES) as u32
}

/// The structures that several procedures share.
trait Structures {
    fn name(&mut self, at: Name<'_>) -> &mut Self;
    fn sattr(&mut self, change: Change) -> &mut Self;
}

impl Structures for Encoder<'_> {
    #[inline]
    fn name(&mut self, at: Name<'_>) -> &mut Self {
        self.fixed(at.dir).opaque(at.name)
    }

    #[inline]
    fn sattr(&mut self, change: Change) -> &mut Self {
        let (uid, gid) = (DONT_CHANGE, DONT_CHANGE);
        self.u32(change.mode.unwrap_or(DONT_CHANGE)).u32(uid).u32(gid);
        self.u32(change.size.map_or(DONT_CHANGE, narrow));
        let (seconds, microseconds) =
            if change.touch { (0, SERVER_TIME_MICROSECONDS) } else { (DONT_CHANGE, DONT_CHANGE) };
        self.u32(seconds).u32(microseconds).u32(seconds).u32(microseconds)
    }
}
