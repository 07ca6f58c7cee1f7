//! Finds the peak of each sample in turn.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use nfsload_engine::Error;
use nfsload_fleet::add_calls;
use nfsload_report::{Finding, Peak, Report, Surface, text};
use nfsload_study::peak::Reason;

use super::server;
use super::state::State;
use super::study::Study;
use crate::commands::peak::LiveSearch;
use crate::curve::Curve;
use crate::exit::Validity;
use crate::output::Outputs;
use crate::progress::span;

pub(super) struct Mapping {
    pub(super) study: Study,
    /// In order, with those held out.
    pub(super) samples: Vec<usize>,
    pub(super) held_out: Vec<usize>,
    pub(super) outputs: Outputs,
    pub(super) state: State,
    pub(super) stop: Arc<AtomicBool>,
}

type Results = Vec<(usize, Result<Peak, String>)>;

impl Mapping {
    pub(super) fn run(mut self) -> Result<Validity, Error> {
        let (console, mut report) = (self.outputs.console(), self.empty_report()?);
        self.state.save().map_err(Error::Usage)?;
        let (mut results, mut ended) = (Results::new(), Ok(()));
        let (started, mut measured) = (Instant::now(), 0);
        for (number, sample) in (1..).zip(self.samples.clone()) {
            if let Some(peak) = self.state.peaks.get(&sample) {
                results.push((sample, Ok(peak.clone())));
                continue;
            }
            console.line("");
            let label = format!("Sample {number}/{}", self.samples.len());
            console.labelled(&label, &self.study.describe(sample));
            let to_come = self.samples[results.len()..].iter();
            let to_come = to_come.filter(|at| !self.state.peaks.contains_key(at)).count() as u32;
            if let Some(each) = started.elapsed().checked_div(measured) {
                console.labelled("", &format!("The study has about {} left", span(each * to_come)));
            }
            measured += 1;
            let result = self.measure(sample, &mut report);
            match &result {
                Ok(peak) => console.line(&format!("\n{}", text::peak_conclusion(peak))),
                Err(_) if self.stop.load(Ordering::Relaxed) => {
                    ended = Err(Error::Interrupted);
                    break;
                }
                Err(error) => console.labelled("Failed", &error.to_string()),
            }
            results.push((sample, result.map_err(|error| error.to_string())));
            report.surface = Some(self.surface(&results));
            self.outputs.checkpoint(&report);
        }
        self.finish(report, &results, ended)
    }

    /// Its `config` is the first sample's.
    fn empty_report(&self) -> Result<Report, Error> {
        let flags = self.study.flags(self.samples[0]).map_err(Error::Usage)?;
        let mut report = flags.plan().map(|(plan, trials)| plan.report(&trials))?;
        report.config.rates.clear();
        report.config.processes = flags.timing.processes.map(|processes| processes as u32);
        Ok(report)
    }

    fn surface(&self, results: &Results) -> Surface {
        Surface::new(&self.study.factors, results, &self.held_out)
    }

    fn measure(&mut self, sample: usize, whole: &mut Report) -> Result<Peak, Error> {
        let mut flags = self.study.flags(sample).map_err(Error::Usage)?;
        // A study that was begun under another default goes on with it.
        if let Some(policy) = self.state.policy().filter(|_| !self.study.names_policy()) {
            flags.search = policy;
        }
        let flags = &flags;
        server::configure(&self.study, sample, &self.stop)?;
        let (plan, trials) = flags.plan()?;
        let mut curve = Curve::new(&plan, &self.outputs, &trials, self.stop.clone());
        let state = &mut self.state;
        let known =
            state.peaks.iter().filter_map(|(&at, peak)| Some((at, peak.found.ops_per_sec?)));
        let seed = self.study.grid().seed(sample, &known.collect::<Vec<_>>());
        let log = state.logs.get(&sample).cloned().unwrap_or_default();
        let ended = curve.with_fleet(|fleet, curve| {
            if whole.operations_sent().is_empty() {
                (whole.config.driver, whole.config.seed) =
                    (fleet.summary().driver, plan.settings.seed);
                whole.hosts = fleet.hosts();
            }
            LiveSearch { flags, fleet, curve }.find(seed, log, |curve, log, _| {
                state.logs.insert(sample, log.clone());
                state.save().unwrap_or_else(|error| curve.console.labelled("Warning", &error));
            })
        });
        let mut sent = curve.report.operations_sent();
        let Report { warnings, peak, .. } = curve.report;
        add_calls(&mut sent, &whole.operations_sent());
        whole.set_operations_sent(sent);
        whole.warnings.extend(warnings);
        for note in curve.progress.notes() {
            if !whole.notes.contains(note) {
                whole.notes.push(note.clone());
            }
        }
        ended?;
        let log = state.logs.remove(&sample);
        if log.as_ref().is_some_and(|log| log.wrong_data) {
            let message = format!("READs returned wrong data with {}", self.study.describe(sample));
            whole.warnings.push(Finding::new("wrong_data", message));
            return Err(Error::Failed("READs returned wrong data, so no rate is valid".into()));
        }
        let peak = peak.expect("a search that ended has a result");
        // A search that ran out of time can go on. One that drifted must start again.
        if peak.is_settled() {
            state.peaks.insert(sample, peak.clone());
        } else if peak.found.reason == Reason::Budget {
            state.logs.extend(log.map(|log| (sample, log)));
        }
        state.save().unwrap_or_else(|error| curve.console.labelled("Warning", &error));
        Ok(peak)
    }

    fn finish(
        self,
        mut report: Report,
        results: &Results,
        ended: Result<(), Error>,
    ) -> Result<Validity, Error> {
        let (console, surface) = (self.outputs.console(), self.surface(results));
        let has_every_peak = surface.samples.iter().all(|sample| sample.ops_per_sec().is_some());
        let failures = results.iter().filter(|(_, result)| result.is_err()).count();
        let peaks = || results.iter().filter_map(|(_, result)| result.as_ref().ok());
        let is_complete = ended.is_ok() && failures == 0 && peaks().all(Peak::is_settled);
        if !results.is_empty() {
            console.line(&format!("\n{}", text::surface(&surface)));
        }
        if peaks().any(|peak| !peak.is_settled() && peak.found.reason == Reason::Budget) {
            let text = "Some searches ran out of time. Raise budget under [settings] and give the \
                        same command again: they go on where they stopped.";
            console.labelled("Unfinished", text);
        } else if !is_complete && !self.state.is_empty() {
            let text = "Give the same command again to measure the samples that are missing.";
            console.labelled("Unfinished", text);
        }
        report.surface = Some(surface);
        let ended = match ended {
            Err(error) if results.is_empty() => Err(error),
            Ok(()) if failures == results.len() => {
                let none = Error::Failed("no sample could be measured".into());
                self.outputs.conclude(&mut report, Err(none))
            }
            ended => self.outputs.conclude(&mut report, ended),
        };
        // Another run of a complete study must measure afresh. Its trials outlive a failed save.
        if is_complete && ended.is_ok() || self.state.is_empty() {
            let unremoved = |error| format!("Cannot remove {:?}: {error}", self.state.path);
            fs::remove_file(&self.state.path)
                .unwrap_or_else(|error| console.labelled("Warning", &unremoved(error)));
        }
        ended.map(|()| Validity::of(has_every_peak && is_complete))
    }
}
