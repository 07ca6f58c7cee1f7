//! `nfsload model`: predict a curve from a queueing model, or fit the model to a curve.

mod data;

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use nfsload_engine::Error;
use nfsload_report::{self as report, SavedModel, text};
use nfsload_study::model::{self, Parameter, Parameters};
use nfsload_workload::units::parse_size;

use self::data::DataFlags;
use crate::flags::OutputFlags;
use crate::values::{self, rate::Rates};

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload model --service-time 900us --disks 24 --disk-time 12ms --cache 128M
      Predict the curve of a server
  nfsload model curve.json
      Fit the model to a result of `run --rate`
  nfsload model published.csv --disks 28 --cache 512M
      Fit the other parameters to a table of load and latency";

/// The parts of the saturation point at which a curve is predicted by default.
const LOADS: [f64; 11] = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99];

#[derive(Debug, Args)]
#[command(next_help_heading = "Model")]
pub(super) struct Model {
    /// A saved result, or a CSV of load and latency. The parameters not given are fitted to it
    #[arg(help_heading = None)]
    file: Option<PathBuf>,
    /// The CPU's mean time for a call, such as 900us
    #[arg(long, value_name = "TIME", value_parser = service_time, allow_hyphen_values = true)]
    service_time: Option<Duration>,
    /// The time of the network, and all else that doesn't queue [default: 0]
    #[arg(long, value_name = "TIME", value_parser = time, allow_hyphen_values = true)]
    delay: Option<Duration>,
    /// A disk's mean time for a miss, such as 12ms [default: 0, which is no disks]
    #[arg(long, value_name = "TIME", value_parser = time, allow_hyphen_values = true)]
    disk_time: Option<Duration>,
    /// The disks that share the misses [default: 1]
    #[arg(long, value_name = "N", value_parser = values::count::<10_000>)]
    disks: Option<usize>,
    /// Memory and NVRAM together, such as 512M [default: 0]
    #[arg(long, value_name = "SIZE", value_parser = parse_size, allow_hyphen_values = true)]
    cache: Option<u64>,
    /// The data in use for each op/s of load
    #[arg(long, value_name = "SIZE", default_value = "1M", value_parser = values::memory_size)]
    #[arg(allow_hyphen_values = true)]
    touched: u64,
    /// The loads to predict, such as 200..1000:100 [default: FILE's, or some up to saturation]
    #[arg(long, allow_hyphen_values = true)]
    rate: Option<Rates>,
    #[command(flatten)]
    data: DataFlags,
    #[command(flatten)]
    output: OutputFlags,
}

/// Elsewhere a bare number is seconds, which here would be a slip.
fn time(text: &str) -> Result<Duration, String> {
    if text.trim().parse::<f64>().is_ok_and(|number| number != 0.0) {
        return Err("give a time with its unit, such as 900us or 12ms".into());
    }
    values::duration_within(text, Duration::ZERO, Duration::from_secs(3_600))
}

fn service_time(text: &str) -> Result<Duration, String> {
    time(text).and_then(|_| values::service_time(text))
}

impl Model {
    pub(super) fn execute(self) -> Result<(), Error> {
        let outputs = self.output.open()?;
        let rates = self.rates()?;
        let (given, free) = self.parameters();
        let model = match &self.file {
            None => predict(given, &free, rates)?,
            Some(path) => {
                let in_file = |message| Error::Usage(format!("{}: {message}", path.display()));
                let (data, notes, highest) = self.data.read(path).map_err(in_file)?;
                let (parameters, fit) = model::fit(&data, given, &free).map_err(|message| {
                    in_file(format!("{message}. {}", notes.join(" ")).trim_end().to_owned())
                })?;
                let rates = rates.unwrap_or(data.iter().map(|sample| sample.ops_per_sec).collect());
                let mut model = report::Model::predicting(parameters, &rates);
                model.source = Some(path.display().to_string());
                (model.data, model.fit, model.notes) = (data, Some(fit), notes);
                if let Some(highest) = highest {
                    account_for_throughput(&mut model, highest);
                }
                model
            }
        };
        outputs.console().line(&text::model(&model));
        outputs.finish_json(&SavedModel::from(model))
    }

