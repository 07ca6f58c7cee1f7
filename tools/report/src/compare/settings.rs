//! What differed between two runs, besides what they measured.

use serde_json::{Value, json};

use super::list;
use crate::Report;

/// These differ between honest repeats, or show in the pairing of points.
const INCIDENTAL: [&str; 5] = ["command_line", "seed", "rates", "byte_rates", "keep"];
/// The rest of a search decides only how it finds the peak.
const LIMITS: [&str; 2] = ["latency_limit_us", "percentile_limit"];

pub(super) fn differences(a: &Report, b: &Report) -> Vec<String> {
    let hosts = |report: &Report| json!({ "count": report.hosts.len(), "host": report.hosts });
    let warn = |what: &str, [a, b]: [Value; 2]| {
        let mut found = Vec::new();
        differ("", &a, &b, &mut found);
        (!found.is_empty()).then(|| format!("The {what} differ: {}.", list(found)))
    };
    let found = [warn("settings", [a, b].map(settings)), warn("hosts", [a, b].map(hosts))];
    let unknown = [("A", a), ("B", b)]
        .map(|(name, report)| report.unknowns.sentence().map(|it| format!("{name}: {it}")));
    found.into_iter().chain(unknown).flatten().collect()
}

fn settings(report: &Report) -> Value {
    let mut settings = report.stored_config();
    INCIDENTAL.iter().for_each(|name| settings[name] = Value::Null);
    if report.config.built_in_server {
        // Its port is new each time.
        settings["targets"] = "built-in".into();
    }
    let samples = report.surface.iter().flat_map(|surface| &surface.samples);
    if let Some(peak) = report.peak.iter().chain(samples.flat_map(|it| &it.peak)).next() {
        LIMITS.iter().for_each(|name| settings[name] = json!(peak.search)[name].take());
    }
    settings
}

fn differ(path: &str, a: &Value, b: &Value, found: &mut Vec<String>) {
    let below = |name: &str| format!("{path}.{name}").trim_start_matches('.').to_owned();
    match (a, b) {
        _ if a == b => {}
        (Value::Object(of_a), Value::Object(of_b)) => {
            for name in of_a.keys().chain(of_b.keys().filter(|name| !of_a.contains_key(*name))) {
                differ(&below(name), &a[name], &b[name], found);
            }
        }
        (Value::Array(a), Value::Array(b))
            if a.iter().any(Value::is_object) && a.len() == b.len() =>
        {
            for (index, (a, b)) in a.iter().zip(b).enumerate() {
                differ(&below(&index.to_string()), a, b, found);
            }
        }
        _ => found.push(match [a, b].map(Value::to_string) {
            [a, b] if a.len() + b.len() <= 160 => format!("{path} ({a} in A, {b} in B)"),
            _ => path.to_owned(),
        }),
    }
}
