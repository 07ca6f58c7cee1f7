//! What makes a point invalid.

use nfsload_engine::TrialStats;

use super::client::client_fell_short;
use super::{Evidence, count_if_any, findings, pnfs};
use crate::number::{count, fraction};
use crate::{Finding, Limit, OpResult};

const MAX_MIX_ERROR_POINTS: f64 = 1.5;
/// Below this many calls, chance alone can move a share by that much.
const CALLS_TO_MEET_A_MIX: u64 = 10_000;

pub(super) fn find(evidence: &Evidence<'_>, limit: Limit) -> Vec<Finding> {
    findings([
        ("no_ok_calls", no_ok_calls(evidence)),
        ("too_many_errors", too_many_errors(evidence)),
        ("wrong_data", wrong_data(evidence)),
        ("ended_in_outage", ended_in_outage(evidence)),
        ("pnfs_fallback", pnfs::not_pnfs(evidence)),
        ("mix_missed", mix_missed(evidence)),
        ("client_fell_short", client_fell_short(evidence, limit)),
    ])
}

pub(super) fn has_too_many_errors(evidence: &Evidence<'_>) -> bool {
    fraction(evidence.calls.errors(), evidence.calls.sent()) >= 0.01
}

fn no_ok_calls(evidence: &Evidence<'_>) -> Option<String> {
    let message = match evidence.calls.scheduled {
        0 => "No call was due while measuring. Raise --rate or --duration.",
        _ => "No call succeeded, so there is nothing to report. Check the server and the network.",
    };
    (evidence.calls.ok == 0).then(|| message.to_owned())
}

fn too_many_errors(evidence: &Evidence<'_>) -> Option<String> {
    has_too_many_errors(evidence).then(|| {
        let is_rdma = evidence.measured.credits.is_some();
        let remedy = if 2 * evidence.dropped() >= evidence.calls.errors() {
            evidence.remedy_for_drops()
        } else if evidence.calls.timed_out > evidence.calls.failed && is_rdma {
            "Lower the load or --depth, or raise --timeout"
        } else if evidence.calls.timed_out > evidence.calls.failed {
            "Lower the load or --depth, or raise --timeout. Over UDP, a lossy path or a full socket \
             buffer on the server loses calls, and --retries sends them again"
        } else {
            evidence.advice_on_failures()
        };
        format!("{} A valid point has under 1%. {remedy}.", evidence.describe_errors())
    })
}

fn wrong_data(evidence: &Evidence<'_>) -> Option<String> {
    let reads = count_if_any(evidence.measured.wrong_data)?;
    Some(format!(
        "Data came back wrong in {reads} of the READs. The server or the network corrupts it, or \
         something else writes to the file set."
    ))
}

/// At most one window of calls can fail, so the share of errors doesn't show a dead server.
fn ended_in_outage(evidence: &Evidence<'_>) -> Option<String> {
    let TrialStats { outages, elapsed_ns, .. } = evidence.measured;
    let outage = outages.iter().find(|outage| {
        let length_ns = if outage.ended { outage.length_ns } else { u64::MAX };
        // With no call given up, those of a data server all found another way.
        let has_held_up = evidence.calls.errors() > 0 || !evidence.is_of_a_data_server(outage);
        // A call that is lost in the last instants leaves a silence that began too late to matter.
        has_held_up
            && fraction(elapsed_ns.saturating_sub(outage.start_ns), *elapsed_ns) >= 0.01
            && outage.start_ns.saturating_add(length_ns) >= *elapsed_ns
    })?;
    Some(format!(
        "{} answered nothing from {:.2}s to the end of the measurement, so the calls that \
         it held up are missing from the latency. Check the server, or raise --duration to \
         outlast a failover.",
        outage.address,
        outage.start_ns as f64 / 1e9
    ))
}

fn mix_missed(evidence: &Evidence<'_>) -> Option<String> {
    let miss = |result: &OpResult| (result.actual_percent - result.target_percent).abs();
    let (op, worst) = evidence.ops.iter().max_by(|a, b| miss(a.1).total_cmp(&miss(b.1)))?;
    let sent = evidence.calls.sent();
    // The margin keeps rounding from condemning a miss of exactly the limit.
    (sent > 0 && miss(worst) > MAX_MIX_ERROR_POINTS + 1e-9).then(|| {
        let remedy = if has_too_many_errors(evidence) {
            "A failed call keeps its file from being used".to_owned()
        } else if sent < CALLS_TO_MEET_A_MIX {
            format!("Too few calls ({}) were sent to meet the mix: run longer", count(sent))
        } else {
            "The file set may be too small for this many calls in flight: raise --files or lower \
             --depth"
                .to_owned()
        };
        format!(
            "The share of {op} was {:.1}%, more than {MAX_MIX_ERROR_POINTS} points from its \
             target of {:.1}%. {remedy}.",
            worst.actual_percent, worst.target_percent
        )
    })
}
