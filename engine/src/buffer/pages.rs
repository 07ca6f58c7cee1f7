//! Zeroed, page-aligned memory that is not resident until it is touched.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::{Deref, DerefMut};
use std::{ptr, slice};

/// A private mapping. Its address is stable, so the kernel may hold it while the owner moves.
#[derive(Debug)]
pub(crate) struct Pages {
    start: *mut u8,
    len: usize,
}

impl Pages {
    pub(crate) fn new(len: usize) -> Self {
        if len == 0 {
            return Self { start: ptr::dangling_mut(), len };
        }
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new anonymous mapping, at an address of the kernel's choice, aliases nothing.
        let start = unsafe { libc::mmap(ptr::null_mut(), len, access, flags, -1, 0) };
        if start == libc::MAP_FAILED {
            handle_alloc_error(Layout::array::<u8>(len).unwrap_or(Layout::new::<u8>()));
        }
        // A huge page would make 2 MiB resident for the first byte touched.
        // SAFETY: the range is the mapping just made, and this advice leaves its contents alone.
        unsafe { libc::madvise(start, len, libc::MADV_NOHUGEPAGE) };
        Self { start: start.cast(), len }
    }

    /// The address, without borrowing bytes that the kernel may be writing.
    pub(crate) fn start(&self) -> *mut u8 {
        self.start
    }
}

impl Deref for Pages {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the mapping is `len` initialised bytes, and lives as long as `self`.
        unsafe { slice::from_raw_parts(self.start, self.len) }
    }
}

impl DerefMut for Pages {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `deref`, and `self` is borrowed exclusively.
        unsafe { slice::from_raw_parts_mut(self.start, self.len) }
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        if self.len > 0 {
            // SAFETY: the mapping is ours, and no borrow of it outlives `self`.
            unsafe { libc::munmap(self.start.cast(), self.len) };
        }
    }
}
