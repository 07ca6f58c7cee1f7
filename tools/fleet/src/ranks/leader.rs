//! Rank 0's side of a session on every rank.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nfsload_engine::{Error, Fate, Observer, Settings, SweepOptions, Swept, Trial, TrialStats};
use nfsload_report::Host;

use super::agent::Agent;
use super::clock_sync::{Offset, now_ns, skew_ns};
use super::merge::{EventMerger, best_fates};
use super::message::{Event, Reply, Request};
use crate::plan::Plan;
use crate::step::Step;
use crate::summary::{Measured, Summary};
use crate::world::{Incoming, World, to_json};

const STOP_POLL: Duration = Duration::from_millis(50);
/// Each takes a tenth of a second or more.
const PROBED_RANKS: usize = 16;
/// The first finds the other ranks asleep.
const CLOCK_ROUNDS: usize = 6;
/// Time for the request to start to reach every rank, besides some round trips.
const START_DELAY_NS: u64 = 50_000_000;

pub(crate) struct Leader {
    world: &'static World,
    own_agent: Agent,
    pub(crate) settings: Settings,
    pub(crate) stop: Arc<AtomicBool>,
    /// These two are by rank, once the session is open.
    pub(crate) hosts: BTreeMap<usize, Host>,
    summaries: BTreeMap<usize, Summary>,
    swept: Vec<Swept>,
    /// What the user has been told of rank 0's plan, and needn't hear of the others'.
    planned_notes: Vec<String>,
}

impl Leader {
    pub(crate) fn open(
        world: &'static World,
        plan: &Plan,
        stop: Arc<AtomicBool>,
        observer: &mut dyn Observer,
    ) -> Result<Self, Error> {
        let mut leader = Self {
            world,
            own_agent: Agent::start(world)?,
            settings: plan.settings.clone(),
            stop,
            hosts: BTreeMap::new(),
            summaries: BTreeMap::new(),
            swept: Vec::new(),
            planned_notes: plan.notes.clone(),
        };
        let open = Request::Open(Box::new(plan.settings.clone()), plan.options.clone());
        if let Err(error) = leader.broadcast(open, observer) {
            let _nothing_was_made = leader.run(Step::Close, observer);
            return Err(error);
        }
        Ok(leader)
    }

    pub(crate) fn summary(&self) -> Summary {
        self.summaries.values().skip(1).fold(self.summaries[&0].clone(), Summary::merged)
    }

    fn send(&self, rank: usize, request: Request) {
        if rank == 0 {
            self.own_agent.send(request)
        } else {
            self.world.send(rank, to_json(&request))
        }
    }

    fn broadcast(&mut self, request: Request, observer: &mut dyn Observer) -> Result<(), Error> {
        self.call(0..self.world.ranks, |_| request.clone(), observer, |_, _| ())
    }

