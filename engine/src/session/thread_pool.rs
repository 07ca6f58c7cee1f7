//! The shards' threads, and how the control thread gives them work.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::iter::repeat_n;
use std::rc::Rc;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};
use nfsload_pacing::Network;
use nfsload_rpc::Netid;
use nfsload_workload::Load;

use super::lanes::LaneAssignment;
use crate::driver::verbs::Cards;
use crate::driver::{
    self, Delayed, Driver, DriverConfig, Emulated, Extras, HostNic, StampRecorder, Stamped,
    ZeroCopy,
};
use crate::protocol::Goal;
use crate::settings::DriverKind;
use crate::shard::Shard;
use crate::shard_plan::ShardPlan;
use crate::stack::{Link, RdmaLink, StackPlan, new_shard};
use crate::transport::rdma::Emulation;
use crate::{Error, host};

/// Seldom enough that the control thread's waking does not show in the latency.
pub(super) const TICK: Duration = Duration::from_millis(100);
const RENEWAL_TICK: Duration = Duration::from_secs(1);
/// From this size on, dropping a READ's data in the kernel is worth a further receive.
const DISCARD_FROM_BYTES: usize = 64 << 10;

/// What lives on a shard's thread.
pub(super) struct Worker {
    pub(super) index: usize,
    pub(super) shard: Box<dyn Shard>,
    pub(super) lanes: Vec<LaneAssignment>,
    /// One for each lane, once there is a file set.
    pub(super) loads: Vec<Load>,
    /// What is added now, if the shard was made to add anything.
    pub(super) network: Rc<Cell<Network>>,
    pub(super) sockets: SocketDriver,
}

/// What there is to know of the driver of a shard's sockets, if it has any.
#[derive(Default)]
pub(super) struct SocketDriver {
    is_mio: bool,
    fallback_reason: Option<String>,
    pub(super) features: Vec<&'static str>,
    pub(super) stamps: Option<Rc<RefCell<StampRecorder>>>,
    zero_copy: Option<Rc<ZeroCopy>>,
    busy_poll_refusal: Option<std::io::Error>,
}

pub(super) struct WorkerPlan {
    pub(super) cpu: usize,
    pub(super) plan: ShardPlan,
    pub(super) stack: StackPlan,
    pub(super) lanes: Vec<LaneAssignment>,
    pub(super) driver: Option<DriverKind>,
    pub(super) extras: Extras,
    /// The inline threshold of RDMA.
    pub(super) inline_bytes: usize,
    pub(super) delay: Duration,
    /// Only if a network is emulated.
    pub(super) host_nic: Option<HostNic>,
}

type Job = Box<dyn FnOnce(&mut Worker) + Send>;

impl Worker {
    fn work(&mut self, inbox: &Receiver<Job>) {
        loop {
            match inbox.recv_timeout(RENEWAL_TICK) {
                Ok(job) => job(self),
                Err(RecvTimeoutError::Timeout) => self.shard.reach(Goal::RenewLeases),
                Err(RecvTimeoutError::Disconnected) => return self.shard.leave(),
            }
        }
    }
}

pub(super) struct ThreadPool {
    jobs: Vec<Sender<Job>>,
    threads: Vec<JoinHandle<()>>,
    pub(super) driver: DriverKind,
    pub(super) fallback_reason: Option<String>,
}

impl ThreadPool {
    pub(super) fn start(worker_plans: Vec<WorkerPlan>) -> Result<Self, Error> {
        let mut pool = Self {
            jobs: Vec::new(),
            threads: Vec::new(),
            driver: DriverKind::Uring,
            fallback_reason: None,
        };
        for (index, worker_plan) in worker_plans.into_iter().enumerate() {
            let (jobs, inbox) = channel::unbounded::<Job>();
            let (report, started) = channel::bounded(1);
            let thread = thread::Builder::new().name(format!("shard-{index}")).spawn(move || {
                match start_worker(index, worker_plan) {
                    Ok(mut worker) => {
                        let SocketDriver { is_mio, fallback_reason, .. } = &mut worker.sockets;
                        let _ = report.send(Ok((*is_mio, fallback_reason.take())));
                        worker.work(&inbox);
                    }
                    Err(error) => _ = report.send(Err(error)),
                }
            });
            let thread = thread.map_err(|error| {
                Error::Failed(format!("cannot start a shard: {error}; lower --shards"))
            })?;
            pool.threads.push(thread);
            pool.jobs.push(jobs);
            let (is_mio, fallback_reason) = started.recv().map_err(|_| crashed())??;
            if is_mio {
                (pool.driver, pool.fallback_reason) = (DriverKind::Mio, fallback_reason);
            }
        }
        Ok(pool)
    }

