//! Bringing each target's file set to the size that a load needs.

use std::sync::Arc;
use std::time::Duration;

use nfsload_rpc::Transport;
use nfsload_rpc::fs::Op;
use nfsload_workload::{
    FileSet, Layout, MAX_FILES, Placement, Populate, SetupFailure, Source, Stage,
};
use serde::{Deserialize, Serialize};

use super::lanes::LaneAssignment;
use super::thread_pool::Worker;
use super::{Session, advice, limits};
use crate::Error;
use crate::observer::{Observer, Task};
use crate::protocol::Goal;
use crate::settings::Share;
use crate::shard::{Halt, Shard, Unreachable};
use crate::shard_plan::SET_UP_DATA_BYTES;
use crate::socket::{ReservedPorts, reserved_ports};

/// A stage of populating is assumed to end within this.
const STAGE_LEASE: Duration = Duration::from_secs(3600);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileSetSize {
    pub files: u64,
    pub working_files: u64,
    pub bytes: u64,
}

/// How one shard's part of some work ended: with a target out of reach, or with its lanes' failures.
pub(super) type ShardOutcome = Result<Vec<(usize, SetupFailure)>, Unreachable>;

/// Runs a source on each of a shard's lanes that has one.
pub(super) fn run_sources(
    shard: &mut dyn Shard,
    lanes: &[LaneAssignment],
    goal: Goal,
    sources: impl Iterator<Item = Option<impl Source>>,
    halt: &Halt,
) -> ShardOutcome {
    let mut sources: Vec<_> = sources.collect();
    let mut set_up: Vec<_> = sources.iter_mut().map(|it| it.as_mut().map(|it| it as _)).collect();
    shard.run_set_up(goal, &mut set_up, halt)?;
    let failures = lanes.iter().zip(&sources);
    Ok(failures
        .filter_map(|(lane, it)| Some((lane.target, it.as_ref()?.failure()?.clone())))
        .collect())
}

impl Session {
    /// Makes the data files for a load of `rate` calls a second, without measuring.
    pub fn populate(
        &mut self,
        rate: Option<f64>,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        if self.settings.existing.is_some() {
            return Err(Error::Usage(
                "--existing makes no files, so there is nothing to populate".into(),
            ));
        }
        self.build(rate, false, observer).map(|_| ())
    }

    /// Fails now if the servers or this host could not hold the set for a later load of `rate`.
    pub fn check_room(
        &mut self,
        rate: Option<f64>,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        if self.settings.existing.is_some() {
            return Ok(());
        }
        let layouts = self.layouts(rate)?;
        limits::check_sets(&self.settings, &layouts)?;
        layouts.iter().enumerate().try_for_each(|(target, layout)| {
            self.need_work_dir(target, observer)?;
            self.check_space(target, layout, true)
        })
    }

    /// Readies the sets for a load. Returns whether they are new, so that the lanes' loads must be too.
    pub(super) fn prepare_sets(
        &mut self,
        rate: Option<f64>,
        observer: &mut dyn Observer,
    ) -> Result<bool, Error> {
        if let Some(existing) = self.settings.existing.clone() {
            let is_new = self.exports.iter().any(|export| export.set.is_none());
            return if is_new { self.adopt_existing(&existing, observer) } else { Ok(()) }
                .map(|()| is_new);
        }
        self.commit_unstable_writes();
        let layouts = self.layouts(rate)?;
        let files = |export: &super::Export| export.set.as_ref().map(|set| set.layout().files());
        if self
            .exports
            .iter()
            .zip(&layouts)
            .all(|(export, layout)| files(export) == Some(layout.files()))
        {
            return Ok(false);
        }
        let sets = self.build(rate, true, observer)?;
        self.exports.iter_mut().zip(sets).for_each(|(export, set)| export.set = Some(set));
        Ok(true)
    }

    /// Spares the next load the flushing of the last one's data. If a server has gone, the step
    /// that follows says so.
    pub(super) fn commit_unstable_writes(&self) {
        let halt = Halt::new(self.stop.clone());
        let job = move |worker: &mut Worker| {
            let Worker { shard, lanes, loads, .. } = worker;
            if loads.iter().any(|load| load.uncommitted_bytes() > 0) {
                let sources = loads.iter_mut().map(|load| Some(load.committer()));
                let _best_effort = run_sources(&mut **shard, lanes, Goal::SetUp, sources, &halt);
            }
        };
        let _best_effort = self.pool.each(job, || ());
    }

