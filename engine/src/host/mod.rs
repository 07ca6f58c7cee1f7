//! What this machine is, and what the process may use of it.

mod cgroup;
mod counters;
mod route;
mod timing;
mod topology;

use std::path::Path;
use std::{fs, io, ptr};

use self::cgroup::Cgroups;
pub(crate) use self::counters::HostCounters;
pub use self::route::interface_toward;
pub use self::timing::Timing;
pub use self::topology::Topology;

/// One bit a CPU, for as many as Linux supports. `cpu_set_t` stops at 1,024.
type CpuMask = [libc::c_ulong; 8192 / MASK_WORD_BITS];
const MASK_WORD_BITS: usize = libc::c_ulong::BITS as usize;
const NO_CPUS: CpuMask = [0; _];

/// The CPUs that the calling thread may use: one of each physical core, then their siblings.
pub fn allowed_cpus() -> Vec<usize> {
    let mut mask = NO_CPUS;
    // SAFETY: the kernel writes no more than the size given.
    if unsafe { libc::sched_getaffinity(0, size_of::<CpuMask>(), mask.as_mut_ptr().cast()) } != 0 {
        return vec![0];
    }
    let cpus = (0..mask.len() * MASK_WORD_BITS)
        .filter(|cpu| mask[cpu / MASK_WORD_BITS] >> (cpu % MASK_WORD_BITS) & 1 == 1);
    Topology::of_this_host().best_first(&cpus.collect::<Vec<_>>(), &[])
}

/// Pins the calling thread, and stops the kernel from delaying its timers to merge them.
pub fn pin_to(cpu: usize) -> io::Result<()> {
    // SAFETY: this option takes a number and touches no memory.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1 as libc::c_ulong) };
    let mut mask = NO_CPUS;
    *mask.get_mut(cpu / MASK_WORD_BITS).ok_or(io::ErrorKind::InvalidInput)? =
        1 << (cpu % MASK_WORD_BITS);
    // SAFETY: the kernel reads no more than the size given.
    match unsafe { libc::sched_setaffinity(0, size_of::<CpuMask>(), mask.as_ptr().cast()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Raises the limit on open files to the hard limit, and returns the limit now in force.
pub fn raise_file_limit() -> u64 {
    let mut limit = libc::rlimit { rlim_cur: 1024, rlim_max: 1024 };
    // SAFETY: `limit` is a valid place for the result.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) };
    let raised = libc::rlimit { rlim_cur: limit.rlim_max, ..limit };
    // SAFETY: `raised` is valid to read.
    let refused = unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &raised) } != 0;
    if refused { limit.rlim_cur } else { raised.rlim_cur }
}

/// How much memory the process may lock; `None` if there is no limit.
pub fn locked_memory_bytes() -> Option<u64> {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
    // SAFETY: `limit` is a valid place for the result.
    unsafe { libc::getrlimit(libc::RLIMIT_MEMLOCK, &mut limit) };
    (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur)
}

/// The last number of a kernel setting such as `net.ipv4.tcp_rmem`.
pub fn sysctl(name: &str) -> Option<u64> {
    let text = read_trimmed(Path::new("/proc/sys").join(name.replace('.', "/")))?;
    text.split_whitespace().next_back()?.parse().ok()
}

pub fn host_name() -> String {
    read_trimmed("/proc/sys/kernel/hostname").unwrap_or_else(|| "localhost".into())
}

pub fn kernel_release() -> String {
    read_trimmed("/proc/sys/kernel/osrelease").unwrap_or_else(|| "unknown".into())
}

/// The processor's name, or its architecture where the kernel gives no name.
pub fn cpu_model() -> String {
    field("/proc/cpuinfo", "model name").unwrap_or_else(|| std::env::consts::ARCH.into())
}

/// The effective user, the effective group and the supplementary groups.
pub fn user_ids() -> (u32, u32, Vec<u32>) {
    // SAFETY: the first two take nothing, and with a size of 0 `getgroups` only counts.
    let (uid, gid, count) =
        unsafe { (libc::geteuid(), libc::getegid(), libc::getgroups(0, ptr::null_mut()).max(0)) };
    let mut groups = vec![0; count as usize];
    // SAFETY: `groups` has room for `count` entries.
    let filled = unsafe { libc::getgroups(count, groups.as_mut_ptr()) };
    groups.truncate(filled.max(0) as usize);
    (uid, gid, groups)
}

/// What the process can use without swapping or passing a cgroup's limit; `u64::MAX` if unknown.
pub fn available_memory_bytes() -> u64 {
    let host_bytes = field("/proc/meminfo", "MemAvailable")
        .and_then(|text| text.strip_suffix(" kB")?.parse::<u64>().ok())
        .map(|kib| kib * 1024);
    let cgroup_bytes = Cgroups::of_this_process().available_memory_bytes();
    host_bytes.into_iter().chain(cgroup_bytes).min().unwrap_or(u64::MAX)
}

/// How many CPUs' worth of time the process's cgroups allow it, if they set a quota.
pub fn cpu_quota() -> Option<f64> {
    Cgroups::of_this_process().cpu_quota()
}

fn read_trimmed(path: impl AsRef<Path>) -> Option<String> {
    fs::read_to_string(path).ok().map(|text| text.trim().to_owned())
}

/// The first value of `name` in a file of `name: value` lines.
fn field(path: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    let mut pairs = text.lines().filter_map(|line| line.split_once(':'));
    pairs.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim().to_owned())
}

/// A directory that holds these files, in place of `/proc` or `/sys`.
#[cfg(test)]
fn tree(files: &[(&str, &str)]) -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    for (path, text) in files {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    root
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pinned_thread_has_one_cpu() {
        let pinned = std::thread::spawn(|| {
            let cpu = *allowed_cpus().last().unwrap();
            pin_to(cpu).unwrap();
            assert_eq!(allowed_cpus(), [cpu]);
            assert!(pin_to(1 << 20).is_err());
        });
        pinned.join().unwrap();
    }
}
