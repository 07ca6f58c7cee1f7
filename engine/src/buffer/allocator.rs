//! Keeping a shard's small blocks off the cache lines of other threads.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::ptr;

const LINE_BYTES: usize = 64;
/// What `malloc` aligns to, for a block at least that long.
const MALLOC_ALIGN: usize = 2 * size_of::<usize>();
/// glibc recycles no larger block from one thread to another.
const SMALL_BYTES: usize = 2048;

thread_local! {
    static IS_SHARD: Cell<bool> = const { Cell::new(false) };
}

/// The C library's allocator, except that a shard's small blocks get whole cache lines.
///
/// A thread's cache in `malloc` hands out again what that thread freed, such as a message from
/// another thread, and so can put two shards' counters side by side. Programs that run several
/// shards should make this their `#[global_allocator]`.
#[derive(Debug, Clone, Copy, Default)]
pub struct ShardAllocator;

impl ShardAllocator {
    pub(crate) fn mark_shard_thread() {
        IS_SHARD.set(true);
    }
}

/// The layout to ask `posix_memalign` for, if `malloc` won't do.
fn aligned(size: usize, align: usize) -> Option<(usize, usize)> {
    if size <= SMALL_BYTES && IS_SHARD.get() {
        return Some((size.next_multiple_of(LINE_BYTES), align.max(LINE_BYTES)));
    }
    (align > MALLOC_ALIGN.min(size)).then_some((size, align.max(size_of::<usize>())))
}

// SAFETY: every block comes from the C library with at least the size and alignment asked for,
// and `free` and `realloc` take any of them.
unsafe impl GlobalAlloc for ShardAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Some((size, align)) = aligned(layout.size(), layout.align()) else {
            // SAFETY: `malloc` has no preconditions.
            return unsafe { libc::malloc(layout.size()).cast() };
        };
        let mut block = ptr::null_mut();
        // SAFETY: the alignment is a power of two, and at least that of a pointer.
        let error = unsafe { libc::posix_memalign(&mut block, align, size) };
        if error == 0 { block.cast() } else { ptr::null_mut() }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise, and the new block is that long.
        unsafe {
            if aligned(layout.size(), layout.align()).is_none() {
                return libc::calloc(1, layout.size()).cast();
            }
            let block = self.alloc(layout);
            if !block.is_null() {
                block.write_bytes(0, layout.size());
            }
            block
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller's promise, and both blocks hold the bytes that are copied.
        unsafe {
            if aligned(new_size, layout.align()).is_none() {
                return libc::realloc(block.cast(), new_size).cast();
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(new_size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, layout.size().min(new_size));
                self.dealloc(block, layout);
            }
            moved
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        // SAFETY: the caller's promise that the block is one of ours.
        unsafe { libc::free(block.cast()) }
    }
}
