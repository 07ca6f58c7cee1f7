//! The steps that operations are made of: finding inodes, and attaching and detaching names.

use std::time::{Duration, SystemTime};

use nfsload_rpc::fs::Status;

use super::inode::{Body, Inode};
use super::{Memory, ROOT};
use crate::backend::{DirOp, HANDLE_BYTES, MAX_NAME_BYTES, Object, Outcome, Time};
use crate::headroom::Use;

/// About what a name takes in a directory's two trees.
pub(super) fn name_cost_bytes(name: &[u8]) -> u64 {
    128 + name.len() as u64
}

pub(super) fn is_dot(name: &[u8]) -> bool {
    name == b"." || name == b".."
}

impl Memory {
    /// The time, which always advances: clients notice a change by its time.
    pub(super) fn tick(&mut self) -> Time {
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.clock = wall.max(self.clock + Duration::from_nanos(1));
        Time { seconds: self.clock.as_secs() as u32, nanoseconds: self.clock.subsec_nanos() }
    }

    pub(super) fn require_room(&mut self, bytes: u64) -> Outcome<()> {
        let wanted = self.used_bytes + bytes;
        let purpose = if wanted <= self.peak_bytes { Use::FilesAgain } else { Use::Files };
        if bytes > self.free_bytes() || !self.headroom.take(bytes, purpose) {
            return Err(Status::NOSPC);
        }
        self.peak_bytes = self.peak_bytes.max(wanted);
        Ok(())
    }

    pub(super) fn free_bytes(&self) -> u64 {
        self.limit_bytes.saturating_sub(self.used_bytes)
    }

    /// Inode numbers are never used twice, so a handle needs no generation.
    pub(super) fn object(&self, id: u64) -> Object {
        let mut handle = [0; HANDLE_BYTES];
        handle[..8].copy_from_slice(&self.instance.to_be_bytes());
        handle[8..16].copy_from_slice(&id.to_be_bytes());
        Object { handle, attributes: self.inodes[&id].attributes }
    }

    pub(super) fn resolve(&self, handle: &[u8]) -> Outcome<&Inode> {
        let ([instance, id, _, tail], []) = handle.as_chunks() else {
            return Err(Status::BADHANDLE);
        };
        let inode = self.inodes.get(&u64::from_be_bytes(*id));
        let inode = inode
            .filter(|_| u64::from_be_bytes(*instance) == self.instance)
            .ok_or(Status::STALE)?;
        // Only a data server's handle has anything there.
        if *tail == [0; 8] { Ok(inode) } else { Err(Status::BADHANDLE) }
    }

    /// The directory of `dirop`, and what has that name in it.
    pub(super) fn find(&self, dirop: DirOp<'_>) -> Outcome<(u64, Option<u64>)> {
        let inode = self.resolve(dirop.directory)?;
        let directory = inode.directory()?;
        let found = match dirop.name {
            b"." => Some(inode.attributes.id),
            b".." => Some(directory.parent),
            name if name.len() > MAX_NAME_BYTES => return Err(Status::NAMETOOLONG),
            // RFC 1813, section 3.2, chooses this error for a name that can't be stored.
            name if name.is_empty() || name.contains(&b'/') || name.contains(&0) => {
                return Err(Status::ACCES);
            }
            name => directory.get(name),
        };
        Ok((inode.attributes.id, found))
    }

    pub(super) fn find_existing(&self, dirop: DirOp<'_>) -> Outcome<(u64, u64)> {
        let (parent, found) = self.find(dirop)?;
        Ok((parent, found.ok_or(Status::NOENT)?))
    }

    /// Whether `directory` is `ancestor` or lies below it.
    pub(super) fn is_within(&self, mut directory: u64, ancestor: u64) -> bool {
        while directory != ancestor && directory != ROOT {
            directory = self.inodes[&directory].directory().map_or(ROOT, |found| found.parent);
        }
        directory == ancestor
    }

    /// Changes an inode that exists, and accounts for the memory that it gains or loses.
    pub(super) fn update<T>(&mut self, id: u64, change: impl FnOnce(&mut Inode, Time) -> T) -> T {
        let now = self.tick();
        let inode = self.inodes.get_mut(&id).expect("the inode was just found");
        self.used_bytes -= inode.cost_bytes();
        let result = change(inode, now);
        self.used_bytes += inode.cost_bytes();
        result
    }

    /// Gives `id` a name. Its own count of links is the caller's business.
    pub(super) fn attach(&mut self, parent: u64, name: &[u8], id: u64) {
        let is_directory = self.update(id, |inode, now| {
            inode.attributes.changed = now;
            if let Body::Directory(directory) = &mut inode.body {
                directory.parent = parent;
            }
            inode.is_directory()
        });
        self.update(parent, |inode, now| {
            if let Body::Directory(directory) = &mut inode.body {
                directory.insert(name, id);
            }
            inode.attributes.links += u32::from(is_directory);
            inode.mark_modified(now);
        });
        self.used_bytes += name_cost_bytes(name);
    }

    /// Undoes [`Self::attach`].
    pub(super) fn detach(&mut self, parent: u64, name: &[u8], id: u64) {
        let is_directory = self.inodes[&id].is_directory();
        self.update(parent, |inode, now| {
            if let Body::Directory(directory) = &mut inode.body {
                directory.remove(name);
            }
            inode.attributes.links -= u32::from(is_directory);
            inode.mark_modified(now);
        });
        self.used_bytes -= name_cost_bytes(name);
    }

    /// Removes a name, and with its last name the inode.
    pub(super) fn unlink(&mut self, parent: u64, name: &[u8], id: u64) {
        self.detach(parent, name, id);
        let is_gone = self.update(id, |inode, now| {
            inode.attributes.links -= 1;
            inode.attributes.changed = now;
            inode.is_directory() || inode.attributes.links == 0
        });
        if is_gone && let Some(inode) = self.inodes.remove(&id) {
            self.used_bytes -= inode.cost_bytes();
        }
    }
}
