//! A session: mounted targets, running shards and a file set, on which trials are measured.

mod advice;
mod caller;
mod clean;
mod existing;
mod file_sets;
mod idle;
mod lanes;
mod limits;
mod open_files;
mod owner;
mod receive_queues;
mod routes;
mod space;
mod support;
mod thread_pool;
mod trial;
mod validate;
mod work_dir;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use nfsload_pacing::Network;
use nfsload_rpc::Transport;
use nfsload_rpc::fs::{Body, Op, Operation, Request, TransferLimits};
use nfsload_workload::units::format_size;
use nfsload_workload::{FileSet, Layout};

use self::caller::Caller;
pub use self::clean::{Fate, SweepOptions, Swept};
pub use self::file_sets::FileSetSize;
pub use self::idle::IdleProbe;
use self::lanes::LaneAssignment;
pub use self::lanes::lane_count;
use self::routes::Routes;
use self::support::Support;
use self::thread_pool::{ThreadPool, WorkerPlan};
pub use self::validate::{Check, CheckOutcome, Procedure};
use self::work_dir::WorkDir;
use crate::Error;
use crate::driver::{Extras, HostNic};
use crate::host::{HostCounters, interface_toward};
use crate::mount::Mounted;
use crate::observer::{Observer, Task};
use crate::settings::{DriverKind, Settings};
use crate::shard::Unreachable;
use crate::shard_plan::{LanePlan, ShardPlan};
use crate::stack::StackPlan;

/// Every server takes this much, so it stands in for a limit of 0.
const SAFE_TRANSFER_BYTES: u32 = 8192;
/// The largest power of two that leaves a datagram room for the headers.
const UDP_TRANSFER_BYTES: u32 = 32 << 10;

/// One target, and what the session has there.
struct Export {
    mounted: Mounted,
    routes: Routes,
    limits: TransferLimits,
    work_dir: Option<WorkDir>,
    support: Support,
    is_probed_for_load: bool,
    set: Option<Arc<FileSet>>,
}

pub struct Session {
    settings: Settings,
    stop: Arc<AtomicBool>,
    pool: ThreadPool,
    lanes: Vec<LaneAssignment>,
    exports: Vec<Export>,
    file_set: FileSetSize,
    streams_used: u64,
    /// Whether the last trial met a grace period, which may still last.
    met_grace: bool,
    wrong_data_in_probe: u64,
    /// The client's part of the idle service time, if this session took it.
    idle_client_share: f64,
    host_counters: HostCounters,
}

impl Session {
    /// Mounts the targets and connects to them. Setting `stop` interrupts whatever is running.
    pub fn open(
        settings: Settings,
        stop: Arc<AtomicBool>,
        observer: &mut dyn Observer,
    ) -> Result<Self, Error> {
        limits::check_settings(&settings)?;
        routes::check_sources(&settings.sources)?;
        let mut exports = Vec::new();
        for target in 0..settings.targets.len() {
            let limits = TransferLimits {
                read_bytes: SAFE_TRANSFER_BYTES,
                write_bytes: SAFE_TRANSFER_BYTES,
            };
            let (mounted, routes) = Routes::mount(&settings, target)?;
            open_files::check_layouts(&settings, target, mounted.v41, observer)?;
            let (work_dir, support, is_probed_for_load, set) = Default::default();
            exports.push(Export {
                mounted,
                routes,
                limits,
                work_dir,
                support,
                is_probed_for_load,
                set,
            });
        }
        let lanes = lanes::assign(settings.shard_cpus.len(), exports.len(), settings.connections);
        let mut plans = worker_plans(&settings, &exports, &lanes);
        receive_queues::open_near_shards(&mut plans);
        let pool = ThreadPool::start(plans)?;
        if let Some(reason) = &pool.fallback_reason {
            observer.note(&format!("Using the mio driver, because {reason}."));
        }
        pool.take_refusals()?.iter().for_each(|note| observer.note(note));
        let interfaces = exports.iter().filter_map(|it| interface_toward(it.mounted.address.ip()));
        let host_counters = HostCounters::new(interfaces);
        let mut session = Self {
            settings,
            stop,
            pool,
            lanes,
            exports,
            file_set: FileSetSize::default(),
            streams_used: 0,
            met_grace: false,
            wrong_data_in_probe: 0,
            idle_client_share: 0.0,
            host_counters,
        };
        let (up, asked) = (session.connect()?, session.settings.connections);
        if up < asked {
            observer.note(&format!("The server answers on only {up} of the {asked} connections. The others keep trying."));
        }
        let shortfalls = session.pool.each(|worker| worker.shard.shortfall(), || ())?;
        shortfalls.iter().flatten().take(1).for_each(|note| observer.note(note));
        for target in 0..session.exports.len() {
            session.check_source_ports(target)?;
            if session.exports[target].mounted.v41.is_some_and(|v41| v41.in_grace) {
                session.wait_out_grace(target, observer)?;
            }
            session.learn_limits(target, observer)?;
        }
        Ok(session)
    }

