//! From the shared flags to a session's settings, and the record of those settings.

use std::time::SystemTime;

use nfsload_engine::{DriverKind, Error, Poll, Settings, Target, Trial, host, lane_count};
use nfsload_report::text::number::counted;
use nfsload_report::{AddedNetwork, Auth, Config, Host, Report};
use nfsload_rpc::Version;
use nfsload_rpc::message::Credential;
use nfsload_server::{Backend, Server};
use nfsload_workload::units::Time;

use crate::built_in;
use crate::console::labelled;
use crate::flags::{ClientFlags, PollChoice, TargetFlags, WorkloadFlags};
use crate::placement::{self, Placement, Request};
use crate::values::cpus;

const TARGETS_SHOWN: usize = 4;

pub(crate) struct Plan {
    pub(crate) settings: Settings,
    /// For the user, about what was decided.
    pub(crate) notes: Vec<String>,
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
        let (spread, sources) = (scale_out.spread(&targets)?, scale_out.sources());
        let mut placement = place(client, &targets, scale_out.identities())?;
        let loaded = targets.len().max(1) * scale_out.identities();
        let addresses = spread.iter().map(Vec::len).max().unwrap_or(1) * targets.len();
        placement.connections = cover(client, &placement, loaded, [addresses, sources.len()])?;
        let crowding = crowding(&placement, &targets);
        let poll = client.poll.resolve(crowding.is_none() && client.busy_poll.is_none());
        let built_in =
            placement.server_cpu.map(|cpu| start_server(cpu, poll, Backend::Memory)).transpose()?;
        if let Some((server, cpu)) = built_in.as_ref().zip(placement.server_cpu) {
            targets.push(built_in::url(server.address()).parse().map_err(Error::Failed)?);
            notes.push(format!(
                "No target was given, so this measures the built-in server, in memory on CPU \
                 {cpu}. To measure yours: nfsload run HOST:/EXPORT"
            ));
        }
        notes.extend(crowding.map(str::to_owned));
        let mut settings = Settings::new(scale_out.as_each_identity(&targets), definition);
        settings.spread = spread.iter().cycle().take(loaded).cloned().collect();
        settings.sources = sources;
        settings.credential = credential;
        settings.version = version;
        settings.transport = target.transport();
        settings.retries = retries;
        settings.open_files = target.open_files()?.unwrap_or(settings.open_files);
        settings.verify = client.verify;
        settings.shard_cpus = placement.shard_cpus;
        settings.connections = placement.connections;
        settings.depth = client.depth;
        settings.driver = client.driver.kind();
        settings.poll = poll;
        settings.timeout = client.timeout;
        // Short enough to retype, and exact in readers that hold JSON numbers as doubles.
        settings.seed = workload.seed.unwrap_or_else(|| rand::random::<u32>().into());
        settings.keep = workload.keep;
        settings.zero_copy = client.zero_copy;
        settings.busy_poll = client.busy_poll;
        notes.extend(client.idle_flags(&settings));
        Ok(Self { settings, notes, built_in })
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
        Ok((Self { settings, notes, built_in: Some(server) }, cpu))
    }

    pub(crate) fn describe(&self) -> String {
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
        let network = self.settings.network.map(|network| AddedNetwork::from(network).to_string());
        [
            labelled("Target", &format!("{targets} ({protocol})")),
            labelled("Workload", &format!("{}, seed {seed}", workload.name)),
            labelled("Client", &client),
        ]
        .into_iter()
        .chain(network.map(|network| labelled("Network", &network)))
        .collect::<Vec<_>>()
        .join("\n")
    }

    /// A result with no points yet. The trials, of which there is at least one, differ only in
    /// rate and processes. The caller corrects the driver once a session has chosen one.
    pub(crate) fn report(&self, trials: &[Trial]) -> Report {
        let settings = &self.settings;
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
            workload: settings.workload.clone(),
        };
        let started = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        Report::new(started, config, vec![this_host()])
    }
}

fn place(client: &ClientFlags, targets: &[Target], identities: usize) -> Result<Placement, Error> {
    let topology = host::Topology::of_this_host();
    let request = Request {
        allowed: &placement::cpus_toward(targets, &topology),
        cpus: client.cpus.as_ref().map(|list| list.0.as_slice()),
        shards: client.shards,
        connections: client.connections,
        targets: targets.len().max(1) * identities,
        built_in_server: targets.is_empty(),
    };
    request.place(&topology)
}

/// The connections that load each of so many addresses, and each of so many sources, equally.
fn cover(
    client: &ClientFlags,
    placement: &Placement,
    targets: usize,
    ends: [usize; 2],
) -> Result<usize, Error> {
    let least = ends.into_iter().fold(1, usize::max);
    match client.connections {
        Some(given) if given < least => Err(Error::Usage(format!(
            "--connections {given} is too few for every address of --spread and --bind: give at \
             least {least}"
        ))),
        Some(given) => Ok(given),
        None => {
            let lanes = lane_count(placement.shard_cpus.len(), targets);
            // Sources may be loaded unequally, rather than open a vast number.
            Ok(placement.connections.max(least).next_multiple_of(lane_count(lanes, ends[0].max(1))))
        }
    }
}

/// Why a shard has no core to itself, if one hasn't.
fn crowding(placement: &Placement, targets: &[Target]) -> Option<&'static str> {
    let is_local = |target: &Target| {
        let address = target.host.parse::<std::net::IpAddr>();
        target.host == "localhost" || address.is_ok_and(|address| address.is_loopback())
    };
    let takes_every_cpu = || cpus::online().is_some_and(|all| placement.shard_cpus.len() >= all);
    if placement.shares_a_cpu() {
        Some("Threads share a CPU and will wait for each other, which adds to the latency.")
    } else if targets.iter().any(is_local) && takes_every_cpu() {
        Some(
            "The server is on this host and the shards take every CPU, so they will slow each \
             other. Leave it some with --cpus.",
        )
    } else {
        None
    }
}

fn start_server(cpu: usize, poll: Poll, backend: Backend) -> Result<Server, Error> {
    built_in::start(nfsload_server::Config {
        cpus: vec![cpu],
        backend,
        memory_limit_bytes: built_in::default_memory_bytes(),
        spin: poll == Poll::Spin,
        ..Default::default()
    })
}

pub(crate) fn this_host() -> Host {
    Host {
        name: host::host_name(),
        kernel: host::kernel_release(),
        cpu: host::cpu_model(),
        nfsload_version: env!("CARGO_PKG_VERSION").to_owned(),
    }
}
