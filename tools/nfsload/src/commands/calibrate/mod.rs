//! `nfsload calibrate`: measure this client, and how much of a result it accounts for.

mod batching;
mod call_size;
mod compare;
mod host_settings;
mod null_server;
mod runner;

use std::thread;
use std::time::Duration;

use clap::{Arg, Args};
use nfsload_engine::host::{self, Timing, Topology};
use nfsload_engine::{Error, Observer as _, Trial};
use nfsload_fleet::{Plan, signals, this_host, world};
use nfsload_pacing::Arrivals;
use nfsload_report::calibration::{Calibration, Clock};
use nfsload_report::text::calibration as text;
use nfsload_report::{FORMAT, Finding, Latency};

use self::runner::Runner;
use crate::data_rate::BytesPerCall;
use crate::exit::Validity;
use crate::flags::{LoadFlags, OutputFlags};
use crate::header;
use crate::output::with_saving;
use crate::values::rate::{Rate, Unit};
use crate::values::{self, choice};

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload calibrate
      This host's clock, settings, capacity and error
  nfsload calibrate --mix read=100 --io-size 4k --rate 2M --link-speed 100G
      The cores and hosts that a rate or a link needs
  nfsload calibrate filer:/vol/test --rate 20k
      How much of that server's latency is the client's";

/// Low enough for any server.
const DEFAULT_TARGET_RATE: f64 = 1_000.0;

#[derive(Debug, Args)]
#[command(next_help_heading = "Calibration")]
pub(super) struct Calibrate {
    /// Calls a second, or file data such as 2GB/s: what to size the client for, and the load on a TARGET [default: 1k on a
    /// TARGET]
    #[arg(long, value_parser = values::rate::single, allow_hyphen_values = true)]
    rate: Option<Rate>,
    /// Size the client for links of so many bits a second, such as 25G
    #[arg(long, value_name = "BITS", value_parser = values::link_speed, allow_hyphen_values = true)]
    link_speed: Option<f64>,
    /// The error to accept, under a second
    #[arg(long, value_name = "TIME", default_value = "20us")]
    #[arg(value_parser = tolerance, allow_hyphen_values = true)]
    tolerance: Duration,
    // LADDIS's gaps depend on the server, so there is no distribution to test them against.
    /// How a rate is paced
    #[arg(long, value_name = "KIND", default_value = "poisson")]
    #[arg(value_parser = choice([("poisson", Arrivals::Poisson), ("uniform", Arrivals::Uniform)]))]
    arrivals: Arrivals,
    /// The length of each of the many trials
    #[arg(long, value_name = "TIME", default_value = "1s")]
    #[arg(value_parser = values::duration, allow_hyphen_values = true)]
    duration: Duration,
    /// Trials of each setting on a TARGET; more narrow the intervals
    #[arg(long, value_name = "N", default_value = "5")]
    #[arg(value_parser = clap::value_parser!(u16).range(2..=1_000))]
    repeats: u16,
    /// A known error on a TARGET, for checking the bound
    #[arg(long, hide = true, value_name = "TIME", value_parser = client_delay)]
    client_delay: Option<Duration>,
    #[command(flatten)]
    load: LoadFlags,
    #[command(flatten)]
    output: OutputFlags,
}

/// A bare number means seconds, and such a tolerance would pass anything.
fn tolerance(text: &str) -> Result<Duration, String> {
    match values::duration_or_zero(text)? {
        time if time >= Duration::from_secs(1) => {
            Err(format!("that is {time:?}; give under a second, with a unit, such as 20us"))
        }
        _ => values::service_time(text),
    }
}

fn client_delay(text: &str) -> Result<Duration, String> {
    values::duration_within(text, Duration::ZERO, Duration::from_millis(100))
}

/// Corrects the help of the shared flags where this command differs.
pub(super) fn with_own_help(flag: Arg) -> Arg {
    match flag.get_id().as_str() {
        "shards" => flag.help("Load threads on a TARGET [default: 1, or one for each of --cpus]"),
        "targets" => flag.help("A server on which to bound the client's part of the latency"),
        _ => flag,
    }
}

impl Calibrate {
    pub(super) fn execute(mut self) -> Result<Validity, Error> {
        // Its loads would get only rank 0's share of each rate.
        if world::ranks() > 1 {
            let message = "calibrate measures one host; run it on each by itself";
            return Err(Error::Usage(message.into()));
        }
        let outputs = self.output.open()?;
        let stop = signals::stop_flag(signals::CLEANING_UP)?;
        if self.load.client.cpus.is_none() {
            self.load.client.shards.get_or_insert(1);
        }
        let mut plan = self.load.plan()?;
        plan.settings.client_delay = self.client_delay.unwrap_or_default();
        let mut trial = Trial::new(None);
        (trial.warmup, trial.duration) = (self.duration / 5, self.duration);
        trial.arrivals = self.arrivals;
        let mut runner = Runner::new(outputs.console(), stop, trial);
        let mut result = Calibration {
            format: FORMAT,
            command_line: nfsload_fleet::command_line(),
            host: this_host(&plan.settings),
            workload: plan.settings.workload.name.clone(),
            seed: plan.settings.seed,
            arrivals: self.arrivals,
            host_warnings: Vec::new(),
            clock: None,
            driver: None,
            driver_features: Vec::new(),
            capacity: None,
            needs: Vec::new(),
            accuracy: None,
            comparison: None,
            notes: Vec::new(),
            complete: false,
        };
        let measured = self.measure(&plan, &mut runner, &mut result);
        if let (Err(Error::Usage(_) | Error::Failed(_)), None) = (&measured, &result.capacity) {
            // An earlier result at that path is worth more.
            return measured;
        }
        (result.complete, result.notes) = (measured.is_ok(), runner.progress.notes().to_vec());
        let saved = outputs.finish_json(&result);
        // After the word of saving, so that the bound comes last.
        result
            .comparison
            .inspect(|found| runner.console.line(&format!("\n{}", text::comparison(found))));
        with_saving(measured, saved)
    }

