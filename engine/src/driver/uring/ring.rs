//! The ring itself: probing its features, submitting and reaping.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::RawFd;
use std::rc::Rc;
use std::time::Duration;

use io_uring::types::Timespec;
use io_uring::{EnterFlags, IoUring, Probe, Submitter, cqueue, opcode, squeue};

use super::connection::Tag;

/// Keeps a far deadline from overflowing in the kernel.
const MAX_SLEEP_NS: u64 = 3_600_000_000_000;

/// The optional features: those to try, or those that the kernel granted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::driver) struct Features {
    pub single_issuer: bool,
    /// Completions are processed when we enter, and don't interrupt. Needs `single_issuer`.
    pub defer_taskrun: bool,
    pub registered_ring: bool,
    pub registered_files: bool,
    pub multishot: bool,
    /// Sends that post a completion (`IOSQE_CQE_SKIP_SUCCESS`) only if they fall short.
    pub unsignaled_sends: bool,
    /// The queues' size, if smaller than the connections would have it.
    pub max_entries: u32,
}

impl Features {
    pub(in crate::driver) const ALL: Self = Self {
        single_issuer: true,
        defer_taskrun: true,
        registered_ring: true,
        registered_files: true,
        multishot: true,
        unsignaled_sends: true,
        max_entries: 2048,
    };

    pub(in crate::driver) fn names(self) -> Vec<&'static str> {
        let all = [
            (self.single_issuer, "single issuer"),
            (self.defer_taskrun, "deferred task work"),
            (self.registered_ring, "registered ring"),
            (self.registered_files, "registered files"),
            (self.multishot, "multishot receive"),
            (self.unsignaled_sends, "sends without completions"),
        ];
        all.into_iter().filter_map(|(is_on, name)| is_on.then_some(name)).collect()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Completion {
    pub user_data: u64,
    pub result: i32,
    pub flags: u32,
}

pub(super) struct Ring {
    /// Kept because only it knows the registered ring. It borrows `ring`, so it comes first.
    submitter: Submitter<'static>,
    ring: Rc<IoUring>,
    pub features: Features,
    pub syscalls: u64,
    /// The latest timeout that was submitted, and when it expires.
    timeout: Box<Timespec>,
    timeout_ns: u64,
}

impl Ring {
    /// `requests` is how many a busy turn makes.
    pub(super) fn new(
        connections: usize,
        requests: usize,
        mut features: Features,
    ) -> io::Result<Self> {
        let ring = Rc::new(build(requests, &mut features)?);
        // That feature marks the oldest kernel whose sockets work as this driver expects.
        if !ring.params().is_feature_ext_arg() {
            return Err(io::Error::new(
                ErrorKind::Unsupported,
                "the kernel is older than Linux 5.11",
            ));
        }
        // SAFETY: the `Rc` keeps the ring at this address until after `submitter` is dropped,
        // and nothing borrows it mutably.
        let mut submitter = unsafe { &*Rc::as_ptr(&ring) }.submitter();
        features.registered_ring = features.registered_ring && submitter.register_ring_fd().is_ok();
        features.registered_files =
            features.registered_files && submitter.register_files(&vec![-1; connections]).is_ok();
        // Neither can be probed. Multishot receive came with zero-copy send, in Linux 6.0, and
        // the count of a send that fails part way came with deferred task work, in 6.1.
        let mut probe = Probe::new();
        features.multishot &= submitter.register_probe(&mut probe).is_ok()
            && probe.is_supported(opcode::SendZc::CODE);
        features.unsignaled_sends &= features.defer_taskrun;
        let mut ring =
            Self { submitter, ring, features, syscalls: 0, timeout: Box::default(), timeout_ns: 0 };
        // A seccomp profile may allow the set-up and yet forbid this.
        ring.enter(0)?;
        Ok(ring)
    }

    pub(super) fn submitter(&self) -> &Submitter<'_> {
        &self.submitter
    }

    /// Puts `fd` in a slot of the file table, or empties the slot with -1.
    pub(super) fn set_file(&mut self, slot: usize, fd: RawFd) -> io::Result<()> {
        if self.features.registered_files {
            self.syscalls += 1;
            self.submitter.register_files_update(slot as u32, &[fd])?;
        }
        Ok(())
    }

