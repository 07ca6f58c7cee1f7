//! The files that a client keeps open for I/O.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};
use nfsload_rpc::fs::MAX_HANDLE_BYTES;
use nfsload_rpc::nfs41::StateId;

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

#[repr(C)]
pub(super) struct File {
    pub(super) access: Access,
    /// Calls in flight under its state, or to get one.
    pub(super) users: u32,
    /// Since the clock's hand last passed.
    was_used: bool,
    pub(super) handle: Handle,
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
    /// It must hold more files than there are calls in flight.
    pub(super) fn new(capacity: usize) -> Self {
        // A table that is at most half full tidies itself in place, without allocating.
        let (files, by_handle) =
            (Vec::with_capacity(capacity), HashTable::with_capacity(2 * capacity + 2));
        Self { capacity, files, by_handle, hasher: DefaultHashBuilder::default(), hand: 0 }
    }

    #[inline]
    pub(super) fn is_in_use(&self) -> bool {
        self.capacity > 0
    }

    #[inline]
    pub(super) fn file(&mut self, index: u32) -> &mut File {
        &mut self.files[index as usize]
    }

    /// The file's index. Shows `evicted` the open file that had to make way for it.
    #[inline]
    pub(super) fn find(&mut self, handle: &[u8], evicted: impl FnOnce(Handle, StateId)) -> u32 {
        let is_it = |&index: &u32| self.files[index as usize].handle.bytes() == handle;
        let index = match self.by_handle.find(self.hasher.hash_one(handle), is_it) {
            Some(&index) => index,
            None => self.admit(handle, evicted),
        };
        self.file(index).was_used = true;
        index
    }

    fn admit(&mut self, handle: &[u8], evicted: impl FnOnce(Handle, StateId)) -> u32 {
        let file =
            File { access: Access::Closed, users: 0, was_used: false, handle: Handle::new(handle) };
        let index = if self.files.len() < self.capacity {
            self.files.push(file);
            self.files.len() - 1
        } else {
            let index = self.least_needed();
            let old = std::mem::replace(&mut self.files[index], file);
            let hash = self.hasher.hash_one(old.handle.bytes());
            let entry = self.by_handle.find_entry(hash, |&other| other as usize == index);
            entry.expect("every file is in the table").remove();
            if let Access::Open(state) = old.access {
                evicted(old.handle, state);
            }
            index
        };
        let hash_of =
            |&index: &u32| self.hasher.hash_one(self.files[index as usize].handle.bytes());
        self.by_handle.insert_unique(self.hasher.hash_one(handle), index as u32, hash_of);
        index as u32
    }

    fn least_needed(&mut self) -> usize {
        loop {
            self.hand = (self.hand + 1) % self.files.len();
            let file = &mut self.files[self.hand];
            if !std::mem::take(&mut file.was_used) && file.users == 0 {
                return self.hand;
            }
        }
    }

    /// The server has forgotten them.
    pub(super) fn lose_all(&mut self) {
        let open = self.files.iter_mut().filter(|file| matches!(file.access, Access::Open(_)));
        open.for_each(|file| file.access = Access::Lost);
    }

    /// The first file from this index on that `is_wanted`.
    pub(super) fn next_from(&self, start: u32, is_wanted: impl Fn(Access) -> bool) -> Option<u32> {
        (start..self.files.len() as u32).find(|&index| is_wanted(self.files[index as usize].access))
    }

    /// Gives up the next open file, while none is in use. After the last, it is empty.
    pub(super) fn shed(&mut self) -> Option<(Handle, StateId)> {
        self.by_handle.clear();
        std::iter::from_fn(|| self.files.pop()).find_map(|file| match file.access {
            Access::Open(state) => Some((file.handle, state)),
            _ => None,
        })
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
        let busy = opens.find(b"busy", |_, _| unreachable!());
        opens.file(busy).users = 1;
        for _ in 0..20_000 {
            let handle = vec![random.random_range(0..10); random.random_range(127..=128)];
            let index = opens.find(&handle, |old, _| assert!(open.remove(old.bytes())));
            let was_closed = opens.file(index).access == Access::Closed;
            opens.file(index).access = Access::Open(StateId::ANONYMOUS);
            assert_eq!(open.insert(handle), was_closed);
        }
        assert_eq!(opens.file(busy).handle.bytes(), b"busy");
        assert!(opens.by_handle.capacity() <= table_capacity);
        let shed = std::iter::from_fn(|| opens.shed()).map(|(handle, _)| handle.bytes().to_vec());
        assert_eq!(shed.collect::<BTreeSet<_>>(), open);
    }
}
