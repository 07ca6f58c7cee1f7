//! Time: on the wall, and as a thread spent it.

use std::fs::File;
use std::os::unix::fs::FileExt;

const NS_PER_SECOND: u64 = 1_000_000_000;

/// Nanoseconds on `CLOCK_MONOTONIC`, which all threads share. It does not start at zero.
#[inline]
pub fn now_ns() -> u64 {
    read_ns(libc::CLOCK_MONOTONIC)
}

/// Not rustix's, which may miss the vDSO and then quietly make a system call: it does before
/// Linux 6.4 in a binary with file capabilities, or with `use-libc-auxv` in a static one.
#[inline]
fn read_ns(clock: libc::clockid_t) -> u64 {
    let mut time = libc::timespec::default();
    // SAFETY: `time` is a valid place for the result.
    unsafe { libc::clock_gettime(clock, &mut time) };
    time.tv_sec as u64 * NS_PER_SECOND + time.tv_nsec as u64
}

/// How long a thread has run, and waited for a CPU.
#[derive(Debug, Clone, Copy, Default)]
pub struct Usage {
    pub cpu_ns: u64,
    /// 0 if the kernel keeps no such count.
    pub queued_ns: u64,
}

impl Usage {
    /// Of the calling thread, since it began. The wait takes a further system call.
    pub(crate) fn of_this_thread(with_queued: bool) -> Self {
        let queued_ns = with_queued.then(run_queue_wait_ns).flatten().unwrap_or(0);
        Self { cpu_ns: read_ns(libc::CLOCK_THREAD_CPUTIME_ID), queued_ns }
    }

    pub(crate) fn since(self, earlier: Self) -> Self {
        Self {
            cpu_ns: self.cpu_ns.saturating_sub(earlier.cpu_ns),
            queued_ns: self.queued_ns.saturating_sub(earlier.queued_ns),
        }
    }
}

fn run_queue_wait_ns() -> Option<u64> {
    thread_local! {
        static SCHEDSTAT: Option<File> = File::open("/proc/thread-self/schedstat").ok();
    }
    let mut text = [0; 96];
    let len = SCHEDSTAT.with(|file| file.as_ref()?.read_at(&mut text, 0).ok())?;
    str::from_utf8(&text[..len]).ok()?.split_ascii_whitespace().nth(1)?.parse().ok()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn sleep_passes_on_the_clock_but_costs_no_cpu() {
        let (start_ns, start) = (now_ns(), Usage::of_this_thread(true));
        std::thread::sleep(Duration::from_millis(100));
        assert!(now_ns() - start_ns >= 100_000_000);
        assert!((1..50_000_000).contains(&Usage::of_this_thread(true).since(start).cpu_ns));
    }
}