    fn layouts(&self, rate: Option<f64>) -> Result<Vec<Layout>, Error> {
        let (workload, targets) = (&self.settings.workload, self.exports.len() as u64);
        let files = workload.file_count(rate);
        let Share { rank, ranks, .. } = self.settings.share;
        if files > MAX_FILES * u64::from(ranks) {
            return Err(Error::Usage(format!(
                "at this rate the workload scales to {files} files, and the most for a host is {MAX_FILES}; fix their number with --files"
            )));
        }
        let layout = |target| {
            let part = u64::from(rank) * targets + target;
            Layout::new(workload, files.saturating_sub(part).div_ceil(self.parts()).max(1) as u32)
        };
        Ok((0..targets).map(layout).collect())
    }

    fn build(
        &mut self,
        rate: Option<f64>,
        for_load: bool,
        observer: &mut dyn Observer,
    ) -> Result<Vec<Arc<FileSet>>, Error> {
        self.close_files()?;
        self.pool.each(|worker| worker.loads.clear(), || ())?;
        self.exports.iter_mut().for_each(|export| export.set = None);
        limits::check_sets(&self.settings, &self.layouts(rate)?)?;
        for target in 0..self.exports.len() {
            self.need_work_dir(target, observer)?;
            self.probe_support(target, for_load, observer)?;
        }
        // Only now is the mix known.
        let layouts = self.layouts(rate)?;
        let total =
            |part: fn(&Layout) -> u64| layouts.iter().map(part).fold(0, u64::saturating_add);
        let files = total(|layout| layout.files().into());
        self.file_set = FileSetSize {
            files,
            working_files: total(|layout| layout.working_files().into()),
            bytes: total(Layout::bytes),
        };

        let (mut sets, mut earlier) = (Vec::new(), Vec::new());
        for (target, layout) in layouts.into_iter().enumerate() {
            let (set, earlier_files) = self.place(target, layout)?;
            sets.push(Arc::new(set));
            earlier.push(earlier_files);
        }
        let plans = |stages: fn(&FileSet, u32) -> Vec<Stage>| -> Vec<_> {
            sets.iter().zip(&earlier).map(|(set, &files)| stages(set, files)).collect()
        };
        self.run_stages(Task::Populate, &sets, &plans(FileSet::data_stages), observer)?;
        if for_load {
            self.run_stages(Task::Prepare, &sets, &plans(FileSet::load_stages), observer)?;
        }
        Ok(sets)
    }

    /// A server that has restarted may know the directory by another handle.
    pub(super) fn refresh_work_dir(&mut self, target: usize) -> Result<(), Error> {
        if let Some(work_dir) = self.exports[target].work_dir.clone() {
            self.exports[target].work_dir =
                Some(self.call(target, "find the file set", |caller| work_dir.refreshed(caller))?);
        }
        Ok(())
    }

    /// Connections that found no reserved port must not go on to have every call refused.
    pub(super) fn check_source_ports(&self, target: usize) -> Result<(), Error> {
        let is_short = reserved_ports() == ReservedPorts::Exhausted;
        if is_short && self.exports[target].mounted.demands_reserved_port() {
            return Err(Error::Failed(format!(
                "{} demands a reserved source port, and this host has too few free for {} \
                 connections; lower --connections and raise --depth, or mark the export `insecure`",
                self.settings.targets[target], self.settings.connections
            )));
        }
        Ok(())
    }

    fn need_work_dir(&mut self, target: usize, observer: &mut dyn Observer) -> Result<(), Error> {
        self.check_stop()?;
        if self.exports[target].work_dir.is_none() {
            return self.claim_work_dir(target, observer);
        }
        self.refresh_work_dir(target)
    }

