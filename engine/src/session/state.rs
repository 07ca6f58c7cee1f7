//! What a session does only in NFSv4.1: waiting out a grace period, and opening files ahead.

use std::thread;
use std::time::{Duration, Instant};

use nfsload_rpc::fs::Op;
use nfsload_workload::Source;

use super::crew::Worker;
use super::{Session, advice};
use crate::mount::Terms;
use crate::settings::Settings;
use crate::shard::{Halt, SessionPlan};
use crate::{Error, Observer};

const GRACE_POLL: Duration = Duration::from_millis(500);
const LONGEST_GRACE: Duration = Duration::from_secs(600);

/// One of `lanes` lanes' part.
fn open_files(settings: &Settings, lanes: usize) -> usize {
    let does_io = settings.workload.calls(Op::Read) || settings.workload.calls(Op::Write);
    if does_io { settings.open_files.div_ceil(lanes) } else { 0 }
}

pub(super) fn session_plan(terms: Terms, settings: &Settings, lanes: usize) -> SessionPlan {
    SessionPlan {
        lease: terms.lease,
        channel: terms.channel,
        open_files: open_files(settings, lanes),
    }
}

impl Session {
    pub(super) fn wait_out_grace(
        &self,
        target: usize,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        let (name, start) = (&self.settings.targets[target], Instant::now());
        let mut has_told = false;
        while self.sites[target].mounted.is_in_grace() {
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
        let files = open_files(&self.settings, self.spots.len());
        if files == 0 || self.sites[0].mounted.terms.is_none() {
            return Ok(());
        }
        let halt = Halt::new(self.stop.clone());
        let job = move |worker: &mut Worker| {
            let mut openers: Vec<_> =
                worker.loads.iter_mut().map(|load| load.opener(files)).collect();
            let mut errands: Vec<_> =
                openers.iter_mut().map(|it| Some(it as &mut dyn Source)).collect();
            worker.shard.run_opening_errands(&mut errands, &halt).map(|()| Vec::new())
        };
        self.check_outcomes(self.crew.each(job, || ())?, "open the working files")
    }

    pub(super) fn close_files(&self) -> Result<(), Error> {
        self.crew.each(|worker| worker.shard.close_files(), || ()).map(drop)
    }
}
