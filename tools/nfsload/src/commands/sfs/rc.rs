//! `--rc`: each variable stands in for a flag, or is refused, or is noted as having no effect.

use std::path::Path;
use std::time::Duration;

use nfsload_engine::{Error, Target};
use nfsload_fleet::world;
use nfsload_report::text::number::counted;
use nfsload_rpc::Version;
use nfsload_workload::Workload;
use nfsload_workload::legacy::Rc;

use super::Sfs;
use crate::values::rate::Rates;
use crate::{launch, monitor};

/// The block in which the SFS workloads count their transfers.
const BLOCK_KIB: u32 = 8;

/// Returns the exit code, if CLIENTS had the command handed to mpirun.
pub(super) fn launch_clients(rc: &Rc, path: &Path, pauses: bool) -> Result<Option<u8>, Error> {
    // A single client is taken to be this host, whatever the file calls it.
    if rc.clients.len() < 2 {
        return Ok(None);
    }
    let refused = |why| Error::Usage(format!("{}: CLIENTS: {why}", path.display()));
    launch::launch(&rc.clients.join(",").parse().map_err(refused)?, pauses)
}

impl Sfs {
    /// Returns notes for the user.
    pub(super) fn fill_from_rc(&mut self, rc: &Rc, path: &Path) -> Result<Vec<String>, Error> {
        let refused = |why: String| Error::Usage(format!("{}: {why}", path.display()));
        if let Some(script) = &rc.prime_mon_script {
            let arguments = rc.prime_mon_args.iter().flat_map(|text| text.split_whitespace());
            let beside = Some(path.with_file_name(script)).filter(|beside| beside.exists());
            monitor::set(&beside.unwrap_or(script.into()), arguments.map(Into::into).collect())?;
        }
        if self.load.target.targets.is_empty() {
            let targets = targets(&rc.mnt_points).map_err(refused)?;
            self.load.target.targets = targets.into_iter().map(Into::into).collect();
        }
        if self.classic.load.is_none() {
            self.classic.load = loads(rc).map_err(refused)?;
        }
        if self.load.target.named_version()?.is_none() {
            let version = |number| if number == 2 { Version::V2 } else { Version::V3 };
            self.load.target.nfs =
                rc.nfs_version.or(rc.sfs2008_by.as_ref().map(|_| 3)).map(version).map(Into::into);
        }
        let mut notes = notes(rc);
        if let Some(variable) = &rc.sfs2008_by {
            let workload = &mut self.load.workload.workload;
            let outcome = match workload {
                Some(_) => "but --workload wins over its mix",
                None => "so the workload is sfs2008-mix: its mix, on the files of SFS 97",
            };
            notes
                .insert(0, format!("The rc file is for SFS 2008, as {variable} shows, {outcome}."));
            fill(workload, Workload::built_in("sfs2008-mix"));
        }
        let beside_rc = |name: &Option<String>| name.as_ref().map(|name| path.with_file_name(name));
        let (flags, workload) = (&mut self.classic, &self.load.workload);
        if workload.mix.is_none() && workload.mix_file.is_none() {
            fill(&mut flags.mix_path, beside_rc(&rc.mixfile));
        }
        if workload.io_size.is_none() {
            fill(&mut flags.block_path, beside_rc(&rc.block_file));
            // It is a limit. As the block, it would multiply the length of every transfer.
            let has_own_lengths = flags.block_path.is_some() || workload.block_file.is_some();
            match rc.block_size {
                Some(kib) if kib > BLOCK_KIB && !has_own_lengths => notes.push(format!(
                    "BLOCK_SIZE allows calls of {kib} KiB, but the workload keeps its own sizes. \
                     --io-size {kib}k makes every READ and WRITE that large."
                )),
                kib => fill(&mut flags.block_kib, kib),
            }
        }
        fill(&mut flags.processes, rc.procs.map(|count| count as usize));
        fill(&mut flags.biod_reads, rc.biod_max_reads);
        fill(&mut flags.biod_writes, rc.biod_max_writes);
        fill(&mut flags.duration, rc.runtime.map(Duration::from_secs));
        fill(&mut flags.warmup, rc.warmup_time.map(Duration::from_secs));
        fill(&mut flags.access_percent, rc.access_pcnt);
        fill(&mut flags.append_percent, rc.append_pcnt);
        fill(&mut flags.files_per_directory, rc.dir_count);
        fill(&mut flags.file_count, rc.file_count.map(|count| count as usize));
        fill(&mut flags.symlinks, rc.symlink_count);
        flags.tcp |= rc.tcp;
        flags.populate |= rc.populate;
        flags.dump |= rc.dump;
        Ok(notes)
    }
}