    /// That of its sockets, of which it has none over RDMA.
    pub fn driver(&self) -> DriverKind {
        self.pool.driver
    }

    /// The io_uring features that every shard uses. There are none with mio.
    pub fn driver_features(&self) -> Vec<&'static str> {
        let by_shard =
            self.pool.each(|worker| worker.sockets.features.clone(), || ()).unwrap_or_default();
        let mut shared = by_shard.first().cloned().unwrap_or_default();
        shared.retain(|name| by_shard.iter().all(|features| features.contains(name)));
        shared
    }

    /// Changes [`Settings::network`] for the trials to come. It must not have been `None`.
    pub fn set_network(&mut self, network: Network) -> Result<(), Error> {
        let refusal = || Error::Usage("this session was opened with no emulated network".into());
        *self.settings.network.as_mut().ok_or_else(refusal)? = network;
        Ok(())
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The file set of the last trial, over all targets.
    pub fn file_set(&self) -> FileSetSize {
        self.file_set
    }

    /// The file data that a call is likely to move, within the servers' limits.
    #[doc(hidden)]
    pub fn data_bytes_per_call(&self) -> f64 {
        let of = |export: &Export| self.settings.workload.data_bytes_per_call(export.limits);
        self.exports.iter().map(of).sum::<f64>() / self.exports.len() as f64
    }

    /// Every NFS call that has been sent, set-up and clean-up included.
    pub fn operations_sent(&self) -> BTreeMap<Operation, u64> {
        let by_shard =
            self.pool.each(|worker| worker.shard.calls_sent(), || ()).unwrap_or_default();
        let total = |op: Operation| {
            let probes = |export: &Export| op.op().map_or(0, |op| export.mounted.calls(op));
            let probes: u64 = self.exports.iter().map(probes).sum();
            (op, probes + by_shard.iter().map(|counts| counts[op as usize]).sum::<u64>())
        };
        Operation::ALL.into_iter().map(total).filter(|&(_, count)| count > 0).collect()
    }

    /// Removes the file set unless it is kept, and unmounts. An interruption does not stop it.
    pub fn close(&mut self, observer: &mut dyn Observer) -> Result<(), Error> {
        let removed = Arc::new(AtomicU64::new(0));
        if self
            .exports
            .iter()
            .any(|export| export.work_dir.as_ref().is_some_and(|work_dir| work_dir.is_kept))
        {
            self.commit_unstable_writes();
        }
        let mut outcome = self.close_files();
        for target in 0..self.exports.len() {
            let Some(work_dir) = self.exports[target].work_dir.take() else { continue };
            let (name, is_kept, counter) =
                (work_dir.name().to_owned(), work_dir.is_kept, removed.clone());
            let leave = move |caller: &mut Caller<'_>| {
                let work_dir = work_dir.refreshed(caller).map_err(|error| error.to_string())?;
                if is_kept {
                    work_dir.release(caller, counter)
                } else {
                    work_dir.remove(caller, counter)
                }
            };
            let left = self.call_while(target, leave, || {
                observer.progress(Task::Clean, removed.load(Ordering::Relaxed), None)
            });
            let target = &self.settings.targets[target];
            match left? {
                Ok(()) if is_kept => {
                    observer.note(&format!("The file set stays in {name} on {target}."))
                }
                Ok(()) => {}
                Err(reason) => {
                    let remedy = format!("Remove {name} later with `nfsload clean`");
                    outcome = outcome.and(Err(Error::Failed(format!(
                        "cannot clean up on {target}: {reason}. {remedy}."
                    ))));
                }
            }
        }
        if removed.load(Ordering::Relaxed) > 0 {
            observer.progress(Task::Clean, removed.load(Ordering::Relaxed), None);
        }
        observer.finished(Task::Clean);
        self.exports.iter().for_each(|export| export.mounted.unmount());
        outcome
    }

    fn connect(&self) -> Result<usize, Error> {
        let connections_up = self.pool.each(|worker| worker.shard.connect(), || ())?;
        connections_up
            .into_iter()
            .sum::<Result<usize, _>>()
            .map_err(|cause| self.unreachable("reach the NFS service", &cause))
    }

    fn unreachable(&self, doing: &str, cause: &Unreachable) -> Error {
        advice::unreachable(&self.settings.targets[cause.target], doing, &cause.reason)
    }

    fn check_stop(&self) -> Result<(), Error> {
        if self.stop.load(Ordering::Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Runs `steps` on the target's first lane, calling `tick` meanwhile.
    fn call_while<R: Send + 'static>(
        &self,
        target: usize,
        steps: impl FnOnce(&mut Caller<'_>) -> R + Send + 'static,
        tick: impl FnMut(),
    ) -> Result<R, Error> {
        let (lane, version) = (self.lanes[target], self.settings.version);
        let job = move |worker: &mut thread_pool::Worker| {
            let lane = lane.number - worker.lanes[0].number;
            steps(&mut Caller { shard: &mut *worker.shard, lane, version })
        };
        self.pool.one(lane.shard, job, tick)
    }

    /// Runs `steps` on the target. If they fail, the error says that they were to do `doing`.
    fn call<R: Send + 'static>(
        &self,
        target: usize,
        doing: &str,
        steps: impl FnOnce(&mut Caller<'_>) -> caller::Called<R> + Send + 'static,
    ) -> Result<R, Error> {
        self.call_while(target, steps, || ())?
            .map_err(|error| advice::call_failed(&self.settings.targets[target], doing, &error))
    }

    fn learn_limits(&mut self, target: usize, observer: &mut dyn Observer) -> Result<(), Error> {
        let root = self.exports[target].mounted.root.clone();
        let offered = if !self.settings.version.has(Op::Fsinfo) {
            self.exports[target].limits
        } else {
            self.call(target, "learn the transfer sizes", move |caller| {
                caller.call(Request::Fsinfo { file: &root }, &[], |reply| {
                    if let Body::Limits(limits) = reply.body { Some(limits) } else { None }
                })
            })?
        };
        let workload = &self.settings.workload;
        let is_udp = self.settings.transport == Transport::Udp;
        let uncapped = [if is_udp { UDP_TRANSFER_BYTES } else { u32::MAX }; 2];
        let v41 = self.exports[target].mounted.v41;
        let [read_cap, write_cap] = v41.map_or(uncapped, |v41| v41.transfer_bytes());
        let mut limit = |op: Op, offered_bytes: u32, block_bytes: u64| {
            let limit_bytes = if offered_bytes == 0 { SAFE_TRANSFER_BYTES } else { offered_bytes };
            let limit_bytes = limit_bytes.min(if op == Op::Read { read_cap } else { write_cap });
            let Settings { rsize, wsize, .. } = self.settings;
            let (option, size) = if op == Op::Read { ("rsize", rsize) } else { ("wsize", wsize) };
            let size = size.filter(|&size| size < limit_bytes);
            let limit_bytes = size.unwrap_or(limit_bytes);
            let calls = if op == Op::Read { workload.reads() } else { workload.calls(op) };
            if calls && block_bytes > limit_bytes.into() {
                let why = size.map(|_| format!(" ({option})")).unwrap_or_default();
                let (op, target) = (op.name().to_uppercase(), &self.settings.targets[target]);
                let (most, block) = (format_size(limit_bytes.into()), format_size(block_bytes));
                observer.note(&format!("A {op} on {target} carries at most {most}{why}, so each {block} is split into several calls."));
            }
            limit_bytes
        };
        self.exports[target].limits = TransferLimits {
            read_bytes: limit(Op::Read, offered.read_bytes, workload.read.block.0),
            write_bytes: limit(Op::Write, offered.write_bytes, workload.write.block.0),
        };
        Ok(())
    }

    fn claim_work_dir(&mut self, target: usize, observer: &mut dyn Observer) -> Result<(), Error> {
        let fingerprint = Layout::new(&self.settings.workload, 1).fingerprint();
        // Each rank keeps a set of its own, and finds it again.
        let rank = u64::from(self.settings.share.rank);
        let stem = format!("{}set-{:012x}", work_dir::PREFIX, fingerprint >> 16 ^ rank);
        let (root, keep) = (self.exports[target].mounted.root.clone(), self.settings.keep);
        let work_dir = self.call(target, "make a directory", move |caller| {
            WorkDir::claim(caller, &root, &stem, keep)
        })?;
        if work_dir.marker.files > 0 {
            observer.note(&format!(
                "Reusing the {} files kept in {}.",
                work_dir.marker.files,
                work_dir.name()
            ));
        }
        if work_dir.marker.has_pooled_data() && !self.settings.workload.data.is_pooled() {
            observer.note("An earlier load wrote pooled data into them, which a server can shrink. For fresh data, remove the set with `nfsload clean`.");
        }
        self.exports[target].work_dir = Some(work_dir);
        Ok(())
    }
}

fn worker_plans(
    settings: &Settings,
    exports: &[Export],
    lanes: &[LaneAssignment],
) -> Vec<WorkerPlan> {
    let workload = &settings.workload;
    let block_if_called =
        |is_called, block_bytes: u64| if is_called { block_bytes as usize } else { 0 };
    let host_nic = settings.network.map(|_| HostNic::default());
    let worker_plan = |(shard, &cpu): (usize, &usize)| {
        let lanes: Vec<_> = lanes.iter().filter(|lane| lane.shard == shard).copied().collect();
        let mut sessions = Vec::new();
        let lane = |lane: &LaneAssignment| {
            let Export { mounted, routes, .. } = &exports[lane.target];
            let endpoints = routes.endpoints(lane);
            sessions.extend(
                mounted
                    .v41
                    .map(|it| open_files::session_plan(it, settings, lane.total, &endpoints)),
            );
            LanePlan { target: lane.target, credential: mounted.credential.clone(), endpoints }
        };
        let plan = ShardPlan {
            lanes: lanes.iter().map(lane).collect(),
            depth: settings.depth,
            poll: settings.poll,
            batching: settings.batching,
            timeouts_ns: Op::ALL.map(|op| {
                let timeout = workload.timeouts.of(op, settings.transport);
                settings.timeout.unwrap_or(timeout).as_nanos() as u64
            }),
            retries: settings.retries,
            read_bytes: block_if_called(workload.reads(), workload.read.block.0),
            write_bytes: block_if_called(workload.writes(), workload.write.block.0),
            entropy: rand::random(),
            has_read_plus: settings.has_read_plus(),
            has_data_servers: settings.pnfs,
        };
        let Settings { kernel_stamps: stamps, zero_copy, busy_poll, driver, .. } = *settings;
        let extras = Extras { stamps, zero_copy, busy_poll, ..Extras::default() };
        let (delay, host_nic) = (settings.client_delay, host_nic.clone());
        let stack = StackPlan { version: settings.version, transport: settings.netid(), sessions };
        let inline_bytes = settings.rdma_inline_bytes as usize;
        WorkerPlan { cpu, plan, stack, lanes, driver, extras, inline_bytes, delay, host_nic }
    };
    settings.shard_cpus.iter().enumerate().map(worker_plan).collect()
}
