//! `--rules`: the defaults that a set of run rules brings, and who loads which file system.

use clap::{Arg, ValueEnum};
use nfsload_engine::{Settings, Target, Trial, lane_count};
use nfsload_report::Assignment;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum RuleSet {
    #[value(name = "sfs1.1")]
    Sfs11,
}

const SFS_1_1: [(&str, &str); 6] = [
    ("workload", "laddis"),
    ("nfs", "2"),
    ("transport", "udp"),
    ("arrivals", "laddis"),
    ("duration", "600s"),
    ("warmup", "60s"),
];

/// The rules' parameters are only defaults, so that an explicit flag wins.
pub(crate) fn with_default(flag: Arg) -> Arg {
    match SFS_1_1.iter().find(|(id, _)| flag.get_id() == id) {
        Some(&(_, value)) => flag.default_value_if("rules", "sfs1.1", value),
        None => flag,
    }
}

/// The rules want one count for the whole curve, and at least 8.
pub(crate) fn fix_processes(trials: &mut [Trial]) {
    let most = trials.iter().filter_map(|trial| trial.processes).fold(8, u32::max);
    for processes in trials.iter_mut().filter_map(|trial| trial.processes.as_mut()) {
        *processes = most;
    }
}

/// A session deals its lanes out to the targets in turn, and its connections to the lanes.
pub(crate) fn assignment(settings: &Settings) -> Vec<Assignment> {
    let (shards, targets) = (settings.shard_cpus.len(), settings.targets.len());
    let lanes = lane_count(shards, targets);
    let part = |(index, target): (usize, &Target)| Assignment {
        target: target.to_string(),
        shards: (index..lanes).step_by(targets).map(|lane| lane / (lanes / shards)).collect(),
        connections: (index..settings.connections).step_by(targets).count(),
    };
    settings.targets.iter().enumerate().map(part).collect()
}
