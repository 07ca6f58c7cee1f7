//! A file system that keeps nothing and agrees to everything.

use std::ops::Range;

use super::{
    Attributes, Content, DirOp, Entry, Extensions, FileSystem, HANDLE_BYTES, Handle, Kind, New,
    Object, Outcome, Owner, Sattr, SetXattr, Space, TakeEntry, Time,
};
use crate::output::{Output, padding};

const ENTRIES: u8 = 30;
const FILE_BYTES: u64 = 1 << 40;
const HUGE: u64 = 1 << 60;

pub(crate) struct Null;

fn object(kind: Kind, id: u8) -> Object {
    let time = Time { seconds: 1_000_000_000, nanoseconds: 0 };
    let mut attributes = Attributes::new(kind, id.into(), Owner::default(), time);
    if kind == Kind::Regular {
        attributes.size = FILE_BYTES;
    }
    Object { handle: [id; HANDLE_BYTES], attributes }
}

impl FileSystem for Null {
    const KEEPS_DATA: bool = false;

    fn mount(&self, _: &[u8]) -> Outcome<Handle> {
        Ok(object(Kind::Directory, 1).handle)
    }

    fn attributes(&self, _: &[u8]) -> Outcome<Attributes> {
        Ok(object(Kind::Regular, 2).attributes)
    }

    fn set_attributes(&mut self, _: &[u8], _: &Sattr) -> Outcome<()> {
        Ok(())
    }

    fn lookup(&self, _: DirOp<'_>) -> Outcome<Object> {
        Ok(object(Kind::Regular, 2))
    }

    fn read_link(&self, _: &[u8]) -> Outcome<&[u8]> {
        Ok(b"target")
    }

    fn readable(&self, _: &[u8], _: u64, count: u32) -> Outcome<(u32, bool)> {
        Ok((count, false))
    }

    fn read(&self, _: &[u8], _: u64, count: u32, out: &mut Output<'_>) {
        out.end_with_zeros(count as usize + padding(count as usize));
    }

    fn write(&mut self, _: &[u8], _: u64, _: u32, _: &[u8]) -> Outcome<()> {
        Ok(())
    }

    fn commit(&mut self, _: &[u8]) -> Outcome<()> {
        Ok(())
    }

    fn create(&mut self, _: DirOp<'_>, new: New<'_>, _: &Sattr, _: Owner) -> Outcome<Object> {
        Ok(object(new.kind(), 2))
    }

    fn remove(&mut self, _: DirOp<'_>) -> Outcome<()> {
        Ok(())
    }

    fn remove_directory(&mut self, _: DirOp<'_>) -> Outcome<()> {
        Ok(())
    }

    fn rename(&mut self, _: DirOp<'_>, _: DirOp<'_>) -> Outcome<()> {
        Ok(())
    }

    fn link(&mut self, _: &[u8], _: DirOp<'_>) -> Outcome<()> {
        Ok(())
    }

    fn list(&self, _: &[u8], _: u64, take: TakeEntry<'_>) -> Outcome<bool> {
        let mut name = *b"file0000";
        for index in 0..ENTRIES {
            name[6..].copy_from_slice(&[b'0' + index / 10, b'0' + index % 10]);
            let id = index + 3;
            if !take(&Entry { name: &name, cookie: id.into(), object: object(Kind::Regular, id) }) {
                break;
            }
        }
        Ok(true)
    }

    fn space(&self) -> Space {
        Space { total_bytes: HUGE, free_bytes: HUGE, total_files: HUGE, free_files: HUGE }
    }
}

/// Every file is data throughout, and has any attribute that is asked for.
impl Extensions for Null {
    fn seek(&self, _: &[u8], content: Content, within: Range<u64>) -> Outcome<u64> {
        Ok(if content == Content::Data { within.start } else { within.end })
    }

    fn allocate(&mut self, _: &[u8], _: Range<u64>) -> Outcome<()> {
        Ok(())
    }

    fn deallocate(&mut self, _: &[u8], _: Range<u64>) -> Outcome<()> {
        Ok(())
    }

    fn copy(&mut self, _: (&[u8], Range<u64>), _: (&[u8], u64)) -> Outcome<()> {
        Ok(())
    }

    fn xattr(&self, _: &[u8], _: &[u8]) -> Outcome<&[u8]> {
        Ok(b"value")
    }

    fn xattr_keys(&self, _: &[u8]) -> Outcome<Vec<&[u8]>> {
        Ok(vec![b"key"])
    }

    fn set_xattr(&mut self, _: &[u8], _: SetXattr, _: &[u8], _: &[u8]) -> Outcome<()> {
        Ok(())
    }

    fn remove_xattr(&mut self, _: &[u8], _: &[u8]) -> Outcome<()> {
        Ok(())
    }
}
