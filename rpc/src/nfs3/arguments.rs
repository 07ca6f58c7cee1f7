//! The arguments of each procedure.

use crate::fs::{Change, Name, Page, Request};
use crate::xdr::Encoder;

const EVERY_ACCESS: u32 = 0x3f;
const UNCHECKED: u32 = 0;
const GUARDED: u32 = 1;
const NF3FIFO: u32 = 7;
const DONT_CHANGE: u32 = 0;
const SET_TO_SERVER_TIME: u32 = 1;

#[inline(always)]
pub(super) fn encode(request: &Request<'_>, out: &mut Encoder<'_>) {
    match *request {
        Request::Null => out,
        Request::Getattr { file }
        | Request::Readlink { file }
        | Request::Fsstat { file }
        | Request::Fsinfo { file }
        | Request::Pathconf { file } => out.opaque(file),
        Request::Setattr { file, change } => {
            let guarded_by_ctime = false;
            out.opaque(file).sattr(change).bool(guarded_by_ctime)
        }
        Request::Lookup(at) | Request::Remove(at) | Request::Rmdir(at) => out.name(at),
        Request::Access { file } => out.opaque(file).u32(EVERY_ACCESS),
        Request::Read { file, offset, len } | Request::Commit { file, offset, len } => {
            out.opaque(file).u64(offset).u32(len)
        }
        Request::Write { file, offset, len, stability } => {
            out.opaque(file).u64(offset).u32(len).u32(stability as u32).u32(len)
        }
        Request::Create { at, guarded: true } => out.name(at).u32(GUARDED).sattr(Change::NEW_FILE),
        Request::Create { at, guarded: false } => {
            out.name(at).u32(UNCHECKED).sattr(Change::EMPTIED_FILE)
        }
        Request::Mkdir(at) => out.name(at).sattr(Change::NEW_DIRECTORY),
        Request::Symlink { at, target } => out.name(at).sattr(Change::NEW_SYMLINK).opaque(target),
        Request::Mknod(at) => out.name(at).u32(NF3FIFO).sattr(Change::NEW_FILE),
        Request::Rename { from, to } => out.name(from).name(to),
        Request::Link { file, at } => out.opaque(file).name(at),
        Request::Readdir(page) => out.page(page),
        // The limit on the whole reply is the only one wanted, so it serves for the names too.
        Request::Readdirplus(page) => out.page(page).u32(page.max_bytes),
    };
}

/// The structures that several procedures share.
trait Structures {
    fn name(&mut self, at: Name<'_>) -> &mut Self;
    fn page(&mut self, page: Page<'_>) -> &mut Self;
    fn sattr(&mut self, change: Change) -> &mut Self;
}

impl Structures for Encoder<'_> {
    #[inline]
    fn name(&mut self, at: Name<'_>) -> &mut Self {
        self.opaque(at.dir).opaque(at.name)
    }

    #[inline]
    fn page(&mut self, page: Page<'_>) -> &mut Self {
        self.opaque(page.dir).u64(page.cookie).u64(page.verifier).u32(page.max_bytes)
    }

    #[inline]
    fn sattr(&mut self, change: Change) -> &mut Self {
        self.bool(change.mode.is_some());
        if let Some(mode) = change.mode {
            self.u32(mode);
        }
        let (sets_uid, sets_gid) = (false, false);
        self.bool(sets_uid).bool(sets_gid).bool(change.size.is_some());
        if let Some(size) = change.size {
            self.u64(size);
        }
        let (atime, mtime) =
            (DONT_CHANGE, if change.touch { SET_TO_SERVER_TIME } else { DONT_CHANGE });
        self.u32(atime).u32(mtime)
    }
}
