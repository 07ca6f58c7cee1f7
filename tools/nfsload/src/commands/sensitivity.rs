//! `nfsload sensitivity`: a curve for each value of one parameter of the network.

mod knobs;
mod window;

use std::sync::atomic::Ordering;
use std::time::Duration;

use clap::{Arg, Args};
use nfsload_engine::{Error, Trial};
use nfsload_fleet::{Fleet, Plan, Step, signals};
use nfsload_pacing::Network;
use nfsload_report::text::{self, number};
use nfsload_report::{self as report, AddedNetwork, Finding, Point, Report};
use nfsload_rpc::{Netid, Version};
use nfsload_study::sensitivity::sweep;

use self::knobs::KnobFlags;
use crate::curve::Curve;
use crate::data_rate::BytesPerCall;
use crate::exit::Validity;
use crate::flags::{LoadFlags, OutputFlags, TimingFlags};
use crate::output::with_saving;
use crate::values::rate::{RateList, Rates};

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload sensitivity filer:/vol/test
      What up to 2 ms of added latency does to a server's curve
  nfsload sensitivity --add-overhead 0,10us,20us,50us
      Overhead on both the client and the built-in server
  nfsload sensitivity filer:/vol/test --bandwidth max,1G,100M --rate 1k,2k,max
      Slower links, at loads of your own
  nfsload sensitivity filer:/vol/test --compare-protocols
      NFSv2 over UDP against NFSv3 over TCP, at up to 40 ms";

const LOCAL_LATENCIES_US: &[u64] = &[0, 250, 500, 1_000, 2_000];
const LONG_LATENCIES_US: &[u64] = &[0, 10_000, 20_000, 40_000];
/// The mean of so many exponential times has a standard error of 5%.
const FEWEST_CALLS: u64 = 400;

#[derive(Debug, Args)]
pub(super) struct Sensitivity {
    #[command(flatten)]
    knobs: KnobFlags,
    /// Sweep with NFSv3 over TCP, then with NFSv2 over UDP, by default at 0,10ms,20ms,40ms
    #[arg(long, conflicts_with_all = ["nfs", "transport", "retries"], help_heading = "Load")]
    compare_protocols: bool,
    /// The loads of every curve, such as 10k..50k:10k,max or 1GB/s,2GB/s [default: a closed loop, then five loads
    /// below what it reached]
    #[arg(long, allow_hyphen_values = true, help_heading = "Load")]
    rate: Option<RateList>,
    #[command(flatten)]
    timing: TimingFlags,
    #[command(flatten)]
    load: LoadFlags,
    #[command(flatten)]
    output: OutputFlags,
}

/// A sweep has some thirty trials, so they are short.
pub(super) fn with_own_defaults(flag: Arg) -> Arg {
    match flag.get_id().as_str() {
        "duration" => flag.default_value("3s"),
        "warmup" => flag.default_value("1s"),
        "depth" => {
            flag.help("Calls in flight on each connection [default: 32, raised for added latency]")
        }
        _ => flag,
    }
}

impl Sensitivity {
    pub(super) fn execute(mut self) -> Result<Validity, Error> {
        let default_us =
            if self.compare_protocols { LONG_LATENCIES_US } else { LOCAL_LATENCIES_US };
        let (knob, networks) = self.knobs.networks(default_us)?;
        let outputs = self.output.open()?;
        let stop = signals::stop_flag(signals::CLEANING_UP)?;
        let plans = self.plans(&networks)?;
        let (first, trials) = &plans[0];
        let mut curve = Curve::new(first, &outputs, trials, stop);
        let section = report::Sensitivity::new(knob, first.server_cpu.is_some());
        let added: Vec<_> = networks.iter().copied().map(AddedNetwork::from).collect();
        let outcome = plans.iter().try_for_each(|(plan, _)| {
            if curve.report.sensitivity.is_some() {
                curve.console.line("");
                curve.begin(plan);
            }
            let section = curve.report.sensitivity.get_or_insert_with(|| section.clone());
            section.begin_over(plan.settings.version, plan.settings.netid(), &added);
            curve.with_fleet(|fleet, curve| self.sweep(&networks, fleet, curve))
        });
        finish(curve, outcome)
    }

