//! A session: mounted targets, running shards and a file set, on which trials are measured.

mod advice;
mod caller;
mod crew;
mod file_sets;
mod home;
mod idle;
mod limits;
mod owner;
mod routes;
mod space;
mod spread;
mod state;
mod sweep;
mod trial;
mod validate;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use nfsload_pacing::Network;
use nfsload_rpc::Transport;
use nfsload_rpc::fs::{Body, Op, Request, TransferLimits};
use nfsload_workload::units::format_size;
use nfsload_workload::{FileSet, Layout};

use self::caller::Caller;
use self::crew::{Crew, Recruit};
pub use self::file_sets::FileSetSize;
use self::home::Home;
pub use self::idle::IdleProbe;
use self::routes::Routes;
use self::spread::LaneSpot;
pub use self::spread::lane_count;
pub use self::sweep::{Fate, SweepOptions, Swept};
pub use self::validate::{Check, CheckOutcome, Procedure};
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
struct Site {
    mounted: Mounted,
    routes: Routes,
    limits: TransferLimits,
    home: Option<Home>,
    set: Option<Arc<FileSet>>,
}

pub struct Session {
    settings: Settings,
    stop: Arc<AtomicBool>,
    crew: Crew,
    spots: Vec<LaneSpot>,
    sites: Vec<Site>,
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
        let mut sites = Vec::new();
        for target in 0..settings.targets.len() {
            let limits = TransferLimits {
                read_bytes: SAFE_TRANSFER_BYTES,
                write_bytes: SAFE_TRANSFER_BYTES,
            };
            let (mounted, routes) = Routes::mount(&settings, target)?;
            sites.push(Site { mounted, routes, limits, home: None, set: None });
        }
        let spots = spread::spread(settings.shard_cpus.len(), sites.len(), settings.connections);
        let crew = Crew::start(recruits(&settings, &sites, &spots))?;
        if let Some(reason) = &crew.fallback_reason {
            observer.note(&format!("Using the mio driver, because {reason}."));
        }
        crew.take_refusals()?.iter().for_each(|note| observer.note(note));
        let interfaces = sites.iter().filter_map(|it| interface_toward(it.mounted.address.ip()));
        let host_counters = HostCounters::new(interfaces);
        let mut session = Self {
            settings,
            stop,
            crew,
            spots,
            sites,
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
        for target in 0..session.sites.len() {
            if session.sites[target].mounted.terms.is_some_and(|terms| terms.in_grace) {
                session.wait_out_grace(target, observer)?;
            }
            session.learn_limits(target, observer)?;
        }
        Ok(session)
    }

    pub fn driver(&self) -> DriverKind {
        self.crew.driver
    }

    /// The io_uring features that every shard uses. There are none with mio.
    pub fn driver_features(&self) -> Vec<&'static str> {
        let by_shard = self.crew.each(|worker| worker.features.clone(), || ()).unwrap_or_default();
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

    /// Every NFS call that has been sent, set-up and clean-up included.
    pub fn calls_sent(&self) -> BTreeMap<Op, u64> {
        let by_shard =
            self.crew.each(|worker| worker.shard.calls_sent(), || ()).unwrap_or_default();
        let total = |op: Op| {
            let probes = self.sites.iter().filter(|site| site.mounted.probes().contains(&op));
            let probes = probes.count() as u64;
            (op, probes + by_shard.iter().map(|counts| counts[op as usize]).sum::<u64>())
        };
        Op::ALL.into_iter().map(total).filter(|&(_, count)| count > 0).collect()
    }

