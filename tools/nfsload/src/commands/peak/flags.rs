//! What decides a peak search. A study file's settings are these flags too.

use std::time::Duration;

use clap::{Arg, Args};
use nfsload_engine::{Error, Trial};
use nfsload_fleet::Plan;
use nfsload_study::peak::{PercentileLimit, Policy, Search};
use nfsload_workload::Workload;
use nfsload_workload::units::Time;

use crate::data_rate::BytesPerCall;
use crate::flags::{LoadFlags, NetworkFlags, TimingFlags};
use crate::values::{self, choice, rate::Rate};

const DEFAULT_LIMIT: Duration = Duration::from_millis(40);
/// A trial of fewer calls may miss its mix, and be invalid for that alone.
const CALLS_TO_MEET_A_MIX: f64 = 400.0;

#[derive(Debug, Args)]
#[command(next_help_heading = "Search")]
pub(crate) struct PeakFlags {
    /// The limit on the mean latency [default: the workload's, else 40ms; none with
    /// --percentile-limit]
    #[arg(long, value_name = "TIME", value_parser = values::service_time, allow_hyphen_values = true)]
    latency_limit: Option<Duration>,
    /// A limit on a percentile of the latency, such as p95=2s
    #[arg(long, value_name = "pN=TIME", value_parser = percentile_limit)]
    percentile_limit: Option<PercentileLimit>,
    /// A latency this near its limit is at the limit
    #[arg(long, value_name = "PERCENT", default_value = "10%", value_parser = share::<1, 500>)]
    width: f64,
    /// The confidence of the bounds
    #[arg(long, value_name = "PERCENT", default_value = "95%", value_parser = share::<500, 999>)]
    confidence: f64,
    /// At 90%, the search ends with both bounds within 10% of the peak
    #[arg(long, value_name = "PERCENT", default_value = "90%", value_parser = share::<500, 990>)]
    accuracy: f64,
    /// How the next rate is chosen; fit pools all trials in one latency curve, and the others settle
    /// one rate at a time
    #[arg(long, value_name = "POLICY", default_value = "fit")]
    #[arg(value_parser = choice([
        ("fit", Policy::Fit),
        ("binary", Policy::Binary),
        ("linear", Policy::Linear),
        ("model", Policy::Model),
        ("strawman", Policy::Strawman),
    ]))]
    pub(crate) search: Policy,
    /// The first rate, such as 50k or 2GB/s [default: from a short closed loop, or 50 if the file set scales]
    #[arg(long, value_name = "RATE", value_parser = values::rate::single)]
    pub(super) start: Option<Rate>,
    /// The step of linear and strawman [default: a twentieth of that closed loop's rate, or 50]
    #[arg(long, value_name = "RATE", value_parser = values::rate::single)]
    pub(super) step: Option<Rate>,
    /// Lengthen the trials where they scatter, from --duration [default then: 2s]
    #[arg(long)]
    auto_duration: bool,
    /// Start no trial that would end later than this, such as 10m
    #[arg(long, value_name = "TIME", value_parser = values::duration, allow_hyphen_values = true)]
    pub(super) budget: Option<Duration>,
    #[command(flatten)]
    pub(crate) timing: TimingFlags,
    #[command(flatten)]
    pub(crate) load: LoadFlags,
    #[command(flatten)]
    network: NetworkFlags,
}

pub(crate) fn with_default(flag: Arg) -> Arg {
    match flag.get_id().as_str() {
        "duration" => flag
            .default_value_if("auto_duration", "true", "2s")
            .help("How long each trial lasts; longer where it would have too few calls"),
        "warmup" => flag.help("Unmeasured load before each trial"),
        _ => flag,
    }
}

/// `95%`, `95` or `0.95`, within limits in thousandths.
fn share<const LEAST: u32, const MOST: u32>(text: &str) -> Result<f64, String> {
    let number = text.trim().trim_end_matches('%').trim().parse::<f64>().ok();
    let share = number.map(|n| if n < 1.0 && !text.contains('%') { n } else { n / 100.0 });
    let [least, most] = [LEAST, MOST].map(|limit| f64::from(limit) / 10.0);
    share
        .filter(|share| (least / 100.0..=most / 100.0).contains(share))
        .ok_or_else(|| format!("give a percentage from {least}% to {most}%"))
}

fn percentile_limit(text: &str) -> Result<PercentileLimit, String> {
    let advice = "give a percentile from 1 to under 100 and a time, such as p95=2s or p99.9=50ms";
    let (name, time) = text.split_once('=').ok_or(advice)?;
    let percentile = match name.trim().trim_start_matches(['p', 'P']) {
        // As the result file spells it.
        "999" => Some(99.9),
        digits => digits.parse().ok().filter(|percentile| (1.0..100.0).contains(percentile)),
    };
    let latency_us = microseconds(values::service_time(time)?);
    Ok(PercentileLimit { percentile: percentile.ok_or(advice)?, latency_us })
}

fn microseconds(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e3
}

impl PeakFlags {
    /// With a trial that is like the search's, but for its rate.
    pub(crate) fn plan(&self) -> Result<(Plan, [Trial; 1]), Error> {
        let mut plan = self.load.plan()?;
        plan.settings.network = self.network.network();
        plan.settings.workload.latency_limit = self.mean_limit(&plan.settings.workload).map(Time);
        for rate in self.start.into_iter().chain(self.step) {
            BytesPerCall::expected(&plan.settings).calls(rate)?;
        }
        let trial = self.timing.trial(1.0, &plan.settings)?;
        Ok((plan, [trial]))
    }

    fn mean_limit(&self, workload: &Workload) -> Option<Duration> {
        let default = workload.latency_limit.map_or(DEFAULT_LIMIT, |Time(limit)| limit);
        self.latency_limit.or(self.percentile_limit.is_none().then_some(default))
    }

    /// Its start and step are yet to be chosen.
    pub(crate) fn search(&self, workload: &Workload) -> Search {
        let limit_us = self.mean_limit(workload).map(microseconds);
        let mut search = Search::new(limit_us, self.percentile_limit);
        search.policy = self.search;
        (search.width, search.confidence) = (self.width, self.confidence);
        (search.accuracy, search.auto_duration) = (self.accuracy, self.auto_duration);
        search.cautious = workload.file_count(Some(1e9)) != workload.file_count(Some(1.0));
        search.trial_seconds = self.timing.duration.as_secs_f64();
        if workload.operation_shares().values().filter(|&&share| share > 0.0).count() > 1 {
            search.fewest_calls = search.fewest_calls.max(CALLS_TO_MEET_A_MIX);
        }
        search.budget_seconds = self.budget.map(|budget| budget.as_secs_f64());
        search
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_and_percentiles_read_as_people_write_them() {
        for text in ["95%", "95", "0.95", " 95 %"] {
            assert_eq!(share::<500, 999>(text), Ok(0.95));
        }
        assert_eq!(share::<1, 500>("0.5%"), Ok(0.005));
        assert!(share::<500, 999>("99.9%").is_ok() && share::<500, 990>("0.99").is_ok());
        for bad in ["100%", "1", "NaN", "", "-95"] {
            assert!(share::<500, 999>(bad).is_err(), "{bad}");
        }
        let limit = PercentileLimit { percentile: 99.9, latency_us: 2e6 };
        assert_eq!(["p99.9=2s", "P999=2"].map(percentile_limit), [Ok(limit), Ok(limit)]);
        for bad in ["p95", "2s", "p100=1s", "p0.95=1s", "p95=0", "pNaN=1s"] {
            assert!(percentile_limit(bad).is_err(), "{bad}");
        }
    }
}
