//! From the shared flags to a session's settings, and the record of those settings.

use std::time::SystemTime;

use nfsload_engine::{DriverKind, Error, Poll, Settings, Target, Trial, host};
use nfsload_report::text::number::counted;
use nfsload_report::text::workload_name;
use nfsload_report::{AddedNetwork, Auth, Config, Host, Report};
use nfsload_rpc::Version;
use nfsload_rpc::fs::{Op, Stability};
use nfsload_rpc::message::Credential;
use nfsload_server::{Backend, Server};
use nfsload_workload::units::{Time, format_size};
use nfsload_workload::{Commits, Workload};

use crate::built_in;
use crate::console::labelled;
use crate::flags::{ClientFlags, PollChoice, TargetFlags, WorkloadFlags};
use crate::local::{Wishes, start_server};
use crate::placement::Request;
use crate::values::cpus;

const TARGETS_SHOWN: usize = 4;

pub(crate) struct Plan {
    pub(crate) settings: Settings,
    /// For the user, about what was decided.
    pub(crate) notes: Vec<String>,
    /// For the other hosts, which decide such things for themselves.
    pub(crate) wishes: Wishes,
    /// Runs for as long as the plan lives.
    pub(crate) built_in: Option<Server>,
}

impl Plan {
    /// Starts the built-in server if there is no target, once the flags are known to be sound.
    pub(crate) fn new(
        target: &TargetFlags,
        workload: &WorkloadFlags,
        client: &ClientFlags,
    ) -> Result<Self, Error> {
        let (mut targets, credential) = (target.targets()?, target.credential()?);
        let (version, retries) = (target.version()?, target.retries()?);
        let (definition, mut notes) = workload.resolve(version)?;
        let scale_out = &target.scale_out;
        scale_out.check_users()?;
        let spread = scale_out.spread(&targets)?;
        let wishes = Wishes {
            cpus: client.cpus.clone().map(|list| list.0),
            shards: client.shards,
            connections: client.connections,
            poll: client.poll,
            busy_polls: client.busy_poll.is_some(),
            built_in_server: targets.is_empty(),
            addresses: spread.iter().map(Vec::len).max().unwrap_or(1) * targets.len(),
            sources: scale_out.sources(),
        };
        if wishes.built_in_server {
            // Each host puts in the address of its own server.
            targets.push("localhost:/".parse().map_err(Error::Failed)?);
        }
        let mut settings = Settings::new(scale_out.as_each_identity(&targets), definition);
        settings.spread = spread.iter().cycle().take(settings.targets.len()).cloned().collect();
        settings.credential = credential;
        settings.version = version;
        settings.transport = target.transport();
        settings.retries = retries;
        settings.open_files = target.open_files()?.unwrap_or(settings.open_files);
        settings.verify = client.verify;
        settings.depth = client.depth;
        settings.driver = client.driver.kind();
        settings.timeout = client.timeout;
        // Short enough to retype, and exact in readers that hold JSON numbers as doubles.
        settings.seed = workload.seed.unwrap_or_else(|| rand::random::<u32>().into());
        settings.keep = workload.keep;
        settings.zero_copy = client.zero_copy;
        settings.busy_poll = client.busy_poll;
        let local = wishes.grant(&settings.targets, 0)?;
        local.apply(&mut settings)?;
        notes.extend(local.placement.server_cpu.map(|cpu| {
            format!(
                "No target was given, so this measures the built-in server, in memory on CPU \
                 {cpu}. To measure yours: nfsload run HOST:/EXPORT"
            )
        }));
        notes.extend(local.notes);
        notes.extend(client.idle_flags(&settings));
        if settings.verify && settings.workload.data.is_pooled() {
            notes
                .push("--data pooled has no effect with --verify, which writes known data.".into());
        }
        notes.extend(too_small_to_fill_the_window(&settings));
        Ok(Self { settings, notes, wishes, built_in: local.server })
    }

