//! The parts of a calibration, each to be shown as soon as it is measured.

use nfsload_engine::DriverKind;
use nfsload_engine::host::Timing;
use nfsload_study::Estimate;

use super::facts::{fact, paragraph, paragraphs};
use crate::calibration::{
    Accuracy, BatchingCost, Capacity, Clock, Comparison, EndCause, Gaps, Need, RangeEnd,
    SHARED_CORE, Step,
};
use crate::number::{bytes, counted, percent, rate, time};
use crate::{Finding, Latency};

pub fn host_warnings(warnings: &[Finding]) -> String {
    if warnings.is_empty() {
        return paragraph("Host", "No setting that hurts was found.");
    }
    paragraphs(warnings.iter().map(|found| fact("Host", &found.message)))
}

pub fn clock(clock: &Clock) -> String {
    let source = clock.source.as_deref().unwrap_or("unknown source");
    let step = clock.resolution_ns.map_or("unknown".into(), |ns| time(ns as f64 / 1e3));
    let [p50, p99] = percentiles(clock.oversleep_us, clock.naps);
    let jitter = format!(
        "A spinning thread lost {} of its time in pauses of {} or more; its longest gap was {}. A \
         sleeping one woke late by {p50} (p50) and {p99} (p99).",
        percent(clock.paused_fraction),
        time(Timing::PAUSE_NS as f64 / 1e3),
        time(clock.longest_pause_us),
    );
    let reading = format!("{source}: {} to read, smallest step {step}", time(clock.read_ns / 1e3));
    [paragraph("Clock", &reading), paragraph("Scheduler", &jitter)].join("\n")
}

pub fn driver(kind: DriverKind, features: &[&str]) -> String {
    let text = match (kind, features) {
        (DriverKind::Mio, _) => "mio, so no feature of io_uring is in use".to_owned(),
        (DriverKind::Uring, []) => "io_uring, with no optional feature".to_owned(),
        (DriverKind::Uring, _) => format!("io_uring, with {}", features.join(", ")),
    };
    paragraph("Driver", &text)
}

pub fn capacity(capacity: &Capacity, needs: &[Need]) -> String {
    let [most, achieved] = [capacity.ops_per_sec, capacity.achieved_ops_per_sec].map(rough_rate);
    let (cpu, waited) = (time(capacity.cpu_ns_per_call / 1e3), percent(capacity.waiting_fraction));
    let shared = format!("The shard's core was shared: it waited for it {waited} of the time");
    let measured =
        format!("{most} op/s a core, measured with the client as the limit; {cpu} of CPU a call.");
    let derived = format!("About {most} op/s a core, derived from {cpu} of CPU a call.");
    let core = match (capacity.derived, capacity.waiting_fraction > SHARED_CORE) {
        (false, false) => measured,
        (false, true) => format!("{measured} {shared}."),
        (true, true) => format!("{derived} {shared}, and made {achieved} op/s."),
        (true, false) => format!(
            "{derived} The null server or the window held the load to {achieved} op/s before the \
             client was the limit."
        ),
    };
    let window = window(capacity.connections, capacity.depth);
    let (sent, received) = (capacity.sent_bytes_per_call, capacity.received_bytes_per_call);
    let sizes = format!("A call sends {} and receives {}.", bytes(sent), bytes(received));
    let mut lines =
        vec![paragraph("Capacity", &format!("{core} The window was {window}. {sizes}"))];
    lines.extend(needs.iter().map(|need| {
        let load = match need.fills_bits_per_sec {
            Some(bits) => {
                format!("Filling {} Gbit/s, at {} op/s,", bits / 1e9, rough_rate(need.ops_per_sec))
            }
            None => format!("{} op/s", rate(need.ops_per_sec)),
        };
        let (cores, hosts) = (counted(need.cores, "core"), counted(need.hosts, "host"));
        let text = format!(
            "{load} takes {cores} at half load, each with {window}, on {hosts} like this one."
        );
        paragraph("Needs", &text)
    }));
    lines.join("\n")
}

#[doc(hidden)]
pub fn batching(cost: &BatchingCost) -> String {
    let text = format!(
        "With {} calls queued at a server, --batch added {} to a latency of {} ({}). A call took {} of \
         CPU, against {} with --batch 0.",
        cost.depth,
        time(cost.added_us),
        time(cost.latency_us),
        percent(cost.added_us / cost.latency_us),
        time(cost.cpu_ns_per_call / 1e3),
        time(cost.unbatched_cpu_ns_per_call / 1e3),
    );
    paragraph("Batching", &text)
}

pub fn steps_heading(connections: usize, depth: usize, top_rate: f64) -> String {
    let load = format!(
        "One shard against the null server, at rising load. With {} and stamping on, a closed \
         loop made {} op/s.",
        window(connections, depth),
        rough_rate(top_rate),
    );
    let kinds = format!("{:>11}{:>18}{:>22}", "", "send lag", "stamp error, at most");
    let columns = step_row(["op/s", "p50", "p99", "p50", "p99", "gaps between sends"]);
    [paragraph("Error", &load), kinds, columns].join("\n")
}

fn step_row([rate, lag_p50, lag_p99, error_p50, error_p99, gaps]: [&str; 6]) -> String {
    format!("{rate:>11}{lag_p50:>9}{lag_p99:>9}{error_p50:>13}{error_p99:>9}  {gaps}")
}

