//! Finds out which heap lines each of two shards writes, by letting one run at a time.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::allocator::{Block, with_list};

pub(super) const LINE: usize = 64;
const SOLO: Duration = Duration::from_millis(300);
const NAP: Duration = Duration::from_millis(1);

static HOLD: [AtomicBool; 2] = [const { AtomicBool::new(false) }; 2];
static HELD: [AtomicBool; 2] = [const { AtomicBool::new(false) }; 2];

pub(super) struct Writes {
    pub(super) blocks: Vec<Block>,
    /// For each shard, the lines that it changed: the line's number, and the index of the block.
    pub(super) changed: [BTreeSet<(usize, usize)>; 2],
}

/// Call it on the control thread, which then writes nothing meanwhile.
pub(super) fn watch() -> Writes {
    let shards = [0, 1].map(Shard::find);
    // A shard that stopped inside the list would block every other thread.
    let hold = |shard: &Shard| assert_eq!(with_list(|_| shard.hold()), Some(true));
    shards.iter().for_each(hold);
    let blocks: Vec<Block> = with_list(|live| live.values().copied().collect()).unwrap();
    let mut before = snapshot(&blocks);
    let changed = shards.each_ref().map(|shard| {
        shard.release();
        sleep(SOLO);
        hold(shard);
        let after = snapshot(&blocks);
        let mut changed = BTreeSet::new();
        for (index, block) in blocks.iter().enumerate() {
            let bytes = before[index].iter().zip(&after[index]).zip(block.start..);
            changed.extend(
                bytes.filter(|((old, new), _)| old != new).map(|(_, at)| (at / LINE, index)),
            );
        }
        before = after;
        changed
    });
    Writes { blocks, changed }
}

/// Through the kernel, since the blocks are not ours to borrow.
fn snapshot(blocks: &[Block]) -> Vec<Vec<u8>> {
    let memory = File::open("/proc/self/mem").unwrap();
    let read = |block: &Block| {
        let mut bytes = vec![0; block.len];
        memory.read_exact_at(&mut bytes, block.start as u64).unwrap();
        bytes
    };
    blocks.iter().map(read).collect()
}

/// Runs on when dropped.
struct Shard {
    index: usize,
    thread_id: libc::pid_t,
}

impl Shard {
    fn find(index: usize) -> Self {
        let name = format!("shard-{index}\n");
        let mut tasks = fs::read_dir("/proc/self/task").unwrap().flatten();
        let task = tasks.find(|task| {
            fs::read_to_string(task.path().join("comm")).is_ok_and(|comm| comm == name)
        });
        let thread_id =
            task.expect("the shard runs").file_name().to_str().unwrap().parse().unwrap();
        Self { index, thread_id }
    }

    /// Parks the thread in a signal handler, and says whether it got there.
    fn hold(&self) -> bool {
        let signal = libc::SIGRTMIN() + self.index as libc::c_int;
        HOLD[self.index].store(true, SeqCst);
        // SAFETY: the handler only sleeps and uses atomics, and the thread is one of ours.
        unsafe {
            libc::signal(signal, stay as extern "C" fn(libc::c_int) as libc::sighandler_t);
            libc::syscall(libc::SYS_tgkill, libc::getpid(), self.thread_id, signal);
        }
        self.becomes_held(true)
    }

    fn release(&self) {
        HOLD[self.index].store(false, SeqCst);
        self.becomes_held(false);
    }

    fn becomes_held(&self, held: bool) -> bool {
        let start = Instant::now();
        while HELD[self.index].load(SeqCst) != held && start.elapsed() < Duration::from_secs(10) {
            sleep(NAP);
        }
        HELD[self.index].load(SeqCst) == held
    }
}

impl Drop for Shard {
    fn drop(&mut self) {
        self.release();
    }
}

extern "C" fn stay(signal: libc::c_int) {
    let index = (signal - libc::SIGRTMIN()) as usize;
    HELD[index].store(true, SeqCst);
    while HOLD[index].load(SeqCst) {
        sleep(NAP);
    }
    HELD[index].store(false, SeqCst);
}
