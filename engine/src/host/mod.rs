//! What this machine is, and what the process may use of it.

mod cgroup;
mod counters;
mod route;
mod timing;
mod topology;

use std::num::NonZero;
use std::path::Path;
use std::{fs, io};

use rustix::process::{Resource, Rlimit, getegid, geteuid, getgroups, getrlimit, setrlimit};
use rustix::thread::set_current_timer_slack;

use self::cgroup::Cgroups;
pub(crate) use self::counters::HostCounters;
pub use self::route::interface_toward;
pub use self::timing::Timing;
pub use self::topology::Topology;

/// One bit a CPU, for as many as Linux supports. The masks of `core_affinity` and rustix stop at
/// 1,024, so a larger host would not even report its CPUs. Nor does the first say why a pin failed.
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
    // A refusal only makes sleeps end later.
    let _ = set_current_timer_slack(NonZero::new(1));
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
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let raised = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    raised.map_or(current, |()| maximum).unwrap_or(u64::MAX)
}

/// How much memory the process may lock; `None` if there is no limit.
pub fn locked_memory_bytes() -> Option<u64> {
    getrlimit(Resource::Memlock).current
}

/// The same, unless the process has the privilege to lock more.
pub(crate) fn lockable_memory_bytes() -> Option<u64> {
    let is_privileged = rustix::thread::capabilities(None)
        .is_ok_and(|sets| sets.effective.contains(rustix::thread::CapabilitySet::IPC_LOCK));
    locked_memory_bytes().filter(|_| !is_privileged)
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
    field("/proc/cpuinfo", ':', "model name").unwrap_or_else(|| std::env::consts::ARCH.into())
}

/// The effective user, the effective group and the supplementary groups.
pub fn user_ids() -> (u32, u32, Vec<u32>) {
    let groups = getgroups().unwrap_or_default().into_iter().map(|group| group.as_raw());
    (geteuid().as_raw(), getegid().as_raw(), groups.collect())
}

/// What the process can use without swapping, or passing a limit of its own or of a cgroup;
/// `u64::MAX` if unknown.
pub fn available_memory_bytes() -> u64 {
    let bytes = |path, name| {
        let kib = field(path, ':', name)?.strip_suffix(" kB")?.parse::<u64>().ok()?;
        Some(kib * 1024)
    };
    let left = |resource, used| {
        Some(getrlimit(resource).current?.saturating_sub(bytes("/proc/self/status", used)?))
    };
    let uncommitted = || {
        let [limit, used] = ["CommitLimit", "Committed_AS"].map(|it| bytes("/proc/meminfo", it));
        Some(limit?.saturating_sub(used?))
    };
    let limits = [
        bytes("/proc/meminfo", "MemAvailable"),
        (sysctl("vm.overcommit_memory") == Some(2)).then(uncommitted).flatten(),
        left(Resource::As, "VmSize"),
        left(Resource::Data, "VmData"),
    ];
    let cgroup_bytes = Cgroups::of_this_process().available_memory_bytes();
    limits.into_iter().flatten().chain(cgroup_bytes).min().unwrap_or(u64::MAX)
}

/// For the start of a program. glibc takes address space for each thread's heap 64 MiB at a time,
/// and keeps large blocks that are freed. Under `ulimit -v` or `-d`, both would hide what is left.
#[doc(hidden)]
pub fn spare_address_space() {
    #[cfg(target_env = "gnu")]
    if [Resource::As, Resource::Data].into_iter().any(|it| getrlimit(it).current.is_some()) {
        // SAFETY: these only set numbers in the allocator.
        unsafe {
            libc::mallopt(libc::M_ARENA_MAX, 1);
            libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
        }
    }
}

/// How many CPUs' worth of time the process's cgroups allow it, if they set a quota.
pub fn cpu_quota() -> Option<f64> {
    Cgroups::of_this_process().cpu_quota()
}

fn read_trimmed(path: impl AsRef<Path>) -> Option<String> {
    fs::read_to_string(path).ok().map(|text| text.trim().to_owned())
}

/// The first value of `name` in a file whose lines are a name, `separator` and a value.
fn field(path: impl AsRef<Path>, separator: char, name: &str) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    let mut pairs = text.lines().filter_map(|line| line.split_once(separator));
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