    /// This plan's first shard, against a null server whose CPU is returned too.
    pub(crate) fn one_shard_on_null_server(
        &self,
        poll: PollChoice,
    ) -> Result<(Self, usize), Error> {
        let (mut settings, mut notes) = (self.settings.clone(), Vec::new());
        let request = Request {
            allowed: &host::allowed_cpus(),
            cpus: Some(&settings.shard_cpus[..1]),
            quota: None,
            shards: None,
            connections: Some(settings.connections.div_ceil(settings.shard_cpus.len())),
            targets: 1,
            built_in_server: true,
        };
        let placement = request.place(&host::Topology::of_this_host())?;
        let cpu = placement.server_cpu.expect("the request has a built-in server");
        settings.poll = poll.resolve(!placement.shares_a_cpu());
        let server = start_server(cpu, settings.poll, Backend::Null)?;
        settings.targets = vec![built_in::url(server.address()).parse().map_err(Error::Failed)?];
        (settings.shard_cpus, settings.connections) = (placement.shard_cpus, placement.connections);
        (settings.spread, settings.sources) = (Vec::new(), Vec::new());
        (settings.keep, settings.verify) = (false, false);
        settings.client_delay = std::time::Duration::ZERO;
        // A set that grew with the rate would be vast here.
        let files = &mut settings.workload.files;
        if (files.count_per_op_per_sec.take(), files.bytes_per_op_per_sec.take()) != (None, None) {
            let files = counted(files.count, "file");
            notes.push(format!("On the null server, the file set is held at {files}."));
        }
        Ok((Self { settings, notes, wishes: self.wishes.clone(), built_in: Some(server) }, cpu))
    }

    pub(crate) fn describe(&self) -> String {
        self.header(self.settings.workload.calls(Op::Write))
    }

    /// For a command that makes the file set and runs no load.
    pub(crate) fn describe_set(&self) -> String {
        self.header(false)
    }

    fn header(&self, writes: bool) -> String {
        let Settings { targets, workload, shard_cpus, connections, depth, seed, .. } =
            &self.settings;
        let more = targets.len().saturating_sub(TARGETS_SHOWN);
        let more = (more > 0).then(|| format!("and {more} more"));
        let shown = targets.iter().take(TARGETS_SHOWN).map(Target::to_string);
        let targets = shown.chain(more).collect::<Vec<_>>().join(", ");
        let mut protocol =
            format!("NFSv{} over {}", self.settings.version, self.settings.transport);
        if let Some(addresses) = self.settings.spread.first() {
            protocol += &format!(", spread over {} of its addresses", addresses.len());
        }
        let client = format!(
            "{} on CPU {} ({} when idle), {} of depth {depth}",
            counted(shard_cpus.len() as u64, "shard"),
            cpus::format(shard_cpus),
            if self.settings.poll == Poll::Spin { "spinning" } else { "sleeping" },
            counted(*connections as u64, "connection"),
        );
        let ranks = self.settings.share.ranks;
        let client = if ranks > 1 { format!("{ranks} ranks. Rank 0 has {client}") } else { client };
        let network = self.settings.network.map(|network| {
            let each =
                if ranks > 1 { format!(", on each of the {ranks} ranks") } else { String::new() };
            format!("{}{each}", AddedNetwork::from(network))
        });
        [
            Some(labelled("Target", &format!("{targets} ({protocol})"))),
            Some(labelled("Workload", &format!("{}, seed {seed}", workload_name(workload)))),
            writes.then(|| labelled("Writes", stability(workload))),
            reducibility(&self.settings, writes).map(|data| labelled("Data", &data)),
            Some(labelled("Client", &client)),
            network.map(|network| labelled("Network", &network)),
        ]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join("\n")
    }

