//! A queueing model: its parameters, how sure they are, and its curve.

use nfsload_study::model::{Fit, Parameter, Range};

use super::facts::{Fact, fact, paragraphs};
use super::headline::{Headline, Validity, throughput};
use super::tables::row;
use crate::Model;
use crate::number::{bytes, counted, percent, rate, three_digits, time};

pub fn model(model: &Model) -> String {
    let notes = model.notes.iter().map(|note| fact("Note", note));
    let head = paragraphs(source(model).into_iter().chain(notes));
    let line = |[flag, value, remark]: [String; 3]| format!("{flag:<14} {value:>9}  {remark}");
    let parameters = parameters(model).into_iter().map(line).collect::<Vec<_>>().join("\n");
    let parts = [head, curve(model), parameters, paragraphs(conclusions(model))];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n\n")
}

fn source(model: &Model) -> Option<Fact> {
    let points = counted(model.data.len() as u64, "point");
    model.source.as_ref().map(|source| fact("Data", format!("{points} from {source}")))
}

fn curve(model: &Model) -> String {
    const WIDTHS: [usize; 6] = [13, 10, 10, 11, 11, 11];
    let measured = if model.data.is_empty() { "" } else { "data" };
    let mut lines =
        vec![row(WIDTHS, ["op/s", "model", measured, "CPU busy", "misses", "disks busy"])];
    for (index, point) in model.predictions.iter().enumerate() {
        let data = model.measured_us(index).map_or(String::new(), time);
        let latency = point.latency_us.map_or("saturated".to_owned(), time);
        let share = |share: f64| format!("{:.1}%", 100.0 * share.min(1.0));
        let [misses, disks] = [point.miss_fraction, point.disk_utilization]
            .map(|it| if model.parameters.disk_us > 0.0 { share(it) } else { "-".to_owned() });
        let (load, cpu) = (rate(point.ops_per_sec), share(point.cpu_utilization));
        lines.push(row(WIDTHS, [&load, &latency, &data, &cpu, &misses, &disks]));
    }
    lines.join("\n")
}

fn flag(parameter: Parameter) -> &'static str {
    match parameter {
        Parameter::ServiceUs => "--service-time",
        Parameter::DelayUs => "--delay",
        Parameter::DiskUs => "--disk-time",
        Parameter::Disks => "--disks",
        Parameter::CacheBytes => "--cache",
    }
}

fn amount(parameter: Parameter, value: f64) -> String {
    match parameter {
        Parameter::Disks => three_digits(value),
        Parameter::CacheBytes => bytes(value),
        _ => time(value),
    }
}

fn between(low: Option<String>, high: Option<String>) -> String {
    match (low, high) {
        (Some(low), Some(high)) => format!("{low} to {high}"),
        (Some(low), None) => format!("{low} or more"),
        (None, Some(high)) => format!("up to {high}"),
        (None, None) => "any value".to_owned(),
    }
}

/// The flag, the value and a remark for each.
pub(crate) fn parameters(model: &Model) -> Vec<[String; 3]> {
    let has_disks = model.parameters.disk_us > 0.0;
    let line = |parameter: Parameter| {
        let mut ranges = model.fit.iter().flat_map(|fit| &fit.ranges);
        let value = amount(parameter, model.parameters.get(parameter));
        let (value, remark) = match ranges.find(|range| range.parameter == parameter) {
            None if parameter.is_of_disks() && !has_disks => return None,
            Some(_) if parameter.is_of_disks() && !has_disks => {
                ("-".to_owned(), "NOT DETERMINED: the data shows no disks".to_owned())
            }
            None => (value, "given".to_owned()),
            Some(_) if model.fit.as_ref().is_some_and(Fit::is_poor) => {
                (value, "NOT DETERMINED: the fit is poor".to_owned())
            }
            Some(&Range { low, high, determined, .. }) => {
                let [low, high] = [low, high].map(|end| end.map(|end| amount(parameter, end)));
                let verdict = if determined { "fitted" } else { "NOT DETERMINED" };
                (value, format!("{verdict}: {}", between(low, high)))
            }
        };
        Some([flag(parameter).into(), value, remark])
    };
    let touched = bytes(model.parameters.touched_bytes);
    let touched = has_disks.then(|| ["--touched".into(), touched, "given, for each op/s".into()]);
    Parameter::ALL.into_iter().filter_map(line).chain(touched).collect()
}

