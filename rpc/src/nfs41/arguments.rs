//! The operations that make up each call.

use super::operation::*;
use super::{StateId, attributes};
use crate::fs::{Change, Name, Page, Request};
use crate::xdr::Encoder;

const EVERY_ACCESS: u32 = 0x3f;
/// Read, modify, extend and execute: those that mean something for a file.
const FILE_ACCESS: u32 = 0x2d;
const SHARE_READ: u32 = 1;
const SHARE_BOTH: u32 = 3;
const WANT_NO_DELEGATION: u32 = 0x400;
const DENY_NONE: u32 = 0;
const CLAIM_BY_NAME: u32 = 0;
const CLAIM_PREVIOUS: u32 = 1;
const CLAIM_BY_HANDLE: u32 = 4;
const NF4DIR: u32 = 2;
const NF4LNK: u32 = 5;
const NF4FIFO: u32 = 7;

/// The GETATTR that ends a WRITE's COMPOUND. The sender adds it after the data and its padding.
pub const WRITE_TRAILER: [u8; 16] = {
    let low_first = attributes::CHANGES.rotate_left(32) as u128;
    ((GETATTR as u128) << 96 | 2 << 64 | low_first).to_be_bytes()
};

/// An open owner or a lock owner. Only NFSv4.0 heeds its `sequence`.
#[derive(Debug, Clone, Copy)]
pub struct Owner<'a> {
    pub client: u64,
    pub name: &'a [u8],
    pub sequence: u32,
}

