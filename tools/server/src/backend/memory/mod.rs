//! A file system in memory.

mod contents;
mod directory;
mod extensions;
mod inode;
mod mirrors;
mod pages;
#[cfg(test)]
mod tests;
mod tree;

use std::collections::BTreeMap;
use std::time::Duration;

use inode::{Body, INODE_BYTES, Inode};
pub(super) use mirrors::Placement;
use nfsload_rpc::fs::Status;
use tree::{is_dot, name_cost_bytes};

use super::{
    Attributes, DirOp, Entry, FileSystem, Handle, Kind, MAX_FILE_BYTES, MAX_LINKS, MAX_NAME_BYTES,
    MAX_PATH_BYTES, New, Object, Outcome, Owner, Sattr, Space, TakeEntry,
};
use crate::headroom::Headroom;
use crate::output::Output;

const ROOT: u64 = 1;

pub(crate) struct Memory {
    /// Not a hash table, whose growth would stall one call and show up in the client's tail.
    inodes: BTreeMap<u64, Inode>,
    next_id: u64,
    instance: u64,
    limit_bytes: u64,
    used_bytes: u64,
    /// The most that `used_bytes` has been.
    peak_bytes: u64,
    pub(crate) headroom: Headroom,
    /// Whether a COMMIT here covers what the data servers have written.
    pub(crate) commits_for_data_servers: bool,
    clock: Duration,
}

impl Memory {
    /// Handles from any other `instance` are stale.
    pub(crate) fn new(limit_bytes: u64, instance: u64) -> Self {
        let mut memory = Self {
            inodes: BTreeMap::new(),
            next_id: ROOT + 1,
            instance,
            limit_bytes,
            used_bytes: INODE_BYTES,
            peak_bytes: 0,
            headroom: Headroom::default(),
            commits_for_data_servers: false,
            clock: Duration::ZERO,
        };
        let mut root = Inode::new(New::Directory, ROOT, ROOT, Owner::default(), memory.tick());
        root.attributes.mode = 0o777;
        memory.inodes.insert(ROOT, root);
        memory
    }

    /// Creation of a name that `id` has already.
    fn create_again(&mut self, id: u64, new: New<'_>, set: &Sattr) -> Outcome<Object> {
        match (new, &self.inodes[&id].body) {
            // As with open(O_CREAT), only the size applies to a file that exists.
            (New::File, Body::File { .. }) if set.size.is_some() => {
                let resize = Sattr { size: set.size, ..Sattr::default() };
                self.update(id, |inode, now| inode.apply(&resize, now))?;
            }
            (New::File, Body::File { .. }) => {}
            (New::ExclusiveFile(key), Body::File { verifier, .. }) if *verifier == Some(key) => {}
            _ => return Err(Status::EXIST),
        }
        Ok(self.object(id))
    }

    /// A directory may replace an empty directory, and anything else anything else.
    fn may_replace(&self, id: u64, target: u64) -> bool {
        match self.inodes[&target].directory() {
            Ok(directory) => directory.is_empty() && self.inodes[&id].is_directory(),
            Err(_) => !self.inodes[&id].is_directory(),
        }
    }
}

