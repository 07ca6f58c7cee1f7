//! What data servers do to files, and how the metadata server comes to know of it.

use nfsload_rpc::fs::Status;

use super::Memory;
use super::contents::Contents;
use super::inode::Body;
use crate::backend::{MAX_FILE_BYTES, Outcome};
use crate::counts::PnfsCounts;
use crate::output::{Output, padding};

/// Where a data server's write goes.
pub(crate) struct Placement {
    pub mirror: usize,
    pub mirrors: usize,
    /// The data server that owes a COMMIT for it.
    pub unstable_at: Option<usize>,
    /// Whether the metadata server learns of it at once.
    pub sets_size: bool,
}

impl Memory {
    /// The size of a file as its data servers see it.
    pub(crate) fn data_end(&self, file: &[u8]) -> Outcome<u64> {
        let inode = self.resolve(file)?;
        Ok(inode.contents()?.scattered_end().max(inode.attributes.size))
    }

    pub(crate) fn read_mirror(
        &self,
        file: &[u8],
        mirror: usize,
        (offset, count): (u64, u32),
        out: &mut Output<'_>,
    ) {
        if let Ok(contents) = self.resolve(file).and_then(|inode| inode.contents()) {
            contents.mirror(mirror).read(offset, count as usize, out);
            out.end_with_zeros(padding(count as usize));
        }
    }

    pub(crate) fn write_mirror(
        &mut self,
        file: &[u8],
        to: Placement,
        offset: u64,
        data: &[u8],
    ) -> Outcome<()> {
        let (contents, end) =
            (self.resolve(file)?.contents()?, offset.saturating_add(data.len() as u64));
        if end > MAX_FILE_BYTES {
            return Err(Status::FBIG);
        } else if data.is_empty() {
            return Ok(());
        }
        let copies = if contents.scattered.is_none() { to.mirrors as u64 - 1 } else { 0 };
        let growth = contents.mirror(to.mirror).growth_bytes(offset, data.len());
        self.require_room(copies * contents.first.used_bytes() + growth)?;
        self.change_contents(file, |contents| {
            let scattered = contents.scatter(to.mirrors);
            scattered.end = scattered.end.max(end);
            if let Some(server) = to.unstable_at {
                *scattered.unstable_bytes.entry(server).or_default() += data.len() as u64;
            }
            if let Some(pages) = contents.mirrors_mut().nth(to.mirror) {
                pages.write(offset, data);
            }
        })?;
        if to.sets_size { self.grow(file, end).map(drop) } else { Ok(()) }
    }

    pub(crate) fn commit_at(&mut self, file: &[u8], server: usize) -> Outcome<()> {
        self.change_contents(file, |contents| {
            contents.scattered.iter_mut().for_each(|it| _ = it.unstable_bytes.remove(&server));
        })
    }

    /// This covers the size too: Linux sends no LAYOUTCOMMIT after it.
    pub(super) fn commit_everywhere(&mut self, file: &[u8]) -> Outcome<()> {
        let end = self.change_contents(file, |contents| {
            let scattered = contents.scattered.as_mut()?;
            (!std::mem::take(&mut scattered.unstable_bytes).is_empty()).then_some(scattered.end)
        })?;
        end.map_or(Ok(()), |end| self.grow(file, end).map(drop))
    }

    /// Marks the file as modified up to `end`, and returns its size if that has changed.
    pub(super) fn grow(&mut self, file: &[u8], end: u64) -> Outcome<Option<u64>> {
        let inode = self.resolve(file)?;
        inode.contents()?;
        if end > MAX_FILE_BYTES {
            return Err(Status::FBIG);
        }
        Ok(self.update(inode.attributes.id, |inode, now| {
            let before = inode.attributes.size;
            inode.attributes.size = before.max(end);
            inode.mark_modified(now);
            (end > before).then_some(end)
        }))
    }

    /// Leaves the size and the times alone.
    pub(super) fn change_contents<T>(
        &mut self,
        file: &[u8],
        change: impl FnOnce(&mut Contents) -> T,
    ) -> Outcome<T> {
        self.update(self.resolve(file)?.attributes.id, |inode, _| {
            let Body::File { contents, .. } = &mut inode.body else { return Err(Status::INVAL) };
            let result = change(contents);
            inode.attributes.used_bytes = contents.used_bytes();
            Ok(result)
        })
    }

    pub(crate) fn count_uncommitted(&self, counts: &mut PnfsCounts) {
        for inode in self.inodes.values() {
            if let Ok(Contents { scattered: Some(scattered), .. }) = inode.contents() {
                let beyond = scattered.end.saturating_sub(inode.attributes.size);
                counts.bytes_beyond_size = counts.bytes_beyond_size.saturating_add(beyond);
                counts.uncommitted_bytes += scattered.unstable_bytes.values().sum::<u64>();
            }
        }
    }
}
