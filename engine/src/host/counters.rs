//! The kernel's counts of what else went on while a trial was measured.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::cgroup::Cgroups;
use super::{Topology, read_trimmed};
use crate::shard_stats::{HostLoad, ShardStats};

/// An interface that carried more than this part of its speed is virtual, and has none.
const MAX_UTILIZATION: f64 = 1.05;

/// Where to read the counts.
pub(crate) struct HostCounters {
    proc: PathBuf,
    cgroups: Cgroups,
    interfaces: Vec<PathBuf>,
}

pub(crate) struct HostReading {
    time: Instant,
    throttled_ns: u64,
    /// By CPU, in ticks: at work, and in all.
    cpus: BTreeMap<usize, [u64; 2]>,
    /// For each interface: received and sent, through the kernel and by RDMA.
    bytes: Vec<[[u64; 2]; 2]>,
    reassembly_failures: u64,
}

impl HostCounters {
    /// `interfaces` are the indices of those that lead to the targets.
    pub(crate) fn new(interfaces: impl Iterator<Item = u32>) -> Self {
        let topology = Topology::of_this_host();
        let interfaces = interfaces.filter_map(|index| topology.physical_interface(index));
        let cgroups = Cgroups::of_this_process();
        Self { proc: "/proc".into(), cgroups, interfaces: interfaces.collect() }
    }

    pub(crate) fn read(&self) -> HostReading {
        let text = |name| read_trimmed(self.proc.join(name)).unwrap_or_default();
        let bytes = |at: &PathBuf| {
            let of_kernel = ["statistics/rx_bytes", "statistics/tx_bytes"].map(|it| number(at, it));
            let of_cards = ["counters/port_rcv_data", "counters/port_xmit_data"].map(|name| {
                rdma_ports(at)
                    .iter()
                    .filter_map(|port| number(port, name))
                    .map(|words| 4 * words)
                    .sum()
            });
            [of_kernel.map(Option::unwrap_or_default), of_cards]
        };
        HostReading {
            time: Instant::now(),
            throttled_ns: self.cgroups.throttled_ns(),
            cpus: text("stat").lines().filter_map(cpu_ticks).collect(),
            bytes: self.interfaces.iter().map(bytes).collect(),
            reassembly_failures: reassembly_failures(&text("net/snmp"), &text("net/snmp6")),
        }
    }

    /// Fills in each shard's `host`, and returns how many datagrams could not be reassembled.
    pub(crate) fn describe(
        &self,
        [start, end]: [&HostReading; 2],
        shards: &mut [ShardStats],
        elapsed_ns: u64,
    ) -> u64 {
        let seconds = (end.time - start.time).as_secs_f64().max(1e-9);
        let use_of = |(index, at): (usize, &PathBuf)| {
            let [start, end] = [start, end].map(|it| it.bytes[index].as_flattened());
            // Some cards count the kernel's traffic too, so the two can't be added.
            let most = end.iter().zip(start).map(|(end, start)| end.saturating_sub(*start)).max();
            let megabits = 8e-6 * most? as f64 / seconds;
            Some(megabits / number(at, "speed")? as f64).filter(|&share| share <= MAX_UTILIZATION)
        };
        let interface_use =
            self.interfaces.iter().enumerate().filter_map(use_of).fold(0.0, f64::max);
        let throttled = end.throttled_ns.saturating_sub(start.throttled_ns) as f64 / 1e9 / seconds;
        for shard in shards {
            let ticks =
                |reading: &HostReading| reading.cpus.get(&shard.cpu).copied().unwrap_or_default();
            let [busy, all] =
                [0, 1].map(|kind| ticks(end)[kind].saturating_sub(ticks(start)[kind]));
            let [own, off_cpu] =
                [shard.cpu_ns, shard.off_cpu_ns].map(|ns| ns as f64 / elapsed_ns.max(1) as f64);
            let cpu_taken = (busy as f64 / all.max(1) as f64 - own).clamp(0.0, off_cpu);
            // Both count only as far as the shard was in fact kept waiting.
            shard.host = HostLoad { throttled: throttled.min(off_cpu), cpu_taken, interface_use };
        }
        end.reassembly_failures.saturating_sub(start.reassembly_failures)
    }
}

