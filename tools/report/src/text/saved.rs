//! A whole saved result, much as its command printed it.

use super::{curve, curve_figures, labelled, model, peak, point, rules, sensitivity, surface};
use crate::html::calibration::findings;
use crate::rules::NOT_SPEC;
use crate::{Report, Saved, html, load};

fn line(label: &str, text: &str) -> String {
    labelled(&format!("{label:<11} "), text)
}

pub fn saved(saved: &Saved) -> String {
    let body = match saved {
        Saved::Report(report) => measured(report),
        Saved::Model(saved) => model(&saved.model),
        Saved::Calibration(stored) => match load::calibration(stored) {
            Ok((result, _)) => {
                findings(&result).iter().map(|it| line(&it.0, &it.1)).collect::<Vec<_>>().join("\n")
            }
            Err(cause) => line("Problem", &cause),
        },
    };
    let unknown = saved.not_understood().map(|it| format!("\n\n{}", line("Note", &it)));
    let body = body + &unknown.unwrap_or_default();
    let banner = html::verdict(saved).banner;
    let verdict =
        format!("{}\n{NOT_SPEC}", banner.trim_start_matches(|c: char| !c.is_alphabetic()));
    // Some tables print names as they are, and a file must not steer the terminal.
    let body = body.replace(|c: char| c.is_control() && c != '\n', "?");
    format!("{body}\n\n{}", line("Verdict", &verdict))
}

fn measured(report: &Report) -> String {
    let config = &report.config;
    let mut head = vec![
        line("Started", &report.started),
        line("Target", &config.targets.join("\n")),
        line(
            "Workload",
            &format!("{}, seed {}", super::workload_name(&config.workload), config.seed),
        ),
    ];
    head.extend(report.server_info.iter().map(|it| {
        let heading = it.heading.as_ref().map_or(String::new(), |it| format!("{it}, "));
        line("Server", &format!("{heading}{}: {}", it.key, it.text))
    }));
    head.extend(report.notes.iter().map(|note| line("Note", note)));
    let mut parts = vec![head.join("\n")];
    match (&report.surface, &report.peak, &report.sensitivity) {
        (Some(found), ..) => parts.push(surface(found)),
        (_, Some(found), _) => parts.push(peak(found)),
        (.., Some(found)) => parts.push(sensitivity(found)),
        _ => {
            parts.extend(report.points.iter().map(point));
            if report.points.len() > 1 {
                parts.extend([curve(&report.points), curve_figures(report.curve.as_ref())]);
            }
        }
    }
    parts.extend(report.rules.iter().map(rules));
    parts.extend(report.unknown_rules().iter().map(|[status, text]| line(status, text)));
    parts.extend(report.warnings.iter().map(|warning| line("Warning", &warning.message)));
    parts.retain(|part| !part.is_empty());
    parts.join("\n\n")
}