    /// Runs `job` on every shard at once, calling `tick` meanwhile and at the end.
    pub(super) fn each<R: Send + 'static>(
        &self,
        job: impl Fn(&mut Worker) -> R + Send + Sync + 'static,
        mut tick: impl FnMut(),
    ) -> Result<Vec<R>, Error> {
        let copies = repeat_n(Arc::new(job), self.jobs.len()).enumerate();
        let results: Vec<_> =
            copies.map(|(shard, job)| self.submit(shard, move |worker| job(worker))).collect();
        let all = results.iter().map(|result| wait(result, &mut tick)).collect();
        tick();
        all
    }

    /// What the kernel has refused the shards since the last call, in words for the user.
    pub(super) fn take_refusals(&self) -> Result<BTreeSet<String>, Error> {
        let job = |worker: &mut Worker| {
            let busy_poll = worker.sockets.busy_poll_refusal.take().map(|error| {
                format!("--busy-poll has no effect: {error}. It needs Linux 6.9 or later, built with NET_RX_BUSY_POLL.")
            });
            [busy_poll, worker.sockets.zero_copy.as_ref().and_then(|it| it.take_note())]
        };
        Ok(self.each(job, || ())?.into_iter().flatten().flatten().collect())
    }

    /// Runs `job` on one shard, calling `tick` meanwhile.
    pub(super) fn one<R: Send + 'static>(
        &self,
        shard: usize,
        job: impl FnOnce(&mut Worker) -> R + Send + 'static,
        tick: impl FnMut(),
    ) -> Result<R, Error> {
        wait(&self.submit(shard, job), tick)
    }

    fn submit<R: Send + 'static>(
        &self,
        shard: usize,
        job: impl FnOnce(&mut Worker) -> R + Send + 'static,
    ) -> Receiver<R> {
        let (done, result) = channel::bounded(1);
        let _ = self.jobs[shard].send(Box::new(move |worker| _ = done.send(job(worker))));
        result
    }
}

fn wait<R>(result: &Receiver<R>, mut tick: impl FnMut()) -> Result<R, Error> {
    loop {
        match result.recv_timeout(TICK) {
            Ok(result) => return Ok(result),
            Err(RecvTimeoutError::Timeout) => tick(),
            Err(RecvTimeoutError::Disconnected) => return Err(crashed()),
        }
    }
}

impl Drop for ThreadPool {
    fn drop(&mut self) {
        self.jobs.clear();
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}

fn crashed() -> Error {
    Error::Failed("a shard crashed, which is a bug in nfsload; please report it".into())
}

/// Pins the thread first, so that the shard's memory is on its own NUMA node.
fn start_worker(index: usize, worker_plan: WorkerPlan) -> Result<Worker, Error> {
    let WorkerPlan { cpu, inline_bytes, ref host_nic, .. } = worker_plan;
    crate::ShardAllocator::mark_shard_thread();
    host::pin_to(cpu).map_err(|error| {
        Error::Usage(format!("cannot run on CPU {cpu}: {error}; change --cpus"))
    })?;
    let network = Rc::<Cell<Network>>::default();
    let open_rdma = || {
        let verbs = Box::new(Cards::open().map_err(|error| Error::Failed(error.to_string()))?);
        let emulation = host_nic.clone().map(|host_nic| Emulation::new(network.clone(), host_nic));
        Ok::<_, Error>(RdmaLink { verbs, inline_bytes, emulation })
    };
    let StackPlan { transport, ref sessions, .. } = worker_plan.stack;
    let (link, sockets) = if sessions.iter().any(|it| it.pnfs.is_some_and(|pnfs| pnfs.has_rdma)) {
        let (driver, sockets) = open_sockets(&worker_plan, &network)?;
        (Link::Mixed(driver, open_rdma()?), sockets)
    } else if transport == Netid::Rdma {
        (Link::Rdma(open_rdma()?), SocketDriver::default())
    } else {
        let (driver, sockets) = open_sockets(&worker_plan, &network)?;
        (Link::Sockets(transport.sockets(), driver), sockets)
    };
    let WorkerPlan { plan, stack, lanes, .. } = worker_plan;
    let shard = new_shard(plan, &stack, link)?;
    Ok(Worker { index, shard, lanes, loads: Vec::new(), network, sockets })
}

/// More of them share the receive buffers of these.
const LIKELY_DATA_SERVERS: usize = 7;

fn open_sockets(
    worker_plan: &WorkerPlan,
    network: &Rc<Cell<Network>>,
) -> Result<(Box<dyn Driver>, SocketDriver), Error> {
    let &WorkerPlan { ref plan, ref stack, driver, mut extras, delay, ref host_nic, .. } =
        worker_plan;
    let likely = plan.connections().count() * (1 + LIKELY_DATA_SERVERS);
    extras.spare_connections = plan.most_connections().saturating_sub(likely);
    let config = DriverConfig {
        connections: plan.most_connections(),
        transport: stack.transport.sockets(),
        depth: plan.depth,
        discard_reads: plan.read_bytes >= DISCARD_FROM_BYTES,
        spin: false,
        extras,
    };
    let inner_config = if host_nic.is_some() { Emulated::inner_config(&config) } else { config };
    let opened = driver::open(driver, &inner_config)?;
    let mut driver = opened.driver;
    if let Some(host_nic) = host_nic.clone() {
        let reply_bytes = plan.max_reply_bytes();
        driver = Box::new(Emulated::new(driver, &config, reply_bytes, network.clone(), host_nic));
    }
    if !delay.is_zero() {
        driver = Box::new(Delayed::new(driver, config.connections, delay.as_nanos() as u64));
    }
    let stamps = extras.stamps.then(Rc::<RefCell<StampRecorder>>::default);
    if let Some(recorder) = &stamps {
        driver = Box::new(Stamped::new(driver, &config, recorder.clone()));
    }
    let sockets = SocketDriver {
        is_mio: opened.kind == DriverKind::Mio,
        fallback_reason: opened.fallback_reason,
        features: opened.features,
        stamps,
        zero_copy: Some(opened.zero_copy),
        busy_poll_refusal: opened.busy_poll_refusal,
    };
    Ok((driver, sockets))
}