    /// Removes the file set unless it is kept, and unmounts. An interruption does not stop it.
    pub fn close(&mut self, observer: &mut dyn Observer) -> Result<(), Error> {
        let removed = Arc::new(AtomicU64::new(0));
        if self.sites.iter().any(|site| site.home.as_ref().is_some_and(|home| home.is_kept)) {
            self.commit_leftovers();
        }
        let mut outcome = self.close_files();
        for target in 0..self.sites.len() {
            let Some(home) = self.sites[target].home.take() else { continue };
            let (name, is_kept, counter) = (home.name().to_owned(), home.is_kept, removed.clone());
            let leave = move |caller: &mut Caller<'_>| {
                let home = home.refreshed(caller).map_err(|error| error.to_string())?;
                if is_kept { home.release(caller, counter) } else { home.remove(caller, counter) }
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
        self.sites.iter().for_each(|site| site.mounted.unmount());
        outcome
    }

    fn connect(&self) -> Result<usize, Error> {
        let links_up = self.crew.each(|worker| worker.shard.connect(), || ())?;
        links_up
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
        let (spot, version) = (self.spots[target], self.settings.version);
        let job = move |worker: &mut crew::Worker| {
            let lane = spot.number - worker.spots[0].number;
            steps(&mut Caller { shard: &mut *worker.shard, lane, version })
        };
        self.crew.one(spot.shard, job, tick)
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
        let root = self.sites[target].mounted.root.clone();
        let offered = if !self.settings.version.has(Op::Fsinfo) {
            self.sites[target].limits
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
        let terms = self.sites[target].mounted.terms;
        let [read_cap, write_cap] = terms.map_or(uncapped, |terms| terms.transfer_bytes());
        let mut limit = |op: Op, offered_bytes: u32, block_bytes: u64| {
            let limit_bytes = if offered_bytes == 0 { SAFE_TRANSFER_BYTES } else { offered_bytes };
            let limit_bytes = limit_bytes.min(if op == Op::Read { read_cap } else { write_cap });
            if workload.calls(op) && block_bytes > limit_bytes.into() {
                let (op, target) = (op.name().to_uppercase(), &self.settings.targets[target]);
                let (most, block) = (format_size(limit_bytes.into()), format_size(block_bytes));
                observer.note(&format!("A {op} on {target} carries at most {most}, so each {block} is split into several calls."));
            }
            limit_bytes
        };
        self.sites[target].limits = TransferLimits {
            read_bytes: limit(Op::Read, offered.read_bytes, workload.read.block.0),
            write_bytes: limit(Op::Write, offered.write_bytes, workload.write.block.0),
        };
        Ok(())
    }

    fn claim_home(&mut self, target: usize, observer: &mut dyn Observer) -> Result<(), Error> {
        let fingerprint = Layout::new(&self.settings.workload, 1).fingerprint();
        // Each rank keeps a set of its own, and finds it again.
        let rank = u64::from(self.settings.share.rank);
        let stem = format!("{}set-{:012x}", home::PREFIX, fingerprint >> 16 ^ rank);
        let (root, keep) = (self.sites[target].mounted.root.clone(), self.settings.keep);
        let home = self.call(target, "make a directory", move |caller| {
            Home::claim(caller, &root, &stem, keep)
        })?;
        if home.marker.files > 0 {
            observer.note(&format!(
                "Reusing the {} files kept in {}.",
                home.marker.files,
                home.name()
            ));
        }
        if home.marker.has_pooled_data() && !self.settings.workload.data.is_pooled() {
            observer.note("An earlier load wrote pooled data into them, which a server can shrink. For fresh data, remove the set with `nfsload clean`.");
        }
        self.sites[target].home = Some(home);
        Ok(())
    }
}

fn recruits(settings: &Settings, sites: &[Site], spots: &[LaneSpot]) -> Vec<Recruit> {
    let workload = &settings.workload;
    let block_if_called =
        |op, block_bytes: u64| if workload.calls(op) { block_bytes as usize } else { 0 };
    let (lanes, host_nic) = (spots.len(), settings.network.map(|_| HostNic::default()));
    let recruit = |(shard, &cpu): (usize, &usize)| {
        let spots: Vec<LaneSpot> =
            spots.iter().filter(|spot| spot.shard == shard).copied().collect();
        let mut sessions = Vec::new();
        let lane = |spot: &LaneSpot| {
            let Site { mounted, routes, .. } = &sites[spot.target];
            let endpoints = routes.endpoints(spot, lanes, sites.len());
            sessions.extend(
                mounted.terms.map(|it| state::session_plan(it, settings, lanes, &endpoints)),
            );
            LanePlan { target: spot.target, credential: mounted.credential.clone(), endpoints }
        };
        let plan = ShardPlan {
            lanes: spots.iter().map(lane).collect(),
            depth: settings.depth,
            poll: settings.poll,
            timeouts_ns: Op::ALL.map(|op| {
                let timeout = workload.timeouts.of(op, settings.transport);
                settings.timeout.unwrap_or(timeout).as_nanos() as u64
            }),
            retries: settings.retries,
            read_bytes: block_if_called(Op::Read, workload.read.block.0),
            write_bytes: block_if_called(Op::Write, workload.write.block.0),
            entropy: rand::random(),
        };
        let Settings { kernel_stamps: stamps, zero_copy, busy_poll, driver, .. } = *settings;
        let extras = Extras { stamps, zero_copy, busy_poll };
        let (delay, host_nic) = (settings.client_delay, host_nic.clone());
        let stack =
            StackPlan { version: settings.version, transport: settings.transport, sessions };
        Recruit { cpu, plan, stack, spots, driver, extras, delay, host_nic }
    };
    settings.shard_cpus.iter().enumerate().map(recruit).collect()
}
