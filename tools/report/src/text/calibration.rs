//! The parts of a calibration, each to be shown as soon as it is measured.

use nfsload_engine::DriverKind;
use nfsload_engine::host::Timing;
use nfsload_study::Estimate;

use super::number::{bytes, counted, percent, rate, three_digits, time};
use crate::calibration::{Accuracy, Capacity, Clock, Comparison, Gaps, Need, Step};
use crate::{Finding, Latency};

fn labelled(label: &str, text: &str) -> String {
    super::labelled(&format!("{label:<11} "), text)
}

pub fn host_warnings(warnings: &[Finding]) -> String {
    if warnings.is_empty() {
        return labelled("Host", "No setting that hurts was found.");
    }
    let lines: Vec<_> = warnings.iter().map(|found| labelled("Host", &found.message)).collect();
    lines.join("\n")
}

pub fn clock(clock: &Clock) -> String {
    let source = clock.source.as_deref().unwrap_or("unknown source");
    let step = clock.resolution_ns.map_or("unknown".into(), |ns| time(ns as f64 / 1e3));
    let [p50, p99] = percentiles(clock.oversleep_us);
    let jitter = format!(
        "A spinning thread lost {} of its time in pauses of {} or more; its longest gap was {}. A \
         sleeping one woke late by {p50} (p50) and {p99} (p99).",
        percent(clock.paused_fraction),
        time(Timing::PAUSE_NS as f64 / 1e3),
        time(clock.longest_pause_us),
    );
    let reading = format!("{source}: {} to read, smallest step {step}", time(clock.read_ns / 1e3));
    [labelled("Clock", &reading), labelled("Scheduler", &jitter)].join("\n")
}

pub fn driver(kind: DriverKind, features: &[&str]) -> String {
    let text = match (kind, features) {
        (DriverKind::Mio, _) => "mio, so no feature of io_uring is in use".to_owned(),
        (DriverKind::Uring, []) => "io_uring, with no optional feature".to_owned(),
        (DriverKind::Uring, _) => format!("io_uring, with {}", features.join(", ")),
    };
    labelled("Driver", &text)
}

pub fn capacity(capacity: &Capacity, needs: &[Need]) -> String {
    let (most, cpu) = (rate(capacity.ops_per_sec), time(capacity.cpu_ns_per_call / 1e3));
    let core = if capacity.derived {
        format!(
            "About {most} op/s a core, derived from {cpu} of CPU a call: the null server or the \
             window held the load to {} op/s before the client was the limit.",
            rate(capacity.achieved_ops_per_sec)
        )
    } else {
        format!("{most} op/s a core, measured with the client as the limit; {cpu} of CPU a call.")
    };
    let (sent, received) = (capacity.sent_bytes_per_call, capacity.received_bytes_per_call);
    let sizes = format!("A call sends {} and receives {}.", bytes(sent), bytes(received));
    let mut lines = vec![labelled("Capacity", &format!("{core} {sizes}"))];
    lines.extend(needs.iter().map(|need| {
        let load = match need.fills_bits_per_sec {
            Some(bits) => {
                format!("Filling {} Gbit/s, at {} op/s,", bits / 1e9, rate(need.ops_per_sec))
            }
            None => format!("{} op/s", rate(need.ops_per_sec)),
        };
        let (cores, hosts) = (counted(need.cores, "core"), counted(need.hosts, "host"));
        labelled("Needs", &format!("{load} takes {cores} at half load, on {hosts} like this one."))
    }));
    lines.join("\n")
}

pub fn steps_heading() -> String {
    [
        labelled("Error", "One shard against the null server, at rising load"),
        format!("{:>11}{:>18}{:>18}", "", "send lag", "stamp error"),
        format!(
            "{:>11}{:>9}{:>9}{:>9}{:>9}  gaps between sends",
            "op/s", "p50", "p99", "p50", "p99"
        ),
    ]
    .join("\n")
}

