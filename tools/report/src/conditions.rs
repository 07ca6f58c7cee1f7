use std::collections::BTreeMap;

use nfsload_engine::{DriverKind, FileSetSize};
use nfsload_pacing::Network;
use nfsload_rpc::fs::Op;

/// What a measurement was taken under.
#[derive(Debug, Clone)]
pub struct Conditions {
    /// `None` is a closed loop.
    pub rate: Option<f64>,
    /// In percent.
    pub target_shares: BTreeMap<Op, f64>,
    pub driver: DriverKind,
    /// Connections times depth.
    pub window: usize,
    /// Those of LADDIS arrivals, if they paced the load.
    pub processes: Option<u32>,
    pub file_set: FileSetSize,
    pub network: Option<Network>,
    pub interrupted: bool,
}