fn fill<T>(flag: &mut Option<T>, variable: Option<T>) {
    *flag = flag.take().or(variable);
}

/// The classic form names a file system once for each process that uses it. Here each gets an
/// equal share, so only an even list keeps its meaning.
fn targets(mount_points: &[String]) -> Result<Vec<Target>, String> {
    let mut targets: Vec<(Target, usize)> = Vec::new();
    for text in mount_points {
        let target = text.parse().map_err(|why| format!("MNT_POINTS has {text:?}: {why}"))?;
        match targets.iter_mut().find(|(known, _)| *known == target) {
            Some((_, times)) => *times += 1,
            None => targets.push((target, 1)),
        }
    }
    if targets.iter().any(|(_, times)| *times != targets[0].1) {
        return Err("MNT_POINTS names some file systems more often than others, but each gets an \
                    equal load. Name each one once."
            .into());
    }
    Ok(targets.into_iter().map(|(target, _)| target).collect())
}

fn loads(rc: &Rc) -> Result<Option<Rates>, String> {
    let (runs, step) = (rc.num_runs.unwrap_or(1) as usize, rc.incr_load.unwrap_or(0));
    let loads: Vec<u64> = match rc.load[..] {
        [] if runs == 1 => return Ok(None),
        [] => return Err(format!("NUM_RUNS is {runs}, but LOAD is not set")),
        [first] => (0..runs as u64).map(|run| first + run * step).collect(),
        _ if step == 0 && (runs == 1 || runs == rc.load.len()) => rc.load.clone(),
        _ => return Err("LOAD is a list, so leave out INCR_LOAD and NUM_RUNS".into()),
    };
    let list: Vec<_> = loads.iter().map(u64::to_string).collect();
    list.join(",").parse().map(Some).map_err(|why| format!("LOAD, INCR_LOAD and NUM_RUNS: {why}"))
}

fn notes(rc: &Rc) -> Vec<String> {
    let (clients, ranks) = (rc.clients.len(), world::ranks() as usize);
    let notes = [
        match &rc.clients[..] {
            [client] if ranks == 1 => {
                Some(format!("CLIENTS names {client}, but a single client is always this host."))
            }
            _ if clients > 0 && clients != ranks => {
                let started = counted(ranks as u64, "rank");
                Some(format!("CLIENTS gives way to the {started} of --hosts or the launcher."))
            }
            _ => None,
        },
        (rc.prime_mon_args.is_some() && rc.prime_mon_script.is_none())
            .then(|| "PRIME_MON_ARGS has no effect without PRIME_MON_SCRIPT.".into()),
        rc.prime_sleep
            .filter(|&seconds| seconds > 0)
            .map(|_| "PRIME_SLEEP has no effect: the clients wait for each other.".into()),
        (!rc.ignored.is_empty())
            .then(|| format!("These have no effect here: {}.", rc.ignored.join(", "))),
        (rc.ignored.iter().any(|name| name.starts_with("SFS_NFS_")))
            .then(|| "The user and the group are those of --uid and --gid.".into()),
    ];
    notes.into_iter().flatten().collect()
}

#[cfg(test)]
mod tests {
    use nfsload_workload::legacy::parse_rc;

    use super::*;

    #[test]
    fn loads_come_from_a_list_or_from_steps() {
        let of = |text| loads(&parse_rc(text).unwrap());
        let rates = |list: &str| Ok(Some(list.parse().unwrap()));
        assert_eq!(of("LOAD=100\nINCR_LOAD=50\nNUM_RUNS=3"), rates("100,150,200"));
        assert_eq!(of("LOAD='10 30'\nINCR_LOAD=0\nNUM_RUNS=1"), rates("10,30"));
        assert_eq!(of("PROCS=2"), Ok(None));
        for bad in ["NUM_RUNS=2", "LOAD='10 30'\nINCR_LOAD=5", "LOAD=9\nNUM_RUNS=5000"] {
            assert!(of(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn mount_points_may_repeat_only_evenly() {
        let of = |text: &str| targets(&text.split(' ').map(String::from).collect::<Vec<_>>());
        assert_eq!(of("s:/a s:/b s:/a s:/b"), of("s:/a s:/b"));
        assert_eq!(of("s:/a s:/b").unwrap().len(), 2);
        assert!(of("s:/a s:/b s:/a").is_err() && of("/mnt/a").is_err());
    }
}
