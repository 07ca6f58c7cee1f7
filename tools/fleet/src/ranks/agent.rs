//! Serves rank 0's requests on one rank, from a thread of its own.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nfsload_engine::{Error, Interval, Observer, Samples, Session, Settings, Task, Trial};
use nfsload_report::{Point, RankResult};

use super::clock_sync::{instant_at, now_ns};
use super::message::{Event, Reply, Request};
use crate::host_options::HostOptions;
use crate::plan::{Plan, this_host};
use crate::signals;
use crate::step::Step;
use crate::summary::Summary;
use crate::world::{Incoming, World, from_json};

const SIGNAL_POLL: Duration = Duration::from_millis(100);
/// A thousand ranks that each reported every step would swamp rank 0.
const PROGRESS_GAP: Duration = Duration::from_millis(500);

/// For one session. Dropping it ends that, and waits for its files to be removed.
pub(super) struct Agent {
    requests: Option<Sender<Request>>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Agent {
    pub(super) fn start(world: &'static World) -> Result<Self, Error> {
        let ((requests, queue), stop) = (mpsc::channel(), Arc::<AtomicBool>::default());
        let reporter = Reporter { world, last_progress: Instant::now(), unsent_progress: None };
        let mut state = State { reporter, stop: stop.clone(), session: None, plan: None };
        let thread = thread::Builder::new().name("agent".into()).spawn(move || {
            queue.iter().for_each(|request| state.serve(request));
            // Rank 0 has gone, or has closed the session already.
            state.session.map(|mut session| session.close(&mut state.reporter));
        });
        let thread =
            thread.map_err(|error| Error::Failed(format!("cannot start a thread: {error}")))?;
        Ok(Self { requests: Some(requests), stop, thread: Some(thread) })
    }

    pub(super) fn send(&self, request: Request) {
        match (request, &self.requests) {
            (Request::Stop, _) => self.stop.store(true, Ordering::Relaxed),
            (request, Some(requests)) => _ = requests.send(request),
            _ => {}
        }
    }

    pub(super) fn check_alive(&self) -> Result<(), Error> {
        let crashed = "a rank crashed, which is a bug in nfsload; please report it";
        let has_crashed = self.thread.as_ref().is_some_and(JoinHandle::is_finished);
        if has_crashed { Err(Error::Failed(crashed.into())) } else { Ok(()) }
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        self.send(Request::Stop);
        self.requests = None;
        self.thread.take().map(JoinHandle::join);
    }
}

/// Passes requests on until the rank is told to exit.
pub(super) fn follow(world: &'static World) -> Result<(), Error> {
    let signalled = signals::stop_flag("")?;
    let (inbox, mut agent, mut has_reported) = (world.inbox(), None::<Agent>, false);
    loop {
        match inbox.incoming.recv_timeout(SIGNAL_POLL) {
            Ok(Incoming::Message(_, bytes)) => match from_json(&bytes)? {
                Request::Exit => return Ok(()),
                request @ Request::Open(..) => agent.insert(Agent::start(world)?).send(request),
                request => _ = agent.as_ref().map(|agent| agent.send(request)),
            },
            Ok(Incoming::Lost(rank)) => return Err(world.lost(rank)),
            Err(_) => {}
        }
        agent.iter().try_for_each(Agent::check_alive)?;
        if signalled.load(Ordering::Relaxed) && !std::mem::replace(&mut has_reported, true) {
            world.send(0, Event::<Samples>::Interrupted.encode());
        }
    }
}

struct State {
    reporter: Reporter,
    stop: Arc<AtomicBool>,
    session: Option<Session>,
    /// It holds this rank's built-in server. That of rank 0 belongs to the command.
    plan: Option<Plan>,
}

impl State {
    fn serve(&mut self, request: Request) {
        self.reporter.world.set_urgent(matches!(request, Request::ReadClock));
        let closes = matches!(request, Request::Step(Step::Close));
        let reply = match request {
            Request::ReadClock => {
                return self.reporter.send(&Event::Done(Ok(Reply::Time(now_ns()))));
            }
            Request::SetServerOverhead(overhead) => {
                return self.plan.iter().for_each(|plan| plan.set_server_overhead(overhead));
            }
            Request::Open(settings, options) => self.open(*settings, options),
            request => self.on_session(request),
        };
        if let Some(session) = &self.session {
            self.reporter.send(&Event::Summary(Box::new(Summary::of(session))));
        }
        if closes {
            (self.session, self.plan) = (None, None);
        }
        self.reporter.send(&Event::Done(reply));
    }

    fn open(
        &mut self,
        mut settings: Settings,
        options: HostOptions,
    ) -> Result<Reply<Samples>, Error> {
        if self.reporter.world.rank > 0 {
            let plan = self.plan.insert(Plan::new(settings, options)?);
            plan.notes.iter().for_each(|note| self.reporter.note(note));
            plan.check_file_limit()?;
            settings = plan.settings.clone();
        }
        self.reporter.send(&Event::Host(this_host(&settings)));
        self.session = Some(Session::open(settings, self.stop.clone(), &mut self.reporter)?);
        Ok(Reply::Nothing)
    }

    fn on_session(&mut self, request: Request) -> Result<Reply<Samples>, Error> {
        let Self { session: Some(session), reporter, stop, .. } = self else {
            return Ok(Reply::Nothing);
        };
        match request {
            Request::Step(step) => step.run(session, reporter)?,
            Request::Probe => return session.probe().map(Reply::IdleService),
            Request::Sweep(options) => {
                let copy = reporter.clone();
                session.sweep(options, reporter, |swept| copy.send(&Event::Swept(swept)))?;
            }
            Request::Run { trial, idle_service_ns, start_ns } => {
                let late_ns = now_ns().saturating_sub(start_ns);
                let stats =
                    session.run_trial(&trial, idle_service_ns, instant_at(start_ns), reporter)?;
                let (settings, summary) = (session.settings(), Summary::of(session));
                let conditions =
                    summary.conditions(settings, &own_part(trial, settings), &stats, stop);
                let result = RankResult::of(&Point::of_workload(
                    &stats,
                    &conditions,
                    &summary.workload,
                    Vec::new(),
                ));
                return Ok(Reply::Measured { measurement: Box::new(stats), result, late_ns });
            }
            _ => {}
        }
        Ok(Reply::Nothing)
    }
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
    last_progress: Instant,
    unsent_progress: Option<(Task, u64, Option<u64>)>,
}

impl Reporter {
    fn send(&self, event: &Event<Samples>) {
        self.world.send(0, event.encode());
    }

    fn send_progress(&mut self) {
        if let Some((task, done, total)) = self.unsent_progress.take() {
            self.last_progress = Instant::now();
            self.send(&Event::Progress { task, done, total });
        }
    }
}

impl Observer for Reporter {
    fn note(&mut self, text: &str) {
        self.send(&Event::Note(text.to_owned()));
    }

    fn progress(&mut self, task: Task, done: u64, total: Option<u64>) {
        let is_first = self.unsent_progress.replace((task, done, total)).is_none() && done == 0;
        if is_first || self.last_progress.elapsed() > PROGRESS_GAP {
            self.send_progress();
        }
    }

    fn finished(&mut self, task: Task) {
        self.send_progress();
        self.send(&Event::Finished(task));
    }

    fn will_measure(&mut self, time: Range<Instant>) {
        let wait = time.start.saturating_duration_since(Instant::now());
        self.send(&Event::WillMeasure(wait, time.end - time.start));
    }

    fn interval(&mut self, warming_up: bool, interval: &Interval) {
        self.send(&Event::Interval { warming_up, interval: Box::new(interval.clone()) });
    }
}
