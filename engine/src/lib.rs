//! Shards that put a load on NFS servers and time it, and the [`Session`] that runs them.

mod auth;
mod buffer;
mod clock;
mod compat;
mod driver;
mod error;
pub mod host;
mod mount;
mod observer;
mod protocol;
mod session;
mod settings;
mod shard;
mod shard_plan;
mod shard_stats;
mod socket;
mod stack;
mod stats;
mod target;
mod transport;

pub use buffer::ShardAllocator;
#[allow(deprecated)]
pub use compat::{Measurement, ShardCost};
pub use error::Error;
pub use observer::{Observer, RawSample, Task};
pub use session::{
    Check, CheckOutcome, Fate, FileSetSize, Procedure, Session, SweepOptions, Swept, lane_count,
};
pub use settings::{Batching, DriverKind, Existing, Poll, Settings, Share, Trial};
pub use shard_stats::ShardStats;
#[doc(hidden)]
pub use stats::Batch as SampleBatch;
pub use stats::{
    Addend, AddressLoad, DataServerLoad, Interval, OpMeasurement, Outage, Outcomes, PackedSamples,
    PnfsLoad, RawCall, Samples, Stamps, TrialStats,
};
pub use target::Target;

/// The parts of a shard, for this project's simulations and benchmarks. They change without notice.
#[doc(hidden)]
pub mod internals {
    pub use crate::auth::{Auth, Sys};
    pub use crate::buffer::{Batch, DataPool, PoolSlice};
    pub use crate::clock::{Usage, now_ns};
    pub use crate::driver::verbs;
    pub use crate::driver::{
        Arrival, ConnectionId, Driver, DriverConfig, Emulated, Events, Extras, KernelTime, Opened,
        SocketState, Telemetry, Wait, open,
    };
    pub use crate::protocol::{
        Backoff, Call, Encoded, Goal, PnfsPlan, Protocol, Purpose, Rpc, SessionPlan, Stateless,
    };
    pub use crate::session::IdleProbe;
    pub use crate::shard::{CallTable, Halt, Pace, Shard, Unreachable, assemble};
    pub use crate::shard_plan::{LanePlan, SET_UP_DATA_BYTES, ShardPlan};
    pub use crate::shard_stats::{CallTime, HostLoad, TcpTotals};
    pub use crate::socket::Endpoint;
    pub use crate::stack::{Link, RdmaLink, StackPlan, new_shard};
    pub use crate::stats::{
        Cause, Incident, IntervalMerger, IntervalQueues, RawQueues, Recorder, Timeline,
    };
    pub use crate::transport::rdma::Emulation;
    pub use crate::transport::{
        Bulk, Events as TransportEvents, Message, Rejection, SendQueue, Sizes, Transport,
    };
}