pub fn step(step: &Step) -> String {
    let [[lag_p50, lag_p99], [error_p50, error_p99]] =
        [step.send_lag_us, step.stamp_error_us].map(|times| percentiles(times, step.calls));
    let verdict = if step.gaps.is_some_and(Gaps::fit) { "fit" } else { "don't fit" };
    let gaps = match step.gaps {
        _ if !step.held => "the rate was not held".to_owned(),
        Some(Gaps::Poisson(fit)) => {
            format!("{verdict} (D {:.2}, p {:.3})", fit.distance, fit.p_value)
        }
        Some(Gaps::Uniform { uneven_fraction }) => {
            format!("{verdict} ({:.1}% uneven)", 100.0 * uneven_fraction)
        }
        None => "not tested".to_owned(),
    };
    step_row([&rate(step.ops_per_sec), &lag_p50, &lag_p99, &error_p50, &error_p99, &gaps])
}

pub fn accuracy(accuracy: &Accuracy) -> String {
    let reach = |highest: Option<f64>, end: Option<RangeEnd>| {
        let end = end.map(|RangeEnd { ops_per_sec, cause }| {
            let cause = match cause {
                EndCause::RateNotHeld => "the rate was not held",
                EndCause::TooFewStamps => "too few calls were stamped",
                EndCause::OverTolerance => "one is over it",
            };
            format!("at {} {cause}", rate(ops_per_sec))
        });
        match (highest.map(rate), end) {
            (Some(most), Some(end)) => format!("up to {most} op/s ({end})"),
            (Some(most), None) => format!("up to {most} op/s (the last step)"),
            (None, Some(end)) => format!("for no range ({end})"),
            (None, None) => "unknown (too few calls: raise --duration)".to_owned(),
        }
    };
    let text = if accuracy.steps.iter().all(|step| step.stamp_error_us.is_none()) {
        "Unknown, since the kernel stamped too few calls.".to_owned()
    } else {
        format!(
            "Send lag and stamp error each stay within {}: at p50 {}; at p99 {}.",
            time(accuracy.tolerance_us),
            reach(accuracy.p50_holds_to_ops_per_sec, accuracy.p50_ended_by),
            reach(accuracy.p99_holds_to_ops_per_sec, accuracy.p99_ended_by)
        )
    };
    paragraph("Tolerance", &text)
}

pub fn comparison(comparison: &Comparison) -> String {
    let row = |name: &str, held: &str, latency: &str, change: &str| {
        format!("{name:<22}{held:>9}{latency:>22}{change:>22}")
    };
    let mut lines = vec![row("setting", "held", "mean latency, 95%", "change, 95%")];
    lines.extend(comparison.variants.iter().map(|variant| {
        let held = format!("{}/{}", variant.held, comparison.repeats);
        let latency = interval(variant.latency_us, "");
        row(&variant.name, &held, &latency, &interval(variant.change_us, "+"))
    }));
    lines.push(String::new());
    let Some(bound) = comparison.bound else {
        let reason = comparison.no_bound_because.as_deref().unwrap_or_default();
        lines.push(paragraph("No bound", reason));
        return lines.join("\n");
    };
    let inside = format!(
        "{}{} of send lag, waiting for a slot and stamp error, by {} stamps on at least {} of \
         calls.",
        if comparison.bounded_fraction > 0.0 { "At most " } else { "" },
        interval(Some(bound.inside_us), ""),
        if comparison.hardware_stamps { "the card's" } else { "the kernel's" },
        percent(comparison.stamped_fraction),
    );
    // Rounded up, as a bound must be.
    let us = three_figures(bound.at_most_us, f64::ceil);
    let share = three_figures((bound.at_most_percent * 100.0).ceil() / 100.0, f64::ceil);
    let (load, latency) = (rate(comparison.ops_per_sec), time(bound.latency_us.mean));
    let sentence = if share >= 100.0 {
        format!(
            "At {load} op/s, these trials can't rule out that the client accounts for all of the \
             mean latency of {latency}: if they scatter, raise --repeats or --duration, or use \
             quieter cores."
        )
    } else {
        format!(
            "At {load} op/s with the chosen settings, the client accounts for at most {}, or {}, \
             of the mean latency of {latency} (95% confidence; what lies beyond the stamps counts \
             only as far as the settings above moved it).",
            time(us),
            percent(share / 100.0),
        )
    };
    lines.extend([paragraph("Inside", &inside), paragraph("Bound", &sentence)]);
    lines.join("\n")
}

fn window(connections: usize, depth: usize) -> String {
    format!("{} of depth {depth}", counted(connections as u64, "connection"))
}

/// A capacity is good for three figures at most.
pub(super) fn rough_rate(per_second: f64) -> String {
    rate(three_figures(per_second, f64::round))
}

fn three_figures(value: f64, round: fn(f64) -> f64) -> f64 {
    if value <= 0.0 {
        return value;
    }
    let unit = 10_f64.powi(value.log10().floor() as i32 - 2);
    // The division's own error must not round an exact value up.
    round(value / unit - 1e-9) * unit
}

fn percentiles(times: Option<Latency>, samples: u64) -> [String; 2] {
    let times = times.map(|it| Latency { count: it.count.min(samples), ..it });
    let [_, _, p50, _, p99, ..] = super::tables::times(times, None);
    [p50, p99]
}

fn interval(estimate: Option<Estimate>, plus: &str) -> String {
    estimate.map_or("-".into(), |Estimate { mean, ci95 }| {
        format!("{}{} ± {}", if mean < 0.0 { "-" } else { plus }, time(mean.abs()), time(ci95))
    })
}
