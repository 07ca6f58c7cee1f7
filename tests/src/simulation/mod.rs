//! A real shard and a real file set against a simulated server, in virtual time.

mod cluster;
mod faulty;
mod network;
mod peer;
mod rdma;
mod testbed;

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use nfsload_engine::internals::{
    Driver, DriverConfig, Emulated, Emulation, Endpoint, Goal, Halt, IdleProbe, IntervalQueues,
    LanePlan, Link, Pace, RdmaLink, Recorder, SET_UP_DATA_BYTES, SessionPlan, Shard, ShardPlan,
    StackPlan, Timeline, new_shard,
};
use nfsload_engine::{Batching, Interval, Poll, TrialStats};
use nfsload_pacing::{Network as AddedNetwork, ProcessPlan, Processes, Schedule};
use nfsload_rpc::fs::{Op, Operation, TransferLimits};
use nfsload_rpc::message::{CallHeader, Credential, accept_reply};
use nfsload_rpc::nfs41::Channel;
use nfsload_rpc::xdr::{Decoder, Encoder};
use nfsload_rpc::{Netid, Transport, Version};
use nfsload_workload::{
    FileSet, Layout, Load, LoadSettings, Placement, Populate, Source, Workload,
};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

pub use self::cluster::{Cluster, ClusterFault, Machine};
pub use self::faulty::{Fault, Faulty};
use self::network::Network;
pub use self::peer::{Outbox, Peer, Steady};
use self::rdma::Fabric;
pub use self::rdma::{RdmaControls, RdmaFault, RdmaSeen};
use self::testbed::Testbed;
pub use self::testbed::{Capacities, Controls, Narrow, Pauses};

/// What a READ or WRITE of NFSv4.1 holds besides its data, at most.
const COMPOUND_HEAD_BYTES: u32 = 1024;

#[derive(Debug, Clone)]
pub struct Setup {
    pub workload: Workload,
    pub version: Version,
    pub transport: Transport,
    pub retries: u8,
    /// Each stands for a shard, and has `connections` connections to each node.
    pub lanes: u32,
    pub connections: usize,
    /// How many addresses the server has, from 127.0.0.1 on.
    pub nodes: u8,
    pub depth: usize,
    pub poll: Poll,
    pub batching: Batching,
    /// `None` takes the workload's.
    pub timeout: Option<Duration>,
    pub verify: bool,
    pub seed: u64,
    /// For NFSv4.1.
    pub sessions: SessionPlan,
}

impl Setup {
    pub fn of(workload: &str) -> Self {
        let workload = Workload::built_in(workload).expect("a built-in workload");
        let (version, transport) = (Version::V3, Transport::Tcp);
        let bytes = (1 << 20) + COMPOUND_HEAD_BYTES;
        let channel =
            Channel { max_call_bytes: bytes, max_reply_bytes: bytes, max_operations: 16, slots: 1 };
        Self {
            workload,
            version,
            transport,
            retries: 0,
            lanes: 1,
            connections: 1,
            nodes: 1,
            depth: 32,
            poll: Poll::Sleep,
            batching: Batching::Auto,
            timeout: None,
            verify: false,
            seed: 1,
            sessions: SessionPlan {
                lease: Duration::from_secs(90),
                channel,
                sessions: 1,
                open_files: 1000,
                pnfs: None,
            },
        }
    }
}

pub struct Simulation<P> {
    pub loads: Vec<Load>,
    /// The handle of the export, in which the set is made.
    pub root: Vec<u8>,
    /// What a session's probe would find. Without it, no load wakes lazily.
    pub idle_service_ns: u64,
    shard: Box<dyn Shard>,
    peer: Rc<RefCell<P>>,
    random: Xoshiro256PlusPlus,
    queues: Arc<IntervalQueues>,
}

impl<P: Peer> Simulation<P> {
    /// As [`Self::new`], over TCP. On it everything is instant until the controls say otherwise.
    pub fn on_testbed(
        setup: &Setup,
        server: P,
        added: Option<AddedNetwork>,
    ) -> (Self, Rc<RefCell<Controls>>) {
        let controls = Rc::<RefCell<Controls>>::default();
        let testbed = |server| -> Box<dyn Driver> {
            let testbed = Box::new(Testbed::new(server, controls.clone(), setup.seed));
            let Some(added) = added else { return testbed };
            let Setup { connections, depth, transport, .. } = *setup;
            let (discard_reads, spin, extras) = Default::default();
            let config =
                DriverConfig { connections, transport, depth, discard_reads, spin, extras };
            Box::new(Emulated::new(
                testbed,
                &config,
                1 << 20,
                Rc::new(added.into()),
                Arc::default(),
            ))
        };
        (Self::with_driver(setup, server, testbed), controls)
    }

    /// Connects, and makes the workload's fixed count of files.
    pub fn new(setup: &Setup, peer: P) -> Self {
        Self::with_driver(setup, peer, |peer| Box::new(Network::new(peer, setup.transport)))
    }

