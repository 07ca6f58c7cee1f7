//! The files that a client keeps open for I/O.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};
use nfsload_rpc::fs::MAX_HANDLE_BYTES;
use nfsload_rpc::nfs41::StateId;

use super::layouts::FileLayout;
use super::owners::Owner;

#[derive(Clone, Copy)]
pub(super) struct Handle {
    len: u8,
    bytes: [u8; MAX_HANDLE_BYTES],
}

impl Handle {
    pub(super) fn new(handle: &[u8]) -> Self {
        let mut bytes = [0; MAX_HANDLE_BYTES];
        bytes[..handle.len()].copy_from_slice(handle);
        Self { len: handle.len() as u8, bytes }
    }

    #[inline]
    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Closed,
    /// It was open when the server forgot its state.
    Lost,
    /// An OPEN is in flight.
    Opening,
    Open(StateId),
}

impl Access {
    /// The anonymous one, unless the file is open.
    #[inline(always)]
    pub(super) fn stateid(self) -> StateId {
        if let Self::Open(stateid) = self { stateid } else { StateId::ANONYMOUS }
    }
}

#[repr(C)]
pub(super) struct File {
    pub(super) access: Access,
    /// Calls in flight under its state, or to get one.
    pub(super) users: u32,
    /// Since the clock's hand last passed.
    was_used: bool,
    pub(super) is_writable: bool,
    /// Whether set-up has opened it, and is to close it.
    pub(super) is_transient: bool,
    /// In NFSv4.0: whether a LOCK has its owner's sequence number, and that owner.
    pub(super) is_locking: bool,
    pub(super) owner: Option<Owner>,
    pub(super) layout: FileLayout,
    /// With pNFS: as its OPEN gave it, and as this client has changed it since.
    pub(super) size: u64,
    pub(super) handle: Handle,
    /// In NFSv4.0: the lock owners that hold nothing, and their stateids.
    pub(super) lock_owners: Vec<(Owner, StateId)>,
}

impl File {
    fn new(handle: &[u8]) -> Self {
        let (users, was_used, is_writable, is_transient, is_locking, owner, layout, size) =
            Default::default();
        let (access, handle) = (Access::Closed, Handle::new(handle));
        Self {
            access,
            users,
            was_used,
            is_writable,
            is_transient,
            lock_owners: Vec::new(),
            is_locking,
            owner,
            layout,
            size,
            handle,
        }
    }
}

/// When it is full, a file that has not been used for long makes way, by the clock algorithm.
pub(super) struct OpenFiles {
    capacity: usize,
    files: Vec<File>,
    by_handle: HashTable<u32>,
    hasher: DefaultHashBuilder,
    hand: usize,
}

impl OpenFiles {
    pub(super) fn new(capacity: usize) -> Self {
        // A table that is at most half full tidies itself in place, without allocating.
        let (files, by_handle) =
            (Vec::with_capacity(capacity), HashTable::with_capacity(2 * capacity + 2));
        Self { capacity, files, by_handle, hasher: DefaultHashBuilder::default(), hand: 0 }
    }

    pub(super) fn len(&self) -> u32 {
        self.files.len() as u32
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut File> {
        self.files.iter_mut()
    }

    #[inline]
    pub(super) fn index_of(&self, handle: &[u8]) -> Option<u32> {
        let is_it = |&index: &u32| self.files[index as usize].handle.bytes() == handle;
        self.by_handle.find(self.hasher.hash_one(handle), is_it).copied()
    }

    #[inline]
    pub(super) fn file(&mut self, index: u32) -> &mut File {
        &mut self.files[index as usize]
    }

    /// The file's index. Shows `evicted` the file that had to make way for it.
    #[inline]
    pub(super) fn find(&mut self, handle: &[u8], evicted: impl FnOnce(&mut File)) -> u32 {
        let index = self.index_of(handle).unwrap_or_else(|| self.admit(handle, evicted));
        self.file(index).was_used = true;
        index
    }

    fn admit(&mut self, handle: &[u8], evicted: impl FnOnce(&mut File)) -> u32 {
        let is_full = self.files.len() >= self.capacity;
        let index = if let Some(index) = is_full.then(|| self.least_needed()).flatten() {
            let mut old = std::mem::replace(&mut self.files[index], File::new(handle));
            let hash = self.hasher.hash_one(old.handle.bytes());
            // While files are being shed, the table is empty.
            if let Ok(entry) = self.by_handle.find_entry(hash, |&other| other as usize == index) {
                entry.remove();
            }
            evicted(&mut old);
            index
        } else {
            self.files.push(File::new(handle));
            self.files.len() - 1
        };
        let hash_of =
            |&index: &u32| self.hasher.hash_one(self.files[index as usize].handle.bytes());
        self.by_handle.insert_unique(self.hasher.hash_one(handle), index as u32, hash_of);
        index as u32
    }

    /// `None` if all are in use, as they may be while their layouts are returned.
    fn least_needed(&mut self) -> Option<usize> {
        (0..2 * self.files.len()).find_map(|_| {
            self.hand = (self.hand + 1) % self.files.len();
            let file = &mut self.files[self.hand];
            (!std::mem::take(&mut file.was_used) && file.users == 0).then_some(self.hand)
        })
    }

    /// The server has forgotten them, and their layouts.
    pub(super) fn lose_all(&mut self) {
        for file in &mut self.files {
            file.layout.held = None;
            if matches!(file.access, Access::Open(_)) {
                file.access = Access::Lost;
            }
        }
    }

    /// The first file from this index on that `is_wanted`.
    pub(super) fn next_from(&self, start: u32, is_wanted: impl Fn(Access) -> bool) -> Option<u32> {
        (start..self.files.len() as u32).find(|&index| is_wanted(self.files[index as usize].access))
    }

    /// Gives up the next file, while none is in use.
    pub(super) fn shed(&mut self) -> Option<File> {
        self.by_handle.clear();
        self.files.pop()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// Forgets the files that could not be closed.
    pub(super) fn clear(&mut self) {
        self.by_handle.clear();
        self.files.clear();
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn each_file_that_is_opened_is_given_up_once_and_never_while_in_use() {
        let (mut random, mut opens) = (Xoshiro256PlusPlus::seed_from_u64(1), OpenFiles::new(8));
        let (mut open, table_capacity) = (BTreeSet::new(), opens.by_handle.capacity());
        let busy = opens.find(b"busy", |_| unreachable!());
        opens.file(busy).users = 1;
        for _ in 0..20_000 {
            let handle = vec![random.random_range(0..10); random.random_range(127..=128)];
            let index = opens.find(&handle, |old| assert!(open.remove(old.handle.bytes())));
            let was_closed = opens.file(index).access == Access::Closed;
            opens.file(index).access = Access::Open(StateId::ANONYMOUS);
            assert_eq!(open.insert(handle), was_closed);
        }
        assert_eq!(opens.file(busy).handle.bytes(), b"busy");
        assert!(opens.by_handle.capacity() <= table_capacity);
        let shed = std::iter::from_fn(|| opens.shed())
            .filter(|it| it.users == 0)
            .map(|it| it.handle.bytes().to_vec());
        assert_eq!(shed.collect::<BTreeSet<_>>(), open);
    }
}
