//! One data server's view of the file system in memory. It refuses whatever no layout allows.

use nfsload_rpc::fs::Status;

use super::cluster::{file_handle, synthetic_owner};
use super::memory::{Memory, Placement};
use super::{
    Attributes, DirOp, Extensions, FileSystem, Handle, New, Object, Outcome, Owner, Sattr, Space,
    Stable, TakeEntry,
};
use crate::counts::{Event, Tally};
use crate::options::Pnfs;
use crate::output::Output;

const PNFS_IO_HOLE: Status = Status(10_075);

pub(crate) struct DataServer<'a> {
    pub memory: &'a mut Memory,
    pub pnfs: &'a Pnfs,
    pub index: usize,
    pub caller: Owner,
    pub tally: &'a Tally,
}

impl DataServer<'_> {
    fn refuse(&self, status: Status) -> Status {
        self.tally.add(Event::Refusal);
        status
    }

    fn mirror(&self) -> usize {
        self.index / self.pnfs.width()
    }

    /// The file's own handle and its ID, if the caller may have it.
    fn admit(&self, handle: &[u8], writes: bool) -> Outcome<(Handle, u64)> {
        let file = file_handle(handle, self.index).ok_or_else(|| self.refuse(Status::BADHANDLE))?;
        let id = self.memory.attributes(&file)?.id;
        let (owner, caller) = (synthetic_owner(self.index, id), self.caller);
        let may = caller.gid == owner.gid && (caller.uid == owner.uid || !writes);
        if may || self.pnfs.is_files() { Ok((file, id)) } else { Err(self.refuse(Status::ACCES)) }
    }

    /// The file's own handle, and where the range starts in it.
    fn locate(&self, handle: &[u8], range: (u64, u32), writes: bool) -> Outcome<(Handle, u64)> {
        let (file, id) = self.admit(handle, writes)?;
        let not_here = if self.pnfs.is_files() { PNFS_IO_HOLE } else { Status::INVAL };
        let offset = self.pnfs.file_offset(self.index, id, range);
        Ok((file, offset.ok_or_else(|| self.refuse(not_here))?))
    }
}

impl Extensions for DataServer<'_> {}

impl FileSystem for DataServer<'_> {
    /// Linux reads a data server's lease time from its root.
    fn mount(&self, _: &[u8]) -> Outcome<Handle> {
        self.memory.mount(b"/")
    }

    fn attributes(&self, object: &[u8]) -> Outcome<Attributes> {
        match file_handle(object, self.index) {
            None if object == self.mount(b"/")? => self.memory.attributes(object),
            None => Err(Status::BADHANDLE),
            // RFC 8881, section 13.6.
            Some(_) if self.pnfs.is_files() => Err(self.refuse(Status::NOTSUPP)),
            Some(file) => {
                let (of, size) = (self.memory.attributes(&file)?, self.memory.data_end(&file)?);
                Ok(Attributes {
                    size,
                    mode: 0o640,
                    owner: synthetic_owner(self.index, of.id),
                    ..of
                })
            }
        }
    }

    fn readable(&self, file: &[u8], offset: u64, count: u32) -> Outcome<(u32, bool)> {
        let (file, offset) = self.locate(file, (offset, count), false)?;
        let left = self.memory.data_end(&file)?.saturating_sub(offset);
        Ok((left.min(count.into()) as u32, left <= count.into()))
    }

    fn read(&self, file: &[u8], offset: u64, count: u32, out: &mut Output<'_>) {
        if let Ok((file, offset)) = self.locate(file, (offset, count), false) {
            self.memory.read_mirror(&file, self.mirror(), (offset, count), out);
        }
    }

    fn write(&mut self, file: &[u8], offset: u64, count: u32, data: &[u8]) -> Outcome<()> {
        self.write_as(Stable::FileSync, file, (offset, count), data)
    }

    fn write_as(&mut self, how: Stable, file: &[u8], at: (u64, u32), data: &[u8]) -> Outcome<()> {
        let ((file, offset), pnfs) = (self.locate(file, at, true)?, self.pnfs);
        let placement = Placement {
            mirror: self.mirror(),
            mirrors: pnfs.mirrors,
            unstable_at: (how == Stable::Unstable).then_some(self.index),
            // A tightly coupled server's FILE_SYNC covers the size, so no LAYOUTCOMMIT need follow.
            sets_size: pnfs.no_layoutcommit || pnfs.is_files() && how == Stable::FileSync,
        };
        self.memory.write_mirror(&file, placement, offset, data)
    }

    fn commit(&mut self, file: &[u8]) -> Outcome<()> {
        let (file, _) = self.admit(file, true)?;
        if self.pnfs.commit_through_mds {
            return Err(self.refuse(Status::INVAL));
        }
        self.memory.commit_at(&file, self.index)
    }

    fn space(&self) -> Space {
        self.memory.space()
    }

    fn set_attributes(&mut self, _: &[u8], _: &Sattr) -> Outcome<()> {
        Err(self.refuse(Status::NOTSUPP))
    }

    fn lookup(&self, _: DirOp<'_>) -> Outcome<Object> {
        Err(self.refuse(Status::NOTSUPP))
    }

    fn read_link(&self, _: &[u8]) -> Outcome<&[u8]> {
        Err(self.refuse(Status::NOTSUPP))
    }

    fn create(&mut self, _: DirOp<'_>, _: New<'_>, _: &Sattr, _: Owner) -> Outcome<Object> {
        Err(self.refuse(Status::NOTSUPP))
    }

    fn remove(&mut self, _: DirOp<'_>) -> Outcome<()> {
        Err(self.refuse(Status::NOTSUPP))
    }

    fn remove_directory(&mut self, _: DirOp<'_>) -> Outcome<()> {
        Err(self.refuse(Status::NOTSUPP))
    }

    fn rename(&mut self, _: DirOp<'_>, _: DirOp<'_>) -> Outcome<()> {
        Err(self.refuse(Status::NOTSUPP))
    }

    fn link(&mut self, _: &[u8], _: DirOp<'_>) -> Outcome<()> {
        Err(self.refuse(Status::NOTSUPP))
    }

    fn list(&self, _: &[u8], _: u64, _: TakeEntry<'_>) -> Outcome<bool> {
        Err(self.refuse(Status::NOTSUPP))
    }
}
