//! Time: on the wall, and as a thread spent it.

use std::fs::File;
use std::os::unix::fs::FileExt;

const NS_PER_SECOND: u64 = 1_000_000_000;

/// Nanoseconds on `CLOCK_MONOTONIC`, which all threads share. It does not start at zero.
#[inline]
pub fn now_ns() -> u64 {
    read_ns(libc::CLOCK_MONOTONIC)
}

#[inline]
fn read_ns(clock: libc::clockid_t) -> u64 {
    let mut time = timespec(0);
    // SAFETY: `time` is a valid place for the result.
    unsafe { libc::clock_gettime(clock, &mut time) };
    time.tv_sec as u64 * NS_PER_SECOND + time.tv_nsec as u64
}

#[inline]
pub(crate) fn timespec(time_ns: u64) -> libc::timespec {
    libc::timespec {
        tv_sec: (time_ns / NS_PER_SECOND) as _,
        tv_nsec: (time_ns % NS_PER_SECOND) as _,
    }
}

/// How long a thread has run, and waited to. Open and read it on that thread.
#[derive(Debug)]
pub struct ThreadUsage {
    schedstat: Option<File>,
}

impl ThreadUsage {
    pub fn open() -> Self {
        Self { schedstat: File::open("/proc/thread-self/schedstat").ok() }
    }

    /// `(cpu_ns, run_queue_wait_ns)` since the thread began. The wait is 0 if the kernel keeps none.
    pub fn read(&self) -> (u64, u64) {
        (read_ns(libc::CLOCK_THREAD_CPUTIME_ID), self.run_queue_wait_ns().unwrap_or(0))
    }

    fn run_queue_wait_ns(&self) -> Option<u64> {
        let mut text = [0; 96];
        let len = self.schedstat.as_ref()?.read_at(&mut text, 0).ok()?;
        str::from_utf8(&text[..len]).ok()?.split_ascii_whitespace().nth(1)?.parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn sleep_passes_on_the_clock_but_costs_no_cpu() {
        let usage = ThreadUsage::open();
        let (start_ns, (start_cpu_ns, _)) = (now_ns(), usage.read());
        std::thread::sleep(Duration::from_millis(100));
        assert!(now_ns() - start_ns >= 100_000_000);
        assert!((1..50_000_000).contains(&(usage.read().0 - start_cpu_ns)));
    }
}