    fn rates(&self) -> Result<Option<Vec<f64>>, Error> {
        let refusal = || Error::Usage("--rate: a model predicts fixed loads; leave out max".into());
        let fixed =
            |Rates(rates): &Rates| rates.iter().copied().collect::<Option<_>>().ok_or_else(refusal);
        self.rate.as_ref().map(fixed).transpose()
    }

    /// Those that were given, and the names of the rest.
    fn parameters(&self) -> (Parameters, Vec<Parameter>) {
        let us = |time: Option<Duration>| time.map(|time| time.as_nanos() as f64 / 1e3);
        let (mut given, mut free) = (Parameters::default(), Vec::new());
        given.touched_bytes = self.touched as f64;
        for (parameter, value) in [
            (Parameter::ServiceUs, us(self.service_time)),
            (Parameter::DelayUs, us(self.delay)),
            (Parameter::DiskUs, us(self.disk_time)),
            (Parameter::Disks, self.disks.map(|disks| disks as f64)),
            (Parameter::CacheBytes, self.cache.map(|bytes| bytes as f64)),
        ] {
            match value {
                Some(value) => given = given.with(parameter, value),
                None if parameter.is_of_disks() && self.disk_time == Some(Duration::ZERO) => {}
                None => free.push(parameter),
            }
        }
        (given, free)
    }
}

/// A load left out of the fit still shows that the server can do that much.
fn account_for_throughput(model: &mut report::Model, measured: f64) {
    if measured > model.saturation_ops_per_sec {
        let [measured, fitted] = [measured, model.saturation_ops_per_sec].map(text::number::rate);
        model.notes.push(format!(
            "A valid point reached {measured} op/s, above the model's saturation of {fitted}."
        ));
    }
    let Some(fit) = &mut model.fit else { return };
    fit.saturation_low_ops_per_sec = fit.saturation_low_ops_per_sec.max(measured);
    if fit.saturation_high_ops_per_sec.take_if(|high| *high < measured).is_some() {
        // Every set of parameters behind these ranges saturates too early.
        for range in &mut fit.ranges {
            (range.low, range.high, range.determined) = (None, None, false);
        }
    }
}

fn predict(
    given: Parameters,
    missing: &[Parameter],
    rates: Option<Vec<f64>>,
) -> Result<report::Model, Error> {
    if missing.contains(&Parameter::ServiceUs) {
        let message = "give a FILE to fit, or at least --service-time to predict a curve; \
                       `nfsload model --help` has examples";
        return Err(Error::Usage(message.into()));
    }
    let of_disks = missing.iter().filter(|parameter| parameter.is_of_disks()).count();
    if missing.contains(&Parameter::DiskUs) && of_disks < 3 {
        return Err(Error::Usage("--disks and --cache need --disk-time, such as 12ms".into()));
    }
    let peak = given.saturation_ops_per_sec();
    let rates = rates.unwrap_or(LOADS.map(|part| part * peak).into());
    Ok(report::Model::predicting(given, &rates))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_range_is_given_that_a_measured_throughput_refutes() {
        let truth = Parameters::default().with(Parameter::ServiceUs, 2_000.0);
        let data = [100.0, 250.0, 400.0].map(|ops_per_sec| model::Sample {
            ops_per_sec,
            latency_us: truth.predict(ops_per_sec).latency_us.unwrap(),
        });
        let (parameters, fit) = model::fit(&data, truth, &[Parameter::ServiceUs]).unwrap();
        let after = |measured| {
            let mut model = report::Model::predicting(parameters, &[100.0]);
            model.fit = Some(fit.clone());
            account_for_throughput(&mut model, measured);
            text::model(&model)
        };
        let (agreeing, refuting) = (after(400.0), after(520.0));
        assert!(agreeing.contains("fitted: ") && !agreeing.contains("Note"), "{agreeing}");
        assert!(
            refuting.contains("reached 520") && refuting.contains("allows 520 or more"),
            "{refuting}"
        );
        assert!(!refuting.contains("fitted: "), "{refuting}");
    }
}
