//! Reading a saved result.

use std::borrow::Cow;

use serde_json::Value;

use crate::calibration::Calibration;
use crate::unknown::{self, Policy, Unknowns};
use crate::{Calls, ExtendedConfig, FORMAT, Point, Report, SavedModel, Sensitivity};

/// What `--json` saved.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Saved {
    Report(Box<Report>),
    Model(Box<SavedModel>),
    /// As `docs/calibrate.md` describes it.
    Calibration(Value),
}

impl Saved {
    /// Keys and words of a later version are set aside: see [`Self::not_understood`]. The error
    /// gives the cause and the remedy, to follow the file's name.
    pub fn from_json(text: &str) -> Result<Self, String> {
        let text = text.trim_start_matches('\u{feff}').trim_end();
        let foreign = "this is not a result of nfsload; give a file that --json saved";
        if !text.trim_start().starts_with('{') {
            return Err(foreign.to_owned());
        }
        let stored: Value = serde_json::from_str(text).map_err(|error| match error.is_eof() {
            true => "the result is cut short; copy it again, or repeat the run".to_owned(),
            false => damaged(error.to_string()),
        })?;
        let has = |field| !stored[field].is_null();
        match stored["format"].as_u64() {
            None | Some(0) => Err(foreign.to_owned()),
            Some(format) if format > FORMAT.into() => Err(format!(
                "this result has format {format}, and this nfsload reads format {FORMAT}; use a \
                 newer nfsload"
            )),
            _ if has("points") => report(stored).map(Self::Report),
            _ if has("model") => model(stored).map(Self::Model),
            _ if has("host_warnings") => calibration(&stored).and(Ok(Self::Calibration(stored))),
            _ => Err("this result has neither points nor a model; give one of a command that \
                      measures loads, such as run"
                .to_owned()),
        }
    }

    /// A sentence on what a later version wrote and this one doesn't know, if there is any. A
    /// model has it among its notes instead.
    ///
    /// In a [`Report`], typed settings such as those of `config` then hold stand-ins for unknown
    /// words. Serializing the report gives the stored ones.
    pub fn not_understood(&self) -> Option<String> {
        self.unknowns().sentence()
    }

    pub(crate) fn unknowns(&self) -> Cow<'_, Unknowns> {
        match self {
            Self::Report(report) => Cow::Borrowed(&report.unknowns),
            Self::Model(_) => Cow::default(),
            Self::Calibration(stored) => {
                Cow::Owned(calibration(stored).map(|(_, unknowns)| unknowns).unwrap_or_default())
            }
        }
    }
}

fn report(mut stored: Value) -> Result<Box<Report>, String> {
    let config = stored.get_mut("config").and_then(Value::as_object_mut);
    let extended_config = config.map(ExtendedConfig::take_from).unwrap_or_default();
    let policy = |place: &str| match place {
        // Curves refer to points by their index, and samples to factors.
        "points.*" | "surface.factors.*" => Policy::Refuse,
        // Nothing shows these two.
        "surface.factors.*.scale" => Policy::StandIn,
        _ if place.ends_with("peak.search.policy") => Policy::StandIn,
        "points.*.client.driver" => Policy::StandIn,
        // Of the known limits, this one claims the least about the server.
        "points.*.limited_by" | "points.*.ranks.*.limited_by" => Policy::StandInAs("window"),
        _ if place.starts_with("config.") => Policy::StandIn,
        _ => Policy::LeaveOut,
    };
    let (mut report, unknowns) = unknown::read::<Report>(stored, policy).map_err(damaged)?;
    for (index, point) in report.points.iter_mut().enumerate() {
        let word =
            |place: &str| unknowns.word(&format!("points.{index}.{place}")).map(String::from);
        (point.unknown_limit, point.client.unknown_driver) =
            (word("limited_by"), word("client.driver"));
        for (index, rank) in point.ranks.iter_mut().enumerate() {
            rank.unknown_limit = word(&format!("ranks.{index}.limited_by"));
        }
    }
    checked(Box::new(Report { unknowns, extended_config, ..report }))
}

fn model(stored: Value) -> Result<Box<SavedModel>, String> {
    let (mut saved, unknowns) =
        unknown::read::<Box<SavedModel>>(stored, |_| Policy::LeaveOut).map_err(damaged)?;
    saved.model.notes.extend(unknowns.sentence());
    Ok(saved)
}

pub(crate) fn calibration(stored: &Value) -> Result<(Calibration, Unknowns), String> {
    // These are shown only from `stored`.
    let policy = |place: &str| match place.rsplit('.').next() {
        Some("arrivals" | "driver" | "poll") => Policy::StandIn,
        _ => Policy::LeaveOut,
    };
    unknown::read(stored.clone(), policy).map_err(damaged)
}

fn damaged(cause: String) -> String {
    let cause = cause.replace(char::is_control, "?");
    format!("the result is damaged, or is from a newer nfsload ({cause}); use the original file")
}

fn checked(report: Box<Report>) -> Result<Box<Report>, String> {
    let curves = report.sensitivity.iter().flat_map(Sensitivity::curves);
    let last = curves.flat_map(|curve| &curve.points).max();
    if let Some(index) = last.filter(|&&index| index >= report.points.len()) {
        return Err(damaged(format!("a curve has point {index}, which is missing")));
    }
    for (number, point) in (1..).zip(&report.points) {
        if let Some(fault) = fault(point) {
            return Err(damaged(format!("point {number} has {fault}")));
        }
    }
    Ok(report)
}

fn fault(point: &Point) -> Option<&'static str> {
    let of_calls = |it: &Calls| [it.ok, it.failed, it.timed_out, it.unsent];
    let mut counts = (of_calls(&point.calls).into_iter())
        .chain(point.ranks.iter().flat_map(|it| of_calls(&it.calls)))
        .chain(point.operations().flat_map(|(_, it)| [it.ok, it.failed, it.timed_out]))
        .chain(point.intervals.iter().flat_map(|it| [it.ok, it.failed, it.timed_out]))
        .chain(point.wire_calls.values().copied());
    // So that no sum of them overflows later.
    if counts.try_fold(0, u64::checked_add).is_none() {
        return Some("an impossible count of calls");
    }
    let mut histograms = (point.operations().map(|(_, op)| &op.histogram))
        .chain(point.intervals.iter().map(|interval| &interval.histogram))
        .chain([&point.service_histogram, &point.truncations.histogram]);
    histograms.any(|it| it.decode().is_none()).then_some("a histogram that can't be read")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::by_the_rules;

    #[test]
    fn a_result_reads_back_and_any_other_file_is_explained() {
        let report = by_the_rules();
        let json = serde_json::to_string(&report).unwrap();
        assert_eq!(Saved::from_json(&format!("\u{feff}{json}")), Ok(Saved::Report(report.into())));
        for (text, cause) in [
            (&json[..json.len() / 2], "cut short"),
            (&json.replace("\"format\":1,\"started", "\"format\":2,\"started"), "format 2"),
            (&json.replace("\"valid\":true", "\"valid\":7"), "damaged"),
            (&json.replacen("HISTF", "HISTG", 1), "point 1 has a histogram that can't be read"),
            (
                &json.replace("\"failed\":0", &format!("\"failed\":{}", u64::MAX)),
                "impossible count",
            ),
            ("{\"format\":1}", "neither points"),
            ("{}", "not a result"),
            ("[1]", "not a result"),
            ("", "not a result"),
        ] {
            let error = Saved::from_json(text).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
