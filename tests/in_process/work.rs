//! The server does the work that the label promises, by its own books.

mod commits;
mod data;
mod listings;
mod names;
mod wire;

use nfsload_engine::TrialStats;
use nfsload_rpc::fs::Op;
use nfsload_tests::simulation::Setup;
use nfsload_workload::Overrides;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const MS: u64 = 1_000_000;

fn sized(workload: &str, files: u64, file_size: u64, io_size: u64) -> Setup {
    let mut setup = Setup::of(workload);
    let (files, file_size, io_size) = (Some(files), Some(file_size), Some(io_size));
    setup.workload.apply(&Overrides { files, file_size, io_size, ..Default::default() }).unwrap();
    setup
}

fn ok_calls(measured: &TrialStats, op: Op) -> u64 {
    measured.ops.get(&op.into()).map_or(0, |result| result.outcomes.ok)
}

#[track_caller]
fn assert_no_call_failed(measured: &TrialStats) {
    let all = measured.outcomes();
    assert!(all.ok > 0 && all.failed + all.timed_out == 0, "{all:?}: {:?}", measured.failures);
}