/// The directories of the RDMA ports behind an interface, which may be a VLAN or a bond.
fn rdma_ports(interface: &Path) -> Vec<PathBuf> {
    let entries = |directory: PathBuf| directory.read_dir().into_iter().flatten().flatten();
    let port = format!("ports/{}", number(interface, "dev_port").unwrap_or(0) + 1);
    let own = entries(interface.join("device/infiniband")).map(|device| device.path().join(&port));
    let lower = entries(interface.into())
        .filter(|entry| entry.file_name().as_encoded_bytes().starts_with(b"lower_"));
    own.chain(lower.flat_map(|entry| rdma_ports(&entry.path()))).collect()
}

fn number(directory: &Path, name: &str) -> Option<u64> {
    read_trimmed(directory.join(name))?.parse().ok()
}

/// From a line of `/proc/stat`.
fn cpu_ticks(line: &str) -> Option<(usize, [u64; 2])> {
    let (cpu, rest) = line.strip_prefix("cpu")?.split_once(' ')?;
    let ticks: Vec<u64> = rest.split_whitespace().map_while(|word| word.parse().ok()).collect();
    let &[user, nice, system, idle, iowait, irq, softirq, steal, ..] = &ticks[..] else {
        return None;
    };
    let busy = user + nice + system + irq + softirq;
    Some((cpu.parse().ok()?, [busy, busy + idle + iowait + steal]))
}

/// IPv4's file has a line of names and one of values, and IPv6's a line for each count.
fn reassembly_failures(snmp: &str, snmp6: &str) -> u64 {
    let mut lines = snmp.lines().filter(|line| line.starts_with("Ip:")).map(str::split_whitespace);
    let v4 =
        lines.next().zip(lines.next()).into_iter().flat_map(|(names, values)| names.zip(values));
    let v6 = snmp6.lines().filter_map(|line| line.split_once(char::is_whitespace));
    let failures = v4.chain(v6).filter(|(name, _)| name.ends_with("ReasmFails"));
    failures.filter_map(|(_, count)| count.trim().parse::<u64>().ok()).sum()
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::host::tree;

    #[test]
    fn the_counts_give_each_shard_what_went_on_around_it() {
        let read = |stat, snmp, snmp6, rx_bytes| {
            let root = tree(&[
                ("stat", stat),
                ("net/snmp", snmp),
                ("net/snmp6", snmp6),
                ("eth0/statistics/rx_bytes", rx_bytes),
                ("eth0/speed", "1000"),
            ]);
            let (proc, interfaces) = (root.path().into(), vec![root.path().join("eth0")]);
            let counters = HostCounters { proc, interfaces, cgroups: Cgroups::of_this_process() };
            (counters.read(), counters, root)
        };
        let (start, ..) = read(
            "cpu  9 9 9 9 9 9 9 9\ncpu0 0 0 0 0 0 0 0 0\ncpu1 0 0 0 0 0 0 0 0",
            "Ip: ReasmOKs ReasmFails\nIp: 50 3",
            "Ip6ReasmFails   \t1",
            "0",
        );
        let (mut end, counters, _root) = read(
            "cpu0 150 0 40 0 0 0 10 0 0 0\ncpu1 50 0 50 100 0 0 0 0 0 0",
            "Ip: ReasmOKs ReasmFails\nIp: 90 10",
            "Ip6ReasmOKs 77\nIp6ReasmFails   \t3",
            "225000000",
        );
        end.time = start.time + Duration::from_secs(2);
        let half = 1_000_000_000;
        let mut shards = [0, 1].map(|cpu| ShardStats {
            cpu,
            cpu_ns: half,
            off_cpu_ns: half,
            ..Default::default()
        });
        assert_eq!(counters.describe([&start, &end], &mut shards, 2 * half), 9);
        assert_eq!(shards.map(|shard| shard.host.cpu_taken), [0.5, 0.0]);
        assert!((shards[0].host.interface_use - 0.9).abs() < 1e-9);
    }

    #[test]
    fn rdma_is_counted_in_words_by_the_card_beneath_a_vlan() {
        let root = tree(&[
            ("ib0/lower_a/dev_port", "1"),
            ("ib0/lower_a/device/infiniband/mlx4_0/ports/2/counters/port_xmit_data", "25"),
        ]);
        let interfaces = vec![root.path().join("ib0")];
        let counters = HostCounters { interfaces, ..HostCounters::new([].into_iter()) };
        assert_eq!(counters.read().bytes, [[[0, 0], [0, 100]]]);
    }
}