    fn calls_per_sec(&self, runner: &mut Runner, plan: &Plan) -> Result<Option<f64>, Error> {
        let Some(rate) = self.rate.filter(|rate| rate.unit == Unit::Bytes) else {
            return Ok(self.rate.map(|rate| rate.per_sec));
        };
        let per_call = runner.with_session(plan.settings.clone(), |runner, session| {
            let expected = BytesPerCall(session.data_bytes_per_call());
            let pilot = runner.measure(session, &expected.pilot(rate, self.duration)?)?;
            Ok(expected.corrected(&pilot.point))
        })?;
        runner.note(&per_call.note());
        per_call.calls(rate).map(Some)
    }

    fn measure(
        &self,
        plan: &Plan,
        runner: &mut Runner,
        result: &mut Calibration,
    ) -> Result<Validity, Error> {
        let (topology, has_target) =
            (Topology::of_this_host(), !self.load.target.targets.is_empty());
        if plan.settings.netid() == nfsload_rpc::Netid::Rdma {
            return Err(Error::Usage(
                "calibrate rests on the built-in server and the kernel's timestamps, and RDMA has \
                 neither. For the client's share over RDMA, see `Time spent` in `nfsload run`"
                    .into(),
            ));
        }
        let local = plan.one_shard_on_null_server(None)?;
        if has_target {
            runner.console.line(&header::of_load(&plan.settings));
            plan.notes.iter().for_each(|note| runner.note(note));
            // A wrong target should not wait for its turn to fail.
            runner.with_session(plan.settings.clone(), |_, _| Ok(()))?;
        } else {
            runner.console.line(&header::of_load(&local.settings));
            let (_, notes) = self.load.workload.resolve(plan.settings.version)?;
            notes.iter().for_each(|note| runner.note(note));
        }
        local.notes.iter().for_each(|note| runner.note(note));
        if plan.settings.verify {
            runner.note(
                "The null server keeps no data, so Capacity, Needs and Error exclude the cost of \
                 --verify.",
            );
        }
        let rate = self.calls_per_sec(runner, if has_target { plan } else { &local })?;
        let shard_cpus = &plan.settings.shard_cpus;
        let clock = clock(shard_cpus[0], self.duration, &topology)?;
        let probe = format!("A thread spinning on CPU {}", shard_cpus[0]);
        let paused = host_settings::pauses(&probe, clock.paused_fraction);
        let mut has_warned = paused.is_some();
        result.host_warnings =
            host_settings::HostSettings::read(&topology, shard_cpus, local.server_cpu).warnings();
        result.host_warnings.extend(paused);
        runner.console.line(&format!("\n{}", text::host_warnings(&result.host_warnings)));
        runner.console.line(&text::clock(result.clock.insert(clock)));
        let mut warn_of_pauses = |runner: &Runner, warnings: &mut Vec<Finding>| {
            let paused = host_settings::pauses("In one trial, a shard", runner.paused_fraction);
            if let Some(found) = paused.filter(|_| !has_warned) {
                runner.console.line(&text::host_warnings(std::slice::from_ref(&found)));
                warnings.push(found);
                has_warned = true;
            }
        };

        let capacity = null_server::capacity(runner, &local.settings, result)?;
        result.needs = capacity.needs(rate, self.link_speed, physical_cores(&topology));
        runner.console.line(&text::capacity(&capacity, &result.needs));
        result.capacity = Some(capacity);
        let accuracy = null_server::accuracy(runner, &local.settings, self.tolerance)?;
        runner.console.line(&text::accuracy(result.accuracy.insert(accuracy)));
        warn_of_pauses(runner, &mut result.host_warnings);
        drop(local);
        if let Some(capacity) = &mut result.capacity {
            capacity.batching = batching::cost(runner, plan)?;
            capacity.batching.inspect(|cost| runner.console.line(&text::batching(cost)));
        }
        if !has_target {
            return Ok(Validity::Valid);
        }
        let rate = rate.unwrap_or(DEFAULT_TARGET_RATE);
        let comparison = compare::compare(runner, &plan.settings, rate, self.repeats.into())?;
        warn_of_pauses(runner, &mut result.host_warnings);
        Ok(Validity::of(result.comparison.insert(comparison).bound.is_some()))
    }
}

fn clock(cpu: usize, length: Duration, topology: &Topology) -> Result<Clock, Error> {
    // It can't be interrupted, so it is kept short.
    let length = (2 * length).min(Duration::from_secs(2));
    let probe = move || host::pin_to(cpu).map(|()| Timing::measure(length));
    let timing = thread::Builder::new()
        .spawn(probe)
        .and_then(|thread| thread.join().expect("reading the clock doesn't panic"))
        .map_err(|error| Error::Failed(format!("cannot run a thread on CPU {cpu}: {error}")))?;
    Ok(Clock {
        source: topology.clock_source(),
        read_ns: timing.read_ns,
        resolution_ns: timing.step_ns,
        paused_fraction: timing.paused_fraction,
        longest_pause_us: timing.longest_pause_ns as f64 / 1e3,
        oversleep_us: Latency::of(&timing.oversleep),
        naps: timing.oversleep.count(),
    })
}

fn physical_cores(topology: &Topology) -> usize {
    let cores = host::allowed_cpus().into_iter().map(|cpu| topology.core_of(cpu));
    cores.collect::<std::collections::BTreeSet<_>>().len()
}
