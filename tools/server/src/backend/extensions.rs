//! What NFSv4.2 asks of a file system beyond the older versions.

use std::ops::Range;

use nfsload_rpc::fs::Status;

use super::Outcome;

pub(crate) const NOXATTR: Status = Status(10_095);

/// `data_content4`
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Data,
    Hole,
}

/// `setxattr_option4`
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SetXattr {
    Either,
    Create,
    Replace,
}

/// A data server has none of these.
pub(crate) trait Extensions {
    /// The first offset `within` the range that has such content, or else the range's end.
    fn seek(&self, _file: &[u8], _: Content, _within: Range<u64>) -> Outcome<u64> {
        Err(Status::NOTSUPP)
    }

    fn allocate(&mut self, _file: &[u8], _: Range<u64>) -> Outcome<()> {
        Err(Status::NOTSUPP)
    }

    fn deallocate(&mut self, _file: &[u8], _: Range<u64>) -> Outcome<()> {
        Err(Status::NOTSUPP)
    }

    /// Holes stay holes. Within one file, the ranges must not overlap.
    fn copy(&mut self, _from: (&[u8], Range<u64>), _to: (&[u8], u64)) -> Outcome<()> {
        Err(Status::NOTSUPP)
    }

    fn xattr(&self, _object: &[u8], _key: &[u8]) -> Outcome<&[u8]> {
        Err(Status::NOTSUPP)
    }

    fn xattr_keys(&self, _object: &[u8]) -> Outcome<Vec<&[u8]>> {
        Err(Status::NOTSUPP)
    }

    fn set_xattr(&mut self, _object: &[u8], _: SetXattr, _key: &[u8], _: &[u8]) -> Outcome<()> {
        Err(Status::NOTSUPP)
    }

    fn remove_xattr(&mut self, _object: &[u8], _key: &[u8]) -> Outcome<()> {
        Err(Status::NOTSUPP)
    }
}
