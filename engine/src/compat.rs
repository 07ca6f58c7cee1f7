//! Released types that could not grow, and their conversions. Nothing else here uses them.
#![allow(deprecated)]

use std::collections::BTreeMap;
use std::time::Instant;

use nfsload_rpc::fs::{Op, Operation, two_maps};
use serde::{Deserialize, Serialize};

use crate::{
    Addend, AddressLoad, Error, Observer, OpMeasurement, Outage, Outcomes, Samples, Session,
    ShardStats, Stamps, Trial, TrialStats,
};

/// Declares a released struct, and conversions with the one that has its fields and more.
macro_rules! released {
    ($(#[$meta:meta])* $old:ident$(<$s:ident = $default:ty>)? => $new:ident {
        $($(#[$field_meta:meta])* $field:ident: $type:ty $(as $convert:ident)?,)*
    }) => {
        $(#[$meta])*
        pub struct $old$(<$s = $default>)? { $($(#[$field_meta])* pub $field: $type,)* }

        impl From<$new> for $old {
            fn from(new: $new) -> Self {
                Self { $($field: $($convert)?(new.$field),)* }
            }
        }

        impl From<$old> for $new {
            fn from(old: $old) -> Self {
                Self { $($field: $($convert)?(old.$field),)* ..Self::default() }
            }
        }
    };
}

released! {
    /// The first fields of [`ShardStats`].
    #[deprecated(note = "use `ShardStats`")]
    #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
    ShardCost => ShardStats {
        cpu_ns: u64,
        busy_ns: u64,
        paused_ns: u64,
        syscalls: u64,
        calls: u64,
    }
}

released! {
    /// The first fields of [`TrialStats`]. It lacks where the calls' time went, and the operations
    /// that only NFSv4 has.
    #[deprecated(note = "use `TrialStats`")]
    #[derive(Debug, Clone, Default, Serialize, Deserialize)]
    Measurement<S = Samples> => TrialStats {
        elapsed_ns: u64,
        ops: BTreeMap<Op, OpMeasurement<S>> as rekeyed,
        unsent: u64,
        completed: u64,
        read_bytes: u64,
        write_bytes: u64,
        service: S,
        send_lag: S,
        truncations: S,
        failures: BTreeMap<String, u64>,
        incidents: BTreeMap<String, u64>,
        outages: Vec<Outage>,
        addresses: Vec<AddressLoad>,
        wrong_data: u64,
        upkeep_calls: u64,
        wire_calls: BTreeMap<String, u64>,
        slots: Option<u64>,
        idle_service_ns: Option<u64>,
        working_bytes: u64,
        peak_working_bytes: u64,
        overwritten_appends: u64,
        raw_samples_dropped: u64,
        shards: Vec<ShardCost> as each_into,
        #[serde(skip)]
        stamps: Option<Stamps>,
    }
}

/// The key of a map of operations, before or since NFSv4's were added.
trait Key<From>: Ord + Sized {
    fn of(key: From) -> Option<Self>;
}

impl Key<Op> for Operation {
    fn of(op: Op) -> Option<Self> {
        Some(op.into())
    }
}

impl Key<Operation> for Op {
    fn of(operation: Operation) -> Option<Self> {
        operation.op()
    }
}

fn rekeyed<A, B: Key<A>, V>(map: BTreeMap<A, V>) -> BTreeMap<B, V> {
    map.into_iter().filter_map(|(key, value)| Some((B::of(key)?, value))).collect()
}

fn each_into<A: Into<B>, B>(all: Vec<A>) -> Vec<B> {
    all.into_iter().map(Into::into).collect()
}

impl Measurement {
    pub fn outcomes(&self) -> Outcomes {
        TrialStats::from(self.clone()).outcomes()
    }

    pub fn latency(&self) -> Samples {
        TrialStats::from(self.clone()).latency()
    }

    /// Adds another shard's measurement of the same trial.
    pub fn merge(&mut self, other: &Measurement<impl Addend>) {
        let mut total = TrialStats::from(std::mem::take(self));
        total.merge(&TrialStats::from(unpacked(other)));
        *self = total.into();
    }
}

fn unpacked<S: Addend>(from: &Measurement<S>) -> Measurement {
    let samples = |addend: &S| {
        let mut samples = Samples::fine();
        samples.merge(addend);
        samples
    };
    let op = |(&op, it): (&Op, &OpMeasurement<S>)| {
        (op, OpMeasurement { outcomes: it.outcomes, latency: samples(&it.latency) })
    };
    Measurement {
        elapsed_ns: from.elapsed_ns,
        ops: from.ops.iter().map(op).collect(),
        unsent: from.unsent,
        completed: from.completed,
        read_bytes: from.read_bytes,
        write_bytes: from.write_bytes,
        service: samples(&from.service),
        send_lag: samples(&from.send_lag),
        truncations: samples(&from.truncations),
        failures: from.failures.clone(),
        incidents: from.incidents.clone(),
        outages: from.outages.clone(),
        addresses: from.addresses.clone(),
        wrong_data: from.wrong_data,
        upkeep_calls: from.upkeep_calls,
        wire_calls: from.wire_calls.clone(),
        slots: from.slots,
        idle_service_ns: from.idle_service_ns,
        working_bytes: from.working_bytes,
        peak_working_bytes: from.peak_working_bytes,
        overwritten_appends: from.overwritten_appends,
        raw_samples_dropped: from.raw_samples_dropped,
        shards: from.shards.clone(),
        stamps: from.stamps.clone(),
    }
}

impl Session {
    #[deprecated(note = "use `operations_sent`, which has those that only NFSv4 has too")]
    pub fn calls_sent(&self) -> BTreeMap<Op, u64> {
        two_maps::split(self.operations_sent()).0
    }

    #[deprecated(note = "use `measure_trial`")]
    pub fn measure(
        &mut self,
        trial: &Trial,
        observer: &mut dyn Observer,
    ) -> Result<Measurement, Error> {
        self.measure_trial(trial, observer).map(Into::into)
    }

    #[deprecated(note = "use `run_trial`")]
    pub fn run(
        &mut self,
        trial: &Trial,
        idle_service_ns: Option<u64>,
        start: Instant,
        observer: &mut dyn Observer,
    ) -> Result<Measurement, Error> {
        self.run_trial(trial, idle_service_ns, start, observer).map(Into::into)
    }
}
