//! What one session or several have come to, and the conditions of a trial that follow from it.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use nfsload_engine::{
    DriverKind, Error, FileSetSize, Observer, Session, Settings, Trial, TrialStats,
};
use nfsload_pacing::Network;
use nfsload_report::{Conditions, RankResult};
use nfsload_rpc::fs::{Operation, two_maps};
use nfsload_workload::Workload;
use serde::{Deserialize, Serialize};

/// One trial of all the hosts.
pub struct Measured {
    pub total: TrialStats,
    pub conditions: Conditions,
    /// If there are several: the part of each, and their start skew in microseconds.
    pub ranks: Option<(Vec<RankResult>, f64)>,
}

impl Measured {
    /// Measures `trial` on this host alone.
    pub fn on(
        session: &mut Session,
        trial: &Trial,
        stop: &AtomicBool,
        observer: &mut dyn Observer,
    ) -> Result<Self, Error> {
        let total = session.measure_trial(trial, observer)?;
        let conditions = Summary::of(session).conditions(session.settings(), trial, &total, stop);
        Ok(Self { total, conditions, ranks: None })
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Summary {
    pub driver: DriverKind,
    pub file_set: FileSetSize,
    pub calls_sent: BTreeMap<Operation, u64>,
    /// As it is run, without what the server lacks.
    pub workload: Workload,
    /// The file data that a call is likely to move.
    pub data_bytes_per_call: f64,
    /// Connections times depth.
    window: usize,
    /// Each has an emulated link of its own.
    ranks: u32,
}

impl Summary {
    pub(crate) fn of(session: &Session) -> Self {
        let Settings { connections, depth, workload, .. } = session.settings();
        let (driver, file_set, calls_sent) =
            (session.driver(), session.file_set(), session.operations_sent());
        Self {
            driver,
            file_set,
            calls_sent,
            workload: workload.clone(),
            data_bytes_per_call: session.data_bytes_per_call(),
            window: connections * depth,
            ranks: 1,
        }
    }

    pub(crate) fn merged(mut self, other: &Self) -> Self {
        self.file_set.files += other.file_set.files;
        self.file_set.working_files += other.file_set.working_files;
        self.file_set.bytes += other.file_set.bytes;
        self.window += other.window;
        self.ranks += other.ranks;
        add_calls(&mut self.calls_sent, &other.calls_sent);
        if other.driver == DriverKind::Mio {
            self.driver = DriverKind::Mio;
        }
        self
    }

    pub(crate) fn conditions(
        &self,
        settings: &Settings,
        trial: &Trial,
        measured: &TrialStats,
        stop: &AtomicBool,
    ) -> Conditions {
        Conditions {
            rate: trial.rate,
            target_shares: two_maps::split(measured.target_shares(&self.workload)).0,
            driver: self.driver,
            window: self.window,
            processes: trial.processes,
            file_set: self.file_set,
            network: settings.network.map(|network| links(network, self.ranks)),
            interrupted: stop.load(Ordering::Relaxed)
                && u128::from(measured.elapsed_ns) < trial.duration.as_nanos(),
        }
    }
}

pub fn add_calls(total: &mut BTreeMap<Operation, u64>, more: &BTreeMap<Operation, u64>) {
    more.iter().for_each(|(&op, sent)| *total.entry(op).or_default() += sent);
}

/// The one link that carries as much as those of all `ranks`.
fn links(mut each: Network, ranks: u32) -> Network {
    each.gap /= ranks;
    each.bits_per_sec = each.bits_per_sec.map(|bits| bits * f64::from(ranks));
    each
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn sets_windows_calls_and_links_add_up() {
        let summary = |driver, op| Summary {
            driver,
            file_set: FileSetSize { files: 10, working_files: 2, bytes: 100 },
            calls_sent: [(Operation::Null, 1), (op, 5)].into(),
            workload: Workload::built_in("mixed").unwrap(),
            data_bytes_per_call: 0.0,
            window: 8,
            ranks: 1,
        };
        let total = summary(DriverKind::Uring, Operation::Read)
            .merged(&summary(DriverKind::Mio, Operation::Write));
        assert_eq!(total.file_set, FileSetSize { files: 20, working_files: 4, bytes: 200 });
        assert_eq!(
            total.calls_sent,
            [(Operation::Null, 2), (Operation::Read, 5), (Operation::Write, 5)].into()
        );
        assert_eq!((total.driver, total.window, total.ranks), (DriverKind::Mio, 16, 2));

        let mut each = Network::default();
        (each.latency, each.gap) = (Duration::from_micros(8), Duration::from_micros(8));
        each.bits_per_sec = Some(1e9);
        let all = links(each, 4);
        assert_eq!(
            (all.latency, all.gap.as_micros(), all.bits_per_sec),
            (each.latency, 2, Some(4e9))
        );
    }
}