fn conclusions(model: &Model) -> Vec<Fact> {
    let peak = model.saturation_ops_per_sec;
    let stage =
        if model.parameters.predict(peak).cpu_utilization > 0.999_999 { "CPU" } else { "disks" };
    let saturation = format!("{} op/s, set by the {stage}", rate(peak));
    let Some(fit) = &model.fit else { return vec![fact("Saturation", saturation)] };
    let range = between(
        Some(rate(fit.saturation_low_ops_per_sec)),
        fit.saturation_high_ops_per_sec.map(rate),
    );
    let saturation = match fit.saturation_high_ops_per_sec {
        _ if fit.ranges.is_empty() => saturation,
        _ if fit.is_poor() => "not determined: the fit is poor".to_owned(),
        Some(_) => format!("{saturation}; the data allows {range}"),
        None => format!("not determined: the data allows {range} op/s"),
    };
    vec![fact("Saturation", saturation), fact("Fit", quality(fit))]
}

fn quality(fit: &Fit) -> String {
    let mut text = format!("The model is off by {} (root mean square).", percent(fit.rms_error));
    if fit.is_poor() {
        return text
            + " That is a poor fit: the data is noisy, or this server is not like the model.";
    }
    if fit.without_disks {
        text += "\nOne queue and a delay explain the data, so the disks are left out. That queue \
                 is called the CPU here, but could be any one resource.";
    }
    let is_open =
        |range: &&Range| !(range.determined || fit.without_disks && range.parameter.is_of_disks());
    let open: Vec<_> =
        fit.ranges.iter().filter(is_open).map(|range| flag(range.parameter)).collect();
    if !open.is_empty() {
        text += &format!(
            "\nThe data can't determine {}: other values fit as well. Give those that you know, or \
             add points at light load and near saturation.",
            open.join(", ")
        );
    }
    text
}

/// `None` if the data doesn't determine it.
pub(crate) fn saturation(model: &Model) -> Option<f64> {
    let is_open = model.fit.as_ref().is_some_and(|fit| {
        !fit.ranges.is_empty() && (fit.is_poor() || fit.saturation_high_ops_per_sec.is_none())
    });
    (!is_open).then_some(model.saturation_ops_per_sec)
}

pub(super) fn headline(model: &Model) -> Headline {
    let mut headline = match saturation(model) {
        Some(most) => Headline::new(
            throughput(most, false),
            "The load at which the model says that the server can do no more.",
        ),
        None => {
            Headline::new("Not determined", "The data doesn't show how much the server can do.")
        }
    };
    headline.banner = "A model's prediction, not a measurement".into();
    headline.facts = source(model).into_iter().chain(conclusions(model)).collect();
    if model.fit.as_ref().is_some_and(|fit| fit.is_poor()) {
        headline.downgrade(Validity::Doubtful, "the model fits the data poorly");
    } else if saturation(model).is_none() {
        headline.downgrade(Validity::Doubtful, "the data leaves the model open");
    }
    headline
}

#[cfg(test)]
mod tests {
    use nfsload_study::model::{Parameters, Sample, fit};

    use super::*;

    #[test]
    fn a_poor_fit_claims_nothing() {
        let zigzag = |step: u32| Sample {
            ops_per_sec: f64::from(100 * step),
            latency_us: f64::from(1_000 + 500 * (step % 2)),
        };
        let samples: Vec<_> = (1..=20).map(zigzag).collect();
        let (parameters, fit) =
            fit(&samples, Parameters::default(), &[Parameter::DelayUs]).unwrap();
        assert!(!fit.ranges[0].determined, "{fit:?}");
        let text = model(&Model { fit: Some(fit), ..Model::predicting(parameters, &[100.0]) });
        assert!(
            text.contains("poor") && !text.contains("fitted") && !text.contains("explain"),
            "{text}"
        );
    }
}
