//! The study file, and the flags that it gives each sample.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Command, FromArgMatches};
use nfsload_study::surface::{Factor, Grid};
use nfsload_workload::units::{parse_duration, parse_size};
use nfsload_workload::{ParseError, Workload};
use serde::{Serialize, Serializer};

use super::toml_file::{self, Entry};
use crate::commands::peak::{self, PeakFlags};
use crate::{fio, values};

const FORMAT: &str = "1";
const MOST_SAMPLES: usize = 10_000;
const MOST_TERMS: usize = 100;
const MOST_CHOSEN: usize = 200;
const DEFAULT_HELD_OUT: usize = 3;

/// What is serialised is what a saved trial depends on.
#[derive(Debug, Default, Serialize)]
pub(super) struct Study {
    pub(super) targets: Vec<String>,
    /// Flags of `nfsload peak`, without their dashes.
    #[serde(serialize_with = "without_budget")]
    settings: Vec<(String, String)>,
    pub(super) factors: Vec<Factor>,
    /// The names of those factors that `command` applies. The others are flags.
    pub(super) server_factors: Vec<String>,
    pub(super) command: Vec<String>,
    #[serde(skip)]
    pub(super) command_timeout: Option<Duration>,
    /// How many samples a D-optimal design chooses. `None` is the full grid.
    #[serde(skip)]
    pub(super) samples: Option<usize>,
    #[serde(skip)]
    pub(super) held_out: usize,
    /// Relative paths start here.
    #[serde(skip)]
    pub(super) directory: PathBuf,
}

/// The budget decides how many trials there are, and nothing about any of them.
fn without_budget<S: Serializer>(settings: &[(String, String)], to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(settings.iter().filter(|(name, _)| name != "budget"))
}

fn fault(message: impl Into<String>) -> ParseError {
    ParseError { line: None, message: message.into() }
}

fn peak_command() -> Command {
    let command = Command::new("peak").no_binary_name(true).disable_help_flag(true);
    PeakFlags::augment_args(command).mut_args(peak::with_default)
}

impl Study {
    pub(super) fn from_toml(text: &str, directory: &Path) -> Result<Self, ParseError> {
        let entries = toml_file::parse(text)?;
        let entry = |key| entries.iter().find(|entry| entry.key == key);
        // Comes first, since a newer format may have keys that would be called mistakes.
        let format =
            entry("format").ok_or_else(|| fault("format is missing; begin with format = 1"))?;
        if format.text()? != FORMAT {
            return Err(format.fault("must be 1 for this version of nfsload"));
        }
        let mut study = Self { directory: directory.to_owned(), ..Self::default() };
        for entry in &entries {
            match entry.key.as_str() {
                "format" | "design" => {}
                "targets" => study.targets = entry.list()?,
                "settings" => entry.table()?.iter().try_for_each(|at| study.add_setting(at))?,
                "factors" => entry.table()?.iter().try_for_each(|at| study.add_flag_factor(at))?,
                "server" => study.add_server(entry)?,
                _ => {
                    let known = ["format", "targets", "settings", "factors", "server", "design"];
                    return Err(entry.unknown(&known));
                }
            }
        }
        if study.factors.is_empty() {
            return Err(fault("there is nothing to vary; add [factors] with, say, depth = [1, 8]"));
        } else if study.grid().size() > MOST_SAMPLES || study.grid().term_names().len() > MOST_TERMS
        {
            return Err(fault(format!(
                "a study has at most {MOST_SAMPLES} combinations of levels, and its quadratic \
                 {MOST_TERMS} terms; use fewer factors or levels"
            )));
        }
        entry("design").map(|design| study.set_design(design)).transpose()?;
        Ok(study)
    }

