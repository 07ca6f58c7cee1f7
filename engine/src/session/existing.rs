//! Taking the files that are on a server already as the file set.

use std::sync::Arc;

use nfsload_rpc::fs::{Operation, Status};
use nfsload_rpc::{Transport, Version};
use nfsload_workload::units::format_size;
use nfsload_workload::{Access, Failure, FileSet, MAX_FILES, Walk, WalkCounts, WalkSettings};

use super::file_sets::run_sources;
use super::thread_pool::Worker;
use super::{FileSetSize, SAFE_TRANSFER_BYTES, Session};
use crate::protocol::Goal;
use crate::settings::Existing;
use crate::shard::Halt;
use crate::{Error, Observer, Task, host};

const PAGE_BYTES: u32 = 32 << 10;
/// What an entry takes in memory at most, with the longest handle and name.
const BYTES_PER_ENTRY: u64 = 512;

impl Session {
    pub(super) fn adopt_existing(
        &mut self,
        existing: &Existing,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        let cause = "--existing sets no extended attribute, so none is known to be there";
        self.do_without(&[Operation::Getxattr], cause, observer)?;
        let mut walks = Vec::new();
        for target in 0..self.exports.len() {
            self.probe_support(target, true, observer)?;
            let walk = self.walk(target, existing, observer)?;
            if walk.counts().symlinks == 0 {
                let cause = format!("{} has no symlink to read", self.settings.targets[target]);
                self.do_without(&[Operation::Readlink], &cause, observer)?;
            }
            walks.push(walk);
        }
        let mut total = FileSetSize::default();
        for (target, walk) in walks.iter().enumerate() {
            let set = walk.finish(&self.settings.workload, self.lanes[target].peers);
            // Identities read the same files.
            if !self.is_same_export_as_earlier(target) {
                self.note_short_files(&set, observer);
                total.files += u64::from(set.layout().files());
                total.bytes = total.bytes.saturating_add(set.layout().bytes());
            }
            self.exports[target].set = Some(Arc::new(set));
        }
        self.settings.workload.describe_found(total.files, total.bytes);
        // And so do ranks.
        if self.settings.share.rank == 0 || !self.settings.share.has_common_servers {
            self.file_set = FileSetSize { working_files: total.files, ..total };
        }
        Ok(())
    }

    fn is_same_export_as_earlier(&self, target: usize) -> bool {
        let identity = |index: usize| {
            let mounted = &self.exports[index].mounted;
            (mounted.address, &mounted.root)
        };
        (0..target).any(|earlier| identity(earlier) == identity(target))
    }

    fn walk(
        &self,
        target: usize,
        existing: &Existing,
        observer: &mut dyn Observer,
    ) -> Result<Arc<Walk>, Error> {
        let is_v2 = self.settings.version == Version::V2;
        let is_small = is_v2 || self.settings.transport == Transport::Udp;
        let names = existing.path.split('/').filter(|name| !matches!(*name, "" | "."));
        let max_entries = (host::available_memory_bytes() / BYTES_PER_ENTRY).min(MAX_FILES);
        let settings = WalkSettings {
            path: names.map(Vec::from).collect(),
            needs_data: self.settings.workload.needs_data(),
            max_files: existing.max_files.map_or(MAX_FILES, |files| {
                let exports =
                    (0..self.exports.len()).filter(|&it| !self.is_same_export_as_earlier(it));
                files.div_ceil(exports.count() as u64)
            }),
            max_entries,
            page_bytes: if is_small { SAFE_TRANSFER_BYTES } else { PAGE_BYTES },
            is_v2,
        };
        let walk = Arc::new(Walk::new(&self.exports[target].mounted.root, settings));
        while walk.next_level() {
            let (shared, halt) = (walk.clone(), Halt::new(self.stop.clone()));
            let job = move |worker: &mut Worker| {
                let walkers = worker
                    .lanes
                    .iter()
                    .map(|lane| (lane.target == target).then(|| shared.walker()));
                run_sources(&mut *worker.shard, &worker.lanes, Goal::SetUp, walkers, &halt)
            };
            let tick = || observer.progress(Task::Walk, walk.counts().files, existing.max_files);
            let outcomes = self.pool.each(job, tick)?;
            let mut failures = outcomes.iter().flatten().flatten().map(|(_, it)| it.failure);
            if failures.any(|it| matches!(it, Failure::Status(Status::NOENT | Status::NOTDIR))) {
                return Err(Error::Failed(format!(
                    "there is no directory or file {} on {}. The path of --existing starts at the \
                     export, and follows no symlink.",
                    existing.path, self.settings.targets[target]
                )));
            }
            self.check_outcomes(outcomes, "find the files of --existing")?;
            self.check_stop()?;
        }
        observer.finished(Task::Walk);
        let (counts, name) = (walk.counts(), &self.settings.targets[target]);
        let place = match existing.path.trim_matches('/') {
            "" => name.to_string(),
            path => format!("{path} on {name}"),
        };
        match passed_over(&counts) {
            left_out if counts.files == 0 => {
                let left_out = left_out.map_or(String::new(), |it| format!(" ({it})"));
                return Err(Error::Failed(format!(
                    "there is no file to read in {place}{left_out}. Name another directory with \
                     --existing=PATH, or a user who may read there with --uid and --gid."
                )));
            }
            Some(left_out) => observer.note(&format!("Left out in {place}: {left_out}.")),
            None => {}
        }
        if counts.entries >= max_entries {
            observer.note(&format!(
                "The walk of {place} stopped after {max_entries} names, for this host's memory. \
                 Choose a part with --existing=PATH or --files."
            ));
        }
        Ok(walk)
    }

    /// The size that the user asked for is not what such files get.
    fn note_short_files(&self, set: &FileSet, observer: &mut dyn Observer) {
        let (workload, layout) = (&self.settings.workload, set.layout());
        let short = layout.files_shorter_than(workload.read.block.0);
        if short > 0 && workload.reads() && workload.read.access != Access::Sequential {
            observer.note(&format!(
                "{short} of the {} files are shorter than a READ of {}, which is then cut to the file's length.",
                layout.files(),
                format_size(workload.read.block.0)
            ));
        }
    }
}

fn passed_over(counts: &WalkCounts) -> Option<String> {
    let kinds = [
        ("empty files", counts.empty_files),
        ("unreadable files", counts.unreadable_files),
        ("unreadable directories", counts.unreadable_directories),
        ("snapshot directories", counts.snapshots),
        ("further links, special files and names that went meanwhile", counts.others),
        ("directories over 256 levels deep", counts.too_deep),
    ];
    let found = kinds.iter().filter(|(_, count)| *count > 0);
    found.map(|(kind, count)| format!("{kind} {count}")).reduce(|all, next| all + "; " + &next)
}
