//! A session's settings as fitted to this host, and the record of them in a result.

use std::time::{Duration, SystemTime};

use nfsload_engine::{Error, Settings, Share, Trial, host};
use nfsload_report::text::number::counted;
use nfsload_report::{Config, ExtendedConfig, Host, Report};
use nfsload_rpc::message::Credential;
use nfsload_server::{Backend, Server};

use crate::host_options::{HostOptions, resolve_poll};
use crate::placement::Constraints;
use crate::{built_in, world};

pub struct Plan {
    pub settings: Settings,
    /// For the user, about what was decided.
    pub notes: Vec<String>,
    /// That of the built-in server, if there is one.
    pub server_cpu: Option<usize>,
    /// Runs for as long as the plan lives.
    server: Option<Server>,
    /// For the other ranks, which fit the settings to their own hosts.
    pub(crate) options: HostOptions,
}

impl Plan {
    /// Starts the built-in server if it is wanted, once the options are known to be sound.
    pub fn new(mut settings: Settings, options: HostOptions) -> Result<Self, Error> {
        let (server_cpu, notes) = options.apply(&mut settings)?;
        let start = |cpu| built_in::start_on(cpu, &settings, Backend::Memory, None);
        let (server, own) = server_cpu.map(start).transpose()?.unzip();
        let rank = world::rank();
        settings.share = Share { rank, ranks: world::ranks(), has_common_servers: own.is_none() };
        if let Credential::Sys { machine, .. } = &mut settings.credential {
            *machine = host::host_name();
        }
        for target in &mut settings.targets {
            if let Some(own) = &own {
                target.host.clone_from(&own.host);
                (target.nfs_port, target.mount_port) = (own.nfs_port, own.mount_port);
            }
            if let Some(machine) = target.machine.as_mut().filter(|_| rank > 0) {
                *machine = format!("{machine:.240}-r{rank}");
            }
        }
        Ok(Self { settings, notes, server_cpu, server, options })
    }

    /// This plan's first shard, against a null server, which may take a `service_time` for each call.
    pub fn one_shard_on_null_server(&self, service_time: Option<Duration>) -> Result<Self, Error> {
        let (mut settings, mut notes) = (self.settings.clone(), Vec::new());
        let constraints = Constraints {
            allowed: &host::allowed_cpus(),
            cpus: Some(&settings.shard_cpus[..1]),
            quota: None,
            shards: None,
            connections: Some(settings.connections.div_ceil(settings.shard_cpus.len())),
            targets: 1,
            built_in_server: true,
        };
        let placement = constraints.place(&host::Topology::of_this_host())?;
        let cpu = placement.server_cpu.expect("a built-in server was asked for");
        settings.poll = resolve_poll(self.options.poll, !placement.shares_a_cpu());
        let (server, target) = built_in::start_on(cpu, &settings, Backend::Null, service_time)?;
        settings.targets = vec![target];
        (settings.shard_cpus, settings.connections) = (placement.shard_cpus, placement.connections);
        (settings.spread, settings.sources) = (Vec::new(), Vec::new());
        (settings.keep, settings.verify, settings.existing) = (false, false, None);
        settings.client_delay = Duration::ZERO;
        // A set that grew with the rate would be vast here.
        let files = &mut settings.workload.files;
        if (files.count_per_op_per_sec.take(), files.bytes_per_op_per_sec.take()) != (None, None) {
            let files = counted(files.count, "file");
            notes.push(format!("On the null server, the file set is held at {files}."));
        }
        let options = self.options.clone();
        Ok(Self { settings, notes, server_cpu: Some(cpu), server: Some(server), options })
    }

    /// A result with no points yet. See [`Config::of`] for the `trials`.
    pub fn report(&self, trials: &[Trial]) -> Report {
        let config = Config::of(command_line(), &self.settings, self.server.is_some(), trials);
        let started = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
        let mut report = Report::new(started, config, vec![this_host(&self.settings)]);
        report.extended_config = ExtendedConfig::of(&self.settings);
        report
    }

    pub(crate) fn check_file_limit(&self) -> Result<(), Error> {
        self.server.iter().try_for_each(|_| built_in::check_file_limit(&self.settings))
    }

    pub(crate) fn set_server_overhead(&self, overhead: Duration) {
        self.server.iter().for_each(|server| server.set_overhead(overhead));
    }
}

/// As a result records it.
pub fn command_line() -> Vec<String> {
    std::env::args_os().map(|word| word.to_string_lossy().into()).collect()
}

pub fn this_host(settings: &Settings) -> Host {
    Host {
        cpus: settings.shard_cpus.clone(),
        connections: settings.connections,
        name: host::host_name(),
        kernel: host::kernel_release(),
        cpu: host::cpu_model(),
        nfsload_version: env!("CARGO_PKG_VERSION").to_owned(),
    }
}
