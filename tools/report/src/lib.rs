//! The result format of nfsload, the verdict on a measurement, and their renderings.
//!
//! The fields are described in `docs/result-format.md`.

#![forbid(unsafe_code)]

pub mod calibration;
mod client;
pub mod compare;
mod compat;
mod conditions;
mod confidence;
pub mod csv;
mod curve;
#[cfg(test)]
mod fixture;
pub mod hdr_log;
pub mod html;
mod latency;
mod load;
mod model;
mod network;
mod number;
mod peak;
mod point;
mod ranks;
mod report;
mod rules;
mod sensitivity;
mod server_info;
mod sfs_1_1;
mod summarize;
mod surface;
pub mod text;
mod unknown;
mod verdict;

pub use client::Client;
pub use conditions::Conditions;
pub use curve::{AtLimit, Curve};
pub use latency::{EncodedHistogram, Latency};
pub use load::Saved;
pub use model::{Model, SavedModel};
pub use network::AddedNetwork;
pub use peak::Peak;
pub use point::{
    AddressLoad, Calls, Ci95Basis, DataServer, FileSet, Finding, Interval, Limit, OpResult, Outage,
    Point, RankResult, TimeShares, Truncations, WorkingSet,
};
pub use report::{Auth, Config, ExtendedConfig, FORMAT, Host, Report};
pub use rules::{Assignment, Rule, Rules, Status};
pub use sensitivity::{Knob, Saturation, Sensitivity, Sweep, SweptCurve};
pub use server_info::ServerFact;
pub use surface::{Prediction, Sample, Surface};
