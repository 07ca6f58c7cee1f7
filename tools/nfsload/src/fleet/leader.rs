//! Rank 0's side of a session on every rank.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nfsload_engine::{Error, Fate, Observer, Settings, SweepOptions, Swept, Trial, TrialStats};
use nfsload_pacing::Network;
use nfsload_report::Host;

use super::agent::{Agent, crashed};
use super::merge::{self, Tidings};
use super::message::{Answer, News, Order};
use super::post::Event;
use super::start::{Offset, now_ns, skew_ns};
use super::world::World;
use super::{Measured, Standing};
use crate::plan::Plan;

const STOP_POLL: Duration = Duration::from_millis(50);
/// Each takes a tenth of a second or more.
const PROBED_RANKS: usize = 16;
/// The first finds the other ranks asleep.
const CLOCK_ROUNDS: usize = 6;
/// Time for the order to start to reach every rank, besides some round trips.
const START_LEAD_NS: u64 = 50_000_000;

pub(crate) struct Leader {
    world: &'static World,
    own_agent: Agent,
    pub(super) settings: Settings,
    pub(super) stop: Arc<AtomicBool>,
    pub(super) hosts: Vec<Host>,
    /// By rank, once the session is open.
    pub(super) standings: Vec<Standing>,
    swept: Vec<Swept>,
    /// What the user has been told of rank 0's plan, and needn't hear of the others'.
    planned_notes: Vec<String>,
}

/// Whether one rank's failure ends the work of the others, and so the session.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Failing {
    StopsAll,
    IsBorne,
}

impl Leader {
    pub(super) fn open(
        world: &'static World,
        plan: &Plan,
        stop: Arc<AtomicBool>,
        observer: &mut dyn Observer,
    ) -> Result<Self, Error> {
        let (own_agent, settings) = (Agent::start(world)?, plan.settings.clone());
        let (hosts, standings, swept) = (Vec::new(), Vec::new(), Vec::new());
        let mut leader = Self {
            world,
            own_agent,
            settings,
            stop,
            hosts,
            standings,
            swept,
            planned_notes: plan.notes.clone(),
        };
        let open = |rank| {
            Order::Open(Box::new(plan.settings.clone()), (rank > 0).then(|| plan.wishes.clone()))
        };
        let mut hosts = Vec::new();
        let opened =
            leader.ask(0..world.ranks, open, Failing::StopsAll, observer, |rank, answer| {
                if let Answer::Opened(host) = answer {
                    hosts.push((rank, host));
                }
            });
        if let Err(error) = opened {
            let _nothing_was_made = leader.close(observer);
            return Err(error);
        }
        hosts.sort_by_key(|&(rank, _)| rank);
        leader.hosts = hosts.into_iter().map(|(_, host)| host).collect();
        Ok(leader)
    }

    fn give(&self, rank: usize, order: Order) {
        if rank == 0 {
            self.own_agent.give(order)
        } else {
            self.world.outbox.send(rank, order.encode())
        }
    }

