//! The requests that only NFSv4 has. [`super::Request`] was released without them, and can't grow.

use super::Operation;

/// `len` bytes of one file, and where they go in another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Extent<'a> {
    pub source: &'a [u8],
    pub source_offset: u64,
    pub file: &'a [u8],
    pub offset: u64,
    pub len: u64,
}

/// A call's arguments. Files are given by their handles, and extended attributes by their names
/// without `user.`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[rustfmt::skip]
pub enum V4Request<'a> {
    /// OPEN for reading, and then CLOSE.
    Open { file: &'a [u8] },
    /// LOCK, and then LOCKU. Several may be in flight on one file, and must not conflict.
    Lock { file: &'a [u8] },
    ReadPlus { file: &'a [u8], offset: u64, len: u32 },
    /// Finds the next hole from `offset` on, or else the next data.
    Seek { file: &'a [u8], offset: u64, hole: bool },
    Allocate { file: &'a [u8], offset: u64, len: u64 },
    Deallocate { file: &'a [u8], offset: u64, len: u64 },
    /// Synchronous, with a COMMIT in the same call.
    Copy(Extent<'a>),
    Clone(Extent<'a>),
    Getxattr { file: &'a [u8], name: &'a [u8] },
    /// Makes the attribute, or replaces it.
    Setxattr { file: &'a [u8], name: &'a [u8], value: &'a [u8] },
    Listxattrs { file: &'a [u8], cookie: u64, max_bytes: u32 },
    Removexattr { file: &'a [u8], name: &'a [u8] },
}

impl V4Request<'_> {
    pub fn operation(&self) -> Operation {
        match self {
            Self::Open { .. } => Operation::Open,
            Self::Lock { .. } => Operation::Lock,
            Self::ReadPlus { .. } => Operation::ReadPlus,
            Self::Seek { .. } => Operation::Seek,
            Self::Allocate { .. } => Operation::Allocate,
            Self::Deallocate { .. } => Operation::Deallocate,
            Self::Copy(_) => Operation::Copy,
            Self::Clone(_) => Operation::Clone,
            Self::Getxattr { .. } => Operation::Getxattr,
            Self::Setxattr { .. } => Operation::Setxattr,
            Self::Listxattrs { .. } => Operation::Listxattrs,
            Self::Removexattr { .. } => Operation::Removexattr,
        }
    }
}
