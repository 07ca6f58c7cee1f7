//! A window that has room for the calls in transit on an emulated network.

use std::time::Duration;

use nfsload_engine::Settings;
use nfsload_rpc::Transport;

/// The rate to make room for, when a closed loop has yet to find it.
const LIKELY_RATE: f64 = 600_000.0;
const MAX_DEPTH: usize = 1_024;
const MAX_DATA_BYTES: u64 = 256 << 20;

/// Returns a note if it did. UDP keeps its window, since a deep one overflows socket buffers.
pub(super) fn deepen(
    settings: &mut Settings,
    latency: Duration,
    highest_rate: Option<f64>,
) -> Option<String> {
    let rate = highest_rate.map_or(LIKELY_RATE, |rate| 1.5 * rate);
    let in_transit = (2.0 * latency.as_secs_f64() * rate) as usize;
    let block_bytes = settings.workload.read.block.0.max(settings.workload.write.block.0);
    let most = (MAX_DATA_BYTES / block_bytes.max(1)) as usize / settings.connections;
    let depth = (settings.depth + in_transit / settings.connections).min(most).min(MAX_DEPTH);
    (settings.transport == Transport::Tcp && depth > settings.depth).then(|| {
        settings.depth = depth;
        format!("--depth is raised to {depth}, to make room for the calls in transit.")
    })
}
