//! One trial: making spare names, a look at the idle server, the warm-up, measuring and the drain.

use std::sync::Arc;
use std::time::{Duration, Instant};

use nfsload_pacing::{Arrivals, Network, ProcessPlan, Processes, Schedule};
use nfsload_rpc::{Transport, Version};
use nfsload_workload::{Load, LoadSettings, MAX_V2_FILE_BYTES, Source};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::file_sets::{ShardOutcome, run_sources};
use super::lanes::LaneAssignment;
use super::thread_pool::{TICK, Worker};
use super::{IdleProbe, Session};
use crate::observer::Observer;
use crate::protocol::Goal;
use crate::settings::{Settings, Share, Trial};
use crate::shard::{Halt, Pace};
use crate::stats::{IntervalMerger, IntervalQueues, RawQueues, Recorder, Timeline, TrialStats};
use crate::{Error, clock};

/// Time for every shard to wake and make its recorder, so that all start together.
const START_DELAY: Duration = Duration::from_millis(20);
const DEFAULT_PROCESSES: u32 = 4;

impl Session {
    /// Grows the file set as the trial needs, and measures it. If the session is stopped while
    /// measuring, the result covers the time until then.
    pub fn measure_trial(
        &mut self,
        trial: &Trial,
        observer: &mut dyn Observer,
    ) -> Result<TrialStats, Error> {
        self.prepare(trial, observer)?;
        let idle_service_ns = self.probe()?;
        self.run_trial(trial, idle_service_ns, Instant::now(), observer)
    }

    /// The first of the three steps of [`Self::measure_trial`], between which several hosts can meet.
    pub fn prepare(&mut self, trial: &Trial, observer: &mut dyn Observer) -> Result<(), Error> {
        let met_grace = std::mem::take(&mut self.met_grace);
        for target in (0..self.exports.len()).filter(|_| met_grace) {
            self.wait_out_grace(target, observer)?;
        }
        let is_new = self.prepare_sets(trial.rate, observer)?;
        if is_new {
            self.make_loads()?;
        }
        if is_new || met_grace {
            self.open_working_files()?;
        }
        let length = trial.warmup + trial.duration;
        self.announce_load(length)?;
        self.make_spare_names(
            trial.rate.unwrap_or(0.0) * (length + Duration::from_millis(500)).as_secs_f64(),
        )?;
        self.connect().map(drop)
    }

    /// The second step: the mean service time in nanoseconds, with one call in flight.
    pub fn probe(&mut self) -> Result<Option<u64>, Error> {
        self.check_prepared()?;
        let probe = self.with_emulated_network(Self::probe_idle_service)?;
        self.wrong_data_in_probe = probe.all().wrong_data;
        let estimate = probe.estimate(&self.settings.workload.operation_shares());
        self.idle_client_share = estimate.map_or(0.0, |(_, client_share)| client_share);
        Ok(estimate.map(|(service_ns, _)| service_ns))
    }

    /// The last step. The load begins a fixed short time after `start`, or after now if that is later.
    pub fn run_trial(
        &mut self,
        trial: &Trial,
        idle_service_ns: Option<u64>,
        start: Instant,
        observer: &mut dyn Observer,
    ) -> Result<TrialStats, Error> {
        self.check_prepared()?;
        self.check_stop()?;
        let run =
            |it: &mut Self| it.run_shards(*trial, idle_service_ns.unwrap_or(0), start, observer);
        let measurement = self.with_emulated_network(run)?;
        if measurement.elapsed_ns == 0 {
            self.check_stop()?;
        }
        self.met_grace = measurement.met_grace;
        let wrong_data = measurement.wrong_data + std::mem::take(&mut self.wrong_data_in_probe);
        let mut stats = TrialStats { idle_service_ns, wrong_data, ..measurement };
        // No lane owns a file that was found.
        if self.settings.existing.is_some() {
            (stats.working_bytes, stats.peak_working_bytes) =
                (self.file_set.bytes, self.file_set.bytes);
        }
        Ok(stats)
    }

