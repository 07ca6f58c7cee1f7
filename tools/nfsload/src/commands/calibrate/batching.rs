//! What `--batch` saves and adds, against a server whose replies trickle as a filer's do.

use std::time::Duration;

use nfsload_engine::{Batching, Error, Poll};
use nfsload_fleet::Plan;
use nfsload_report::calibration::BatchingCost;

use super::runner::Runner;

const SERVICE_TIME: Duration = Duration::from_micros(10);
const LEAST_DEPTH: usize = 256;
/// A deep window of larger calls would only fill buffers.
const MOST_BLOCK_BYTES: u64 = 32 << 10;

/// `None` if nothing would be batched.
pub(super) fn cost(runner: &mut Runner, plan: &Plan) -> Result<Option<BatchingCost>, Error> {
    let (chosen, workload) = (plan.settings.batching, &plan.settings.workload);
    let off = Batching::UpTo(Duration::ZERO);
    if chosen == off || workload.read.block.max(workload.write.block).0 > MOST_BLOCK_BYTES {
        return Ok(None);
    }
    let local = plan.one_shard_on_null_server(Some(SERVICE_TIME))?;
    let mut settings = local.settings.clone();
    (settings.connections, settings.poll) = (1, Poll::Sleep);
    settings.depth = settings.depth.max(LEAST_DEPTH);
    let mut measure = |batching| {
        settings.batching = batching;
        let closed_loop =
            |runner: &mut Runner, session: &mut _| runner.measure(session, &runner.trial(None));
        runner.with_session(settings.clone(), closed_loop).map(|outcome| outcome.point)
    };
    let (without, with) = (measure(off)?, measure(chosen)?);
    Ok(BatchingCost::of(&without, &with, settings.depth))
}
