//! Finding the marked directories in an export, and removing those that no run uses.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nfsload_rpc::fs::{Op, Status};
use serde::{Deserialize, Serialize};

use super::caller::{CallError, Called, Caller};
use super::work_dir::{Found, PREFIX, User, WorkDir};
use super::{Export, Session};
use crate::{Error, Observer, Share, Task};

/// Fits a UDP datagram, and NFSv2.
const PAGE_BYTES: u32 = 8192;
/// How often a listing starts again because the export changed under it.
const RESTARTS: usize = 8;
/// Bounds the memory that an endless listing can take.
const MAX_NAMES: usize = 65_536;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct SweepOptions {
    /// Change nothing.
    pub dry_run: bool,
    /// Don't spare a run that is only presumed to live.
    pub force: bool,
    /// Leave most names to the other ranks of [`crate::Settings::share`].
    pub only_own_share: bool,
}

/// Something in an export whose name has our prefix, and what became of it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Swept {
    pub target: String,
    pub name: String,
    pub fate: Fate,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fate {
    /// With this many files and directories.
    Removed(u64),
    /// By a dry run. Its marker counts this many data files.
    WouldRemove(u32),
    /// It has no marker that we can read.
    Foreign,
    /// By this process, which is running.
    InUse(String),
    /// By this process, which can't be seen from here.
    Leased(String),
    Failed(String),
}

impl Session {
    /// Removes every marked directory that no living run uses, and tells `report` of each name.
    pub fn sweep(
        &mut self,
        options: SweepOptions,
        observer: &mut dyn Observer,
        mut report: impl FnMut(Swept),
    ) -> Result<(), Error> {
        let export_of = |export: &Export| (export.mounted.address, export.mounted.root.clone());
        let exports: Vec<_> = self.exports.iter().map(export_of).collect();
        for (first, export) in exports.iter().enumerate() {
            if exports[..first].contains(export) {
                continue;
            }
            let identities: Vec<_> =
                (first..exports.len()).filter(|&target| exports[target] == *export).collect();
            let root = export.1.clone();
            for name in self.call(first, "list the export", move |caller| names(caller, &root))? {
                let Share { rank, ranks, .. } = self.settings.share;
                let hash =
                    name.bytes().fold(0u32, |hash, byte| hash.wrapping_mul(31) ^ u32::from(byte));
                if options.only_own_share && hash % ranks != rank {
                    continue;
                }
                if let Some((target, fate)) =
                    self.sweep_as_any(&identities, &name, options, observer)?
                {
                    report(Swept { target: self.settings.targets[target].to_string(), name, fate });
                }
            }
        }
        Ok(())
    }

    /// Tries each identity in turn, since only one may be allowed to read or remove a directory.
    fn sweep_as_any(
        &mut self,
        identities: &[usize],
        name: &str,
        options: SweepOptions,
        observer: &mut dyn Observer,
    ) -> Result<Option<(usize, Fate)>, Error> {
        let mut failure = None;
        for &target in identities {
            match self.sweep_as(target, name, options, observer)? {
                None => return Ok(None),
                Some(Fate::Foreign) => {}
                Some(fate @ Fate::Failed(_)) => failure = failure.or(Some((target, fate))),
                // A removal that failed has left our own note there.
                Some(Fate::InUse(_)) if failure.is_some() => break,
                Some(fate) => return Ok(Some((target, fate))),
            }
        }
        Ok(failure.or(Some((identities[0], Fate::Foreign))))
    }

    fn sweep_as(
        &mut self,
        target: usize,
        name: &str,
        options: SweepOptions,
        observer: &mut dyn Observer,
    ) -> Result<Option<Fate>, Error> {
        self.check_stop()?;
        let (export, name) = (self.exports[target].mounted.root.clone(), name.to_owned());
        let removed = Arc::new(AtomicU64::new(0));
        let counter = removed.clone();
        let steps = move |caller: &mut Caller<'_>| sweep(caller, &export, &name, options, counter);
        let mut is_shown = false;
        let fate = self.call_while(target, steps, || {
            is_shown = true;
            observer.progress(Task::Clean, removed.load(Ordering::Relaxed), None);
        })?;
        if is_shown {
            observer.progress(Task::Clean, removed.load(Ordering::Relaxed), None);
            observer.finished(Task::Clean);
        }
        Ok(fate.unwrap_or_else(|error| Some(Fate::Failed(error.to_string()))))
    }
}

fn names(caller: &mut Caller<'_>, export: &[u8]) -> Called<BTreeSet<String>> {
    let (mut names, mut restarts) = (BTreeSet::new(), 0);
    loop {
        let listed = caller.list(export, Op::Readdir, PAGE_BYTES, |entry| {
            let name = std::str::from_utf8(entry.name).unwrap_or_default();
            if name.starts_with(PREFIX) && !name.contains('/') {
                names.insert(name.to_owned());
            }
            names.len() <= MAX_NAMES
        });
        match listed {
            Ok(_) if names.len() > MAX_NAMES => {
                let reason = format!("the listing seems endless after {MAX_NAMES} names like ours");
                return Err(CallError::Endless(Op::Readdir.into(), reason));
            }
            Err(error) if error.is(Status::BAD_COOKIE) && restarts < RESTARTS => restarts += 1,
            listed => return listed.map(|_| names),
        }
    }
}

/// `None` if the name has gone meanwhile.
fn sweep(
    caller: &mut Caller<'_>,
    export: &[u8],
    name: &str,
    options: SweepOptions,
    removed: Arc<AtomicU64>,
) -> Called<Option<Fate>> {
    let (work_dir, is_forced) = match WorkDir::inspect(caller, export, name)? {
        Found::Nothing => return Ok(None),
        Found::Foreign => return Ok(Some(Fate::Foreign)),
        Found::InUse(_, User::Seen(who)) => return Ok(Some(Fate::InUse(who))),
        Found::InUse(_, User::Presumed(who)) if !options.force => {
            return Ok(Some(Fate::Leased(who)));
        }
        Found::InUse(work_dir, _) => (work_dir, true),
        Found::Free(work_dir) => (work_dir, false),
    };
    if options.dry_run {
        return Ok(Some(Fate::WouldRemove(work_dir.marker.files)));
    }
    if is_forced {
        work_dir.disown(caller)?;
    }
    // Owning it keeps a run from starting on a set that is half removed.
    match work_dir.take_over(caller) {
        Ok(true) => {}
        Ok(false) => {
            let reason = "a run has just taken it, or it is another user's (see --uid)";
            return Ok(Some(Fate::Failed(reason.into())));
        }
        // A full export has no room for our note, and needs cleaning most.
        Err(error) if error.is(Status::NOSPC) || error.is(Status::DQUOT) => {}
        Err(error) => return Err(error),
    }
    Ok(Some(match work_dir.remove(caller, removed.clone()) {
        Ok(()) => Fate::Removed(removed.load(Ordering::Relaxed)),
        Err(reason) => Fate::Failed(reason),
    }))
}
