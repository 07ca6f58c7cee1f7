//! Reading a saved result.

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use crate::{FORMAT, Report, SavedModel, Sensitivity};

/// What `--json` saved.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Saved {
    Report(Box<Report>),
    Model(Box<SavedModel>),
}

#[derive(Deserialize)]
struct Outline {
    format: Option<u64>,
    points: Option<IgnoredAny>,
    model: Option<IgnoredAny>,
}

impl Saved {
    /// The error gives the cause and the remedy, to follow the file's name.
    pub fn from_json(text: &str) -> Result<Self, String> {
        let text = text.trim_start_matches('\u{feff}').trim_end();
        let foreign = "this is not a result of nfsload; give a file that --json saved";
        if !text.trim_start().starts_with('{') {
            return Err(foreign.to_owned());
        }
        match parse(text)? {
            Outline { format: None | Some(0), .. } => Err(foreign.to_owned()),
            Outline { format: Some(format), .. } if format > FORMAT.into() => Err(format!(
                "this result has format {format}, and this nfsload reads format {FORMAT}; use a \
                 newer nfsload"
            )),
            Outline { points: Some(_), .. } => checked(parse(text)?).map(Self::Report),
            Outline { model: Some(_), .. } => parse(text).map(Self::Model),
            _ => Err("this result has neither points nor a model; give one of a command that \
                      measures loads, such as run"
                .to_owned()),
        }
    }
}

fn parse<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    serde_json::from_str(text).map_err(|error| match error.is_eof() {
        true => "the result is cut short; copy it again, or repeat the run".to_owned(),
        false => damaged(&error.to_string().replace(char::is_control, "?")),
    })
}

fn damaged(cause: &str) -> String {
    format!("the result is damaged, or is from a newer nfsload ({cause}); use the original file")
}

fn checked(report: Box<Report>) -> Result<Box<Report>, String> {
    let curves = report.sensitivity.iter().flat_map(Sensitivity::curves);
    match curves.flat_map(|curve| &curve.points).max() {
        Some(index) if *index >= report.points.len() => {
            Err(damaged(&format!("a curve has point {index}, which is missing")))
        }
        _ => Ok(report),
    }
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
