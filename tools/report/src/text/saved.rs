//! A whole saved result, much as its command printed it.

use super::calibration_findings::findings;
use super::facts::{paragraph, paragraphs};
use super::verdict::headline;
use super::{curve, curve_figures, model, peak, point, rules, sensitivity, surface};
use crate::rules::NOT_SPEC;
use crate::{Report, Saved, load};

pub fn saved(saved: &Saved) -> String {
    let body = match saved {
        Saved::Report(report) => measured(report),
        Saved::Model(saved) => model(&saved.model),
        Saved::Calibration(stored) => match load::calibration(stored) {
            Ok((result, _)) => paragraphs(findings(&result)),
            Err(cause) => paragraph("Problem", &cause),
        },
    };
    let unknown = saved.not_understood().map(|it| format!("\n\n{}", paragraph("Note", &it)));
    let body = body + &unknown.unwrap_or_default();
    let banner = headline(saved).banner;
    let verdict =
        format!("{}\n{NOT_SPEC}", banner.trim_start_matches(|c: char| !c.is_alphabetic()));
    // Some tables print names as they are, and a file must not steer the terminal.
    let body = body.replace(|c: char| c.is_control() && c != '\n', "?");
    format!("{body}\n\n{}", paragraph("Verdict", &verdict))
}

fn measured(report: &Report) -> String {
    let config = &report.config;
    let workload = super::workload_name(&config.workload);
    let mut head = vec![
        paragraph("Started", &report.started),
        paragraph("Target", &config.targets.join("\n")),
        paragraph("Workload", &format!("{workload}, seed {}", config.seed)),
    ];
    head.extend(report.server_info.iter().map(|it| {
        let heading = it.heading.as_ref().map_or(String::new(), |it| format!("{it}, "));
        paragraph("Server", &format!("{heading}{}: {}", it.key, it.text))
    }));
    head.extend(report.notes.iter().map(|note| paragraph("Note", note)));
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
    parts.extend(report.unknown_rules().iter().map(|[status, text]| paragraph(status, text)));
    parts.extend(report.warnings.iter().map(|warning| paragraph("Warning", &warning.message)));
    parts.retain(|part| !part.is_empty());
    parts.join("\n\n")
}
