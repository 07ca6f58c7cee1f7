//! One rate on the target under several settings of the client, in interleaved rounds.

use nfsload_engine::host::Topology;
use nfsload_engine::{
    DriverKind, Error, Observer as _, Poll, Session, Settings, Target, lane_count,
};
use nfsload_fleet::cpus_toward;
use nfsload_report::calibration::{Comparison, Variant};
use nfsload_report::text::number;
use nfsload_study::{Bound, Estimate, Split};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use super::runner::{Outcome, Runner};

/// Keeps its session through all rounds, so that its file set is made once.
struct Candidate {
    name: String,
    session: Session,
    rounds: Vec<Round>,
}

/// What is kept of a trial.
struct Round {
    /// The mean, or why the trial doesn't count.
    latency_us: Result<f64, String>,
    /// The means of send lag and stamp error.
    error_us: Option<f64>,
    /// The mean wait for a free slot in the window.
    waiting_us: f64,
    stamped_fraction: f64,
    bounded_fraction: f64,
    hardware_stamps: bool,
}

pub(super) fn compare(
    runner: &mut Runner,
    chosen: &Settings,
    rate: f64,
    repeats: usize,
) -> Result<Comparison, Error> {
    let mut candidates = Vec::new();
    let ran = open_all(runner, chosen, &mut candidates)
        .and_then(|()| run_rounds(runner, &mut candidates, rate, repeats));
    let comparison = ran.map(|()| summarize(&candidates, rate));
    candidates.into_iter().for_each(|candidate| runner.close(candidate.session));
    comparison
}

fn open_all(
    runner: &mut Runner,
    chosen: &Settings,
    candidates: &mut Vec<Candidate>,
) -> Result<(), Error> {
    let mut settings = chosen.clone();
    settings.kernel_stamps = true;
    let session = runner.open(settings.clone())?;
    settings.driver = Some(session.driver());
    let others = variations(&settings, &cpus_toward(&settings.targets, &Topology::of_this_host()));
    candidates.push(Candidate { name: "as chosen".into(), session, rounds: Vec::new() });
    for (name, settings) in others {
        match runner.open(settings) {
            Ok(session) => candidates.push(Candidate { name, session, rounds: Vec::new() }),
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(error) => runner.note(&format!("{name} is left out: {error}")),
        }
    }
    Ok(())
}

/// Each changes one setting, and is named by its flag.
fn variations(chosen: &Settings, allowed_cpus: &[usize]) -> Vec<(String, Settings)> {
    let mut all = Vec::new();
    let mut vary = |name: String, change: &dyn Fn(&mut Settings)| {
        let mut settings = chosen.clone();
        settings.keep = false;
        change(&mut settings);
        let lanes = lane_count(settings.shard_cpus.len(), settings.targets.len());
        settings.connections = settings.connections.max(lanes);
        all.push((name, settings));
    };
    let (name, driver) = match chosen.driver {
        Some(DriverKind::Mio) => ("uring", DriverKind::Uring),
        _ => ("mio", DriverKind::Mio),
    };
    vary(format!("--driver {name}"), &|settings| settings.driver = Some(driver));
    let (name, poll) = match chosen.poll {
        Poll::Spin => ("sleep", Poll::Sleep),
        Poll::Sleep => ("spin", Poll::Spin),
    };
    vary(format!("--poll {name}"), &|settings| settings.poll = poll);
    let shards = chosen.shard_cpus.len();
    let free = allowed_cpus.iter().filter(|cpu| !chosen.shard_cpus.contains(cpu));
    let mut cpus: Vec<_> = chosen.shard_cpus.iter().chain(free).copied().take(2 * shards).collect();
    if cpus.len() == shards {
        cpus.truncate(shards / 2);
    }
    if !cpus.is_empty() {
        vary(format!("--shards {}", cpus.len()), &|settings| settings.shard_cpus = cpus.clone());
    }
    let least = lane_count(shards, chosen.targets.len());
    let connections = if chosen.connections > least { least } else { 4 * least };
    vary(format!("--connections {connections}"), &|settings| settings.connections = connections);
    let depth = if chosen.depth >= 8 { chosen.depth / 4 } else { chosen.depth * 4 };
    vary(format!("--depth {depth}"), &|settings| settings.depth = depth);
    all
}