    fn queue(&self) -> squeue::SubmissionQueue<'_> {
        // SAFETY: one thread uses the ring, and no caller holds a queue while it takes another.
        unsafe { self.ring.submission_shared() }
    }

    pub(super) fn completion_capacity(&self) -> usize {
        self.ring.params().cq_entries() as usize
    }

    pub(super) fn free_entries(&self) -> usize {
        let queue = self.queue();
        queue.capacity() - queue.len()
    }

    /// # Safety
    /// Whatever `entry` refers to must stay valid until it completes.
    pub(super) unsafe fn push(&mut self, entry: &squeue::Entry) {
        // SAFETY: the caller's promise.
        unsafe { self.queue().push(entry) }.expect("room was checked with `free_entries`");
    }

    /// Whether there is something to submit, or completions that only an enter brings out.
    pub(super) fn needs_enter(&self) -> bool {
        let queue = self.queue();
        !queue.is_empty() || queue.taskrun() || queue.cq_overflow()
    }

    /// Whether the kernel has taken every entry, and holds back no completion for want of room.
    pub(super) fn is_flushed(&self) -> bool {
        let queue = self.queue();
        queue.is_empty() && !queue.cq_overflow()
    }

    fn completions(&self) -> cqueue::CompletionQueue<'_> {
        // SAFETY: as in `queue`.
        unsafe { self.ring.completion_shared() }
    }

    pub(super) fn has_completions(&self) -> bool {
        !self.completions().is_empty()
    }

    /// Submits, and sleeps until a completion, for at most the time that is `left`.
    ///
    /// A timeout of the enter's own would start and cancel a timer for each sleep. This one is a
    /// request, and serves every sleep until it expires.
    pub(super) fn sleep(&mut self, left: Range<u64>) -> io::Result<()> {
        if !(left.start + 1..=left.end).contains(&self.timeout_ns) {
            if self.free_entries() == 0 {
                return self.enter(0);
            }
            let sleep_ns = (left.end - left.start).min(MAX_SLEEP_NS);
            (*self.timeout, self.timeout_ns) =
                (Duration::from_nanos(sleep_ns).into(), left.start + sleep_ns);
            let entry = opcode::Timeout::new(&*self.timeout).build().user_data(Tag::NONE);
            // SAFETY: the kernel copies the time when it takes the entry, and the box outlives that.
            unsafe { self.push(&entry) };
        }
        self.enter(1)
    }

    /// Submits, and waits for that many completions.
    pub(super) fn enter(&mut self, completions: u32) -> io::Result<()> {
        self.syscalls += 1;
        let (queued, flags) = (self.queue().len() as u32, EnterFlags::GETEVENTS.bits());
        // SAFETY: there is no argument, and `push` vouches for the entries.
        let outcome =
            unsafe { self.submitter.enter::<libc::sigset_t>(queued, completions, flags, None) };
        match outcome.as_ref().map_err(io::Error::raw_os_error) {
            // With the last two, entries stay queued until some completions have been reaped.
            Err(Some(libc::EINTR | libc::EBUSY | libc::EAGAIN)) => Ok(()),
            _ => outcome.map(drop),
        }
    }

    pub(super) fn reap(&mut self, into: &mut Vec<Completion>) {
        into.extend(self.completions().map(|entry| Completion {
            user_data: entry.user_data(),
            result: entry.result(),
            flags: entry.flags(),
        }));
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        if self.features.registered_ring {
            // Otherwise the ring lasts as long as the thread, which is all that a failure costs.
            let _ = self.submitter.unregister_ring_fd();
        }
    }
}

/// Gives up set-up flags, newest first, until the kernel knows them all.
fn build(requests: usize, features: &mut Features) -> io::Result<IoUring> {
    let mut entries = requests.next_power_of_two().max(64).min(features.max_entries as usize);
    features.defer_taskrun &= features.single_issuer;
    loop {
        let mut builder = IoUring::builder();
        builder.setup_cqsize(4 * entries as u32);
        if features.single_issuer {
            builder.setup_single_issuer().setup_submit_all();
        }
        if features.defer_taskrun {
            builder.setup_defer_taskrun().setup_taskrun_flag();
        }
        let outcome = builder.build(entries as u32);
        match outcome.as_ref().map_err(io::Error::raw_os_error) {
            Err(Some(libc::EINVAL)) if features.defer_taskrun => features.defer_taskrun = false,
            Err(Some(libc::EINVAL)) if features.single_issuer => features.single_issuer = false,
            Err(Some(libc::ENOMEM)) if entries > 64 => entries /= 2,
            _ => return outcome,
        }
    }
}
