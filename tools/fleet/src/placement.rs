//! How many shards and connections there are, and which CPU each thread gets.

use std::collections::HashSet;
use std::net::{IpAddr, ToSocketAddrs};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use nfsload_engine::host::{self, Topology};
use nfsload_engine::{Error, Target, lane_count};

const CONNECTIONS_PER_SHARD: usize = 4;
/// From this many cores on, one is left for interrupts and the control thread.
const LARGE_HOST_CORES: usize = 8;
const RESOLVE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy)]
pub(crate) struct Constraints<'a> {
    /// Best first, and never empty.
    pub(crate) allowed: &'a [usize],
    /// Some of `allowed`.
    pub(crate) cpus: Option<&'a [usize]>,
    /// In CPUs.
    pub(crate) quota: Option<f64>,
    pub(crate) shards: Option<usize>,
    pub(crate) connections: Option<usize>,
    pub(crate) targets: usize,
    pub(crate) built_in_server: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Placement {
    pub(crate) shard_cpus: Vec<usize>,
    pub(crate) server_cpu: Option<usize>,
    pub(crate) connections: usize,
}

impl Constraints<'_> {
    pub(crate) fn place(&self, topology: &Topology) -> Result<Placement, Error> {
        let (mut pool, spare) = self.pool(topology);
        let by_quota = self.quota.filter(|_| self.cpus.is_none()).map_or(usize::MAX, |quota| {
            (quota as usize).saturating_sub(self.built_in_server.into())
        });
        let shards = self.shards.unwrap_or_else(|| self.most_shards(pool.len().min(by_quota)));
        pool.extend(spare);
        let shard_cpus: Vec<_> = pool.into_iter().cycle().take(shards).collect();
        let server_cpu = self.built_in_server.then(|| self.server_cpu(&shard_cpus, topology));
        Ok(Placement { connections: self.connections(shards)?, shard_cpus, server_cpu })
    }

    /// The CPUs that get a shard by default, and further ones for when --shards asks for more.
    fn pool(&self, topology: &Topology) -> (Vec<usize>, Vec<usize>) {
        if let Some(cpus) = self.cpus {
            return (cpus.to_vec(), Vec::new());
        }
        let mut cpus = self.allowed.to_vec();
        let server_cpu = cpus.pop_if(|_| self.built_in_server && self.allowed.len() > 1);
        let mut taken_cores: HashSet<_> =
            server_cpu.iter().map(|&cpu| topology.core_of(cpu)).collect();
        let (mut pool, mut spare): (Vec<_>, Vec<_>) =
            cpus.iter().partition(|&&cpu| taken_cores.insert(topology.core_of(cpu)));
        spare.sort_by_key(|&cpu| {
            server_cpu.is_some_and(|it| topology.core_of(it) == topology.core_of(cpu))
        });
        if taken_cores.len() >= LARGE_HOST_CORES {
            // Linux does most of its housekeeping on the lowest CPU.
            let lowest = (0..pool.len()).min_by_key(|&index| pool[index]).unwrap_or(0);
            spare.insert(0, pool.remove(lowest));
        }
        (pool, spare)
    }

    fn server_cpu(&self, shard_cpus: &[usize], topology: &Topology) -> usize {
        let taken: Vec<_> = shard_cpus.iter().map(|&cpu| topology.core_of(cpu)).collect();
        let mut free = self.allowed.iter().copied().filter(|cpu| !shard_cpus.contains(cpu));
        let apart = free.clone().find(|&cpu| !taken.contains(&topology.core_of(cpu)));
        apart.or(free.next()).unwrap_or(self.allowed[self.allowed.len() - 1])
    }

    fn most_shards(&self, cores: usize) -> usize {
        let fits = |&shards: &usize| {
            self.connections.is_none_or(|given| lane_count(shards, self.targets) <= given)
        };
        (1..=cores).rev().find(fits).unwrap_or(1)
    }

    fn connections(&self, shards: usize) -> Result<usize, Error> {
        let least = lane_count(shards, self.targets);
        match self.connections {
            None => Ok((CONNECTIONS_PER_SHARD * shards).next_multiple_of(least)),
            Some(given) if given >= least => Ok(given),
            Some(given) => Err(Error::Usage(format!(
                "--connections {given} is too few to spread the shards ({shards}) evenly over the \
                 targets ({}): give at least {least}{}",
                self.targets,
                if shards > 1 { ", or lower --shards" } else { "" }
            ))),
        }
    }
}