    fn with_driver(
        setup: &Setup,
        peer: P,
        driver: impl FnOnce(Rc<RefCell<P>>) -> Box<dyn Driver>,
    ) -> Self {
        let link = |peer| Link::Sockets(setup.transport, driver(peer));
        Self::with_link(setup, peer, setup.transport.into(), link)
    }

    /// As [`Self::new`], over RDMA. `controls` also decide the inline threshold that both ends offer.
    pub fn over_rdma(
        setup: &Setup,
        peer: P,
        controls: &Rc<RefCell<RdmaControls>>,
        added: Option<AddedNetwork>,
    ) -> Self {
        let inline_bytes = controls.borrow().inline_bytes;
        let emulation = added.map(|added| Emulation::new(Rc::new(added.into()), Arc::default()));
        Self::with_link(setup, peer, Netid::Rdma, |peer| {
            let verbs = Box::new(Fabric::new(peer, controls.clone(), setup.seed));
            Link::Rdma(RdmaLink { verbs, inline_bytes, emulation })
        })
    }

    fn with_link(
        setup: &Setup,
        peer: P,
        transport: Netid,
        link: impl FnOnce(Rc<RefCell<P>>) -> Link,
    ) -> Self {
        let Setup { version, lanes, sessions, .. } = *setup;
        let stack = StackPlan { version, transport, sessions: vec![sessions; lanes as usize] };
        let shard = |plan, peer| new_shard(plan, &stack, link(peer)).expect("a stack that exists");
        Self::with_shard(setup, peer, shard)
    }

    /// As [`Self::new`], with a shard of the caller's making.
    pub fn with_shard(
        setup: &Setup,
        mut peer: P,
        shard: impl FnOnce(ShardPlan, Rc<RefCell<P>>) -> Box<dyn Shard>,
    ) -> Self {
        let Setup { ref workload, lanes, depth, verify, seed, .. } = *setup;
        let root = mount(&mut peer, setup.version);
        let most_bytes = match (setup.version, setup.transport) {
            (version, _) if version.is_v4() => {
                setup.sessions.channel.max_call_bytes - COMPOUND_HEAD_BYTES
            }
            (Version::V3, Transport::Tcp) => 1 << 20,
            _ => 8 << 10,
        };
        let limits = TransferLimits { read_bytes: most_bytes, write_bytes: most_bytes };
        let write_bytes = most_bytes.min(SET_UP_DATA_BYTES);
        let peer = Rc::new(RefCell::new(peer));
        let mut shard = shard(plan(setup), peer.clone());
        shard.connect().expect("a server that answers");
        let layout = Layout::new(workload, workload.files.count as u32);
        let placement = Placement {
            export: root.clone(),
            name: ".".into(),
            root: root.clone(),
            salt: seed,
            lanes,
        };
        let set = Arc::new(FileSet::new(workload, layout, &placement));
        let random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut simulation = Self {
            loads: Vec::new(),
            root,
            idle_service_ns: 0,
            shard,
            peer,
            random,
            queues: Arc::default(),
        };
        for stage in set.data_stages(0).iter().chain(&set.load_stages(0)) {
            let populate = |lane| Populate::new(set.clone(), stage, lane, write_bytes, false);
            simulation.run_set_up((0..lanes).map(populate).collect());
        }
        for lane in 0..lanes {
            let settings = LoadSettings {
                lane,
                window: depth * setup.connections * usize::from(setup.nodes),
                limits,
                verify,
                max_file_bytes: u64::MAX,
            };
            let random = next_stream(&mut simulation.random);
            simulation.loads.push(Load::new(set.clone(), settings, random));
        }
        if setup.version.is_v4() {
            simulation.open_working_files(setup.sessions.open_files);
        }
        simulation
    }

    fn open_working_files(&mut self, files: usize) {
        let mut openers: Vec<_> = self.loads.iter_mut().map(|load| load.opener(files)).collect();
        let mut set_up: Vec<_> = openers.iter_mut().map(|opener| Some(opener as _)).collect();
        self.shard
            .run_set_up(Goal::OpenFiles { address: 0 }, &mut set_up, &Halt::default())
            .expect("a server that answers");
    }

    /// Gives up all state on the server.
    pub fn leave(&mut self) {
        self.shard.leave();
    }