    /// A result with no points yet. The trials, of which there is at least one, differ only in
    /// rate and processes. The caller corrects the driver once a session has chosen one.
    pub(crate) fn report(&self, trials: &[Trial]) -> Report {
        let settings = &self.settings;
        let mut workload = settings.workload.clone();
        // Results without it are of pooled data.
        workload.data.kind.get_or_insert_default();
        let config = Config {
            command_line: std::env::args_os().map(|word| word.to_string_lossy().into()).collect(),
            targets: settings.targets.iter().map(Target::to_string).collect(),
            built_in_server: self.built_in.is_some(),
            spread: settings.spread.clone(),
            bind: settings.sources.clone(),
            nfs: settings.version,
            transport: settings.transport,
            retries: settings.retries,
            open_files: (settings.version == Version::V41).then_some(settings.open_files),
            verify: settings.verify,
            auth: match settings.credential.clone() {
                Credential::None => Auth::None,
                Credential::Sys { uid, gid, groups, .. } => Auth::Sys { uid, gid, groups },
            },
            rates: trials.iter().map(|trial| trial.rate).collect(),
            arrivals: trials[0].arrivals,
            processes: trials[0]
                .processes
                .filter(|&first| trials.iter().all(|trial| trial.processes == Some(first))),
            duration_seconds: trials[0].duration.as_secs_f64(),
            warmup_seconds: trials[0].warmup.as_secs_f64(),
            timeout_seconds: settings.timeout.map(|timeout| timeout.as_secs_f64()),
            latency_limit_us: settings
                .workload
                .latency_limit
                .map(|Time(limit)| limit.as_nanos() as f64 / 1e3),
            shards: settings.shard_cpus.len(),
            cpus: settings.shard_cpus.clone(),
            connections: settings.connections,
            depth: settings.depth,
            driver: settings.driver.unwrap_or(DriverKind::Uring),
            poll: settings.poll,
            zero_copy: settings.zero_copy,
            busy_poll_us: settings.busy_poll.map(|time| time.as_micros() as u64),
            network: settings.network.map(AddedNetwork::from),
            seed: settings.seed,
            keep: settings.keep,
            workload,
        };
        let started = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        Report::new(started, config, vec![this_host(settings)])
    }
}

fn stability(workload: &Workload) -> &'static str {
    match (workload.stability(), workload.commits()) {
        (Stability::FileSync, _) => "file-sync",
        (Stability::DataSync, _) => "data-sync",
        (_, Some(Commits::ByNeed)) => "unstable, with COMMITs as the files need them",
        _ if workload.calls(Op::Commit) => "unstable, with the mix's share of COMMITs",
        _ => "unstable, and never committed",
    }
}

/// In which ways a server could shrink the data, if in any.
fn reducibility(settings: &Settings, writes: bool) -> Option<String> {
    let data = &settings.workload.data;
    let ways = [
        (data.compress > 1.0).then(|| format!("compresses {}:1", data.compress)),
        (data.dedupe > 1.0).then(|| format!("deduplicates {}:1", data.dedupe)),
        (writes && settings.verify).then(|| "overwrites repeat the file's bytes (--verify)".into()),
        (writes && !settings.verify && data.is_pooled())
            .then(|| "pooled, so blocks resemble each other".into()),
    ];
    let ways: Vec<String> = ways.into_iter().flatten().collect();
    (!ways.is_empty()).then(|| format!("reducible: {}", ways.join(", ")))
}

/// No data is overwritten before its COMMIT, so no more can be in flight than the files hold.
fn too_small_to_fill_the_window(settings: &Settings) -> Option<String> {
    let Settings { workload, connections, depth, .. } = settings;
    let files = &workload.files;
    let is_fixed = files.count_per_op_per_sec.is_none() && files.bytes_per_op_per_sec.is_none();
    let working_files = (files.count as f64 * files.working_percent / 100.0).max(1.0);
    let blocks = working_files * (files.mean_bytes() / workload.write.block.0 as f64).ceil();
    let writes = (connections * depth) as f64 * workload.shares().get(&Op::Write)? / 100.0;
    let overwrites = workload.commits() == Some(Commits::ByNeed) && !workload.appends();
    (overwrites && is_fixed && blocks < writes).then(|| {
        format!(
            "The files hold only {} of {}, and none is overwritten before its COMMIT, so fewer \
             calls are in flight than --connections and --depth allow. Raise --files or --file-size.",
            counted(blocks as u64, "block"),
            format_size(workload.write.block.0),
        )
    })
}

pub(crate) fn this_host(settings: &Settings) -> Host {
    Host {
        cpus: settings.shard_cpus.clone(),
        connections: settings.connections,
        name: host::host_name(),
        kernel: host::kernel_release(),
        cpu: host::cpu_model(),
        nfsload_version: env!("CARGO_PKG_VERSION").to_owned(),
    }
}
