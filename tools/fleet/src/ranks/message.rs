//! What passes between rank 0 and the ranks' agents. Only equal versions of nfsload get this far.

use std::time::Duration;

use nfsload_engine::{
    Error, Interval, PackedSamples, Settings, SweepOptions, Swept, Task, Trial, TrialStats,
};
use nfsload_report::{Host, RankResult};
use serde::{Deserialize, Serialize};

use crate::host_options::HostOptions;
use crate::step::Step;
use crate::summary::Summary;
use crate::world::unreadable;

/// It is sent as JSON, since a workload can be read back only from a format that names its fields.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Request {
    /// The settings are rank 0's. Any other rank first fits them to its own host.
    Open(Box<Settings>, HostOptions),
    Step(Step),
    Probe,
    ReadClock,
    /// `start_ns` is on the rank's own clock.
    Run {
        trial: Trial,
        idle_service_ns: Option<u64>,
        start_ns: u64,
    },
    Sweep(SweepOptions),
    /// The rest get no reply.
    SetServerOverhead(Duration),
    Stop,
    Exit,
}

/// It is sent with `Samples`, and read with `PackedSamples`.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Event<S = PackedSamples> {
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
    Host(Host),
    Summary(#[serde(with = "as_json")] Box<Summary>),
    /// The rank has had a signal.
    Interrupted,
    /// The one reply to a request.
    Done(Result<Reply<S>, Error>),
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Reply<S = PackedSamples> {
    Nothing,
    IdleService(Option<u64>),
    Time(u64),
    /// `late_ns` is how long after its start the request came.
    Measured {
        measurement: Box<TrialStats<S>>,
        result: RankResult,
        late_ns: u64,
    },
}

impl<S: Serialize> Event<S> {
    pub(super) fn encode(&self) -> Vec<u8> {
        postcard::to_stdvec(self).expect("an event is plain data")
    }
}

impl Event {
    pub(super) fn decode(bytes: &[u8]) -> Result<Self, Error> {
        postcard::from_bytes(bytes).map_err(unreadable)
    }
}

/// For what leaves fields out, as a workload does. Postcard names none, and can't tell.
mod as_json {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

    pub(super) fn serialize<S: Serializer>(
        value: &impl Serialize,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        serde_json::to_string(value).map_err(ser::Error::custom)?.serialize(to)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>, T: de::DeserializeOwned>(
        from: D,
    ) -> Result<T, D::Error> {
        serde_json::from_str(&String::deserialize(from)?).map_err(de::Error::custom)
    }
}
