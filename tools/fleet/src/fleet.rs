//! The hosts that make a load: this one alone, or every rank of an MPI job.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use nfsload_engine::{Error, Observer, Session, Settings, SweepOptions, Swept, Trial};
use nfsload_report::Host;

use crate::plan::{Plan, this_host};
use crate::ranks::Leader;
use crate::step::Step;
use crate::summary::{Measured, Summary};
use crate::{signals, world};

/// A session on each host, as if it were one.
pub struct Fleet(Hosts);

enum Hosts {
    One(Box<Session>, Arc<AtomicBool>),
    Several(Box<Leader>),
}

impl Fleet {
    pub fn open(
        plan: &Plan,
        stop: Arc<AtomicBool>,
        observer: &mut dyn Observer,
    ) -> Result<Self, Error> {
        plan.check_file_limit()?;
        Ok(Self(match world::joined() {
            Some(world) => Hosts::Several(Box::new(Leader::open(world, plan, stop, observer)?)),
            None => {
                let session = signals::open_or_quit(plan.settings.clone(), stop.clone(), observer)?;
                Hosts::One(Box::new(session), stop)
            }
        }))
    }

    /// Those of rank 0.
    pub fn settings(&self) -> &Settings {
        match &self.0 {
            Hosts::One(session, _) => session.settings(),
            Hosts::Several(leader) => &leader.settings,
        }
    }

    pub fn summary(&self) -> Summary {
        match &self.0 {
            Hosts::One(session, _) => Summary::of(session),
            Hosts::Several(leader) => leader.summary(),
        }
    }

    /// One for each rank.
    pub fn hosts(&self) -> Vec<Host> {
        match &self.0 {
            Hosts::One(session, _) => vec![this_host(session.settings())],
            Hosts::Several(leader) => leader.hosts.values().cloned().collect(),
        }
    }

    pub fn run(&mut self, step: Step, observer: &mut dyn Observer) -> Result<(), Error> {
        match &mut self.0 {
            Hosts::One(session, _) => step.run(session, observer),
            Hosts::Several(leader) => leader.run(step, observer),
        }
    }

    pub fn measure(
        &mut self,
        trial: &Trial,
        observer: &mut dyn Observer,
    ) -> Result<Measured, Error> {
        match &mut self.0 {
            Hosts::One(session, stop) => Measured::on(session, trial, stop, observer),
            Hosts::Several(leader) => leader.measure(*trial, observer),
        }
    }

    /// For each rank's built-in server, if it has one.
    pub fn set_server_overhead(&mut self, plan: &Plan, overhead: Duration) {
        plan.set_server_overhead(overhead);
        if let Hosts::Several(leader) = &self.0 {
            leader.set_server_overhead(overhead);
        }
    }

    pub fn sweep(
        &mut self,
        options: SweepOptions,
        observer: &mut dyn Observer,
        report: impl FnMut(Swept),
    ) -> Result<(), Error> {
        match &mut self.0 {
            Hosts::One(session, _) => session.sweep(options, observer, report),
            Hosts::Several(leader) => leader.sweep(options, observer, report),
        }
    }

    /// Runs `work`, which makes no load, from this host alone.
    pub fn on_this_host<T>(
        &mut self,
        observer: &mut dyn Observer,
        work: impl FnOnce(&mut Session) -> Result<T, Error>,
    ) -> Result<T, Error> {
        match &mut self.0 {
            Hosts::One(session, _) => work(session),
            Hosts::Several(leader) => {
                let mut session =
                    Session::open(leader.settings.clone(), leader.stop.clone(), observer)?;
                let outcome = work(&mut session);
                outcome.and_then(|value| session.close(observer).map(|()| value))
            }
        }
    }
}
