//! Names the settings of this host that hurt a measurement. It only reads them.

use nfsload_engine::host::{self, Topology};
use nfsload_fleet::cpus;
use nfsload_report::Finding;
use nfsload_report::calibration::SHARED_CORE;
use nfsload_report::text::number::bytes;

/// The kernel reads these through a system call, a device or a timer tick.
const SLOW_CLOCKS: [&str; 5] = ["hpet", "acpi_pm", "pit", "jiffies", "refined-jiffies"];
/// Room for a few of the largest transfers.
const ENOUGH_BUFFER_BYTES: u64 = 4 << 20;
const ENOUGH_LOCKED_BYTES: u64 = 8 << 20;
const BUFFER_LIMITS: [(&str, &str); 3] = [
    ("net.core.rmem_max", "bursts of large UDP replies may be dropped"),
    ("net.ipv4.tcp_rmem", "TCP may hold large READs back"),
    ("net.ipv4.tcp_wmem", "TCP may hold large WRITEs back"),
];

/// What can't be read is `None`, and gives no warning.
#[derive(Debug, Clone, Default)]
pub(super) struct HostSettings {
    clock_source: Option<String>,
    /// Those of [`BUFFER_LIMITS`].
    buffer_bytes: [Option<u64>; 3],
    locked_bytes: Option<u64>,
    shards: Vec<Shard>,
    /// The null server runs on the core of the shard that loads it.
    server_shares_core: bool,
}

#[derive(Debug, Clone)]
struct Shard {
    cpu: usize,
    core: usize,
    governor: Option<String>,
}

impl HostSettings {
    pub(super) fn read(
        topology: &Topology,
        shard_cpus: &[usize],
        server_cpu: Option<usize>,
    ) -> Self {
        let shard =
            |&cpu| Shard { cpu, core: topology.core_of(cpu), governor: topology.governor(cpu) };
        let server_core = server_cpu.map(|cpu| topology.core_of(cpu));
        Self {
            clock_source: topology.clock_source(),
            buffer_bytes: BUFFER_LIMITS.map(|(name, _)| host::sysctl(name)),
            locked_bytes: host::locked_memory_bytes(),
            shards: shard_cpus.iter().map(shard).collect(),
            server_shares_core: server_core == Some(topology.core_of(shard_cpus[0])),
        }
    }

    pub(super) fn warnings(&self) -> Vec<Finding> {
        let slow_clock = self.clock_source.as_deref().filter(|name| SLOW_CLOCKS.contains(name));
        let slow_clock = slow_clock.map(|source| {
            format!("The clock source is {source}, which is slow or coarse. Choose tsc if the kernel offers it.")
        });
        let varies = |it: &Shard| it.governor.as_deref().is_some_and(|name| name != "performance");
        let governor = self.cpus_where(varies).map(|cpus| {
            format!("The governor of CPU {cpus} lets its speed vary with the load. Choose `performance`.")
        });
        let buffers = BUFFER_LIMITS.iter().zip(self.buffer_bytes).map(|((name, effect), limit)| {
            let limit = bytes(limit.filter(|&limit| limit < ENOUGH_BUFFER_BYTES)? as f64);
            Some(format!("{name} allows only {limit}, so {effect}. Raise it to {ENOUGH_BUFFER_BYTES} or more."))
        });
        let locked = self.locked_bytes.filter(|&limit| limit < ENOUGH_LOCKED_BYTES).map(|limit| {
            format!(
                "Locked memory is limited to {}, which may be too little for io_uring and \
                 --zero-copy. Raise it with `ulimit -l`.",
                bytes(limit as f64)
            )
        });
        let on_core = |core| self.shards.iter().filter(|shard| shard.core == core).count();
        let shards = self.cpus_where(|shard| on_core(shard.core) > 1).map(|cpus| {
            format!("The shards on CPU {cpus} share physical cores and slow each other. Give each its own with --cpus.")
        });
        let server = self.server_shares_core.then(|| {
            "The shard shares its core with the null server, so its capacity and error look worse \
             than they are. Allow this process a second core."
                .to_owned()
        });
        [("slow_clock", slow_clock), ("governor", governor)]
            .into_iter()
            .chain(buffers.map(|message| ("socket_buffer_limit", message)))
            .chain([("locked_memory", locked), ("shared_core", shards), ("shared_core", server)])
            .filter_map(|(code, message)| Some(Finding::new(code, message?)))
            .collect()
    }

    fn cpus_where(&self, is_hurt: impl Fn(&Shard) -> bool) -> Option<String> {
        let hurt: Vec<_> = self.shards.iter().filter(|it| is_hurt(it)).map(|it| it.cpu).collect();
        (!hurt.is_empty()).then(|| cpus::format(&hurt))
    }
}

/// Warns if `who` lost too much of its time.
pub(super) fn pauses(who: &str, paused_fraction: f64) -> Option<Finding> {
    (paused_fraction > SHARED_CORE).then(|| {
        let message = format!(
            "{who} lost {:.0}% of its time in pauses, so something else uses its core, and the \
             client's error looks worse than it is. Choose an idle core with --cpus.",
            100.0 * paused_fraction
        );
        Finding::new("shared_core", message)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_pauses_mean_a_shared_core() {
        assert_eq!(pauses("A thread", 0.04), None);
        let found = pauses("A thread", 0.75).unwrap();
        assert!(found.code == "shared_core" && found.message.starts_with("A thread lost 75% "));
    }

    #[test]
    fn each_setting_that_hurts_is_named_and_no_other() {
        let shard = |cpu| Shard { cpu, core: cpu, governor: Some("performance".into()) };
        let good = HostSettings {
            clock_source: Some("tsc".into()),
            buffer_bytes: [Some(4 << 20); 3],
            locked_bytes: Some(8 << 20),
            shards: vec![shard(0), shard(1), shard(2)],
            server_shares_core: false,
        };
        assert_eq!([good.warnings(), HostSettings::default().warnings()], [[], []]);
        let check = |spoil: fn(&mut HostSettings), words: &str| {
            let mut host = good.clone();
            spoil(&mut host);
            let found = host.warnings();
            assert!(found.len() == 1 && found[0].message.contains(words), "{found:?}");
        };
        check(|host| host.clock_source = Some("hpet".into()), "hpet");
        check(|host| host.shards[1].governor = Some("powersave".into()), "governor of CPU 1 ");
        check(|host| host.buffer_bytes[0] = Some(212_992), "rmem_max allows only 208 KiB");
        check(|host| host.locked_bytes = Some(65_536), "ulimit -l");
        check(|host| host.shards[2].core = 0, "CPU 0,2 share");
        check(|host| host.server_shares_core = true, "null server");
    }
}