impl Placement {
    pub(crate) fn shares_a_cpu(&self) -> bool {
        let mut cpus: Vec<_> = self.shard_cpus.iter().chain(&self.server_cpu).collect();
        cpus.sort_unstable();
        cpus.windows(2).any(|pair| pair[0] == pair[1])
    }
}

/// The allowed CPUs, best first for reaching these targets.
pub fn cpus_toward(targets: &[Target], topology: &Topology) -> Vec<usize> {
    let nodes: Vec<_> = targets
        .iter()
        .filter(|_| topology.has_several_nodes())
        .filter_map(|target| host::interface_toward(address_of(&target.host)?))
        .flat_map(|interface| topology.nodes_of_interface(interface))
        .collect();
    topology.best_first(&host::allowed_cpus(), &nodes)
}

/// A name that doesn't resolve is left for mounting to explain.
fn address_of(host: &str) -> Option<IpAddr> {
    let ((sender, receiver), name) = (mpsc::channel(), host.to_owned());
    // The resolver takes no deadline, so a slow one is left behind.
    thread::Builder::new().spawn(move || drop(sender.send((name, 0).to_socket_addrs()))).ok()?;
    Some(receiver.recv_timeout(RESOLVE_TIMEOUT).ok()?.ok()?.next()?.ip())
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    const REMOTE: Constraints<'static> = Constraints {
        allowed: &[0, 2, 1, 3],
        cpus: None,
        quota: None,
        shards: None,
        connections: None,
        targets: 1,
        built_in_server: false,
    };
    const LARGE: [usize; 8] = [4, 5, 6, 7, 0, 1, 2, 3];
    const BUILT_IN: Constraints<'static> = Constraints { built_in_server: true, ..REMOTE };

    #[test]
    fn defaults_follow_the_cores_the_server_and_the_connections() {
        for (constraints, shard_cpus, server_cpu, connections, shared) in [
            (REMOTE, &[0, 2, 1, 3][..], None, 16, false),
            (BUILT_IN, &[0, 2, 1], Some(3), 12, false),
            (Constraints { allowed: &[5], ..BUILT_IN }, &[5], Some(5), 4, true),
            (Constraints { cpus: Some(&[0, 3]), ..BUILT_IN }, &[0, 3], Some(2), 8, false),
            (Constraints { shards: Some(5), ..REMOTE }, &[0, 2, 1, 3, 0], None, 20, true),
            (Constraints { connections: Some(1), ..REMOTE }, &[0], None, 1, false),
            (Constraints { quota: Some(2.5), ..REMOTE }, &[0, 2], None, 8, false),
            (Constraints { quota: Some(2.5), ..BUILT_IN }, &[0], Some(2), 4, false),
            (Constraints { quota: Some(0.3), ..REMOTE }, &[0], None, 4, false),
            (Constraints { quota: Some(1.0), shards: Some(2), ..REMOTE }, &[0, 2], None, 8, false),
            (Constraints { allowed: &LARGE, ..REMOTE }, &[4, 5, 6, 7, 1, 2, 3], None, 28, false),
            (
                Constraints { cpus: Some(&LARGE), allowed: &LARGE, ..REMOTE },
                &LARGE,
                None,
                32,
                false,
            ),
            (Constraints { targets: 3, ..REMOTE }, &[0, 2, 1, 3], None, 24, false),
            (
                Constraints { targets: 3, connections: Some(6), ..REMOTE },
                &[0, 2, 1],
                None,
                6,
                false,
            ),
        ] {
            let placed = constraints.place(&Topology::at("/nonexistent")).unwrap();
            assert_eq!(
                placed,
                Placement { shard_cpus: shard_cpus.into(), server_cpu, connections }
            );
            assert_eq!(placed.shares_a_cpu(), shared);
        }
    }

    #[test]
    fn what_cannot_work_says_what_would() {
        let few = Constraints { shards: Some(2), connections: Some(1), ..REMOTE };
        let error = few.place(&Topology::at("/nonexistent")).unwrap_err();
        assert!(error.to_string().contains("at least 2"));
    }

    /// Two nodes of two cores of two threads, numbered in that order, and some interfaces.
    fn two_sockets() -> (tempfile::TempDir, Topology) {
        let sysfs = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = sysfs.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{text}\n")).unwrap();
        };
        write("devices/system/node/online", "0-1");
        for cpu in 0..8 {
            let at = format!("devices/system/cpu/cpu{cpu}");
            let siblings = format!("{}-{}", cpu & !1, cpu | 1);
            write(&format!("{at}/topology/thread_siblings_list"), &siblings);
            write(&format!("{at}/node{}/cpulist", cpu / 4), "");
        }
        for (index, name) in ["lo", "card", "vlan", "virtio", "nodeless"].iter().enumerate() {
            write(&format!("class/net/{name}/ifindex"), &(index + 1).to_string());
        }
        write("class/net/card/device/numa_node", "1");
        write("class/net/nodeless/device/numa_node", "-1");
        write("devices/pci/numa_node", "1");
        write("devices/pci/virtio0/vendor", "");
        symlink("../card", sysfs.path().join("class/net/vlan/lower_card")).unwrap();
        symlink("../../../devices/pci/virtio0", sysfs.path().join("class/net/virtio/device"))
            .unwrap();
        let topology = Topology::at(sysfs.path());
        (sysfs, topology)
    }

    #[test]
    fn cores_come_before_siblings_and_the_cards_node_first() {
        let (_sysfs, topology) = two_sockets();
        assert!(topology.has_several_nodes());
        let order = |cpus: &[usize], interface| {
            topology.best_first(cpus, &topology.nodes_of_interface(interface))
        };
        let all = [0, 1, 2, 3, 4, 5, 6, 7];
        for interface in [2, 3, 4] {
            assert_eq!(order(&all, interface), [4, 6, 0, 2, 5, 7, 1, 3], "{interface}");
        }
        for interface in [1, 5, 99] {
            assert_eq!(order(&all, interface), [0, 2, 4, 6, 1, 3, 5, 7], "{interface}");
        }
        assert_eq!(order(&[0, 1, 3, 4, 5], 1), [0, 3, 4, 1, 5]);
    }

    #[test]
    fn each_thread_gets_a_whole_core_if_there_is_one() {
        let (_sysfs, topology) = two_sockets();
        for (constraints, shard_cpus, server_cpu) in [
            (BUILT_IN, &[0][..], 2),
            (Constraints { allowed: &[0, 2, 4, 6, 1, 3, 5, 7], ..BUILT_IN }, &[0, 2, 4], 6),
            (Constraints { shards: Some(2), ..BUILT_IN }, &[0, 1], 2),
            (Constraints { shards: Some(1), ..BUILT_IN }, &[0], 2),
            (Constraints { cpus: Some(&[1]), ..BUILT_IN }, &[1], 2),
            (Constraints { shards: Some(3), ..BUILT_IN }, &[0, 1, 2], 3),
            (Constraints { allowed: &[0, 1], ..BUILT_IN }, &[0], 1),
        ] {
            let placed = constraints.place(&topology).unwrap();
            assert_eq!((&placed.shard_cpus[..], placed.server_cpu), (shard_cpus, Some(server_cpu)));
        }
    }
}