/// How an OPEN names a file that exists.
#[derive(Debug, Clone, Copy)]
pub enum Claim<'a> {
    Name(Name<'a>),
    /// From NFSv4.1 on.
    Handle(&'a [u8]),
    /// In a grace period, for a file that was open before the server's restart.
    Previous(&'a [u8]),
}

/// A COMPOUND's arguments, which are whole after each operation.
pub struct Compound<'e, 'b> {
    out: &'e mut Encoder<'b>,
    count_at: usize,
    count: u32,
    minor: u32,
}

impl<'e, 'b> Compound<'e, 'b> {
    #[inline(always)]
    pub fn new(out: &'e mut Encoder<'b>) -> Self {
        Self::of_minor_version(1, out)
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn of_minor_version(minor: u32, out: &'e mut Encoder<'b>) -> Self {
        let tag = b"";
        let count_at = out.opaque(tag).u32(minor).position();
        Self { out: out.u32(0), count_at, count: 0, minor }
    }

    #[inline(always)]
    fn count_one(&mut self) {
        self.count += 1;
        self.out.patch(self.count_at, self.count);
    }

    #[inline(always)]
    pub(super) fn operation(&mut self, number: u32) -> &mut Encoder<'b> {
        self.count_one();
        self.out.u32(number)
    }

    #[inline(always)]
    pub(super) fn on(&mut self, file: &[u8]) -> &mut Self {
        self.operation(PUTFH).opaque(file);
        self
    }

    #[inline(always)]
    pub(super) fn getattr(&mut self, bits: u64) {
        attributes::encode_bitmap(bits, self.operation(GETATTR));
    }

    fn describe_found(&mut self) {
        self.operation(GETFH);
        self.getattr(attributes::STAT);
    }

    /// READ and WRITE go under `state`. CREATE leaves its file open.
    #[inline(always)]
    pub fn request(&mut self, request: &Request<'_>, client: u64, state: StateId) {
        match *request {
            Request::Getattr { file } => self.on(file).getattr(attributes::STAT),
            Request::Read { file, offset, len } => {
                self.on(file).operation(READ).fixed(&state.0).u64(offset).u32(len);
            }
            Request::Write { file, offset, len, stability } => {
                let out = self.on(file).operation(WRITE);
                out.fixed(&state.0).u64(offset).u32(stability as u32).u32(len);
                self.count_one();
            }
            // Through a copy, so that the common ones can stay in registers.
            _ => self.rarer_request(&{ *request }, client),
        }
    }

    fn rarer_request(&mut self, request: &Request<'_>, client: u64) {
        match *request {
            Request::Setattr { file, change } => {
                let out = self.on(file).operation(SETATTR).fixed(&StateId::ANONYMOUS.0);
                attributes::encode_change(change, out);
                self.getattr(attributes::STAT);
            }
            Request::Lookup(Name { dir, name }) => {
                self.on(dir);
                // In this version, these two are no names.
                match name {
                    b"." => {}
                    b".." => _ = self.operation(LOOKUPP),
                    _ => _ = self.operation(LOOKUP).opaque(name),
                }
                self.describe_found();
            }
            Request::Access { file } => {
                self.on(file).operation(ACCESS).u32(EVERY_ACCESS);
                self.getattr(attributes::CHANGES);
            }
            Request::Readlink { file } => _ = self.on(file).operation(READLINK),
            Request::Create { at, guarded } => {
                self.create_as(Owner { client, name: b"create", sequence: 0 }, at, guarded)
            }
            Request::Mkdir(at) => self.make(at, NF4DIR, None, Change::NEW_DIRECTORY),
            Request::Symlink { at, target } => {
                self.make(at, NF4LNK, Some(target), Change::NEW_SYMLINK)
            }
            Request::Mknod(at) => self.make(at, NF4FIFO, None, Change::NEW_FILE),
            Request::Remove(at) | Request::Rmdir(at) => {
                self.on(at.dir).operation(REMOVE).opaque(at.name);
            }
            Request::Rename { from, to } => {
                self.on(from.dir).operation(SAVEFH);
                self.on(to.dir).operation(RENAME).opaque(from.name).opaque(to.name);
            }
            Request::Link { file, at } => {
                self.on(file).operation(SAVEFH);
                self.on(at.dir).operation(LINK).opaque(at.name);
                self.operation(RESTOREFH);
                self.getattr(attributes::STAT);
            }
            Request::Readdir(page) => self.list(page, attributes::ENTRY),
            Request::Readdirplus(page) => self.list(page, attributes::ENTRY_PLUS),
            Request::Fsstat { file } => self.on(file).getattr(attributes::SPACE),
            Request::Fsinfo { file } => self.on(file).getattr(attributes::LIMITS),
            Request::Pathconf { file } => self.on(file).getattr(attributes::PATH_LIMITS),
            Request::Commit { file, offset, len } => {
                self.on(file).operation(COMMIT).u64(offset).u32(len);
            }
            // NULL is a procedure of its own, and `request` has the others.
            Request::Null
            | Request::Getattr { .. }
            | Request::Read { .. }
            | Request::Write { .. } => {}
        }
    }

    fn make(&mut self, at: Name<'_>, kind: u32, target: Option<&[u8]>, change: Change) {
        let out = self.on(at.dir).operation(CREATE).u32(kind);
        target.map(|target| out.opaque(target));
        attributes::encode_change(change, out.opaque(at.name));
        self.describe_found();
    }

    fn list(&mut self, page: Page<'_>, bits: u64) {
        let out = self.on(page.dir).operation(READDIR).u64(page.cookie).u64(page.verifier);
        // The limit on the whole reply is the only one wanted, so it serves for the names too.
        attributes::encode_bitmap(bits, out.u32(page.max_bytes).u32(page.max_bytes));
    }

    fn begin_open(&mut self, owner: Owner<'_>, for_writing: bool) -> &mut Encoder<'b> {
        let share = if for_writing { SHARE_BOTH } else { SHARE_READ };
        let wish = if self.minor > 0 { WANT_NO_DELEGATION } else { 0 };
        let out = self.operation(OPEN).u32(owner.sequence).u32(share | wish);
        out.u32(DENY_NONE).u64(owner.client).opaque(owner.name)
    }

    fn describe_opened(&mut self) {
        self.operation(ACCESS).u32(FILE_ACCESS);
        self.getattr(attributes::STAT);
    }

    /// With an owner of its own, closing the file leaves it open for I/O if it was.
    #[doc(hidden)]
    pub fn create_as(&mut self, owner: Owner<'_>, at: Name<'_>, guarded: bool) {
        let (creates, change) =
            (true, if guarded { Change::NEW_FILE } else { Change::EMPTIED_FILE });
        let out = self.on(at.dir).begin_open(owner, true);
        attributes::encode_change(change, out.bool(creates).bool(guarded));
        out.u32(CLAIM_BY_NAME).opaque(at.name);
        self.operation(GETFH);
        self.describe_opened();
    }

    /// Opens a file that exists, for reading and perhaps for writing.
    pub fn open(&mut self, file: &[u8], client: u64, for_writing: bool) {
        self.open_as(Owner { client, name: b"io", sequence: 0 }, Claim::Handle(file), for_writing);
    }

    #[doc(hidden)]
    pub fn open_as(&mut self, owner: Owner<'_>, claim: Claim<'_>, for_writing: bool) {
        let (Claim::Name(Name { dir: file, .. }) | Claim::Handle(file) | Claim::Previous(file)) =
            claim;
        let (creates, no_delegation) = (false, 0);
        let out = self.on(file).begin_open(owner, for_writing).bool(creates);
        match claim {
            Claim::Name(at) => {
                out.u32(CLAIM_BY_NAME).opaque(at.name);
                self.operation(GETFH);
            }
            Claim::Handle(_) => _ = out.u32(CLAIM_BY_HANDLE),
            Claim::Previous(_) => {
                out.u32(CLAIM_PREVIOUS).u32(no_delegation);
                return;
            }
        }
        self.describe_opened();
    }

    #[doc(hidden)]
    pub fn test_stateid(&mut self, state: StateId) {
        self.operation(TEST_STATEID).u32(1).fixed(&state.0);
    }

    #[doc(hidden)]
    pub fn free_stateid(&mut self, state: StateId) {
        self.operation(FREE_STATEID).fixed(&state.0);
    }

    /// Opens a name for reading, and asks for nothing else.
    pub fn open_name(&mut self, at: Name<'_>, client: u64) {
        let owner = Owner { client, name: b"io", sequence: 0 };
        let (out, creates) = (self.on(at.dir).begin_open(owner, false), false);
        out.bool(creates).u32(CLAIM_BY_NAME).opaque(at.name);
    }

    pub fn close(&mut self, file: &[u8], state: StateId) {
        self.close_in_sequence(file, state, 0);
    }

    pub fn return_delegation(&mut self, file: &[u8], state: StateId) {
        self.on(file).operation(DELEGRETURN).fixed(&state.0);
    }

    /// Its results read as those of a LOOKUP.
    pub fn find_root(&mut self) {
        self.operation(PUTROOTFH);
        self.describe_found();
    }
}
