//! Real shards on real sockets allocate nothing once they have warmed up.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use nfsload_engine::{DriverKind, Interval, Observer, Poll, Session, Settings, Task, Trial, host};
use nfsload_pacing::Arrivals;
use nfsload_rpc::message::Credential;
use nfsload_rpc::{Transport, Version};
use nfsload_server::{Config, Server};
use nfsload_tests::{drivers, target};
use nfsload_workload::Workload;

static SHARD_ALLOCATIONS: AtomicU64 = AtomicU64::new(0);

#[global_allocator]
static ALLOCATOR: Counting = Counting;

struct Counting;

thread_local! {
    static IS_SHARD: bool = {
        let mut name = [0u8; 16];
        // SAFETY: the kernel writes at most 16 bytes.
        unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
        name.starts_with(b"shard-")
    };
}

// SAFETY: the system's allocator does the work. Growing and zeroing go through `alloc` too.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if IS_SHARD.with(|is_shard| *is_shard) {
            SHARD_ALLOCATIONS.fetch_add(1, Ordering::Relaxed);
        }
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// The count at the end of each second.
struct Counts(Vec<u64>);

impl Observer for Counts {
    fn note(&mut self, _: &str) {}
    fn progress(&mut self, _: Task, _: u64, _: Option<u64>) {}
    fn finished(&mut self, _: Task) {}
    fn interval(&mut self, _: bool, _: &Interval) {
        self.0.push(SHARD_ALLOCATIONS.load(Ordering::Relaxed));
    }
}

#[test]
fn a_shard_in_steady_state_does_not_allocate() {
    let server = Server::start(Config::default()).unwrap();
    for (driver, rate) in drivers().iter().zip([None, Some(2000.0)]) {
        let settings = Settings {
            targets: vec![target(server.address(), "/").parse().unwrap()],
            credential: Credential::None,
            workload: Workload::built_in("mixed").unwrap(),
            shard_cpus: host::allowed_cpus()[..1].into(),
            connections: 4,
            depth: 32,
            driver: Some(if *driver == "mio" { DriverKind::Mio } else { DriverKind::Uring }),
            poll: Poll::Sleep,
            timeout: None,
            version: Version::V3,
            transport: Transport::Tcp,
            retries: 0,
            verify: false,
            seed: 1,
            keep: false,
        };
        let (warmup, duration) = (Duration::from_millis(500), Duration::from_secs(3));
        let trial = Trial {
            rate,
            arrivals: Arrivals::Poisson,
            processes: None,
            raw_samples: false,
            warmup,
            duration,
        };
        let mut counts = Counts(Vec::new());
        let mut session = Session::open(settings, Arc::default(), &mut counts).unwrap();
        let measured = session.measure(&trial, &mut counts).unwrap();
        session.close(&mut counts).unwrap();

        assert!(measured.completed > 1000);
        assert!(counts.0[0] > 0, "the allocator does not recognise the shard");
        // The last count is taken after the end, when the shard has summed up.
        assert_eq!(counts.0[0], counts.0[2], "with {driver}");
    }
}
