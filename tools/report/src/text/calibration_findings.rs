//! What a whole calibration comes to.

use serde_json::Value;

use super::calibration::rough_rate;
use super::facts::{Fact, fact};
use super::headline::{Headline, Validity};
use crate::calibration::{Calibration, Need};
use crate::load;
use crate::number::{percent, rate, time};

pub(super) fn findings(result: &Calibration) -> Vec<Fact> {
    let mut facts = Vec::new();
    if let Some(capacity) = &result.capacity {
        let (most, cpu) = (rough_rate(capacity.ops_per_sec), time(capacity.cpu_ns_per_call / 1e3));
        let how = if capacity.derived { "derived from" } else { "measured, with" };
        facts.push(fact("Capacity", format!("{most} op/s a core, {how} {cpu} of CPU a call")));
        facts.extend(capacity.batching.map(|cost| {
            let share = percent(cost.added_us / cost.latency_us);
            fact("Batching", format!("Adds {share} to the latency at a depth of {}", cost.depth))
        }));
    }
    for Need { ops_per_sec, cores, hosts, .. } in &result.needs {
        let load = rate(*ops_per_sec);
        facts.push(fact("Needs", format!("For {load} op/s: cores {cores}, hosts {hosts}")));
    }
    if let Some(accuracy) = &result.accuracy {
        let reach = [accuracy.p50_holds_to_ops_per_sec, accuracy.p99_holds_to_ops_per_sec];
        let [p50, p99] = reach.map(|most| {
            most.map_or("at no load tried".into(), |most| format!("up to {} op/s", rate(most)))
        });
        let text = format!(
            "Send lag and stamp error each stay within {}: at p50 {p50}; at p99 {p99}.",
            time(accuracy.tolerance_us)
        );
        facts.push(fact("Tolerance", text));
    }
    if let Some(comparison) = &result.comparison {
        facts.extend(comparison.no_bound_because.iter().map(|why| fact("No bound", why)));
        facts.extend(comparison.bound.map(|bound| {
            // Rounded up, as a bound must be.
            let text = format!(
                "At {} op/s, the client accounts for at most {} of the mean latency of {} (95% \
                 confidence).",
                rate(comparison.ops_per_sec),
                percent(((bound.at_most_percent * 10.0).ceil() / 1e3).min(1.0)),
                time(bound.latency_us.mean),
            );
            fact("Bound", text)
        }));
    }
    facts.extend(result.host_warnings.iter().map(|it| fact("Warning", &it.message)));
    facts.extend(result.notes.iter().map(|it| fact("Note", it)));
    facts
}

pub(super) fn headline(stored: &Value) -> Headline {
    let mut headline = Headline::new(
        "No result",
        "What one core of this load generator can make. It says nothing about a server.",
    );
    let result = match load::calibration(stored) {
        Ok((result, _)) => result,
        Err(cause) => {
            headline.downgrade(Validity::Invalid, &cause);
            return headline;
        }
    };
    if let Some(capacity) = &result.capacity {
        headline.figure = format!("About {} operations a second", rough_rate(capacity.ops_per_sec));
    }
    headline.facts = findings(&result);
    match result.comparison.map(|comparison| comparison.bound) {
        Some(None) => {
            headline
                .downgrade(Validity::Invalid, "the generator's error on the target has no bound");
        }
        Some(Some(bound)) if bound.at_most_percent >= 100.0 => {
            headline
                .downgrade(Validity::Doubtful, "the generator may account for all of the latency");
        }
        _ => {}
    }
    if !result.complete {
        headline.downgrade(Validity::Doubtful, "the calibration is incomplete");
    }
    headline
}