    pub fn peer(&self) -> RefMut<'_, P> {
        self.peer.borrow_mut()
    }

    pub fn now_ns(&self) -> u64 {
        self.shard.now_ns()
    }

    /// Runs one source on each of the first lanes, to a successful end.
    pub fn run_set_up(&mut self, mut sources: Vec<impl Source>) {
        let mut set_up: Vec<_> = sources.iter_mut().map(|source| Some(source as _)).collect();
        self.shard
            .run_set_up(Goal::SetUp, &mut set_up, &Halt::default())
            .expect("a server that answers");
        sources.iter().for_each(|source| assert_eq!(source.failure(), None));
    }

    /// Poisson arrivals at `rate`, or else a closed loop, from now on and with no warm-up.
    pub fn measure(&mut self, rate: Option<f64>, length: Duration) -> TrialStats {
        self.run(rate.unwrap_or(0.0), length, |load, start_ns, random| {
            let Some(rate) = rate else { return Pace::closed() };
            let schedule = Schedule::poisson(rate * load.share(), start_ns, random);
            Pace::open(schedule.clone(), schedule)
        })
    }

    /// The idle service time for a mix of these shares, and the client's part of it.
    pub fn probe(&mut self, shares: &BTreeMap<Operation, f64>) -> Option<(u64, f64)> {
        let (mut probe, start_ns) = (IdleProbe::default(), self.now_ns());
        while !probe.is_done(self.now_ns() - start_ns) {
            probe.add(&self.run(0.0, IdleProbe::SLICE, |_, _, _| Pace::limited(1)));
        }
        probe.estimate(shares)
    }

    /// Each second of the last load.
    pub fn intervals(&self) -> Vec<Interval> {
        let mut intervals = Vec::new();
        self.queues.drain(|_, interval| intervals.push(interval.clone()));
        intervals
    }

    /// The same with even arrivals, which schedule a known number of calls.
    pub fn measure_evenly(&mut self, rate: f64, length: Duration) -> TrialStats {
        let lane_rate = rate / self.loads.len() as f64;
        self.run(rate, length, |_, start_ns, _| {
            let schedule = Schedule::uniform(lane_rate, start_ns, 0.0);
            Pace::open(schedule.clone(), schedule)
        })
    }

    /// Whether no slot of the shard's, and no ticket of a load's, is still taken.
    pub fn is_at_rest(&self) -> bool {
        self.shard.slots_taken() == 0 && self.loads.iter().all(|load| load.calls_in_flight() == 0)
    }

    /// The same with LADDIS's processes, of which each lane has `processes`.
    pub fn measure_processes(&mut self, processes: u32, rate: f64, length: Duration) -> TrialStats {
        self.run(rate, length, |load, start_ns, random| {
            let (rate, calls_per_operation) = (rate * load.share(), load.calls_per_operation());
            let plan = ProcessPlan { processes, rate, calls_per_operation, operation_ns: 0.0 };
            Pace::processes(Processes::new(plan, start_ns, random))
        })
    }

    fn run(
        &mut self,
        rate: f64,
        length: Duration,
        pace: impl Fn(&Load, u64, Xoshiro256PlusPlus) -> Pace,
    ) -> TrialStats {
        let mut loads = std::mem::take(&mut self.loads);
        let calls = rate * length.as_secs_f64();
        self.run_set_up(loads.iter_mut().map(|load| load.stockist(calls * load.share())).collect());

        let start_ns = self.now_ns();
        let pace = |load| pace(load, start_ns, next_stream(&mut self.random));
        let mut paces: Vec<Pace> = loads.iter().map(pace).collect();
        let end_ns = start_ns + length.as_nanos() as u64;
        let timeline = Timeline { start_ns, measure_ns: start_ns, end_ns };
        self.queues.drain(|_, _| ());
        let mut recorder = Recorder::new(timeline, self.queues.clone());
        recorder.idle_service_ns = self.idle_service_ns;
        let ran = self.shard.run_load(&mut loads, &mut paces, &mut recorder, &Halt::default());
        ran.expect("a driver that works");
        self.loads = loads;
        recorder.finish()
    }
}

fn next_stream(random: &mut Xoshiro256PlusPlus) -> Xoshiro256PlusPlus {
    random.jump();
    random.clone()
}

fn plan(setup: &Setup) -> ShardPlan {
    let endpoint = |node| Endpoint::new(([127, 0, 0, node], 0).into(), None);
    let endpoints =
        (1..=setup.nodes).flat_map(|node| vec![endpoint(node); setup.connections]).collect();
    let lane = LanePlan { target: 0, credential: Credential::None, endpoints };
    ShardPlan {
        lanes: vec![lane; setup.lanes as usize],
        depth: setup.depth,
        poll: setup.poll,
        batching: setup.batching,
        timeouts_ns: Op::ALL.map(|op| {
            let timeout = setup.workload.timeouts.of(op, setup.transport);
            setup.timeout.unwrap_or(timeout).as_nanos() as u64
        }),
        retries: setup.retries,
        read_bytes: setup.workload.read.block.0 as usize,
        write_bytes: if setup.workload.calls(Op::Write) {
            setup.workload.write.block.0 as usize
        } else {
            0
        },
        entropy: setup.seed,
        has_read_plus: setup.workload.calls_any(&[Operation::ReadPlus]),
        has_data_servers: setup.sessions.pnfs.is_some(),
    }
}

fn mount(peer: &mut impl Peer, version: Version) -> Vec<u8> {
    let mount_version = if version == Version::V2 { 1 } else { 3 };
    let (mut call, mut reply) = ([0; 48], Vec::new());
    let mut out = Encoder::new(&mut call);
    CallHeader::new(100_005, mount_version, &Credential::None).encode(1, 1, &mut out);
    out.opaque(b"/");
    peer.responder().answer(&call, &mut reply);
    let mut reply = Decoder::new(&reply[4..]);
    assert_eq!((accept_reply(&mut reply), reply.u32()), (Ok(()), Ok(0)));
    let handle = if version == Version::V2 { reply.fixed(32) } else { reply.opaque(64) };
    handle.expect("a handle").into()
}