fn run_rounds(
    runner: &mut Runner,
    candidates: &mut [Candidate],
    rate: f64,
    repeats: usize,
) -> Result<(), Error> {
    let trial = runner.trial(Some(rate));
    let seconds =
        (trial.warmup + trial.duration).as_secs_f64() * (candidates.len() * repeats) as f64;
    let plan = format!(
        "{} settings on the target at {} op/s, each with a file set of its own, in {repeats} \
         rounds: {seconds:.0}s of load",
        candidates.len(),
        number::rate(rate),
    );
    runner.console.line("");
    runner.console.labelled("Comparing", &plan);
    let mut random = StdRng::seed_from_u64(candidates[0].session.settings().seed);
    let mut order: Vec<_> = (0..candidates.len()).collect();
    for round in 1..=repeats {
        runner.console.labelled("", &format!("round {round}"));
        // So that neither drift nor what ran just before favours one setting.
        order.shuffle(&mut random);
        for &index in &order {
            let Candidate { session, rounds, .. } = &mut candidates[index];
            let outcome = runner.measure(session, &trial)?;
            if index == 0 {
                runner.record_pauses(&outcome);
            }
            rounds.push(Round::of(&outcome));
        }
    }
    Ok(())
}

impl Round {
    fn of(outcome: &Outcome) -> Self {
        let point = &outcome.point;
        let [latency_us, service_us, lag_us] =
            [point.latency_us, point.service_us, point.client.send_lag_us]
                .map(|times| times.map(|times| times.mean));
        let waiting_us =
            latency_us.unwrap_or(0.0) - service_us.unwrap_or(0.0) - lag_us.unwrap_or(0.0);
        let stamps = outcome.stamps.as_ref();
        let cause = || match point.problems.first() {
            Some(problem) => problem.message.clone(),
            None => "The rate was not reached: lower --rate.".to_owned(),
        };
        Self {
            latency_us: latency_us.filter(|_| outcome.held()).ok_or_else(cause),
            error_us: stamps
                .zip(lag_us)
                .map(|(stamps, lag_us)| lag_us + stamps.call_error.mean_ns() / 1e3),
            waiting_us: waiting_us.max(0.0),
            stamped_fraction: outcome.stamped_fraction,
            bounded_fraction: outcome.bounded_fraction,
            hardware_stamps: stamps.is_some_and(|stamps| stamps.hardware),
        }
    }

    fn latency_us(&self) -> Option<f64> {
        self.latency_us.as_ref().ok().copied()
    }

    fn split(&self, waiting_us: f64) -> Option<Split> {
        Some(Split { latency_us: self.latency_us()?, client_us: self.error_us? + waiting_us })
    }
}

/// Every round of the chosen settings must count: leaving out the bad ones would lower the bound.
fn bound(candidates: &[Candidate]) -> Result<Bound, String> {
    let rounds = &candidates[0].rounds;
    if let Some(cause) = rounds.iter().find_map(|round| round.latency_us.as_ref().err()) {
        return Err(format!("The chosen settings did not hold the rate in every round. {cause}"));
    }
    let chosen: Option<Vec<_>> = rounds.iter().map(|round| round.split(round.waiting_us)).collect();
    // A narrower window only moves the server's queue into the client, which is no saving.
    let splits = |other: &Candidate| other.rounds.iter().map(|round| round.split(0.0)).collect();
    let others: Vec<_> = candidates[1..].iter().map(splits).collect();
    chosen.and_then(|chosen| Bound::of(&chosen, &others)).ok_or_else(|| {
        "The kernel stamped too few calls, so the client's error is unknown. Try a lower --rate, \
         or a kernel and a network driver with SO_TIMESTAMPING."
            .to_owned()
    })
}

fn summarize(candidates: &[Candidate], rate: f64) -> Comparison {
    let chosen = &candidates[0];
    let variant = |(index, Candidate { name, session, rounds }): (usize, &Candidate)| {
        let settings = session.settings();
        let change =
            |(ours, theirs): (&Round, &Round)| Some(ours.latency_us()? - theirs.latency_us()?);
        Variant {
            name: name.clone(),
            driver: session.driver(),
            poll: settings.poll,
            shards: settings.shard_cpus.len(),
            connections: settings.connections,
            depth: settings.depth,
            held: rounds.iter().filter_map(Round::latency_us).count(),
            latency_us: Estimate::of(rounds.iter().filter_map(Round::latency_us)),
            change_us: Estimate::of(rounds.iter().zip(&chosen.rounds).filter_map(change))
                .filter(|_| index > 0),
        }
    };
    let bound = bound(candidates);
    let each = |figure: fn(&Round) -> f64| chosen.rounds.iter().map(figure);
    Comparison {
        targets: chosen.session.settings().targets.iter().map(Target::to_string).collect(),
        ops_per_sec: rate,
        repeats: chosen.rounds.len(),
        variants: candidates.iter().enumerate().map(variant).collect(),
        hardware_stamps: chosen.rounds.iter().all(|round| round.hardware_stamps),
        stamped_fraction: each(|round| round.stamped_fraction).fold(1.0, f64::min),
        bounded_fraction: each(|round| round.bounded_fraction).fold(0.0, f64::max),
        bound: bound.clone().ok(),
        no_bound_because: bound.err(),
    }
}