    pub(super) fn grid(&self) -> Grid<'_> {
        Grid(&self.factors)
    }

    /// Each factor's name with its level in this sample.
    pub(super) fn levels(&self, sample: usize) -> impl Iterator<Item = (&String, &str)> {
        self.factors.iter().map(|factor| &factor.name).zip(self.grid().names(sample))
    }

    pub(super) fn describe(&self, sample: usize) -> String {
        let levels = self.levels(sample).map(|(name, level)| format!("{name}={level}"));
        levels.collect::<Vec<_>>().join(" ")
    }

    pub(super) fn flags(&self, sample: usize) -> Result<PeakFlags, String> {
        let command = peak_command();
        let varied = self.levels(sample).filter(|(name, _)| !self.server_factors.contains(name));
        let fixed = self.settings.iter().map(|(name, value)| (name, value.as_str()));
        let word = |(name, value): (&String, &str)| {
            let flag = command.get_arguments().find(|flag| flag.get_long() == Some(name))?;
            let is_switch = !flag.get_action().takes_values() || flag.is_require_equals_set();
            let is_path = matches!(name.as_str(), "mix-file" | "block-file")
                || name == "workload" && self.is_workload_file(value);
            match value {
                "false" if is_switch => None,
                "true" if is_switch => Some(format!("--{name}")),
                _ if is_path => Some(format!("--{name}={}", self.directory.join(value).display())),
                _ => Some(format!("--{name}={value}")),
            }
        };
        let flags = fixed.chain(varied).filter_map(word);
        let targets = self.targets.iter().map(|target| match target.starts_with('.') {
            true => self.directory.join(target).display().to_string(),
            false => target.clone(),
        });
        let words: Vec<_> = flags.chain(["--".to_owned()]).chain(targets).collect();
        let matches = command.try_get_matches_from(words);
        matches.and_then(|matches| PeakFlags::from_arg_matches(&matches)).map_err(|error| {
            let text = error.to_string();
            let cause = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error:");
            cause.split_whitespace().collect::<Vec<_>>().join(" ")
        })
    }

    pub(super) fn names_policy(&self) -> bool {
        let factors = self.factors.iter().map(|factor| &factor.name);
        self.settings.iter().map(|(name, _)| name).chain(factors).any(|name| name == "search")
    }

    fn is_workload_file(&self, name: &str) -> bool {
        Workload::built_in(name).is_none()
            && (name.contains(['/', '.']) || self.directory.join(name).exists())
    }

    fn check_new(&self, entry: &Entry) -> Result<(), ParseError> {
        let factors = self.factors.iter().map(|factor| &factor.name);
        let mut names = self.settings.iter().map(|(name, _)| name).chain(factors);
        match names.any(|name| *name == entry.key) {
            true => Err(entry.fault("is given twice; keep one")),
            false => Ok(()),
        }
    }

    fn add_setting(&mut self, entry: &Entry) -> Result<(), ParseError> {
        check_flag(entry)?;
        self.check_new(entry)?;
        let value = entry
            .text()
            .map_err(|_| entry.fault("takes one value here; vary it under [factors]"))?;
        self.settings.push((entry.key.clone(), value.trim().to_owned()));
        Ok(())
    }

    fn add_flag_factor(&mut self, entry: &Entry) -> Result<(), ParseError> {
        check_flag(entry)?;
        self.add_factor(entry)
    }

    fn add_factor(&mut self, entry: &Entry) -> Result<(), ParseError> {
        self.check_new(entry)?;
        let levels: Vec<_> = entry.list()?.iter().map(|level| level.trim().to_owned()).collect();
        let numbers = numbers(&levels);
        if levels.len() < 2 || repeats(&levels) || numbers.as_deref().is_some_and(repeats) {
            return Err(entry.fault("needs two or more levels, all different, such as [1, 2, 4]"));
        }
        self.factors.push(Factor::new(entry.key.clone(), levels, numbers.as_deref()));
        Ok(())
    }

    fn add_server(&mut self, server: &Entry) -> Result<(), ParseError> {
        for entry in server.table()? {
            match entry.key.as_str() {
                "command" => {
                    self.command = match entry.text() {
                        Ok(line) if line.trim().is_empty() => Vec::new(),
                        Ok(line) => ["sh", "-c", line].map(str::to_owned).into(),
                        Err(_) => entry.list()?,
                    }
                }
                "timeout" => {
                    let time = values::duration(entry.text()?);
                    let wrong = |why| entry.fault(&format!("is wrong: {why}"));
                    self.command_timeout = Some(time.map_err(wrong)?);
                }
                "factors" => {
                    for factor in entry.table()? {
                        let is_plain = |c: char| c.is_ascii_alphanumeric() || c == '-';
                        if factor.key.is_empty() || !factor.key.chars().all(is_plain) {
                            return Err(
                                factor.fault("can't name a variable; use letters, digits and _")
                            );
                        }
                        self.add_factor(factor)?;
                        self.server_factors.push(factor.key.clone());
                    }
                }
                _ => return Err(entry.unknown(&["command", "timeout", "factors"])),
            }
        }
        match self.command.is_empty() {
            true => Err(server.fault("needs a command that applies its factors")),
            false => Ok(()),
        }
    }

    fn set_design(&mut self, design: &Entry) -> Result<(), ParseError> {
        let (size, terms) = (self.grid().size(), self.grid().term_names().len());
        let count = |entry: &Entry, least: usize, most: usize, why: &str| {
            let count = entry.text()?.parse().ok().filter(|count| (least..=most).contains(count));
            count.ok_or_else(|| {
                entry.fault(&format!("is a whole number from {least} to {most}{why}"))
            })
        };
        let mut held_out = None;
        for entry in design.table()? {
            match entry.key.as_str() {
                "samples" => {
                    let why =
                        format!(": the quadratic has {terms} terms, and the grid {size} samples");
                    self.samples = Some(count(entry, terms, size.min(MOST_CHOSEN), &why)?);
                }
                "held-out" => held_out = Some(entry),
                _ => return Err(entry.unknown(&["samples", "held-out"])),
            }
        }
        let missing = || design.fault("needs samples; leave it out for the full grid");
        let rest = size - self.samples.ok_or_else(missing)?;
        self.held_out = held_out.map_or(Ok(DEFAULT_HELD_OUT), |entry| count(entry, 0, rest, ""))?;
        Ok(())
    }
}

fn check_flag(entry: &Entry) -> Result<(), ParseError> {
    let command = peak_command();
    let known: Vec<_> = command.get_arguments().filter_map(|flag| flag.get_long()).collect();
    match fio::ours_for(&entry.key, entry.text().ok()) {
        _ if known.contains(&entry.key.as_str()) => Ok(()),
        Some(ours) => Err(entry.fault(&format!("is fio's. As a flag of nfsload: {ours}"))),
        None => Err(entry.unknown(&known)),
    }
}

fn repeats<T: PartialEq>(items: &[T]) -> bool {
    items.iter().enumerate().any(|(index, item)| items[..index].contains(item))
}

/// The levels as numbers, if all are plain numbers, or all sizes, or all times.
fn numbers(levels: &[String]) -> Option<Vec<f64>> {
    let readers: [fn(&str) -> Option<f64>; 3] = [
        |level| level.parse().ok().filter(|number: &f64| number.abs() < 1e100),
        |level| Some(parse_size(level).ok()? as f64),
        |level| Some(parse_duration(level).ok()?.as_secs_f64()),
    ];
    readers.iter().find_map(|read| levels.iter().map(|level| read(level)).collect())
}

#[cfg(test)]
#[path = "study_tests.rs"]
mod tests;