    /// One for each protocol, with a trial for each `--rate`. All are checked before any is run.
    fn plans(&mut self, networks: &[Network]) -> Result<Vec<(Plan, Vec<Trial>)>, Error> {
        let protocols = match self.compare_protocols {
            true => vec![Some((Version::V3, Netid::Tcp)), Some((Version::V2, Netid::Udp))],
            false => vec![None],
        };
        let latency = networks.iter().map(|network| network.latency).max().unwrap_or_default();
        let mut plans = Vec::new();
        for protocol in protocols {
            if protocol.is_some() {
                let (version, transport) = protocol.unzip();
                (self.load.target.nfs, self.load.target.transport) =
                    (version.map(Into::into), transport);
            }
            let mut plan = self.load.plan()?;
            self.load.workload.seed = Some(plan.settings.seed);
            plan.settings.network = Some(networks[0]);
            let workload = &plan.settings.workload;
            let grows = workload.file_count(Some(1.0)) != workload.file_count(Some(1e6));
            if grows && self.rate.as_ref().is_none_or(|rates| rates.per_sec.contains(&None)) {
                return Err(Error::Usage(format!(
                    "the file set of {} grows with the rate, so a closed loop would say nothing of \
                     its curve; give fixed loads with --rate, or a fixed set with --files",
                    workload.name
                )));
            }
            let expected = BytesPerCall::expected(&plan.settings);
            let rates = self.rate.as_ref().map(|rates| expected.all_calls(rates)).transpose()?;
            // Protocols are compared with the same window, and UDP's can't be deep.
            if !self.compare_protocols && self.load.client.depth.is_none() {
                let note = window::deepen(&mut plan.settings, latency, highest(rates.as_ref()));
                plan.notes.extend(note);
            }
            // Any rate will do to check the flags, where the real ones are not known yet.
            let rates = rates.unwrap_or(Rates(vec![Some(1.0)]));
            let trials = self.timing.trials(&rates, &plan.settings)?;
            plans.push((plan, trials));
        }
        Ok(plans)
    }

    fn sweep(
        &self,
        networks: &[Network],
        fleet: &mut Fleet,
        curve: &mut Curve<'_>,
    ) -> Result<(), Error> {
        let (plan, duration) = (curve.plan, self.timing.duration);
        let rates = self.rate.as_ref().map(|it| curve.in_calls(fleet, it, duration)).transpose()?;
        fleet.run(Step::CheckRoom(highest(rates.as_ref())), &mut curve.progress)?;
        let rates = rates.as_ref().map(|rates| rates.0.as_slice());
        // Without rates: a closed loop, the shared load, and four loads of the curve's own.
        let trials = networks.len() * rates.map_or(6, <[_]>::len);
        curve.progress.left_in_all = Some((self.timing.warmup + duration) * trials as u32);
        sweep(networks.len(), rates, duration.as_secs_f64(), |index, rate| {
            let mut trial = self.timing.trial(rate.unwrap_or(1.0), &plan.settings)?;
            (trial.rate, trial.processes) = (rate, rate.and(trial.processes));
            let load = rate.map_or("max".to_owned(), |rate| format!("{} op/s", number::rate(rate)));
            let label = format!("Curve {}/{}", index + 1, networks.len());
            curve.console.line("");
            let added = AddedNetwork::from(networks[index]);
            curve.console.labelled(&label, &format!("{load}; {added}"));
            fleet.run(Step::SetNetwork(networks[index]), &mut curve.progress)?;
            fleet.set_server_overhead(plan, networks[index].overhead);
            let point = curve.point(fleet, &trial);
            fleet.set_server_overhead(plan, Duration::ZERO);
            record(point?, index, curve)
        })
    }
}

/// `None` if there is a closed loop.
fn highest(rates: Option<&Rates>) -> Option<f64> {
    rates?.0.iter().try_fold(0.0, |highest, rate| Some(rate.as_ref()?.max(highest)))
}

/// Returns the point's throughput.
fn record(point: Point, index: usize, curve: &mut Curve<'_>) -> Result<f64, Error> {
    let achieved = point.achieved_ops_per_sec;
    curve.console.line(&format!("\n{}", text::swept_point(&point)));
    let Report { points, sensitivity, config, extended_config, .. } = &mut curve.report;
    points.push(point);
    if let Some(rates) = &mut extended_config.byte_rates {
        *rates = points.iter().map(|point| point.requested_bytes_per_sec).collect();
    }
    config.rates = points.iter().map(|point| point.requested_ops_per_sec).collect();
    config.processes =
        points[0].processes.filter(|&n| points.iter().all(|it| it.processes == Some(n)));
    sensitivity.as_mut().expect("a sweep has begun").add(index, points);
    curve.checkpoint();
    if curve.stop.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(achieved) }
}

fn finish(mut curve: Curve<'_>, outcome: Result<(), Error>) -> Result<Validity, Error> {
    let done = curve.report.points.len() as u64;
    curve.record_ending(outcome.as_ref().err(), &number::counted(done, "point"))?;
    let Curve { console, outputs, mut report, .. } = curve;
    let short = report.points.iter().filter(|it| it.valid && it.calls.ok < FEWEST_CALLS).count();
    let few_calls = (short > 0).then(|| {
        format!(
            "{short} of {done} points have under {FEWEST_CALLS} calls, so bases and slopes may be \
             far off. Raise --duration."
        )
    });
    report.warnings.extend(few_calls.clone().map(|message| Finding::new("few_calls", message)));
    let saved = outputs.finish(&report);
    report.sensitivity.iter().for_each(|it| console.line(&format!("\n{}", text::sensitivity(it))));
    few_calls.iter().for_each(|message| console.labelled("Warning", message));
    let invalid = report.points.iter().filter(|point| !point.valid).count();
    if invalid > 0 {
        let message = format!("INVALID: {invalid} of {done} points, which these figures leave out");
        console.labelled("Result", &message);
    }
    with_saving(outcome, saved).map(|()| Validity::of(invalid == 0))
}