    /// Returns the target's set, with nothing made yet, and how many of its files exist already.
    fn place(&self, target: usize, layout: Layout) -> Result<(FileSet, u32), Error> {
        let work_dir = self.exports[target].work_dir.clone().expect("it was just claimed");
        let placement = Placement {
            export: self.exports[target].mounted.root.clone(),
            name: work_dir.name().into(),
            root: work_dir.handle.clone(),
            salt: work_dir.marker.salt.into(),
            lanes: self.lanes[target].peers,
        };
        let earlier_files = work_dir.marker.files;
        self.call_while(
            target,
            move |caller| work_dir.clear_scratch(caller, Arc::default()),
            || (),
        )?
        .map_err(|reason| {
            advice::unreachable(
                &self.settings.targets[target],
                "clear the scratch directory",
                &reason,
            )
        })?;
        self.check_space(target, &layout, false)?;
        let mut set = FileSet::new(&self.settings.workload, layout, &placement);
        let lanes = self.lanes.iter().filter(|lane| lane.target == target);
        let connections = lanes.map(|lane| lane.connections).max().unwrap_or(1);
        set.fit_to_window(connections * self.settings.depth);
        if self.exports[target].support.refuses_gaps {
            set.write_in_order();
        }
        Ok((set, earlier_files))
    }

    fn run_stages(
        &mut self,
        task: Task,
        sets: &[Arc<FileSet>],
        plans: &[Vec<Stage>],
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        let total = plans.iter().flatten().map(Stage::objects).sum();
        let made = || sets.iter().map(|set| set.objects_made()).sum::<u64>();
        let made_before = made();
        let is_udp = self.settings.transport == Transport::Udp;
        let most_bytes = if is_udp { super::SAFE_TRANSFER_BYTES } else { SET_UP_DATA_BYTES };
        for step in 0..plans.iter().map(Vec::len).max().unwrap_or(0) {
            let work: Vec<_> = (self.exports.iter().zip(sets).zip(plans))
                .map(|((export, set), stages)| {
                    let write_bytes = export.limits.write_bytes.min(most_bytes);
                    let is_known =
                        export.work_dir.as_ref().is_some_and(|work_dir| work_dir.marker.verifiable);
                    let rewrite = self.settings.verify && !is_known;
                    Some((set.clone(), stages.get(step)?.clone(), write_bytes, rewrite))
                })
                .collect();
            let halt = Halt::new(self.stop.clone());
            let job = move |worker: &mut Worker| {
                let source = |lane: &LaneAssignment| {
                    let (set, stage, write_bytes, rewrite) = work[lane.target].as_ref()?;
                    Some(Populate::new(set.clone(), stage, lane.rank, *write_bytes, *rewrite))
                };
                let sources = worker.lanes.iter().map(source);
                run_sources(&mut *worker.shard, &worker.lanes, Goal::SetUp, sources, &halt)
            };
            let outcomes = self
                .pool
                .each(job, || observer.progress(task, made() - made_before, Some(total)))?;
            self.check_outcomes(outcomes, "make the file set")?;
            self.check_stop()?;
            for (target, stages) in plans.iter().enumerate() {
                if let Some(files) = stages.get(step).and_then(|stage| stage.completes_files) {
                    self.update_work_dir(target, STAGE_LEASE, |marker| marker.files = files)?;
                }
            }
        }
        observer.finished(task);
        Ok(())
    }

    pub(super) fn check_outcomes(
        &self,
        outcomes: impl IntoIterator<Item = ShardOutcome>,
        doing: &str,
    ) -> Result<(), Error> {
        for outcome in outcomes {
            if let Some((target, failure)) =
                outcome.map_err(|cause| self.unreachable(doing, &cause))?.first()
            {
                return Err(advice::source_failed(&self.settings.targets[*target], doing, failure));
            }
        }
        Ok(())
    }

    /// Records that a load of this length is about to run.
    pub(super) fn announce_load(&mut self, length: Duration) -> Result<(), Error> {
        if self.settings.existing.is_some() {
            return Ok(());
        }
        let spoils = self.settings.workload.calls(Op::Write) && !self.settings.verify;
        let is_pooled = self.settings.workload.data.is_pooled();
        (0..self.exports.len()).try_for_each(|target| {
            self.refresh_work_dir(target)?;
            self.update_work_dir(target, length, |marker| {
                if spoils {
                    marker.note_overwrites(is_pooled);
                }
            })
        })
    }

    fn update_work_dir(
        &mut self,
        target: usize,
        busy_for: Duration,
        change: impl FnOnce(&mut super::work_dir::Marker),
    ) -> Result<(), Error> {
        let work_dir = self.exports[target].work_dir.as_mut().expect("a set has a directory");
        change(&mut work_dir.marker);
        let work_dir = work_dir.clone();
        self.call(target, "update the marker", move |caller| work_dir.save(caller, busy_for))
    }
}