pub fn step(step: &Step) -> String {
    let times = [step.send_lag_us, step.stamp_error_us].into_iter().flat_map(percentiles);
    let times: String = times.map(|time| format!("{time:>9}")).collect();
    let verdict = if step.gaps.is_some_and(Gaps::fit) { "fit" } else { "don't fit" };
    let gaps = match step.gaps {
        _ if !step.held => "the rate was not held".to_owned(),
        Some(Gaps::Poisson(fit)) => {
            format!("{verdict} (D {:.3}, p {:.3})", fit.distance, fit.p_value)
        }
        Some(Gaps::Uniform { uneven_fraction }) => {
            format!("{verdict} ({} uneven)", percent(uneven_fraction))
        }
        None => "not tested".to_owned(),
    };
    format!("{:>11}{times}  {gaps}", rate(step.ops_per_sec))
}

pub fn accuracy(accuracy: &Accuracy) -> String {
    let reach = |highest: Option<f64>| {
        highest.map_or("not even at the first step".into(), |most| {
            format!("up to {} op/s", rate(most))
        })
    };
    let text = if accuracy.steps.iter().all(|step| step.stamp_error_us.is_none()) {
        "Unknown, since the kernel stamped too few calls.".to_owned()
    } else {
        format!(
            "Send lag and stamp error each stay within {}: at p50 {}, at p99 {}.",
            time(accuracy.tolerance_us),
            reach(accuracy.p50_holds_to_ops_per_sec),
            reach(accuracy.p99_holds_to_ops_per_sec)
        )
    };
    labelled("Tolerance", &text)
}

pub fn comparison(comparison: &Comparison) -> String {
    let row = |name: &str, held: &str, latency: &str, change: &str| {
        format!("{name:<22}{held:>9}{latency:>22}{change:>22}")
    };
    let mut lines = vec![row("setting", "held", "mean latency, 95%", "change, 95%")];
    lines.extend(comparison.variants.iter().map(|variant| {
        let held = format!("{}/{}", variant.held, comparison.repeats);
        row(
            &variant.name,
            &held,
            &interval(variant.latency_us, ""),
            &interval(variant.change_us, "+"),
        )
    }));
    lines.push(String::new());
    let Some(bound) = comparison.bound else {
        let reason = comparison.no_bound_because.as_deref().unwrap_or_default();
        lines.push(labelled("No bound", reason));
        return lines.join("\n");
    };
    let inside = format!(
        "{} of send lag, waiting for a slot and stamp error, by {} stamps on at least {} of calls.",
        interval(Some(bound.inside_us), ""),
        if comparison.hardware_stamps { "the card's" } else { "the kernel's" },
        percent(comparison.stamped_fraction),
    );
    // Rounded up, as a bound must be.
    let [us, share] = [bound.at_most_us, bound.at_most_percent].map(|x| (x * 10.0).ceil() / 10.0);
    let sentence = if bound.at_most_percent >= 100.0 {
        format!(
            "At {} op/s, these trials can't rule out that the client accounts for all of the mean \
         latency of {} µs: if they scatter, raise --repeats or --duration, or use quieter cores.",
            rate(comparison.ops_per_sec),
            three_digits(bound.latency_us.mean),
        )
    } else {
        format!(
            "At {} op/s with the chosen settings, the client accounts for at most {us:.1} µs, or \
         {share:.1}%, of the mean latency of {} µs (95% confidence; what lies beyond the stamps \
         counts only as far as the settings above moved it).",
            rate(comparison.ops_per_sec),
            three_digits(bound.latency_us.mean),
        )
    };
    lines.extend([labelled("Inside", &inside), labelled("Bound", &sentence)]);
    lines.join("\n")
}

fn percentiles(times: Option<Latency>) -> [String; 2] {
    times.map_or(["-".into(), "-".into()], |times| [time(times.p50), time(times.p99)])
}

fn interval(estimate: Option<Estimate>, plus: &str) -> String {
    estimate.map_or("-".into(), |Estimate { mean, ci95 }| {
        format!("{}{} ± {}", if mean < 0.0 { "-" } else { plus }, time(mean.abs()), time(ci95))
    })
}
