//! The hosts that make a load: this one alone, or every rank of an MPI job.
//!
//! Only rank 0 reads the command line and runs the command. It gives orders to an agent on each
//! rank, its own included, and merges their news.

mod agent;
mod launch;
mod leader;
mod merge;
mod message;
#[cfg(feature = "mpi")]
mod mpi;
mod post;
mod seat;
mod start;
mod world;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nfsload_engine::{
    DriverKind, Error, FileSetSize, Observer, Session, Settings, SweepOptions, Swept, Trial,
    TrialStats,
};
use nfsload_pacing::Network;
use nfsload_report::{Conditions, Host, RankResult};
use nfsload_rpc::fs::Op;

pub(crate) use self::launch::{HostList, RANK_VARIABLES, for_launcher, launch};
use self::leader::Leader;
pub(crate) use self::world::{Role, dismiss, join, ranks, seat};
use crate::plan::Plan;
use crate::{built_in, signals};

/// A session on each host, as if it were one.
pub(crate) enum Fleet {
    Alone(Box<Session>, Arc<AtomicBool>),
    Several(Box<Leader>),
}

/// One trial of all the hosts.
pub(crate) struct Measured {
    pub(crate) total: TrialStats,
    pub(crate) conditions: Conditions,
    /// If there are several: the part of each, and their start skew in microseconds.
    pub(crate) ranks: Option<(Vec<RankResult>, f64)>,
}

/// What a session has come to.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Standing {
    pub(crate) driver: DriverKind,
    pub(crate) file_set: FileSetSize,
    pub(crate) calls_sent: BTreeMap<Op, u64>,
    /// Connections times depth.
    window: usize,
    /// Each has an emulated link of its own.
    ranks: u32,
}

impl Standing {
    fn of(session: &Session) -> Self {
        let Settings { connections, depth, .. } = session.settings();
        let (driver, file_set, calls_sent) =
            (session.driver(), session.file_set(), session.calls_sent());
        Self { driver, file_set, calls_sent, window: connections * depth, ranks: 1 }
    }

    fn conditions(
        &self,
        settings: &Settings,
        trial: &Trial,
        measured: &TrialStats,
        stop: &AtomicBool,
    ) -> Conditions {
        Conditions {
            rate: trial.rate,
            target_shares: measured.target_shares(&settings.workload),
            driver: self.driver,
            window: self.window,
            processes: trial.processes,
            file_set: self.file_set,
            network: settings.network.map(|network| merge::links(network, self.ranks)),
            interrupted: stop.load(Ordering::Relaxed)
                && u128::from(measured.elapsed_ns) < trial.duration.as_nanos(),
        }
    }
}

impl Fleet {
    pub(crate) fn open(
        plan: &Plan,
        stop: Arc<AtomicBool>,
        observer: &mut dyn Observer,
    ) -> Result<Self, Error> {
        if plan.built_in.is_some() {
            built_in::check_file_limit(&plan.settings)?;
        }
        match world::led() {
            Some(world) => Ok(Self::Several(Box::new(Leader::open(world, plan, stop, observer)?))),
            None => {
                let session = signals::open_or_quit(plan.settings.clone(), stop.clone(), observer)?;
                Ok(Self::Alone(Box::new(session), stop))
            }
        }
    }

    /// Those of rank 0.
    pub(crate) fn settings(&self) -> &Settings {
        match self {
            Self::Alone(session, _) => session.settings(),
            Self::Several(leader) => &leader.settings,
        }
    }

    pub(crate) fn standing(&self) -> Standing {
        match self {
            Self::Alone(session, _) => Standing::of(session),
            Self::Several(leader) => merge::standings(&leader.standings),
        }
    }

    /// One for each rank.
    pub(crate) fn hosts(&self) -> Vec<Host> {
        match self {
            Self::Alone(session, _) => vec![crate::plan::this_host(session.settings())],
            Self::Several(leader) => leader.hosts.clone(),
        }
    }

    pub(crate) fn check_room(
        &mut self,
        rate: Option<f64>,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        match self {
            Self::Alone(session, _) => session.check_room(rate, observer),
            Self::Several(leader) => leader.check_room(rate, observer),
        }
    }

    pub(crate) fn populate(
        &mut self,
        rate: Option<f64>,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        match self {
            Self::Alone(session, _) => session.populate(rate, observer),
            Self::Several(leader) => leader.populate(rate, observer),
        }
    }

    pub(crate) fn measure(
        &mut self,
        trial: &Trial,
        observer: &mut dyn Observer,
    ) -> Result<Measured, Error> {
        match self {
            Self::Alone(session, stop) => {
                let total = session.measure_trial(trial, observer)?;
                let conditions =
                    Standing::of(session).conditions(session.settings(), trial, &total, stop);
                Ok(Measured { total, conditions, ranks: None })
            }
            Self::Several(leader) => leader.measure(trial, observer),
        }
    }

    pub(crate) fn set_network(
        &mut self,
        network: Network,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        match self {
            Self::Alone(session, _) => session.set_network(network),
            Self::Several(leader) => leader.set_network(network, observer),
        }
    }

    /// For each rank's built-in server, if it has one.
    pub(crate) fn set_server_overhead(&mut self, plan: &Plan, overhead: Duration) {
        plan.built_in.iter().for_each(|server| server.set_overhead(overhead));
        if let Self::Several(leader) = self {
            leader.set_server_overhead(overhead);
        }
    }

    pub(crate) fn sweep(
        &mut self,
        options: SweepOptions,
        observer: &mut dyn Observer,
        report: impl FnMut(Swept),
    ) -> Result<(), Error> {
        match self {
            Self::Alone(session, _) => session.sweep(options, observer, report),
            Self::Several(leader) => leader.sweep(options, observer, report),
        }
    }

    /// Runs `work`, which makes no load, from this host alone.
    pub(crate) fn on_this_host<T>(
        &mut self,
        observer: &mut dyn Observer,
        work: impl FnOnce(&mut Session) -> Result<T, Error>,
    ) -> Result<T, Error> {
        match self {
            Self::Alone(session, _) => work(session),
            Self::Several(leader) => {
                let mut session =
                    Session::open(leader.settings.clone(), leader.stop.clone(), observer)?;
                let outcome = work(&mut session);
                outcome.and_then(|value| session.close(observer).map(|()| value))
            }
        }
    }

    pub(crate) fn close(&mut self, observer: &mut dyn Observer) -> Result<(), Error> {
        match self {
            Self::Alone(session, _) => session.close(observer),
            Self::Several(leader) => leader.close(observer),
        }
    }
}
