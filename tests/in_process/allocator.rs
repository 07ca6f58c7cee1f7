//! This program's allocator, which counts what shards allocate and can list the live blocks.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use nfsload_engine::ShardAllocator;

pub(crate) static SHARD_ALLOCATIONS: AtomicU64 = AtomicU64::new(0);
static LISTING: AtomicBool = AtomicBool::new(false);
/// Roomy from the start, so that its own blocks don't come between those that it lists.
static LIVE: LazyLock<Mutex<HashMap<usize, Block>>> =
    LazyLock::new(|| Mutex::new(HashMap::with_capacity(1 << 16)));

#[global_allocator]
static ALLOCATOR: Watching = Watching;

/// Who allocated a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    Shard(usize),
    /// The control thread, for the whole session. Any shard may read these.
    Session,
    /// The control thread, for one trial: the job, and each shard's interval queues.
    Trial,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Block {
    pub(crate) start: usize,
    pub(crate) len: usize,
    pub(crate) owner: Owner,
}

thread_local! {
    static OWNER: Cell<Option<Owner>> = {
        let mut name = [0u8; 16];
        // SAFETY: the kernel writes at most 16 bytes.
        unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
        Cell::new(name.starts_with(b"shard-").then(|| Owner::Shard(usize::from(name[6] - b'0'))))
    };
    static HOLDS_LIST: Cell<bool> = const { Cell::new(false) };
}

/// Shards are known by their threads' names, so only one test at a time may have any.
pub(crate) fn sole_use_of_shards() -> MutexGuard<'static, ()> {
    static SHARDS: Mutex<()> = Mutex::new(());
    SHARDS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lists the blocks that this thread allocates from now on as `owner`'s, or not at all.
pub(crate) fn allocate_as(owner: Option<Owner>) {
    OWNER.set(owner);
}

/// Blocks are listed while this lives.
pub(crate) struct Listing(());

impl Listing {
    pub(crate) fn start() -> Self {
        with_list(HashMap::clear);
        LISTING.store(true, SeqCst);
        Self(())
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        LISTING.store(false, SeqCst);
    }
}

/// No other thread is inside the list while `work` runs. Does nothing if this one is already.
pub(crate) fn with_list<R>(work: impl FnOnce(&mut HashMap<usize, Block>) -> R) -> Option<R> {
    if HOLDS_LIST.replace(true) {
        return None;
    }
    let result = work(&mut LIVE.lock().unwrap_or_else(PoisonError::into_inner));
    HOLDS_LIST.set(false);
    Some(result)
}

struct Watching;

// SAFETY: the program's real allocator does the work. Growing and zeroing go through `alloc` too.
unsafe impl GlobalAlloc for Watching {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise.
        let pointer = unsafe { ShardAllocator.alloc(layout) };
        let Some(owner) = OWNER.get() else { return pointer };
        if let Owner::Shard(_) = owner {
            SHARD_ALLOCATIONS.fetch_add(1, SeqCst);
        }
        if LISTING.load(SeqCst) {
            let start = pointer.addr();
            with_list(|live| live.insert(start, Block { start, len: layout.size(), owner }));
        }
        pointer
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        if LISTING.load(SeqCst) {
            with_list(|live| live.remove(&pointer.addr()));
        }
        // SAFETY: the caller's promise.
        unsafe { ShardAllocator.dealloc(pointer, layout) }
    }
}