    /// Sends `ranks` their requests, and shows `take` each reply as it comes.
    fn call(
        &mut self,
        ranks: Range<usize>,
        request: impl Fn(usize) -> Request,
        observer: &mut dyn Observer,
        mut take: impl FnMut(usize, Reply),
    ) -> Result<(), Error> {
        // One rank's failure in any other request ends the work of all, and so the session.
        let may_fail = matches!(request(0), Request::Step(Step::CheckRoom(_) | Step::Close));
        let (world, mut merger) = (self.world, EventMerger::new(ranks.len(), observer));
        let mut inbox = world.inbox();
        let mut failure = inbox.lost.first().map(|&rank| world.lost(rank));
        let mut busy: BTreeSet<_> = ranks.clone().filter(|it| !inbox.lost.contains(it)).collect();
        ranks.for_each(|rank| self.send(rank, request(rank)));
        let mut has_stopped_all = false;
        while !busy.is_empty() {
            let has_failed = failure.is_some() && !may_fail;
            if (has_failed || self.stop.load(Ordering::Relaxed)) && !has_stopped_all {
                has_stopped_all = true;
                (0..world.ranks).for_each(|rank| self.send(rank, Request::Stop));
            }
            let (rank, outcome) = match inbox.incoming.recv_timeout(STOP_POLL) {
                Ok(Incoming::Message(rank, bytes)) => match Event::decode(&bytes) {
                    Ok(Event::Done(reply)) => (rank, reply.map_err(|it| self.with_rank(rank, it))),
                    Ok(event) => {
                        self.handle(rank, event, &mut merger);
                        continue;
                    }
                    Err(error) => (rank, Err(error)),
                },
                Ok(Incoming::Lost(rank)) => {
                    inbox.lost.push(rank);
                    (rank, Err(world.lost(rank)))
                }
                Err(_) => {
                    self.own_agent.check_alive()?;
                    continue;
                }
            };
            busy.remove(&rank);
            match outcome {
                Ok(reply) => take(rank, reply),
                // The first failure is the cause, and the others were stopped for it.
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        failure.map_or(Ok(()), Err)?;
        merger.finish();
        Ok(())
    }

    fn with_rank(&self, rank: usize, error: Error) -> Error {
        let who = self.world.describe(rank);
        match error {
            Error::Usage(message) => Error::Usage(format!("{who}: {message}")),
            Error::Failed(message) => Error::Failed(format!("{who}: {message}")),
            Error::Interrupted => error,
        }
    }

    fn handle(
        &mut self,
        rank: usize,
        event: Event,
        merger: &mut EventMerger<'_, dyn Observer + '_>,
    ) {
        match event {
            Event::Note(text) if self.planned_notes.contains(&text) => {}
            Event::Note(text) => merger.note(&self.world.describe(rank), text),
            Event::Progress { task, done, total } => merger.progress(rank, task, (done, total)),
            Event::Finished(task) => merger.finished(rank, task),
            Event::WillMeasure(wait, length) if rank == 0 => {
                let start = Instant::now() + wait;
                merger.observer.will_measure(start..start + length)
            }
            Event::Interval { warming_up, interval } => merger.interval(warming_up, &interval),
            Event::Swept(swept) => self.swept.push(swept),
            Event::Host(host) => _ = self.hosts.insert(rank, host),
            Event::Summary(summary) => _ = self.summaries.insert(rank, *summary),
            Event::Interrupted => self.stop.store(true, Ordering::Relaxed),
            Event::WillMeasure(..) | Event::Done(_) => {}
        }
    }

    pub(crate) fn run(&mut self, step: Step, observer: &mut dyn Observer) -> Result<(), Error> {
        match step {
            // The space is checked first, while no rank has begun to take it.
            Step::Populate(rate) => self.run(Step::CheckRoom(rate), observer)?,
            Step::SetNetwork(network) => self.settings.network = Some(network),
            _ => {}
        }
        self.broadcast(Request::Step(step), observer)
    }

    pub(crate) fn set_server_overhead(&self, overhead: Duration) {
        (1..self.world.ranks)
            .for_each(|rank| self.send(rank, Request::SetServerOverhead(overhead)));
    }

    /// The ranks share the directories out. Whether a lease's holder has died shows only on its
    /// own host, so all then look at what was spared for that.
    pub(crate) fn sweep(
        &mut self,
        options: SweepOptions,
        observer: &mut dyn Observer,
        report: impl FnMut(Swept),
    ) -> Result<(), Error> {
        let shared_out = SweepOptions { only_own_share: true, ..options };
        let mut outcome = self.broadcast(Request::Sweep(shared_out), observer);
        if outcome.is_ok() && self.swept.iter().any(|swept| matches!(swept.fate, Fate::Leased(_))) {
            outcome = self.broadcast(Request::Sweep(options), observer);
        }
        best_fates(std::mem::take(&mut self.swept)).for_each(report);
        outcome
    }

    pub(crate) fn measure(
        &mut self,
        trial: Trial,
        observer: &mut dyn Observer,
    ) -> Result<Measured, Error> {
        if self.settings.workload.file_count(trial.rate) > self.summary().file_set.files {
            self.run(Step::CheckRoom(trial.rate), observer)?;
        }
        self.run(Step::Prepare(trial), observer)?;
        let idle_times_ns = self.probe_in_turn(observer)?;
        let idle_service_ns =
            idle_times_ns.values().sum::<u64>().checked_div(idle_times_ns.len() as u64);

        let offsets = self.compare_clocks(observer)?;
        let uncertainty_ns =
            offsets.iter().map(|offset| offset.uncertainty_ns()).max().unwrap_or(0);
        let start_ns = now_ns() + START_DELAY_NS + 8 * uncertainty_ns;
        let run = |rank: usize| Request::Run {
            trial,
            idle_service_ns: idle_times_ns.get(&rank).copied().or(idle_service_ns),
            start_ns: offsets[rank].convert(start_ns),
        };
        let (mut total, mut parts) = (<TrialStats>::default(), BTreeMap::new());
        total.idle_service_ns = idle_service_ns;
        self.call(0..self.world.ranks, run, observer, |rank, reply| {
            if let Reply::Measured { measurement, result, late_ns } = reply {
                total.merge(&measurement);
                parts.insert(rank, (result, (offsets[rank].uncertainty_ns(), late_ns)));
            }
        })?;
        let (results, starts): (Vec<_>, Vec<_>) = parts.into_values().unzip();
        let conditions = self.summary().conditions(&self.settings, &trial, &total, &self.stop);
        Ok(Measured { total, conditions, ranks: Some((results, skew_ns(&starts) as f64 / 1e3)) })
    }

    /// The idle service time of each rank in an even sample. One at a time, so that it is idle.
    fn probe_in_turn(
        &mut self,
        observer: &mut dyn Observer,
    ) -> Result<BTreeMap<usize, u64>, Error> {
        let mut times_ns = BTreeMap::new();
        for rank in (0..self.world.ranks).step_by(self.world.ranks.div_ceil(PROBED_RANKS)) {
            let take = |_, reply| {
                if let Reply::IdleService(Some(time_ns)) = reply {
                    times_ns.insert(rank, time_ns);
                }
            };
            self.call(rank..rank + 1, |_| Request::Probe, observer, take)?;
        }
        Ok(times_ns)
    }

    fn compare_clocks(&mut self, observer: &mut dyn Observer) -> Result<Vec<Offset>, Error> {
        let mut offsets = vec![Offset::UNKNOWN; self.world.ranks];
        self.world.set_urgent(true);
        for _ in 0..CLOCK_ROUNDS {
            let sent_ns = now_ns();
            let take = |rank: usize, reply| {
                if let Reply::Time(read_ns) = reply {
                    offsets[rank].narrow(sent_ns, read_ns, now_ns());
                }
            };
            self.call(0..self.world.ranks, |_| Request::ReadClock, observer, take)?;
        }
        offsets[0] = Offset::NONE;
        Ok(offsets)
    }
}