    /// Gives `ranks` their orders, and shows `take` each answer as it comes.
    fn ask(
        &mut self,
        ranks: Range<usize>,
        order: impl Fn(usize) -> Order,
        failing: Failing,
        observer: &mut dyn Observer,
        mut take: impl FnMut(usize, Answer),
    ) -> Result<(), Error> {
        let (world, mut tidings) = (self.world, Tidings::new(ranks.len()));
        let mut mail = world.mail();
        let mut failure = mail.lost.first().map(|&rank| world.lost(rank));
        let mut is_busy: Vec<bool> = (0..ranks.end)
            .map(|rank| ranks.contains(&rank) && !mail.lost.contains(&rank))
            .collect();
        ranks.for_each(|rank| self.give(rank, order(rank)));
        let mut has_stopped_all = false;
        while is_busy.contains(&true) {
            let has_failed = failure.is_some() && failing == Failing::StopsAll;
            if (has_failed || self.stop.load(Ordering::Relaxed)) && !has_stopped_all {
                has_stopped_all = true;
                (0..world.ranks).for_each(|rank| self.give(rank, Order::Stop));
            }
            let (rank, outcome) = match mail.events.recv_timeout(STOP_POLL) {
                Ok(Event::Message(rank, bytes)) => match News::decode(&bytes) {
                    Ok(News::Done(outcome)) => {
                        (rank, outcome.map_err(|error| self.blame(rank, error)))
                    }
                    Ok(news) => {
                        self.hear(rank, news, &mut tidings, observer);
                        continue;
                    }
                    Err(error) => (rank, Err(error)),
                },
                Ok(Event::Lost(rank)) => {
                    mail.lost.push(rank);
                    (rank, Err(world.lost(rank)))
                }
                Err(_) if self.own_agent.has_crashed() => return Err(crashed()),
                Err(_) => continue,
            };
            is_busy.get_mut(rank).into_iter().for_each(|is_busy| *is_busy = false);
            match outcome {
                Ok(answer) => take(rank, answer),
                // The first failure is the cause, and the others were stopped for it.
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        failure.map_or(Ok(()), Err)?;
        tidings.finish(observer);
        Ok(())
    }

    fn blame(&self, rank: usize, error: Error) -> Error {
        let who = self.world.describe(rank);
        match error {
            Error::Usage(message) => Error::Usage(format!("{who}: {message}")),
            Error::Failed(message) => Error::Failed(format!("{who}: {message}")),
            Error::Interrupted => error,
        }
    }

    fn hear(
        &mut self,
        rank: usize,
        news: News,
        tidings: &mut Tidings,
        observer: &mut dyn Observer,
    ) {
        match news {
            News::Note(text) if self.planned_notes.contains(&text) => {}
            News::Note(text) => tidings.note(&self.world.describe(rank), text, observer),
            News::Progress { task, done, total } => {
                tidings.progress(rank, task, (done, total), observer)
            }
            News::Finished(task) => tidings.finished(rank, task, observer),
            News::WillMeasure(wait, length) if rank == 0 => {
                observer.will_measure(Instant::now() + wait..Instant::now() + wait + length)
            }
            News::Interval { warming_up, interval } => {
                tidings.interval(warming_up, &interval, observer)
            }
            News::Swept(swept) => self.swept.push(swept),
            News::Standing(standing) => {
                self.standings.resize(self.world.ranks, standing.clone());
                self.standings[rank] = standing;
            }
            News::Interrupted => self.stop.store(true, Ordering::Relaxed),
            News::WillMeasure(..) | News::Done(_) => {}
        }
    }

    fn have_all(
        &mut self,
        order: impl Fn() -> Order,
        failing: Failing,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        self.ask(0..self.world.ranks, |_| order(), failing, observer, |_, _| ())
    }

    pub(super) fn check_room(
        &mut self,
        rate: Option<f64>,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        self.have_all(|| Order::CheckRoom(rate), Failing::IsBorne, observer)
    }

    /// The room is checked first, while no rank has begun to take it.
    pub(super) fn populate(
        &mut self,
        rate: Option<f64>,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        self.check_room(rate, observer)?;
        self.have_all(|| Order::Populate(rate), Failing::StopsAll, observer)
    }

    pub(super) fn set_network(
        &mut self,
        network: Network,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        self.settings.network = Some(network);
        self.have_all(|| Order::SetNetwork(network), Failing::StopsAll, observer)
    }

    pub(super) fn set_server_overhead(&self, overhead: Duration) {
        (1..self.world.ranks).for_each(|rank| self.give(rank, Order::SetServerOverhead(overhead)));
    }

    pub(super) fn close(&mut self, observer: &mut dyn Observer) -> Result<(), Error> {
        self.have_all(|| Order::Close, Failing::IsBorne, observer)
    }

    /// The ranks share the directories out. Whether a lease's holder has died shows only on its
    /// own host, so all then look at what was spared for that.
    pub(super) fn sweep(
        &mut self,
        options: SweepOptions,
        observer: &mut dyn Observer,
        report: impl FnMut(Swept),
    ) -> Result<(), Error> {
        let shared_out = SweepOptions { only_own_share: true, ..options };
        let mut outcome = self.have_all(|| Order::Sweep(shared_out), Failing::StopsAll, observer);
        if outcome.is_ok() && self.swept.iter().any(|swept| matches!(swept.fate, Fate::Leased(_))) {
            outcome = self.have_all(|| Order::Sweep(options), Failing::StopsAll, observer);
        }
        merge::sweepings(std::mem::take(&mut self.swept)).for_each(report);
        outcome
    }

    pub(super) fn measure(
        &mut self,
        trial: &Trial,
        observer: &mut dyn Observer,
    ) -> Result<Measured, Error> {
        let (ranks, trial) = (self.world.ranks, *trial);
        if self.settings.workload.file_count(trial.rate)
            > merge::standings(&self.standings).file_set.files
        {
            self.check_room(trial.rate, observer)?;
        }
        self.have_all(|| Order::Prepare(trial), Failing::StopsAll, observer)?;
        let idle_times_ns = self.probe_in_turn(observer)?;
        let probed: Vec<u64> = idle_times_ns.iter().flatten().copied().collect();
        let idle_service_ns = probed.iter().sum::<u64>().checked_div(probed.len() as u64);

        let offsets = self.compare_clocks(observer)?;
        let doubt_ns = offsets.iter().map(|offset| offset.doubt_ns()).max().unwrap_or(0);
        let start_ns = now_ns() + START_LEAD_NS + 8 * doubt_ns;
        let run = |rank: usize| Order::Run {
            trial,
            idle_service_ns: idle_times_ns[rank].or(idle_service_ns),
            start_ns: offsets[rank].convert(start_ns),
        };
        let (mut total, mut parts) = (<TrialStats>::default(), Vec::new());
        total.idle_service_ns = idle_service_ns;
        self.ask(0..ranks, run, Failing::StopsAll, observer, |rank, answer| {
            if let Answer::Measured { measurement, result, late_ns } = answer {
                total.merge(&measurement);
                parts.push((rank, (result, (offsets[rank].doubt_ns(), late_ns))));
            }
        })?;
        parts.sort_by_key(|&(rank, _)| rank);
        let (results, starts): (Vec<_>, Vec<_>) = parts.into_iter().map(|(_, part)| part).unzip();
        let conditions = merge::standings(&self.standings).conditions(
            &self.settings,
            &trial,
            &total,
            &self.stop,
        );
        Ok(Measured { total, conditions, ranks: Some((results, skew_ns(&starts) as f64 / 1e3)) })
    }

    /// The idle service time of each rank in an even sample. One at a time, so that it is idle.
    fn probe_in_turn(&mut self, observer: &mut dyn Observer) -> Result<Vec<Option<u64>>, Error> {
        let mut times_ns = vec![None; self.world.ranks];
        for rank in (0..self.world.ranks).step_by(self.world.ranks.div_ceil(PROBED_RANKS)) {
            self.ask(
                rank..rank + 1,
                |_| Order::Probe,
                Failing::StopsAll,
                observer,
                |_, answer| {
                    if let Answer::IdleService(time_ns) = answer {
                        times_ns[rank] = time_ns;
                    }
                },
            )?;
        }
        Ok(times_ns)
    }

    fn compare_clocks(&mut self, observer: &mut dyn Observer) -> Result<Vec<Offset>, Error> {
        let mut offsets = vec![Offset::UNKNOWN; self.world.ranks];
        self.world.outbox.set_urgent(true);
        for _ in 0..CLOCK_ROUNDS {
            let asked_ns = now_ns();
            self.ask(
                0..self.world.ranks,
                |_| Order::TellTime,
                Failing::StopsAll,
                observer,
                |rank, answer| {
                    if let Answer::Time(told_ns) = answer {
                        offsets[rank].narrow(asked_ns, told_ns, now_ns());
                    }
                },
            )?;
        }
        offsets[0] = Offset::NONE;
        Ok(offsets)
    }
}
