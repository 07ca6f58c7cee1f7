//! Which CPUs share a core, and which sit next to a network card.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::read_trimmed;

/// A VLAN on a bridge on a bond is three deep.
const MAX_STACKED_INTERFACES: usize = 8;

/// A view of sysfs. What it doesn't tell counts as one core a CPU, all on one node.
#[derive(Debug, Clone)]
pub struct Topology {
    sysfs: PathBuf,
}

impl Topology {
    pub fn of_this_host() -> Self {
        Self::at("/sys")
    }

    pub fn at(sysfs: impl Into<PathBuf>) -> Self {
        Self { sysfs: sysfs.into() }
    }

    /// Names a physical core by its lowest CPU.
    pub fn core_of(&self, cpu: usize) -> usize {
        self.lowest_in(cpu, "topology/thread_siblings_list")
    }

    /// The CPU, its core, its last cache and its package, each named by its lowest CPU.
    pub(crate) fn domains_of(&self, cpu: usize) -> [usize; 4] {
        let lists = ["cache/index3/shared_cpu_list", "topology/core_siblings_list"];
        let [cache, package] = lists.map(|list| self.lowest_in(cpu, list));
        [cpu, self.core_of(cpu), cache, package]
    }

    fn lowest_in(&self, cpu: usize, list: &str) -> usize {
        read_trimmed(self.cpu(cpu).join(list))
            .and_then(|list| list.split([',', '-']).next()?.parse().ok())
            .unwrap_or(cpu)
    }

    /// One CPU of each core and then their siblings, each group with those of `nodes` first.
    pub fn best_first(&self, cpus: &[usize], nodes: &[usize]) -> Vec<usize> {
        let mut threads_seen = HashMap::new();
        let rank = |&cpu: &usize| {
            let seen = threads_seen.entry(self.core_of(cpu)).or_insert(0);
            *seen += 1;
            let is_near = |node| self.cpu(cpu).join(format!("node{node}")).exists();
            (*seen, !nodes.iter().any(is_near), cpu)
        };
        let mut ranked: Vec<_> = cpus.iter().map(rank).collect();
        ranked.sort_unstable();
        ranked.into_iter().map(|(.., cpu)| cpu).collect()
    }

    pub fn has_several_nodes(&self) -> bool {
        read_trimmed(self.sysfs.join("devices/system/node/online"))
            .is_some_and(|list| list.contains([',', '-']))
    }

    /// The NUMA nodes of the cards behind the interface with this index.
    pub fn nodes_of_interface(&self, index: u32) -> Vec<usize> {
        self.interface(index)
            .map_or_else(Vec::new, |interface| nodes_under(&interface, MAX_STACKED_INTERFACES))
    }

    /// Its directory, if it is a card or is stacked on others. The speed of a veth is made up.
    pub(super) fn physical_interface(&self, index: u32) -> Option<PathBuf> {
        self.interface(index)
            .filter(|at| at.join("device").exists() || entries(at).any(|it| is_lower(&it)))
    }

    fn interface(&self, index: u32) -> Option<PathBuf> {
        entries(&self.sysfs.join("class/net"))
            .find(|path| read_trimmed(path.join("ifindex")) == Some(index.to_string()))
    }

    pub fn governor(&self, cpu: usize) -> Option<String> {
        read_trimmed(self.cpu(cpu).join("cpufreq/scaling_governor"))
    }

    pub fn clock_source(&self) -> Option<String> {
        read_trimmed(self.sysfs.join("devices/system/clocksource/clocksource0/current_clocksource"))
    }

    fn cpu(&self, cpu: usize) -> PathBuf {
        self.sysfs.join(format!("devices/system/cpu/cpu{cpu}"))
    }
}

fn nodes_under(interface: &Path, levels: usize) -> Vec<usize> {
    // A virtio card's node is on the PCI device above it. No node reads as -1.
    let node = |file| read_trimmed(interface.join(file))?.parse().ok();
    let own = ["device/numa_node", "device/../numa_node"].into_iter().find_map(node);
    let lower = entries(interface).filter(|path| levels > 0 && is_lower(path));
    own.into_iter().chain(lower.flat_map(|path| nodes_under(&path, levels - 1))).collect()
}

fn is_lower(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"lower_"))
}

fn entries(directory: &Path) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path())
}
