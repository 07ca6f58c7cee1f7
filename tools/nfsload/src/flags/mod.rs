//! Groups of flags that several commands share. Each `apply`s its own to the settings.

mod client;
mod limit;
mod load;
mod mount;
mod network;
mod no_load;
mod output;
mod scale_out;
mod target;
mod timing;
mod version;
mod workload;

pub(crate) use client::ClientFlags;
pub(crate) use limit::LimitFlags;
pub(crate) use load::LoadFlags;
pub(crate) use network::NetworkFlags;
pub(crate) use no_load::NoLoadFlags;
pub(crate) use output::OutputFlags;
pub(crate) use target::TargetFlags;
pub(crate) use timing::TimingFlags;
pub(crate) use workload::WorkloadFlags;
