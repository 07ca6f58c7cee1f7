//! Files that were on the server already: their names, sizes and directories.

use nfsload_rpc::fs::FileKind;

use super::handles::HandleTable;
use crate::pattern::hash64;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Entry {
    /// Where its name's length lies among the names, with the name behind it.
    name_at: usize,
    pub(crate) size: u64,
    /// Its directory's index. Directory 0 is the export.
    pub(crate) parent: u32,
    /// A digest of its path.
    key: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Catalog {
    names: Vec<u8>,
    pub(crate) files: Vec<Entry>,
    pub(crate) directories: Vec<Entry>,
    pub(crate) symlinks: Vec<Entry>,
    /// The most entries that a directory was seen to have.
    pub(crate) largest_directory: u32,
}

impl Catalog {
    /// `name` has at most 255 bytes.
    fn entry(&mut self, parent: u32, name: &[u8], size: u64) -> Entry {
        let name_at = self.names.len();
        self.names.push(name.len() as u8);
        self.names.extend_from_slice(name);
        let above = self.directories.get(parent as usize).map_or(0, |it| it.key);
        let key =
            name.iter().fold(u64::from(above), |key, &byte| hash64(key << 8 ^ u64::from(byte)));
        Entry { name_at, size, parent, key: key as u32 }
    }

    #[inline]
    pub(crate) fn name(&self, entry: &Entry) -> &[u8] {
        &self.names[entry.name_at + 1..][..self.names[entry.name_at].into()]
    }
}

/// A catalog in the making, with a handle for each of its entries.
#[derive(Default)]
pub(crate) struct Found {
    pub(crate) catalog: Catalog,
    pub(super) files: HandleTable,
    pub(crate) directories: HandleTable,
    pub(super) symlinks: HandleTable,
}

impl Found {
    pub(crate) fn add(
        &mut self,
        kind: FileKind,
        parent: u32,
        name: &[u8],
        size: u64,
        handle: &[u8],
    ) {
        let entry = self.catalog.entry(parent, name, size);
        let (entries, handles) = match kind {
            FileKind::Directory => (&mut self.catalog.directories, &mut self.directories),
            FileKind::Symlink => (&mut self.catalog.symlinks, &mut self.symlinks),
            _ => (&mut self.catalog.files, &mut self.files),
        };
        entries.push(entry);
        handles.push(handle);
    }

    /// Orders the files by their paths' digests. A file's popularity then depends neither on its
    /// neighbours nor on how the walk went. It is done in place, since the handles are most of a
    /// large set's memory.
    pub(super) fn shuffle(&mut self) {
        let files = &mut self.catalog.files;
        let mut sources: Vec<u32> = (0..files.len() as u32).collect();
        sources.sort_unstable_by_key(|&index| files[index as usize].key);
        for start in 0..files.len() {
            let mut at = start;
            loop {
                let from = std::mem::replace(&mut sources[at], at as u32) as usize;
                if from == start || from == at {
                    break;
                }
                files.swap(at, from);
                self.files.swap(at, from);
                at = from;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::set::Handle;

    #[test]
    fn files_keep_their_handles_and_get_one_order_however_they_were_found() {
        let order = |numbers: &mut dyn Iterator<Item = u64>| {
            let mut found = Found::default();
            for number in numbers {
                let name = number.to_string();
                found.add(
                    FileKind::Regular,
                    0,
                    name.as_bytes(),
                    number,
                    name.repeat(40).as_bytes(),
                );
            }
            found.shuffle();
            for (index, file) in found.catalog.files.iter().enumerate() {
                let mut handle = Handle::EMPTY;
                found.files.load(index, &mut handle);
                assert_eq!(handle.bytes(), found.catalog.name(file).repeat(40));
            }
            found.catalog.files.iter().map(|file| file.size).collect::<Vec<_>>()
        };
        let forwards = order(&mut (0..1000));
        assert!(forwards == order(&mut (0..1000).rev()) && !forwards.is_sorted());
    }
}
