//! What a session does only in NFSv4: waiting out a grace period, and opening files ahead.

use std::collections::BTreeSet;
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use nfsload_workload::{Load, SetupFailure};

use super::file_sets::{ShardOutcome, run_sources};
use super::lanes::LaneAssignment;
use super::thread_pool::Worker;
use super::{Session, advice};
use crate::driver::verbs::Cards;
use crate::mount::ServerLimits;
use crate::protocol::{Goal, PnfsPlan, SessionPlan};
use crate::settings::Settings;
use crate::shard::Halt;
use crate::socket::Endpoint;
use crate::{Error, Observer};

const GRACE_POLL: Duration = Duration::from_millis(500);
const LONGEST_GRACE: Duration = Duration::from_secs(600);

fn address_count(endpoints: &[Endpoint]) -> usize {
    endpoints.iter().map(|endpoint| endpoint.address.ip()).collect::<BTreeSet<_>>().len()
}

/// How many files one of `lanes` lanes keeps open at each of its addresses.
fn open_files(settings: &Settings, lanes: usize, endpoints: &[Endpoint]) -> usize {
    let does_io = settings.workload.needs_open_files();
    if does_io { settings.open_files.div_ceil(lanes * address_count(endpoints)) } else { 0 }
}

pub(super) fn session_plan(
    v41: ServerLimits,
    settings: &Settings,
    lanes: usize,
    endpoints: &[Endpoint],
) -> SessionPlan {
    SessionPlan {
        lease: v41.lease,
        channel: v41.channel,
        sessions: settings.sessions,
        open_files: open_files(settings, lanes, endpoints),
        pnfs: v41.layout_type.filter(|_| settings.pnfs).map(|layout_type| {
            static HAS_RDMA: LazyLock<bool> = LazyLock::new(|| Cards::open().is_ok());
            PnfsPlan { layout_type, has_rdma: *HAS_RDMA }
        }),
    }
}

/// Refuses `--pnfs` where there are no layouts to be had, and notes those that go unused.
pub(super) fn check_layouts(
    settings: &Settings,
    target: usize,
    v41: Option<ServerLimits>,
    observer: &mut dyn Observer,
) -> Result<(), Error> {
    let (name, (has_layouts, kind)) = (
        &settings.targets[target],
        v41.map(|it| (it.has_layouts, it.layout_type)).unwrap_or_default(),
    );
    let lack = match (settings.pnfs, kind) {
        (true, None) if has_layouts => {
            "only layouts of a type that nfsload does not speak, which are flexible files and files"
        }
        (true, None) => "no layouts",
        (false, Some(_))
            if settings.targets.iter().position(|it| it.host == name.host) == Some(target) =>
        {
            observer.note(&format!("{name} offers pNFS layouts, so this I/O is not on its usual path. Give --pnfs to send it to the data servers."));
            return Ok(());
        }
        _ => return Ok(()),
    };
    Err(Error::Failed(format!(
        "{name} offers {lack}; enable pNFS on the export, or leave out --pnfs"
    )))
}

impl Session {
    pub(super) fn wait_out_grace(
        &self,
        target: usize,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        let (name, start) = (&self.settings.targets[target], Instant::now());
        let mut has_told = false;
        while self.exports[target].mounted.is_in_grace() {
            if !std::mem::replace(&mut has_told, true) {
                observer.note(&format!(
                    "{name} is in its grace period after a restart, and opens no file yet. Waiting \
                     for that to end, which takes 90 s on many servers."
                ));
            }
            if start.elapsed() > LONGEST_GRACE {
                let reason = "its grace period has not ended in ten minutes";
                return Err(advice::unreachable(name, "open a file", reason));
            }
            self.check_stop()?;
            thread::sleep(GRACE_POLL);
        }
        Ok(())
    }

    /// Otherwise the share of I/O that waits for an OPEN would depend on the length of a run.
    pub(super) fn open_working_files(&self) -> Result<(), Error> {
        if self.exports[0].mounted.v41.is_none() {
            return Ok(());
        }
        let halt = Halt::new(self.stop.clone());
        let part = |lane: &LaneAssignment| {
            let endpoints = self.exports[lane.target].routes.endpoints(lane);
            (address_count(&endpoints), open_files(&self.settings, lane.total, &endpoints))
        };
        let parts: Vec<_> = self.lanes.iter().map(part).collect();
        let job = move |worker: &mut Worker| worker.open_files(&parts, &halt);
        for outcome in self.pool.each(job, || ())? {
            let failures =
                outcome.map_err(|cause| self.unreachable("open the working files", &cause))?;
            if let Some((target, SetupFailure { name, failure, .. })) = failures.first() {
                return Err(Error::Failed(format!(
                    "cannot open {name:?} and other working files on {}: {failure}. If the server \
                     limits open files, lower --open-files or use --stateid anonymous.",
                    self.settings.targets[*target]
                )));
            }
        }
        Ok(())
    }

    pub(super) fn close_files(&self) -> Result<(), Error> {
        self.pool.each(|worker| worker.shard.reach(Goal::CloseFiles), || ()).map(drop)
    }
}

impl Worker {
    /// `parts` has for each lane its count of addresses, and of files to open at each.
    fn open_files(&mut self, parts: &[(usize, usize)], halt: &Halt) -> ShardOutcome {
        let mut failures = Vec::new();
        for address in 0..self.lanes.iter().map(|lane| parts[lane.number].0).max().unwrap_or(0) {
            let opener = |(load, lane): (_, &LaneAssignment)| {
                let (addresses, files) = parts[lane.number];
                (address < addresses).then(|| Load::opener(load, files))
            };
            let openers = self.loads.iter_mut().zip(&self.lanes).map(opener);
            let goal = Goal::OpenFiles { address };
            failures.extend(run_sources(&mut *self.shard, &self.lanes, goal, openers, halt)?);
        }
        Ok(failures)
    }
}
