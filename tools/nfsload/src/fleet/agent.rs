//! Carries out rank 0's orders on one rank, from a thread of its own.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nfsload_engine::{Error, Interval, Observer, Samples, Session, Settings, Task, Trial};
use nfsload_report::{Point, RankResult};
use nfsload_server::Server;

use super::Standing;
use super::message::{Answer, News, Order};
use super::post::Event;
use super::start::{instant_at, now_ns};
use super::world::World;
use crate::local::Wishes;
use crate::{built_in, plan, signals};

const SIGNAL_POLL: Duration = Duration::from_millis(100);
/// A thousand ranks that each told of every step would swamp rank 0.
const PROGRESS_GAP: Duration = Duration::from_millis(500);

/// For one session. Dropping it ends that, and waits for its files to be removed.
pub(super) struct Agent {
    orders: Option<Sender<Order>>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Agent {
    pub(super) fn start(world: &'static World) -> Result<Self, Error> {
        let ((orders, inbox), stop) = (mpsc::channel(), Arc::<AtomicBool>::default());
        let reporter = Reporter { world, told: Instant::now(), untold: None };
        let mut work = Work { reporter, stop: stop.clone(), session: None, server: None };
        let thread = thread::Builder::new().name("agent".into()).spawn(move || {
            inbox.iter().for_each(|order| work.obey(order));
            // Rank 0 has gone, or has closed the session already.
            work.session.map(|mut session| session.close(&mut work.reporter));
        });
        let thread =
            thread.map_err(|error| Error::Failed(format!("cannot start a thread: {error}")))?;
        Ok(Self { orders: Some(orders), stop, thread: Some(thread) })
    }

    pub(super) fn give(&self, order: Order) {
        match (order, &self.orders) {
            (Order::Stop, _) => self.stop.store(true, Ordering::Relaxed),
            (order, Some(orders)) => _ = orders.send(order),
            _ => {}
        }
    }

    pub(super) fn has_crashed(&self) -> bool {
        self.thread.as_ref().is_some_and(JoinHandle::is_finished)
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        self.give(Order::Stop);
        self.orders = None;
        self.thread.take().map(JoinHandle::join);
    }
}

pub(super) fn crashed() -> Error {
    Error::Failed("a rank crashed, which is a bug in nfsload; please report it".into())
}

/// Passes orders on until the rank is dismissed.
pub(super) fn follow(world: &'static World) -> Result<(), Error> {
    let signalled = signals::stop_flag("")?;
    let (mail, mut agent, mut has_told) = (world.mail(), None::<Agent>, false);
    loop {
        match mail.events.recv_timeout(SIGNAL_POLL) {
            Ok(Event::Message(_, bytes)) => match Order::decode(&bytes)? {
                Order::Dismiss => return Ok(()),
                order @ Order::Open(..) => agent.insert(Agent::start(world)?).give(order),
                order => _ = agent.as_ref().map(|agent| agent.give(order)),
            },
            Ok(Event::Lost(rank)) => return Err(world.lost(rank)),
            Err(RecvTimeoutError::Timeout | RecvTimeoutError::Disconnected) => {}
        }
        if agent.as_ref().is_some_and(Agent::has_crashed) {
            return Err(crashed());
        }
        if signalled.load(Ordering::Relaxed) && !std::mem::replace(&mut has_told, true) {
            world.outbox.send(0, News::<Samples>::Interrupted.encode());
        }
    }
}

struct Work {
    reporter: Reporter,
    stop: Arc<AtomicBool>,
    session: Option<Session>,
    /// Rank 0's built-in server belongs to its plan.
    server: Option<Server>,
}

impl Work {
    fn obey(&mut self, order: Order) {
        let outbox = &self.reporter.world.outbox;
        outbox.set_urgent(matches!(order, Order::TellTime));
        let answer = match (order, &mut self.session) {
            (Order::TellTime, _) => {
                return self.reporter.tell(&News::Done(Ok(Answer::Time(now_ns()))));
            }
            (Order::SetServerOverhead(overhead), _) => {
                return self.server.iter().for_each(|server| server.set_overhead(overhead));
            }
            (Order::Open(settings, wishes), _) => self.open(*settings, wishes),
            (Order::Close, Some(session)) => {
                let closed = session.close(&mut self.reporter);
                self.reporter.tell(&News::Standing(Standing::of(session)));
                (self.session, self.server) = (None, None);
                closed.map(|()| Answer::Nothing)
            }
            (order, Some(session)) => carry_out(order, session, &self.stop, &mut self.reporter),
            (_, None) => Ok(Answer::Nothing),
        };
        if let Some(session) = &self.session {
            self.reporter.tell(&News::Standing(Standing::of(session)));
        }
        self.reporter.tell(&News::Done(answer));
    }

