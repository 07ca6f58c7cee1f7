//! What passes between rank 0 and the ranks' agents. Only equal versions of nfsload get this far.

use std::time::Duration;

use nfsload_engine::{
    Error, Interval, PackedSamples, Settings, SweepOptions, Swept, Task, Trial, TrialStats,
};
use nfsload_pacing::Network;
use nfsload_report::{Host, RankResult};
use serde::{Deserialize, Serialize};

use super::Standing;
use crate::local::Wishes;

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Order {
    /// The settings are rank 0's. With wishes, a rank first fits them to its own host.
    Open(Box<Settings>, Option<Wishes>),
    CheckRoom(Option<f64>),
    Populate(Option<f64>),
    Prepare(Trial),
    Probe,
    TellTime,
    /// `start_ns` is on the rank's own clock.
    Run {
        trial: Trial,
        idle_service_ns: Option<u64>,
        start_ns: u64,
    },
    SetNetwork(Network),
    Sweep(SweepOptions),
    Close,
    /// The rest get no answer.
    SetServerOverhead(Duration),
    Stop,
    Dismiss,
}

/// It is sent with `Samples`, and read with `PackedSamples`.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum News<S = PackedSamples> {
    Note(String),
    Progress {
        task: Task,
        done: u64,
        total: Option<u64>,
    },
    Finished(Task),
    /// In how long, and for how long.
    WillMeasure(Duration, Duration),
    Interval {
        warming_up: bool,
        interval: Box<Interval<S>>,
    },
    Swept(Swept),
    Standing(Standing),
    /// The rank has had a signal.
    Interrupted,
    /// The one answer to an order.
    Done(Result<Answer<S>, Error>),
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Answer<S = PackedSamples> {
    Nothing,
    Opened(Host),
    IdleService(Option<u64>),
    Time(u64),
    /// `late_ns` is how long after its start the order came.
    Measured {
        measurement: Box<TrialStats<S>>,
        result: RankResult,
        late_ns: u64,
    },
}

/// A workload can be read back only from a format that names its fields.
impl Order {
    pub(super) fn encode(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("an order is plain data")
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, Error> {
        serde_json::from_slice(bytes).map_err(unreadable)
    }
}

impl<S: Serialize> News<S> {
    pub(super) fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("news is plain data")
    }
}

impl News {
    pub(super) fn decode(bytes: &[u8]) -> Result<Self, Error> {
        postcard::from_bytes(bytes).map_err(unreadable)
    }
}

pub(super) fn unreadable(error: impl std::fmt::Display) -> Error {
    Error::Failed(format!(
        "another rank's message makes no sense ({error}); give every host the same nfsload binary"
    ))
}
