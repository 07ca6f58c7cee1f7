//! A report as one HTML file that needs nothing else.

mod calibration;
mod chart;
mod curve;
mod model;
mod page;
mod peak;
mod point;
mod sensitivity;
mod setup;
mod spectrum;
mod surface;
mod timeline;

use self::page::{Page, escape};
use crate::rules::NOT_SPEC;
use crate::text::facts::Fact;
use crate::text::headline::Headline;
use crate::text::verdict::headline;
use crate::{Report, Saved};

/// Nothing may be fetched, so the file tells nobody that it was opened.
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
                      base-uri 'none'; form-action 'none'";
const TERMS: &str = "An operation is one request to the server, such as reading part of a file. \
                     Throughput is the operations done in a second (op/s), and latency is the \
                     wait for each.";
const STYLE: &str = concat!(
    include_str!("../../assets/uplot/uPlot.min.css"),
    include_str!("../../assets/report.css")
);
// uPlot is told of at least two pixels to each of the screen's, so that charts print sharp.
const SCRIPT: &str = concat!(
    "/* uPlot\n",
    include_str!("../../assets/uplot/LICENSE"),
    "*/\n((devicePixelRatio) => {\n",
    include_str!("../../assets/uplot/uPlot.iife.min.js"),
    "\nwindow.uPlot = uPlot;\n})(Math.max(devicePixelRatio, 2));\n</script><script>\n",
    include_str!("../../assets/report.js"),
);

/// The report on `results`. Their names tell them apart if there are several.
pub fn render(results: &[(&str, &Saved)]) -> String {
    let title = match results {
        [(_, saved)] => title(saved).to_owned(),
        _ => format!("NFS server performance: {} results", results.len()),
    };
    let is_one = results.len() == 1;
    let headlines: Vec<_> = results.iter().map(|(_, saved)| headline(saved)).collect();
    let mut page = Page::default();
    page.element("h1", &title);
    if let [(_, Saved::Report(report))] = results {
        page.element("p class=about", &setup::in_brief(report));
    }
    for ((name, _), headline) in results.iter().zip(&headlines) {
        show_headline(&mut page, headline, (!is_one).then_some(name));
    }
    page.element("p class=about", &format!("{TERMS} {NOT_SPEC}"));
    page.element("noscript", "The charts need JavaScript. The tables don't.");
    if !is_one {
        curve::overlay(&mut page, results);
    }
    for ((name, saved), headline) in results.iter().zip(&headlines) {
        if !is_one {
            page.element("h2 class=result", &format!("{}{name}", headline.flag()));
            if let Saved::Report(report) = saved {
                page.element("p class=about", &setup::in_brief(report));
            }
            page.facts(&headline.facts);
        }
        match saved {
            Saved::Report(report) => measured(&mut page, report),
            Saved::Model(saved) => model::show(&mut page, &saved.model),
            Saved::Calibration(calibration) => calibration::show(&mut page, calibration),
        }
    }
    page.element("footer", &format!("Made by nfsload {}. {NOT_SPEC}", env!("CARGO_PKG_VERSION")));
    let flag = headlines.iter().map(Headline::flag).max().unwrap_or_default();
    format!(
        "<!doctype html>\n<html lang=en><head><meta charset=utf-8>\n\
         <meta http-equiv=Content-Security-Policy content=\"{POLICY}\">\n\
         <meta name=viewport content=\"width=device-width, initial-scale=1\">\n\
         <title>{flag}{}</title>\n<style>{STYLE}</style></head>\n\
         <body><main>\n{}</main>\n<script>{SCRIPT}</script></body></html>\n",
        escape(&title),
        page.0,
    )
}

fn title(saved: &Saved) -> &'static str {
    match saved {
        Saved::Report(report) if report.surface.is_some() => "NFS server peak, by setting",
        Saved::Report(report) if report.peak.is_some() => "NFS server peak throughput",
        Saved::Report(report) if report.sensitivity.is_some() => "NFS sensitivity to the network",
        Saved::Report(_) => "NFS server performance",
        Saved::Model(_) => "Queueing model of an NFS server",
        Saved::Calibration(_) => "Calibration of an NFS load generator",
    }
}

fn measured(page: &mut Page, report: &Report) {
    match (&report.surface, &report.peak, &report.sensitivity) {
        (Some(found), ..) => surface::show(page, found),
        (_, Some(found), _) => peak::show(page, report, found),
        (.., Some(found)) => sensitivity::show(page, report, found),
        _ => curve::show(page, report),
    }
    setup::show(page, report);
}

/// With a name it is one of several, and brief.
fn show_headline(page: &mut Page, headline: &Headline, name: Option<&str>) {
    let class = format!("{:?}", headline.validity).to_lowercase();
    page.within(&format!("section class=\"verdict {class}\""), |page| {
        page.element("p class=validity", &headline.banner);
        name.inspect(|name| page.element("p class=name", name));
        page.element("p class=figure", &headline.figure);
        page.element("p", &headline.sentence);
        let is_shown = |it: &&Fact| name.is_none() || it.0.to_lowercase().ends_with("limited by");
        page.facts(&headline.facts.iter().filter(is_shown).cloned().collect::<Vec<_>>());
    });
}
