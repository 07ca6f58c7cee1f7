//! Groups of flags that several commands share.

mod client;
mod fleet;
mod limit;
mod network;
mod output;
mod scale_out;
mod target;
mod timing;
mod workload;

pub(crate) use client::{ClientFlags, PollChoice};
pub(crate) use fleet::{Monitored, OnHosts};
pub(crate) use limit::LimitFlags;
pub(crate) use network::NetworkFlags;
pub(crate) use output::OutputFlags;
pub(crate) use target::TargetFlags;
pub(crate) use timing::TimingFlags;
pub(crate) use workload::WorkloadFlags;
