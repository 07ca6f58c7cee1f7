//! Sharing a host's CPUs between its ranks.

use nfsload_engine::host::{self, Topology};
use serde::{Deserialize, Serialize};

/// A rank's place among those that may use the same CPUs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct CpuShare {
    index: usize,
    count: usize,
    /// Whether a rank with other CPUs may use some of these too.
    overlaps: bool,
}

/// What a rank may use.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Affinity {
    /// The same for all containers and namespaces on one kernel.
    machine: String,
    cpus: Vec<usize>,
}

impl Affinity {
    pub(super) fn here() -> Self {
        let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id");
        Self { machine: boot.unwrap_or_else(|_| host::host_name()), cpus: host::allowed_cpus() }
    }
}

impl CpuShare {
    pub(super) const ALONE: Self = Self { index: 0, count: 1, overlaps: false };

    pub(super) fn of(rank: usize, affinities: &[Affinity]) -> Self {
        let ours = &affinities[rank];
        let others =
            || affinities.iter().filter(|it| it.machine == ours.machine && it.cpus != ours.cpus);
        Self {
            index: affinities[..rank].iter().filter(|&it| it == ours).count(),
            count: affinities.iter().filter(|&it| it == ours).count(),
            overlaps: others().any(|it| it.cpus.iter().any(|cpu| ours.cpus.contains(cpu))),
        }
    }

    /// Its part of `cpus`, in their order: whole cores if there are enough, and never none.
    pub fn part_of(self, cpus: &[usize], topology: &Topology) -> Vec<usize> {
        let mut cores: Vec<usize> = cpus.iter().map(|&cpu| topology.core_of(cpu)).collect();
        cores.sort_unstable();
        cores.dedup();
        let shared = cpus.iter().copied();
        if cores.len() < self.count {
            return shared.skip(self.index % cpus.len()).step_by(self.count).collect();
        }
        let [start, end] =
            [self.index, self.index + 1].map(|index| index * cores.len() / self.count);
        shared.filter(|&cpu| cores[start..end].contains(&topology.core_of(cpu))).collect()
    }

    /// Whether another rank runs on some of its part of so many CPUs.
    pub(crate) fn is_contended(self, cpus: usize) -> bool {
        self.overlaps || cpus < self.count
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_with_the_same_cpus_on_one_machine_share_them_out() {
        let affinity =
            |machine: &str, cpus: &[usize]| Affinity { machine: machine.into(), cpus: cpus.into() };
        let all = [9_000, 9_001, 9_002, 9_003, 9_004];
        let affinities = [
            affinity("a", &all),
            affinity("b", &all),
            affinity("a", &all),
            affinity("b", &all[..1]),
        ];
        let shares = [0, 1, 2, 3].map(|rank| CpuShare::of(rank, &affinities));
        let part =
            |rank: usize, cpus: &[usize]| shares[rank].part_of(cpus, &Topology::of_this_host());
        assert_eq!([part(0, &all), part(2, &all), part(1, &all)], [&all[..2], &all[2..], &all]);
        assert_eq!([part(0, &[9_007]), part(2, &[9_007])], [[9_007], [9_007]]);
        assert_eq!(shares.map(|share| share.is_contended(5)), [false, true, false, true]);
        assert!(shares[0].is_contended(1));
    }
}
