use serde::{Deserialize, Serialize};

use super::Op;

/// A name in the directory with the handle `dir`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Name<'a> {
    pub dir: &'a [u8],
    pub name: &'a [u8],
}

/// The attributes that a SETATTR sets.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Change {
    pub mode: Option<u32>,
    pub size: Option<u64>,
    /// Sets the modification time to the server's time.
    pub touch: bool,
}

impl Change {
    pub(crate) const NEW_FILE: Self = Self { mode: Some(0o644), size: None, touch: false };
    pub(crate) const EMPTIED_FILE: Self = Self { size: Some(0), ..Self::NEW_FILE };
    pub(crate) const NEW_DIRECTORY: Self = Self { mode: Some(0o755), ..Self::NEW_FILE };
    pub(crate) const NEW_SYMLINK: Self = Self { mode: Some(0o777), ..Self::NEW_FILE };
}

/// How far a WRITE's data must have got before the server replies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Stability {
    Unstable = 0,
    DataSync = 1,
    FileSync = 2,
}

/// One page of a directory. The first has a cookie and a verifier of zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Page<'a> {
    pub dir: &'a [u8],
    pub cookie: u64,
    pub verifier: u64,
    pub max_bytes: u32,
}

/// A call's arguments. Files are given by their handles.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[rustfmt::skip]
pub enum Request<'a> {
    Null,
    Getattr { file: &'a [u8] },
    Setattr { file: &'a [u8], change: Change },
    Lookup(Name<'a>),
    /// Asks about every kind of access.
    Access { file: &'a [u8] },
    Readlink { file: &'a [u8] },
    Read { file: &'a [u8], offset: u64, len: u32 },
    /// The encoder stops after the data's length: the sender adds the data and its padding.
    Write { file: &'a [u8], offset: u64, len: u32, stability: Stability },
    /// An existing file is an error if `guarded`, and is otherwise cut to nothing.
    Create { at: Name<'a>, guarded: bool },
    Mkdir(Name<'a>),
    Symlink { at: Name<'a>, target: &'a [u8] },
    /// Makes a FIFO, the special file that needs no privilege.
    Mknod(Name<'a>),
    Remove(Name<'a>),
    Rmdir(Name<'a>),
    Rename { from: Name<'a>, to: Name<'a> },
    Link { file: &'a [u8], at: Name<'a> },
    Readdir(Page<'a>),
    Readdirplus(Page<'a>),
    Fsstat { file: &'a [u8] },
    Fsinfo { file: &'a [u8] },
    Pathconf { file: &'a [u8] },
    /// A `len` of 0 means to the end of the file.
    Commit { file: &'a [u8], offset: u64, len: u32 },
}

impl Request<'_> {
    #[inline]
    pub fn op(&self) -> Op {
        match self {
            Request::Null => Op::Null,
            Request::Getattr { .. } => Op::Getattr,
            Request::Setattr { .. } => Op::Setattr,
            Request::Lookup(_) => Op::Lookup,
            Request::Access { .. } => Op::Access,
            Request::Readlink { .. } => Op::Readlink,
            Request::Read { .. } => Op::Read,
            Request::Write { .. } => Op::Write,
            Request::Create { .. } => Op::Create,
            Request::Mkdir(_) => Op::Mkdir,
            Request::Symlink { .. } => Op::Symlink,
            Request::Mknod(_) => Op::Mknod,
            Request::Remove(_) => Op::Remove,
            Request::Rmdir(_) => Op::Rmdir,
            Request::Rename { .. } => Op::Rename,
            Request::Link { .. } => Op::Link,
            Request::Readdir(_) => Op::Readdir,
            Request::Readdirplus(_) => Op::Readdirplus,
            Request::Fsstat { .. } => Op::Fsstat,
            Request::Fsinfo { .. } => Op::Fsinfo,
            Request::Pathconf { .. } => Op::Pathconf,
            Request::Commit { .. } => Op::Commit,
        }
    }
}