    fn check_prepared(&self) -> Result<(), Error> {
        match self.exports.iter().all(|export| export.set.is_some()) {
            true => Ok(()),
            false => Err(Error::Usage("a trial must be prepared before it is run".into())),
        }
    }

    /// Making and removing files is no part of an experiment, and need not wait for the network.
    fn with_emulated_network<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let network = self.settings.network.unwrap_or_default();
        self.pool.each(move |worker| worker.network.set(network), || ())?;
        let outcome = work(self);
        self.pool.each(|worker| worker.network.set(Network::default()), || ())?;
        outcome
    }

    /// Into how many equal parts the load is divided: one for each target on each host.
    pub(super) fn parts(&self) -> u64 {
        self.exports.len() as u64 * u64::from(self.settings.share.ranks)
    }

    /// The random streams of the next use: one for each lane, none overlapping any other.
    fn next_streams(&mut self) -> Arc<[Xoshiro256PlusPlus]> {
        let mut stream = Xoshiro256PlusPlus::seed_from_u64(
            self.settings.seed ^ u64::from(self.settings.share.rank) << 32,
        );
        (0..self.streams_used).for_each(|_| stream.long_jump());
        self.streams_used += 1;
        let next = |_| {
            stream.jump();
            stream.clone()
        };
        self.lanes.iter().map(next).collect()
    }

    fn make_loads(&mut self) -> Result<(), Error> {
        let exports: Vec<_> = self
            .exports
            .iter()
            .map(|export| {
                (
                    export.set.clone().expect("the sets are ready"),
                    export.limits,
                    export.support.link_max,
                )
            })
            .collect();
        let (streams, Settings { depth, verify, .. }) = (self.next_streams(), &self.settings);
        let (depth, verify) = (*depth, *verify);
        let is_v2 = self.settings.version == Version::V2;
        let max_file_bytes = if is_v2 { MAX_V2_FILE_BYTES } else { u64::MAX };
        let job = move |worker: &mut Worker| {
            let load = |lane: &LaneAssignment| {
                let (set, limits, link_max) = exports[lane.target].clone();
                let settings = LoadSettings {
                    lane: lane.rank,
                    window: lane.connections * depth,
                    limits,
                    verify,
                    max_file_bytes,
                };
                let mut load = Load::new(set, settings, streams[lane.number].clone());
                link_max.inspect(|&link_max| load.limit_links(link_max));
                load
            };
            worker.loads = worker.lanes.iter().map(load).collect();
        };
        self.pool.each(job, || ()).map(|_| ())
    }

    /// Makes the names that `calls` calls will remove.
    fn make_spare_names(&self, calls: f64) -> Result<(), Error> {
        let (halt, targets) = (Halt::new(self.stop.clone()), self.parts() as f64);
        let job = move |worker: &mut Worker| {
            let sources =
                worker.loads.iter_mut().map(|it| Some(it.stockist(calls * it.share() / targets)));
            run_sources(&mut *worker.shard, &worker.lanes, Goal::SetUp, sources, &halt)
        };
        self.check_outcomes(self.pool.each(job, || ())?, "make the names that the mix removes")
    }

    /// Whether a server queues under load shows against its service time without any.
    fn probe_idle_service(&mut self) -> Result<IdleProbe, Error> {
        let (streams, start_ns) = (self.next_streams(), clock::now_ns());
        let mut probe = IdleProbe::default();
        while !probe.is_done(clock::now_ns() - start_ns) {
            self.check_stop()?;
            probe.add(&self.probe_once(probe.is_between_rounds())?);
        }
        // How many calls the probe made is a matter of timing, which must not shift the choices.
        let reseed = move |worker: &mut Worker| {
            for (load, lane) in worker.loads.iter_mut().zip(&worker.lanes) {
                load.reseed(streams[lane.number].clone());
            }
        };
        self.pool.each(reseed, || ())?;
        Ok(probe)
    }

    fn probe_once(&self, plays_each: bool) -> Result<TrialStats, Error> {
        let halt = Halt::new(self.stop.clone());
        let job = move |worker: &mut Worker| {
            let start_ns = worker.shard.now_ns();
            let end_ns = start_ns + IdleProbe::SLICE.as_nanos() as u64;
            let timeline = Timeline { start_ns, measure_ns: start_ns, end_ns };
            let paces = worker
                .lanes
                .iter()
                .map(|lane| Pace::limited(usize::from(lane.rank == 0)))
                .collect();
            worker.loads.iter_mut().filter(|_| plays_each).for_each(Load::play_each_first);
            worker.run_loads(paces, Recorder::new(timeline, Arc::default()), &halt)
        };
        self.merge(self.pool.each(job, || ())?)
    }

    fn run_shards(
        &mut self,
        trial: Trial,
        idle_service_ns: u64,
        start: Instant,
        observer: &mut dyn Observer,
    ) -> Result<TrialStats, Error> {
        let streams = [self.next_streams(), self.next_streams()];
        let queues: Arc<[Arc<IntervalQueues>]> =
            self.settings.shard_cpus.iter().map(|_| Arc::default()).collect();
        let (halt, shard_queues) = (Halt::new(self.stop.clone()), queues.clone());
        let (targets, lanes) = (self.parts() as f64, self.lanes.len() as f64);
        let Share { rank, ranks, .. } = self.settings.share;
        let processes =
            trial.processes.unwrap_or(DEFAULT_PROCESSES).saturating_sub(rank).div_ceil(ranks);
        let raw: Arc<[Arc<RawQueues>]> =
            queues.iter().filter(|_| trial.raw_samples).map(|_| Arc::default()).collect();
        let shard_raw = raw.clone();
        let (now, now_ns) = (Instant::now(), clock::now_ns());
        let wait = start.saturating_duration_since(now) + START_DELAY;
        let start_ns = now_ns + wait.as_nanos() as u64;
        observer
            .will_measure(now + wait + trial.warmup..now + wait + trial.warmup + trial.duration);
        let measure_ns = start_ns + trial.warmup.as_nanos() as u64;
        let timeline = Timeline {
            start_ns,
            measure_ns,
            end_ns: measure_ns + trial.duration.as_nanos() as u64,
        };
        let job = move |worker: &mut Worker| {
            let pace = |(lane, load): (&LaneAssignment, &Load)| {
                let Some(rate) = trial.rate.map(|rate| rate * load.share() / targets) else {
                    return Pace::closed();
                };
                if trial.arrivals == Arrivals::Laddis {
                    let ours = processes.saturating_sub(lane.number as u32).div_ceil(lanes as u32);
                    let calls_per_operation = load.calls_per_operation();
                    let operation_ns = idle_service_ns as f64 * calls_per_operation;
                    let plan = ProcessPlan {
                        processes: ours.max(1),
                        rate,
                        calls_per_operation,
                        operation_ns,
                    };
                    let random = streams[0][lane.number].clone();
                    return Pace::processes(Processes::new(plan, start_ns, random));
                }
                let schedule = |start_ns, streams: &[Xoshiro256PlusPlus]| match trial.arrivals {
                    Arrivals::Uniform => {
                        let phase =
                            (lane.number as f64 + f64::from(rank) / f64::from(ranks)) / lanes;
                        Schedule::uniform(rate, start_ns, phase)
                    }
                    _ => Schedule::poisson(rate, start_ns, streams[lane.number].clone()),
                };
                Pace::open(schedule(start_ns, &streams[0]), schedule(measure_ns, &streams[1]))
            };
            let paces = worker.lanes.iter().zip(&worker.loads).map(pace).collect();
            let mut recorder = Recorder::new(timeline, shard_queues[worker.index].clone());
            recorder.idle_service_ns = idle_service_ns;
            if let Some(raw) = shard_raw.get(worker.index) {
                recorder.send_raw_samples(raw.clone());
            }
            if let Some(stamps) = &worker.sockets.stamps {
                stamps.borrow_mut().start(measure_ns..timeline.end_ns);
            }
            let (mut measurement, outcome) = worker.run_loads(paces, recorder, &halt);
            measurement.stamps = worker.sockets.stamps.as_ref().map(|it| it.borrow_mut().finish());
            (measurement, outcome)
        };
        let mut merger = IntervalMerger::default();
        let mut show_intervals = |quorum, observer: &mut dyn Observer| {
            for queue in queues.iter() {
                queue.drain(|warming_up, interval| merger.add(warming_up, interval));
            }
            merger.drain(quorum, |warming_up, interval| observer.interval(warming_up, interval));
        };
        let (mut host_start, mut host_end) = (self.host_counters.read(), None);
        let parts = self.pool.each(job, || {
            let now_ns = clock::now_ns();
            if now_ns.abs_diff(measure_ns) <= TICK.as_nanos() as u64 / 2 {
                host_start = self.host_counters.read();
            } else if now_ns >= timeline.end_ns {
                host_end.get_or_insert_with(|| self.host_counters.read());
            }
            show_intervals(queues.len(), observer);
            for (shard, raw) in raw.iter().enumerate() {
                raw.drain(|samples| observer.raw_calls(shard, samples));
            }
        })?;
        show_intervals(1, observer);
        self.pool.take_refusals()?.iter().for_each(|note| observer.note(note));
        let mut stats = self.merge(parts)?;
        for (shard, &cpu) in stats.shards.iter_mut().zip(&self.settings.shard_cpus) {
            (shard.cpu, shard.time.idle_client_share) = (cpu, self.idle_client_share);
        }
        let readings = [&host_start, &host_end.unwrap_or_else(|| self.host_counters.read())];
        let failures = self.host_counters.describe(readings, &mut stats.shards, stats.elapsed_ns);
        // The count is the whole host's, so it is believed only as far as replies went missing.
        let drops = failures.min(stats.shards.iter().map(|shard| shard.time.unanswered).sum());
        if drops > 0 && self.settings.transport == Transport::Udp {
            stats.incidents.insert("reassembly_drop".into(), drops);
        }
        Ok(stats)
    }

    fn merge(&self, parts: Vec<(TrialStats, ShardOutcome)>) -> Result<TrialStats, Error> {
        let (measurements, outcomes): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        self.check_outcomes(outcomes, "go on with the load")?;
        let mut merged = <TrialStats>::default();
        measurements.iter().for_each(|part| merged.merge(part));
        Ok(merged)
    }
}

impl Worker {
    fn run_loads(
        &mut self,
        mut paces: Vec<Pace>,
        mut recorder: Recorder,
        halt: &Halt,
    ) -> (TrialStats, ShardOutcome) {
        let overwritten = |loads: &[Load]| loads.iter().map(Load::overwritten_appends).sum::<u64>();
        let earlier = overwritten(&self.loads);
        let ran = self.shard.run_load(&mut self.loads, &mut paces, &mut recorder, halt);
        recorder.totals.overwritten_appends = overwritten(&self.loads) - earlier;
        for (first_bytes, peak_bytes) in self.loads.iter().map(Load::working_bytes) {
            recorder.totals.working_bytes += first_bytes;
            recorder.totals.peak_working_bytes += peak_bytes;
        }
        let failures = self
            .lanes
            .iter()
            .zip(&self.loads)
            .filter_map(|(lane, load)| Some((lane.target, load.failure()?.clone())));
        (recorder.finish(), ran.map(|()| failures.collect()))
    }
}
