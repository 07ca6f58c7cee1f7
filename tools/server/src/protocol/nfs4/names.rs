//! Operations on the names in a directory.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::attributes::{change, sattr, write_bitmap};
use super::compound::{Compound, Context};
use super::error::{BADNAME, OpError, OpResult};
use crate::backend::{DirOp, FileSystem, Handle, Kind, New, Outcome};
use crate::protocol::rpc::{AUTH_NONE, AUTH_SYS};

/// Reads a name in `directory`.
pub(super) fn dirop<'a, 'i: 'a>(
    directory: &'a Handle,
    input: &mut Decoder<'i>,
) -> OpResult<DirOp<'a>> {
    checked(directory, input.opaque(usize::MAX)?)
}

pub(super) fn checked<'a>(directory: &'a Handle, name: &'a [u8]) -> OpResult<DirOp<'a>> {
    match name {
        b"" => Err(OpError(Status::INVAL)),
        b"." | b".." => Err(OpError(BADNAME)),
        name if name.contains(&b'/') || name.contains(&0) => Err(OpError(BADNAME)),
        name => Ok(DirOp { directory, name }),
    }
}

impl<F: FileSystem> Compound<'_, '_, F> {
    pub(super) fn change_of(&self, directory: &Handle) -> Outcome<u64> {
        Ok(change(&self.fs.attributes(directory)?))
    }

    /// `change_info4`
    pub(super) fn write_change(&mut self, directory: &Handle, before: u64) -> OpResult {
        let (is_atomic, after) = (true, self.change_of(directory)?);
        self.out.bool(is_atomic).u64(before).u64(after);
        Ok(())
    }

    pub(super) fn lookup(&mut self, input: &mut Decoder<'_>, context: &mut Context) -> OpResult {
        context.current = Some(self.fs.lookup(dirop(context.current()?, input)?)?.handle);
        Ok(())
    }

    pub(super) fn lookup_parent(&mut self, context: &mut Context) -> OpResult {
        let directory = context.current()?;
        let parent = self.fs.lookup(DirOp { directory, name: b".." })?.handle;
        if F::KEEPS_DATA && parent == *directory {
            return Err(OpError(Status::NOENT));
        }
        context.current = Some(parent);
        Ok(())
    }

    pub(super) fn secinfo(&mut self, input: &mut Decoder<'_>, context: &mut Context) -> OpResult {
        self.fs.lookup(dirop(context.current()?, input)?)?;
        self.write_flavors(context)
    }

    pub(super) fn secinfo_no_name(
        &mut self,
        input: &mut Decoder<'_>,
        context: &mut Context,
    ) -> OpResult {
        let _style = input.u32()?;
        context.current()?;
        self.write_flavors(context)
    }

    /// Every file takes the same. From NFSv4.1 on, asking uses up the current handle.
    fn write_flavors(&mut self, context: &mut Context) -> OpResult {
        context.current.take_if(|_| context.minor_version > 0);
        self.out.u32(2).u32(AUTH_SYS).u32(AUTH_NONE);
        Ok(())
    }

    pub(super) fn create(&mut self, input: &mut Decoder<'_>, context: &mut Context) -> OpResult {
        let new = match input.u32()? {
            2 => New::Directory,
            3 => New::Special(Kind::Block, [input.u32()?, input.u32()?]),
            4 => New::Special(Kind::Character, [input.u32()?, input.u32()?]),
            5 => New::Symlink(input.opaque(usize::MAX)?),
            6 => New::Special(Kind::Socket, [0; 2]),
            7 => New::Special(Kind::Fifo, [0; 2]),
            _ => return Err(OpError(Status::BADTYPE)),
        };
        let directory = context.current()?;
        let (at, (set, bits)) = (dirop(directory, input)?, sattr(input)?);
        let before = self.change_of(directory)?;
        let created = self.fs.create(at, new, &set, self.caller)?;
        self.write_change(directory, before)?;
        write_bitmap(bits, self.out);
        context.current = Some(created.handle);
        Ok(())
    }

    pub(super) fn remove(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let directory = context.current()?;
        let (at, before) = (dirop(directory, input)?, self.change_of(directory)?);
        self.with_clients(|clients| clients.refuse_in_grace())?;
        match self.fs.remove(at) {
            Err(Status::ISDIR) => self.fs.remove_directory(at)?,
            other => other?,
        }
        self.write_change(directory, before)
    }

    pub(super) fn rename(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (source, target) = (context.saved()?, context.current()?);
        let (from, to) = (dirop(source, input)?, dirop(target, input)?);
        let before = [self.change_of(source)?, self.change_of(target)?];
        self.with_clients(|clients| clients.refuse_in_grace())?;
        self.fs.rename(from, to)?;
        self.write_change(source, before[0])?;
        self.write_change(target, before[1])
    }

    pub(super) fn link(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (object, directory) = (context.saved()?, context.current()?);
        let (at, before) = (dirop(directory, input)?, self.change_of(directory)?);
        if self.fs.attributes(object)?.kind == Kind::Directory {
            return Err(OpError(Status::ISDIR));
        }
        self.fs.link(object, at)?;
        self.write_change(directory, before)
    }
}