    fn open(
        &mut self,
        mut settings: Settings,
        wishes: Option<Wishes>,
    ) -> Result<Answer<Samples>, Error> {
        if let Some(wishes) = wishes {
            let local = wishes.grant(&settings.targets, self.reporter.world.rank as u32)?;
            local.notes.iter().for_each(|note| self.reporter.note(note));
            local.apply(&mut settings)?;
            self.server = local.server;
        }
        if self.server.is_some() {
            built_in::check_file_limit(&settings)?;
        }
        let host = plan::this_host(&settings);
        self.session = Some(Session::open(settings, self.stop.clone(), &mut self.reporter)?);
        Ok(Answer::Opened(host))
    }
}

fn carry_out(
    order: Order,
    session: &mut Session,
    stop: &AtomicBool,
    reporter: &mut Reporter,
) -> Result<Answer<Samples>, Error> {
    match order {
        Order::CheckRoom(rate) => session.check_room(rate, reporter)?,
        Order::Populate(rate) => session.populate(rate, reporter)?,
        Order::Prepare(trial) => session.prepare(&trial, reporter)?,
        Order::Probe => return session.probe().map(Answer::IdleService),
        Order::SetNetwork(network) => session.set_network(network)?,
        Order::Sweep(options) => {
            let teller = reporter.clone();
            session.sweep(options, reporter, |swept| teller.tell(&News::Swept(swept)))?;
        }
        Order::Run { trial, idle_service_ns, start_ns } => {
            let late_ns = now_ns().saturating_sub(start_ns);
            let measurement =
                session.run_trial(&trial, idle_service_ns, instant_at(start_ns), reporter)?;
            let (settings, standing) = (session.settings(), Standing::of(session));
            let conditions =
                standing.conditions(settings, &own_part(trial, settings), &measurement, stop);
            let result = RankResult::of(&Point::of(&measurement, &conditions, Vec::new()));
            return Ok(Answer::Measured { measurement: Box::new(measurement), result, late_ns });
        }
        _ => {}
    }
    Ok(Answer::Nothing)
}

fn own_part(mut trial: Trial, settings: &Settings) -> Trial {
    let ranks = settings.share.ranks;
    trial.rate = trial.rate.map(|rate| rate / f64::from(ranks));
    trial.processes = trial.processes.map(|processes| processes.div_ceil(ranks));
    trial
}

/// Tells rank 0 what a session is doing.
#[derive(Clone)]
struct Reporter {
    world: &'static World,
    told: Instant,
    untold: Option<(Task, u64, Option<u64>)>,
}

impl Reporter {
    fn tell(&self, news: &News<Samples>) {
        match self.world.rank {
            0 => _ = self.world.inbox.send(Event::Message(0, news.encode())),
            _ => self.world.outbox.send(0, news.encode()),
        }
    }

    fn tell_progress(&mut self) {
        if let Some((task, done, total)) = self.untold.take() {
            self.told = Instant::now();
            self.tell(&News::Progress { task, done, total });
        }
    }
}

impl Observer for Reporter {
    fn note(&mut self, text: &str) {
        self.tell(&News::Note(text.to_owned()));
    }

    fn progress(&mut self, task: Task, done: u64, total: Option<u64>) {
        let is_first = self.untold.replace((task, done, total)).is_none() && done == 0;
        if is_first || self.told.elapsed() > PROGRESS_GAP {
            self.tell_progress();
        }
    }

    fn finished(&mut self, task: Task) {
        self.tell_progress();
        self.tell(&News::Finished(task));
    }

    fn will_measure(&mut self, time: Range<Instant>) {
        let wait = time.start.saturating_duration_since(Instant::now());
        self.tell(&News::WillMeasure(wait, time.end - time.start));
    }

    fn interval(&mut self, warming_up: bool, interval: &Interval) {
        self.tell(&News::Interval { warming_up, interval: Box::new(interval.clone()) });
    }
}
