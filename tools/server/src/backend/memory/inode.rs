//! One file, directory, link or special file.

use std::collections::BTreeMap;

use nfsload_rpc::fs::Status;

use super::contents::Contents;
use super::directory::Directory;
use super::pages::PAGE_BYTES;
use crate::backend::{Attributes, Kind, MAX_FILE_BYTES, New, Outcome, Owner, Sattr, SetTime, Time};

/// About what an inode takes, with its share of the tree that holds it.
pub(super) const INODE_BYTES: u64 = 384;

/// About what an extended attribute takes.
pub(super) fn xattr_cost_bytes(key: &[u8], value: &[u8]) -> u64 {
    (128 + key.len() + value.len()) as u64
}

pub(super) struct Inode {
    pub attributes: Attributes,
    pub body: Body,
    pub xattrs: BTreeMap<Box<[u8]>, Box<[u8]>>,
    xattr_bytes: u64,
}

pub(super) enum Body {
    File { contents: Contents, verifier: Option<u64> },
    Directory(Directory),
    Symlink(Box<[u8]>),
    Special,
}

impl Inode {
    pub(super) fn new(new: New<'_>, id: u64, parent: u64, owner: Owner, now: Time) -> Self {
        let mut attributes = Attributes::new(new.kind(), id, owner, now);
        let body = match new {
            New::File | New::GuardedFile => {
                Body::File { contents: Contents::default(), verifier: None }
            }
            New::ExclusiveFile(key) => {
                Body::File { contents: Contents::default(), verifier: Some(key) }
            }
            New::Directory => {
                attributes.size = PAGE_BYTES;
                Body::Directory(Directory::new(parent))
            }
            New::Symlink(target) => {
                attributes.size = target.len() as u64;
                attributes.used_bytes = attributes.size;
                Body::Symlink(target.into())
            }
            New::Special(_, device) => {
                attributes.device = device;
                Body::Special
            }
        };
        Self { attributes, body, xattrs: BTreeMap::new(), xattr_bytes: 0 }
    }

    /// What it counts against the memory limit, apart from names.
    pub(super) fn cost_bytes(&self) -> u64 {
        INODE_BYTES + self.attributes.used_bytes + self.xattr_bytes
    }

    pub(super) fn is_directory(&self) -> bool {
        self.attributes.kind == Kind::Directory
    }

    pub(super) fn directory(&self) -> Outcome<&Directory> {
        match &self.body {
            Body::Directory(directory) => Ok(directory),
            _ => Err(Status::NOTDIR),
        }
    }

    pub(super) fn contents(&self) -> Outcome<&Contents> {
        match &self.body {
            Body::File { contents, .. } => Ok(contents),
            Body::Directory(_) => Err(Status::ISDIR),
            _ => Err(Status::INVAL),
        }
    }

    pub(super) fn mark_modified(&mut self, now: Time) {
        self.attributes.modified = now;
        self.attributes.changed = now;
    }

    pub(super) fn write(&mut self, offset: u64, data: &[u8], now: Time) {
        if let Body::File { contents, .. } = &mut self.body
            && !data.is_empty()
        {
            contents.write(offset, data);
            self.attributes.used_bytes = contents.used_bytes();
            self.attributes.size = self.attributes.size.max(offset + data.len() as u64);
            self.mark_modified(now);
        }
    }

    /// No value removes it.
    pub(super) fn replace_xattr(&mut self, key: &[u8], value: Option<&[u8]>, now: Time) {
        self.xattr_bytes -= self.xattrs.remove(key).map_or(0, |old| xattr_cost_bytes(key, &old));
        if let Some(value) = value {
            self.xattr_bytes += xattr_cost_bytes(key, value);
            self.xattrs.insert(key.into(), value.into());
        }
        self.attributes.changed = now;
    }

    pub(super) fn apply(&mut self, sattr: &Sattr, now: Time) -> Outcome<()> {
        for time in [sattr.accessed, sattr.modified] {
            if matches!(time, SetTime::To(time) if time.nanoseconds >= 1_000_000_000) {
                return Err(Status::INVAL);
            }
        }
        if let Some(size) = sattr.size {
            self.resize(size, now)?;
        }
        let chosen = |change, old| match change {
            SetTime::Keep => old,
            SetTime::Now => now,
            SetTime::To(time) => time,
        };
        let attributes = &mut self.attributes;
        attributes.mode = sattr.mode.unwrap_or(attributes.mode) & 0o7777;
        attributes.owner.uid = sattr.uid.unwrap_or(attributes.owner.uid);
        attributes.owner.gid = sattr.gid.unwrap_or(attributes.owner.gid);
        attributes.accessed = chosen(sattr.accessed, attributes.accessed);
        attributes.modified = chosen(sattr.modified, attributes.modified);
        attributes.changed = now;
        Ok(())
    }

    fn resize(&mut self, size: u64, now: Time) -> Outcome<()> {
        let Body::File { contents, .. } = &mut self.body else { return Err(Status::INVAL) };
        if size > MAX_FILE_BYTES {
            return Err(Status::FBIG);
        }
        contents.truncate(size);
        self.attributes.used_bytes = contents.used_bytes();
        self.attributes.size = size;
        self.mark_modified(now);
        Ok(())
    }
}
