//! Where the server did other work than the workload's label promises.

use nfsload_rpc::fs::Operation;

use super::{Evidence, count_if_any};
use crate::number::{bytes, count, fraction, percent};

/// Even a small server has this much memory for its cache.
const CACHED_BYTES: u64 = 4 << 30;
/// From this share of its calls on, in percent, a workload is about reading.
const MAIN_PERCENT: f64 = 50.0;
/// The part of the written data that may stay uncommitted without a warning.
const UNCOMMITTED: f64 = 0.1;

pub(super) fn upkeep_calls(evidence: &Evidence<'_>) -> Option<String> {
    let extra = evidence.measured.upkeep_calls;
    let (calls, share) = (count_if_any(extra)?, percent(fraction(extra, evidence.calls.sent())));
    Some(format!(
        "Keeping the file set fit for the mix took extra calls ({calls}, or {share} on top), so \
         the server did work that the rate doesn't show. They make the names that the mix \
         removes, and look files up after a failed call."
    ))
}

pub(super) fn appends_overwrote(evidence: &Evidence<'_>) -> Option<String> {
    let (writes, overwritten) =
        (evidence.ops.get(&Operation::Write)?.ok, evidence.measured.overwritten_appends);
    (fraction(overwritten, writes) > 0.1).then(|| {
        format!(
            "{} writes that were to append overwrote instead, because the files had reached their \
             limit of growth. Raise --files, or the workload's growth_percent.",
            count(overwritten)
        )
    })
}

pub(super) fn uncommitted_data(evidence: &Evidence<'_>) -> Option<String> {
    let (uncommitted, written) =
        (evidence.measured.uncommitted_bytes, evidence.measured.write_bytes);
    let share = fraction(uncommitted, written).min(1.0);
    (share > UNCOMMITTED).then(|| {
        format!(
            "No COMMIT covered {} of the data written ({}), so the server may have only cached it, \
             which flatters the rate. Raise --duration, or write with --stability file-sync.",
            bytes(uncommitted as f64),
            percent(share)
        )
    })
}

pub(super) fn small_working_set(evidence: &Evidence<'_>) -> Option<String> {
    let reads = [Operation::Read, Operation::ReadPlus].iter().filter_map(|op| evidence.ops.get(op));
    let reads: f64 = reads.map(|result| result.target_percent).sum();
    let size = evidence.measured.working_bytes;
    (reads >= MAIN_PERCENT && (1..CACHED_BYTES).contains(&size)).then(|| {
        format!(
            "The working set is only {}, which any server holds in memory, so these READs measure \
             its cache. To reach its storage, make the set larger than its memory with --files \
             and --file-size, or give --existing a larger tree.",
            bytes(size as f64)
        )
    })
}
