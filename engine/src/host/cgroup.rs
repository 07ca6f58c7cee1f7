//! The limits that control groups, v1 or v2, put on this process.

use std::path::{Path, PathBuf};

use super::{field, read_trimmed};

/// For the two controllers that matter: the process's group, and each one above it.
#[derive(Debug, Clone)]
pub(crate) struct Cgroups {
    cpu: Vec<PathBuf>,
    memory: Vec<PathBuf>,
}

impl Cgroups {
    pub(crate) fn of_this_process() -> Self {
        Self::under(Path::new("/"))
    }

    fn under(root: &Path) -> Self {
        let [groups, mounts] = ["cgroup", "mountinfo"]
            .map(|name| read_trimmed(root.join("proc/self").join(name)).unwrap_or_default());
        let find = |controller| directories(root, &groups, &mounts, controller);
        Self { cpu: find("cpu"), memory: find("memory") }
    }

    /// In CPUs.
    pub(crate) fn cpu_quota(&self) -> Option<f64> {
        let quota = |group: &PathBuf| {
            let read = |name| read_trimmed(group.join(name));
            let v1 = || Some(read("cpu.cfs_quota_us")? + " " + &read("cpu.cfs_period_us")?);
            let text = read("cpu.max").or_else(v1)?;
            // No quota reads as "max" or -1.
            let mut times_us = text.split(' ').map(|word| word.parse::<u64>().ok());
            Some(times_us.next()?? as f64 / times_us.next()??.max(1) as f64)
        };
        self.cpu.iter().filter_map(quota).min_by(f64::total_cmp)
    }

    /// Summed over the CPUs on which the process's groups were throttled.
    pub(crate) fn throttled_ns(&self) -> u64 {
        let throttled = |group: &PathBuf| {
            let count = |name| field(group.join("cpu.stat"), ' ', name)?.parse::<u64>().ok();
            count("throttled_usec").map(|us| us * 1_000).or_else(|| count("throttled_time"))
        };
        self.cpu.iter().filter_map(throttled).sum()
    }

    /// What is left under the tightest limit. Cached files give way, so they count as free.
    pub(crate) fn available_memory_bytes(&self) -> Option<u64> {
        let available = |group: &PathBuf| {
            let read = |name: &str| read_trimmed(group.join(name))?.parse::<u64>().ok();
            let limits = ["memory.max", "memory.high", "memory.limit_in_bytes"];
            let limit = limits.into_iter().filter_map(read).min()?;
            let used = read("memory.current").or_else(|| read("memory.usage_in_bytes"));
            let cached = |list| -> u64 {
                let count = |name: &str| field(group.join("memory.stat"), ' ', name)?.parse().ok();
                count(&format!("total_{list}")).or_else(|| count(list)).unwrap_or(0)
            };
            let cached = cached("active_file") + cached("inactive_file");
            Some(limit.saturating_sub(used.unwrap_or(0).saturating_sub(cached)))
        };
        self.memory.iter().filter_map(available).min()
    }
}

/// A controller is in a v1 hierarchy if one names it, and otherwise in v2's.
fn directories(root: &Path, groups: &str, mounts: &str, controller: &str) -> Vec<PathBuf> {
    let names_it = |list: &str| list.split(',').any(|name| name == controller);
    let groups = || groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
    let v1 = groups().find(|(list, _)| names_it(list));
    let Some((_, group)) = v1.or_else(|| groups().find(|(list, _)| list.is_empty())) else {
        return Vec::new();
    };
    let within_mount = |line: &str| {
        let (place, system) = line.split_once(" - ")?;
        let (mut place, mut system) = (place.split(' '), system.split(' '));
        let (top, point) = (place.nth(3)?, place.next()?);
        let is_ours = match system.next()? {
            "cgroup" => v1.is_some() && names_it(system.nth(1)?),
            kind => v1.is_none() && kind == "cgroup2",
        };
        // A container's mount starts at its own group.
        let below = Path::new(group).strip_prefix(top).ok().filter(|_| is_ours)?;
        let point = root.join(point.trim_start_matches('/'));
        Some(below.ancestors().map(|group| point.join(group)).collect())
    };
    mounts.lines().find_map(within_mount).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::tree;

    #[test]
    fn v2_takes_the_tightest_limits_of_the_group_and_those_above_it() {
        let root = tree(&[
            ("proc/self/cgroup", "0::/pod/job"),
            (
                "proc/self/mountinfo",
                "9 8 0:5 / /proc rw - proc proc rw\n30 24 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw",
            ),
            ("cg/pod/cpu.max", "150000 100000"),
            ("cg/pod/cpu.stat", "nr_throttled 9\nthrottled_usec 700"),
            ("cg/pod/job/cpu.max", "max 100000"),
            ("cg/pod/memory.max", "9000"),
            ("cg/pod/job/memory.max", "max"),
            ("cg/pod/job/memory.high", "5000"),
            ("cg/pod/job/memory.current", "3000"),
            ("cg/pod/job/memory.stat", "inactive_file 700\nactive_file 300"),
        ]);
        let groups = Cgroups::under(root.path());
        assert_eq!((groups.cpu_quota(), groups.throttled_ns()), (Some(1.5), 700_000));
        assert_eq!(groups.available_memory_bytes(), Some(3_000));
    }

    #[test]
    fn v1_is_found_in_a_container_whose_mount_starts_at_its_group() {
        let mounts = "1 0 0:1 / /u rw - cgroup2 none rw\n\
                      2 0 0:2 /docker/a /set rw - cgroup cgroup rw,cpuset\n\
                      3 0 0:3 /docker/a /c rw - cgroup cgroup rw,cpu,cpuacct\n\
                      4 0 0:4 /docker/a /m rw - cgroup cgroup rw,memory";
        let root = tree(&[
            (
                "proc/self/cgroup",
                "5:cpuset:/x\n4:memory:/docker/a\n3:cpu,cpuacct:/docker/a/b\n0::/",
            ),
            ("proc/self/mountinfo", mounts),
            ("c/cpu.cfs_quota_us", "-1"),
            ("c/cpu.cfs_period_us", "100000"),
            ("c/b/cpu.cfs_quota_us", "30000"),
            ("c/b/cpu.cfs_period_us", "100000"),
            ("c/b/cpu.stat", "throttled_time 55"),
            ("m/memory.limit_in_bytes", "8000"),
            ("m/memory.usage_in_bytes", "2000"),
            ("m/memory.stat", "inactive_file 1\ntotal_inactive_file 500"),
        ]);
        let groups = Cgroups::under(root.path());
        assert_eq!((groups.cpu_quota(), groups.throttled_ns()), (Some(0.3), 55));
        assert_eq!(groups.available_memory_bytes(), Some(6_500));
    }

    #[test]
    fn without_cgroups_there_is_no_limit() {
        let groups = Cgroups::under(tree(&[]).path());
        assert_eq!((groups.cpu_quota(), groups.available_memory_bytes()), (None, None));
    }
}
