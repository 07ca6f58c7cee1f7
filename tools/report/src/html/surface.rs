//! A response surface, as heat maps.

use std::collections::{BTreeMap, BTreeSet};

use super::page::{Emphasis, Page, escape, or_none};
use crate::number::rate;
use crate::text::surface::{figures, flaw, named};
use crate::{Sample, Surface};

/// One map for each combination of the factors after the second, up to so many.
const MOST_MAPS: usize = 24;

fn remark(sample: &Sample) -> &'static str {
    flaw(sample).unwrap_or("measured")
}

/// A peak, and a remark on it.
type Cell = (Option<f64>, &'static str);

pub(super) fn show(page: &mut Page, surface: &Surface) {
    page.section(
        "Peak throughput by setting",
        "In operations a second; darker is higher. Figures in italics come from the fit, and were \
         not measured.",
    );
    let predicted = surface.predictions.iter().filter(|it| it.ops_per_sec.is_some());
    let predicted = predicted.map(|it| (&it.levels[..], (it.ops_per_sec, "predicted")));
    let measured =
        surface.samples.iter().map(|it| (&it.levels[..], (it.settled_ops_per_sec(), remark(it))));
    let mut cells: BTreeMap<&[String], Cell> = predicted.collect();
    cells.extend(measured);
    let mut seen = BTreeSet::new();
    let unmeasured = surface.predictions.iter().map(|it| &it.levels);
    let levels = surface.samples.iter().map(|it| &it.levels).chain(unmeasured);
    let mut slices: Vec<_> = levels
        .map(|it| it.get(2..).unwrap_or_default())
        .filter(|rest| seen.insert(*rest))
        .collect();
    if slices.len() > MOST_MAPS {
        let all = slices.len();
        page.help(&format!("These are {MOST_MAPS} of {all} maps. The result file has all."));
        slices.truncate(MOST_MAPS);
    }
    slices.sort_by_key(|rest| {
        let factors = surface.factors.iter().skip(2).zip(*rest);
        factors.map(|(it, level)| it.levels.iter().position(|it| it == level)).collect::<Vec<_>>()
    });
    slices.into_iter().for_each(|rest| heat_map(page, surface, &cells, rest));

    page.section("The samples", "A sample that is held out tests the fit, and has no part in it.");
    let names: Vec<_> = surface.factors.iter().map(|it| format!("<{}", it.name)).collect();
    let columns = ["Peak op/s", "Low", "High", "Fit", "<Remark"];
    let headings: Vec<_> = names.iter().map(String::as_str).chain(columns).collect();
    let rows = surface.samples.iter().map(|sample| {
        let figures = figures(sample);
        let remarks =
            [Some(remark(sample)), sample.held_out.then_some("held out"), sample.error.as_deref()];
        let remark = remarks.into_iter().flatten().collect::<Vec<_>>().join(", ");
        let cells = [&sample.levels[..], &figures.map(|it| or_none(it, rate)), &[remark]].concat();
        (Emphasis::of(sample.settled_ops_per_sec().is_none(), false), cells)
    });
    page.table(&headings, rows);
}

/// The first factor down and the second across, with the others at the levels `rest`.
fn heat_map(
    page: &mut Page,
    surface: &Surface,
    cells: &BTreeMap<&[String], Cell>,
    rest: &[String],
) {
    let Some(down) = surface.factors.first() else { return };
    let columns: Vec<_> = match surface.factors.get(1) {
        Some(across) => across.levels.iter().map(std::slice::from_ref).collect(),
        None => vec![&[]],
    };
    let figures =
        || cells.values().filter_map(|&(peak, remark)| peak.filter(|_| remark != "predicted"));
    let is_poor = surface.predicts_poorly();
    let most = figures().fold(0.0, f64::max);
    let least = figures().fold(most, f64::min);
    if !rest.is_empty() {
        page.element("h3", &format!("With {}", named(surface, 2, rest)));
    }
    page.within("table class=heat", |page| {
        page.within("tr", |page| {
            page.element("th", "");
            columns.iter().for_each(|column| page.element("th", &named(surface, 1, column)));
        });
        for level in down.levels.iter().map(std::slice::from_ref) {
            page.within("tr", |page| {
                page.element("th", &named(surface, 0, level));
                for column in &columns {
                    let levels = [level, column, rest].concat();
                    let (peak, remark) = *cells.get(&levels[..]).unwrap_or(&(None, "not measured"));
                    let figure = or_none(peak, rate);
                    let hint = format!("{}: {figure} op/s", named(surface, 0, &levels));
                    let heat = peak
                        .filter(|_| !(is_poor && remark == "predicted"))
                        .map(|it| shade((it - least) / (most - least).max(1e-9)));
                    let class = if remark == "predicted" { " class=predicted" } else { "" };
                    let style = heat.unwrap_or_default();
                    page.within(&format!("td{class} title=\"{}\"{style}", escape(&hint)), |page| {
                        page.element("span", &figure);
                        page.element("small", remark);
                    });
                }
            });
        }
    });
}

/// One hue from light to dark, which reads the same in grey and to any eye.
fn shade(heat: f64) -> String {
    let lightness = 94.0 - 68.0 * heat.clamp(0.0, 1.0);
    let text = if lightness < 45.0 { "#fff" } else { "#000" };
    format!(" style=\"background:hsl(207,65%,{lightness:.0}%);color:{text}\"")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_measured_cells_set_the_scale_and_a_poor_fit_is_unfilled() {
        let levels = ["1", "2", "3"].map(String::from);
        let figures = [(100.0, "measured"), (200.0, "measured"), (9_000.0, "predicted")];
        let cells = figures.map(|(figure, remark)| (Some(figure), remark));
        let cells = levels.chunks(1).zip(cells).collect();
        for (error, darkest) in [(10, 2), (30, 1)] {
            let surface = json!({ "factors": [{ "name": "depth", "levels": levels,
                "scale": "linear", "coded": [-1, 0, 1] }],
                "samples": [], "predictions": [], "held_out_error_percent": error });
            let mut page = Page::default();
            heat_map(&mut page, &serde_json::from_value(surface).unwrap(), &cells, &[]);
            assert_eq!(page.0.matches(&shade(1.0)).count(), darkest);
            assert_eq!(page.0.matches("background").count(), darkest + 1);
        }
    }
}
