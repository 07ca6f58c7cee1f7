//! What a file system offers, in terms that belong to no one version of NFS.

mod cluster;
mod data_server;
mod extensions;
mod memory;
mod null;

pub(crate) use cluster::{READER_UID, data_handle, file_handle, synthetic_owner};
pub(crate) use data_server::DataServer;
pub(crate) use extensions::{Content, Extensions, NOXATTR, SetXattr};
pub(crate) use memory::Memory;
use nfsload_rpc::fs::Status;
pub(crate) use null::Null;

use crate::output::Output;

/// The largest READ or WRITE.
pub(crate) const MAX_TRANSFER_BYTES: u32 = 1 << 20;
pub(crate) const MAX_FILE_BYTES: u64 = i64::MAX as u64;
pub(crate) const MAX_NAME_BYTES: usize = 255;
pub(crate) const MAX_PATH_BYTES: usize = 4096;
pub(crate) const MAX_LINKS: u32 = i32::MAX as u32;
/// The one size that NFSv2 allows.
pub(crate) const HANDLE_BYTES: usize = 32;
pub(crate) const FILE_SYSTEM_ID: u32 = 1;

pub(crate) type Handle = [u8; HANDLE_BYTES];
pub(crate) type Outcome<T> = Result<T, Status>;

/// Numbered as in every version of NFS that has them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Regular = 1,
    Directory,
    Block,
    Character,
    Symlink,
    Socket,
    Fifo,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time {
    pub seconds: u32,
    pub nanoseconds: u32,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Owner {
    pub uid: u32,
    pub gid: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Attributes {
    pub kind: Kind,
    pub mode: u32,
    pub links: u32,
    pub owner: Owner,
    pub size: u64,
    pub used_bytes: u64,
    pub device: [u32; 2],
    pub id: u64,
    pub accessed: Time,
    pub modified: Time,
    pub changed: Time,
}

impl Attributes {
    fn new(kind: Kind, id: u64, owner: Owner, now: Time) -> Self {
        let (mode, links) = match kind {
            Kind::Directory => (0o755, 2),
            Kind::Symlink => (0o777, 1),
            _ => (0o644, 1),
        };
        let (accessed, modified, changed) = (now, now, now);
        let (size, used_bytes, device) = (0, 0, [0; 2]);
        Self { kind, mode, links, owner, size, used_bytes, device, id, accessed, modified, changed }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) enum SetTime {
    #[default]
    Keep,
    Now,
    To(Time),
}

/// The attributes that a client asks to set: `sattr`.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Sattr {
    pub mode: Option<u32>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub size: Option<u64>,
    pub accessed: SetTime,
    pub modified: SetTime,
}

/// `stable_how`
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stable {
    Unstable,
    DataSync,
    FileSync,
}

impl Stable {
    #[inline]
    pub(crate) fn from_number(number: u32) -> Option<Self> {
        [Self::Unstable, Self::DataSync, Self::FileSync].get(number as usize).copied()
    }
}

/// A name within a directory: `diropargs`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct DirOp<'a> {
    pub directory: &'a [u8],
    pub name: &'a [u8],
}

/// What to create.
#[derive(Debug, Clone, Copy)]
pub(crate) enum New<'a> {
    /// A regular file, which may exist already.
    File,
    /// A regular file, which must not.
    GuardedFile,
    /// A regular file, which may exist only if a call with the same verifier made it.
    ExclusiveFile(u64),
    Directory,
    Symlink(&'a [u8]),
    /// A device with its numbers, a socket or a FIFO.
    Special(Kind, [u32; 2]),
}

impl New<'_> {
    fn kind(self) -> Kind {
        match self {
            New::File | New::GuardedFile | New::ExclusiveFile(_) => Kind::Regular,
            New::Directory => Kind::Directory,
            New::Symlink(_) => Kind::Symlink,
            New::Special(kind, _) => kind,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Object {
    pub handle: Handle,
    pub attributes: Attributes,
}

pub(crate) struct Entry<'a> {
    pub name: &'a [u8],
    /// Where a listing resumes after this entry.
    pub cookie: u64,
    pub object: Object,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Space {
    pub total_bytes: u64,
    pub free_bytes: u64,
    pub total_files: u64,
    pub free_files: u64,
}

/// Takes an entry of a listing, or returns false if it has no room.
pub(crate) type TakeEntry<'a> = &'a mut dyn FnMut(&Entry<'_>) -> bool;

/// An operation that fails changes nothing.
pub(crate) trait FileSystem: Extensions {
    /// If not, nothing is too large to store.
    const KEEPS_DATA: bool = true;

    /// The directory at an absolute path.
    fn mount(&self, path: &[u8]) -> Outcome<Handle>;
    fn attributes(&self, object: &[u8]) -> Outcome<Attributes>;
    fn set_attributes(&mut self, object: &[u8], sattr: &Sattr) -> Outcome<()>;
    fn lookup(&self, dirop: DirOp<'_>) -> Outcome<Object>;
    fn read_link(&self, link: &[u8]) -> Outcome<&[u8]>;
    /// How many of `count` bytes there are at `offset`, and whether they reach the end of the file.
    fn readable(&self, file: &[u8], offset: u64, count: u32) -> Outcome<(u32, bool)>;
    /// Ends `out` with the `count` bytes that [`Self::readable`] has promised, and their padding.
    fn read(&self, file: &[u8], offset: u64, count: u32, out: &mut Output<'_>);
    /// `data` is shorter than `count` only for a file system that asked not to be shown it.
    fn write(&mut self, file: &[u8], offset: u64, count: u32, data: &[u8]) -> Outcome<()>;
    /// The same at an offset and a count. Only a data server minds how stable it is to be.
    #[inline(always)]
    fn write_as(&mut self, _: Stable, file: &[u8], at: (u64, u32), data: &[u8]) -> Outcome<()> {
        self.write(file, at.0, at.1, data)
    }
    fn commit(&mut self, file: &[u8]) -> Outcome<()>;
    fn create(&mut self, at: DirOp<'_>, new: New<'_>, set: &Sattr, by: Owner) -> Outcome<Object>;
    fn remove(&mut self, dirop: DirOp<'_>) -> Outcome<()>;
    fn remove_directory(&mut self, dirop: DirOp<'_>) -> Outcome<()>;
    fn rename(&mut self, from: DirOp<'_>, to: DirOp<'_>) -> Outcome<()>;
    fn link(&mut self, object: &[u8], dirop: DirOp<'_>) -> Outcome<()>;
    /// Offers the entries after `cookie`, and returns whether the listing is complete.
    fn list(&self, directory: &[u8], cookie: u64, take: TakeEntry<'_>) -> Outcome<bool>;
    fn space(&self) -> Space;
    /// Learns that data servers have written up to `end`. Returns the size, if that changes it.
    fn commit_layout(&mut self, _file: &[u8], _end: u64) -> Outcome<Option<u64>> {
        Ok(None)
    }
}
