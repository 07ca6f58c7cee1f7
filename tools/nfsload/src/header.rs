//! The lines that say what is about to run.

use nfsload_engine::{Poll, Settings, Target};
use nfsload_fleet::cpus;
use nfsload_report::AddedNetwork;
use nfsload_report::text::number::counted;
use nfsload_report::text::workload_name;
use nfsload_rpc::fs::{Op, Stability};
use nfsload_workload::{Commits, Workload};

use crate::console::labelled;

const TARGETS_SHOWN: usize = 4;

pub(crate) fn of_load(settings: &Settings) -> String {
    header(settings, settings.workload.calls(Op::Write))
}

/// For a command that makes the file set and runs no load.
pub(crate) fn of_file_set(settings: &Settings) -> String {
    header(settings, false)
}

fn header(settings: &Settings, writes: bool) -> String {
    let Settings { targets, workload, shard_cpus, connections, depth, seed, .. } = settings;
    let more = targets.len().saturating_sub(TARGETS_SHOWN);
    let more = (more > 0).then(|| format!("and {more} more"));
    let shown = targets.iter().take(TARGETS_SHOWN).map(Target::to_string);
    let targets = shown.chain(more).collect::<Vec<_>>().join(", ");
    let mut protocol = format!("NFSv{} over {}", settings.version, settings.netid());
    if settings.pnfs {
        protocol += ", with pNFS";
    }
    if let Some(addresses) = settings.spread.first() {
        protocol += &format!(", spread over {} of its addresses", addresses.len());
    }
    let client = format!(
        "{} on CPU {} ({} when idle), {} of depth {depth}",
        counted(shard_cpus.len() as u64, "shard"),
        cpus::format(shard_cpus),
        if settings.poll == Poll::Spin { "spinning" } else { "sleeping" },
        counted(*connections as u64, "connection"),
    );
    let ranks = settings.share.ranks;
    let client = if ranks > 1 { format!("{ranks} ranks. Rank 0 has {client}") } else { client };
    let network = settings.network.map(|network| {
        let each =
            if ranks > 1 { format!(", on each of the {ranks} ranks") } else { String::new() };
        format!("{}{each}", AddedNetwork::from(network))
    });
    let lines = [
        Some(labelled("Target", &format!("{targets} ({protocol})"))),
        Some(labelled("Workload", &format!("{}, seed {seed}", workload_name(workload)))),
        writes.then(|| labelled("Writes", stability(workload))),
        reducibility(settings, writes).map(|data| labelled("Data", &data)),
        Some(labelled("Client", &client)),
        network.map(|network| labelled("Network", &network)),
    ];
    lines.into_iter().flatten().collect::<Vec<_>>().join("\n")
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