impl FileSystem for Memory {
    fn mount(&self, path: &[u8]) -> Outcome<Handle> {
        let mut object = self.object(ROOT);
        for name in path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()) {
            object = self.lookup(DirOp { directory: &object.handle, name })?;
        }
        (object.attributes.kind == Kind::Directory).then_some(object.handle).ok_or(Status::NOTDIR)
    }

    fn attributes(&self, object: &[u8]) -> Outcome<Attributes> {
        Ok(self.resolve(object)?.attributes)
    }

    fn set_attributes(&mut self, object: &[u8], sattr: &Sattr) -> Outcome<()> {
        let id = self.resolve(object)?.attributes.id;
        self.update(id, |inode, now| inode.apply(sattr, now))
    }

    fn lookup(&self, dirop: DirOp<'_>) -> Outcome<Object> {
        self.find_existing(dirop).map(|(_, id)| self.object(id))
    }

    fn read_link(&self, link: &[u8]) -> Outcome<&[u8]> {
        match &self.resolve(link)?.body {
            Body::Symlink(target) => Ok(target),
            _ => Err(Status::INVAL),
        }
    }

    fn readable(&self, file: &[u8], offset: u64, count: u32) -> Outcome<(u32, bool)> {
        let inode = self.resolve(file)?;
        inode.contents()?;
        let left = inode.attributes.size.saturating_sub(offset);
        Ok((left.min(count.into()) as u32, left <= count.into()))
    }

    fn read(&self, file: &[u8], offset: u64, count: u32, out: &mut Output<'_>) {
        self.read_mirror(file, 0, (offset, count), out);
    }

    fn write(&mut self, file: &[u8], offset: u64, _: u32, data: &[u8]) -> Outcome<()> {
        let inode = self.resolve(file)?;
        let contents = inode.contents()?;
        if offset.saturating_add(data.len() as u64) > MAX_FILE_BYTES {
            return Err(Status::FBIG);
        }
        let id = inode.attributes.id;
        self.require_room(contents.growth_bytes(offset, data.len()))?;
        self.update(id, |inode, now| inode.write(offset, data, now));
        Ok(())
    }

    fn commit(&mut self, file: &[u8]) -> Outcome<()> {
        let is_regular = self.resolve(file)?.contents().is_ok();
        if is_regular && self.commits_for_data_servers {
            self.commit_everywhere(file)
        } else {
            Ok(())
        }
    }

    fn commit_layout(&mut self, file: &[u8], end: u64) -> Outcome<Option<u64>> {
        self.grow(file, end)
    }

    fn create(&mut self, at: DirOp<'_>, new: New<'_>, set: &Sattr, by: Owner) -> Outcome<Object> {
        let (parent, found) = self.find(at)?;
        if let Some(id) = found {
            return self.create_again(id, new, set);
        }
        if matches!(new, New::Symlink(target) if target.len() > MAX_PATH_BYTES) {
            return Err(Status::NAMETOOLONG);
        }
        let (id, now) = (self.next_id, self.tick());
        let mut inode = Inode::new(new, id, parent, by, now);
        let size = set.size.filter(|_| new.kind() == Kind::Regular);
        inode.apply(&Sattr { size, ..*set }, now)?;
        self.require_room(inode.cost_bytes() + name_cost_bytes(at.name))?;
        self.next_id += 1;
        self.used_bytes += inode.cost_bytes();
        self.inodes.insert(id, inode);
        self.attach(parent, at.name, id);
        Ok(self.object(id))
    }

    fn remove(&mut self, dirop: DirOp<'_>) -> Outcome<()> {
        let (parent, id) = self.find_existing(dirop)?;
        if self.inodes[&id].is_directory() {
            return Err(Status::ISDIR);
        }
        self.unlink(parent, dirop.name, id);
        Ok(())
    }

    fn remove_directory(&mut self, dirop: DirOp<'_>) -> Outcome<()> {
        let (parent, id) = self.find_existing(dirop)?;
        match dirop.name {
            b"." => return Err(Status::INVAL),
            b".." => return Err(Status::EXIST),
            _ if !self.inodes[&id].directory()?.is_empty() => return Err(Status::NOTEMPTY),
            name => self.unlink(parent, name, id),
        }
        Ok(())
    }

    fn rename(&mut self, from: DirOp<'_>, to: DirOp<'_>) -> Outcome<()> {
        let (old_parent, id) = self.find_existing(from)?;
        let (new_parent, target) = self.find(to)?;
        if is_dot(from.name) || is_dot(to.name) || self.is_within(new_parent, id) {
            return Err(Status::INVAL);
        }
        match target {
            Some(target) if target == id => return Ok(()),
            Some(target) if !self.may_replace(id, target) => return Err(Status::EXIST),
            Some(target) => self.unlink(new_parent, to.name, target),
            None => self.require_room(to.name.len().saturating_sub(from.name.len()) as u64)?,
        }
        self.detach(old_parent, from.name, id);
        self.attach(new_parent, to.name, id);
        Ok(())
    }

    fn link(&mut self, object: &[u8], dirop: DirOp<'_>) -> Outcome<()> {
        let Attributes { id, kind, links, .. } = self.attributes(object)?;
        let (parent, None) = self.find(dirop)? else { return Err(Status::EXIST) };
        if kind == Kind::Directory {
            return Err(Status::INVAL);
        }
        if links == MAX_LINKS {
            return Err(Status::MLINK);
        }
        self.require_room(name_cost_bytes(dirop.name))?;
        self.update(id, |inode, _| inode.attributes.links += 1);
        self.attach(parent, dirop.name, id);
        Ok(())
    }

    fn list(&self, directory: &[u8], cookie: u64, take: TakeEntry<'_>) -> Outcome<bool> {
        let inode = self.resolve(directory)?;
        let entries = inode.directory()?.after(inode.attributes.id, cookie);
        let mut entries = entries.ok_or(Status::BAD_COOKIE)?;
        Ok(entries.all(|(cookie, name, id)| take(&Entry { name, cookie, object: self.object(id) })))
    }

    fn space(&self) -> Space {
        let free_bytes = self.free_bytes();
        let free_files = free_bytes / (INODE_BYTES + name_cost_bytes(&[0; MAX_NAME_BYTES]));
        let total_files = free_files + self.inodes.len() as u64;
        Space { total_bytes: self.limit_bytes, free_bytes, total_files, free_files }
    }
}
