//! Holes, copies and extended attributes.

use std::ops::Range;

use nfsload_rpc::fs::Status;

use super::Memory;
use super::inode::xattr_cost_bytes;
use crate::backend::{Content, Extensions, MAX_FILE_BYTES, NOXATTR, Outcome, SetXattr};
use crate::output::Output;

fn len(range: &Range<u64>) -> usize {
    (range.end - range.start) as usize
}

impl Extensions for Memory {
    fn seek(&self, file: &[u8], content: Content, within: Range<u64>) -> Outcome<u64> {
        let pages = &self.resolve(file)?.contents()?.first;
        let (mut at, mut stored) = (within.start, pages.stored(within.clone()));
        if content == Content::Data {
            return Ok(stored.next().map_or(within.end, |piece| piece.start));
        }
        while let Some(piece) = stored.next().filter(|piece| piece.start == at) {
            at = piece.end;
        }
        Ok(at)
    }

    fn allocate(&mut self, file: &[u8], range: Range<u64>) -> Outcome<()> {
        let contents = self.resolve(file)?.contents()?;
        if range.end > MAX_FILE_BYTES {
            return Err(Status::FBIG);
        } else if len(&range) as u64 > self.limit_bytes {
            // Counting the pages of such a range could take years.
            return Err(Status::NOSPC);
        }
        self.require_room(contents.growth_bytes(range.start, len(&range)))?;
        self.change_contents(file, |contents| {
            contents.mirrors_mut().for_each(|pages| pages.allocate(range.start, len(&range)));
        })?;
        self.grow(file, range.end).map(drop)
    }

    fn deallocate(&mut self, file: &[u8], range: Range<u64>) -> Outcome<()> {
        self.resolve(file)?.contents()?;
        self.change_contents(file, |it| it.mirrors_mut().for_each(|pages| pages.punch(&range)))?;
        self.grow(file, 0).map(drop)
    }

    fn copy(&mut self, from: (&[u8], Range<u64>), (target, start): (&[u8], u64)) -> Outcome<()> {
        let (source, range) = from;
        let end = start.saturating_add(len(&range) as u64);
        let pieces: Vec<_> =
            self.resolve(source)?.contents()?.first.stored(range.clone()).collect();
        let contents = self.resolve(target)?.contents()?;
        if end > MAX_FILE_BYTES {
            return Err(Status::FBIG);
        } else if range.is_empty() {
            return Ok(());
        }
        let moved = |piece: &Range<u64>| piece.start - range.start + start;
        self.require_room(pieces.iter().map(|it| contents.growth_bytes(moved(it), len(it))).sum())?;
        self.deallocate(target, start..end)?;
        let mut data = Vec::new();
        for piece in &pieces {
            data.clear();
            let pages = &self.resolve(source)?.contents()?.first;
            pages.read(piece.start, len(piece), &mut Output::new(&mut data));
            self.change_contents(target, |contents| contents.write(moved(piece), &data))?;
        }
        self.grow(target, end).map(drop)
    }

    fn xattr(&self, object: &[u8], key: &[u8]) -> Outcome<&[u8]> {
        self.resolve(object)?.xattrs.get(key).map(|value| &**value).ok_or(NOXATTR)
    }

    fn xattr_keys(&self, object: &[u8]) -> Outcome<Vec<&[u8]>> {
        Ok(self.resolve(object)?.xattrs.keys().map(|key| &**key).collect())
    }

    fn set_xattr(&mut self, object: &[u8], how: SetXattr, key: &[u8], value: &[u8]) -> Outcome<()> {
        let inode = self.resolve(object)?;
        let (id, old_bytes) = match (how, inode.xattrs.get(key)) {
            (SetXattr::Create, Some(_)) => return Err(Status::EXIST),
            (SetXattr::Replace, None) => return Err(NOXATTR),
            (_, old) => (inode.attributes.id, old.map_or(0, |old| xattr_cost_bytes(key, old))),
        };
        self.require_room(xattr_cost_bytes(key, value).saturating_sub(old_bytes))?;
        self.update(id, |inode, now| inode.replace_xattr(key, Some(value), now));
        Ok(())
    }

    fn remove_xattr(&mut self, object: &[u8], key: &[u8]) -> Outcome<()> {
        self.xattr(object, key)?;
        let id = self.resolve(object)?.attributes.id;
        self.update(id, |inode, now| inode.replace_xattr(key, None, now));
        Ok(())
    }
}
