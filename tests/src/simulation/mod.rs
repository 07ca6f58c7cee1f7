//! A real shard and a real file set against a simulated server, in virtual time.

mod network;
mod peer;

use std::cell::{RefCell, RefMut};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use nfsload_engine::internals::{
    ERRAND_DATA_BYTES, Endpoint, Halt, LanePlan, Pace, Recorder, Runner, ShardPlan, Timeline,
    new_shard,
};
use nfsload_engine::{Measurement, Poll};
use nfsload_pacing::Schedule;
use nfsload_rpc::fs::TransferLimits;
use nfsload_rpc::message::{CallHeader, Credential, accept_reply};
use nfsload_rpc::xdr::{Decoder, Encoder};
use nfsload_workload::{
    FileSet, Layout, Load, LoadSettings, Placement, Populate, Source, Workload,
};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use self::network::Network;
pub use self::network::Outbox;
pub use self::peer::{Peer, Steady};

const LIMITS: TransferLimits = TransferLimits { read_bytes: 1 << 20, write_bytes: 1 << 20 };

#[derive(Debug, Clone)]
pub struct Setup {
    pub workload: Workload,
    /// Each stands for a shard, and has one connection.
    pub lanes: u32,
    pub depth: usize,
    pub timeout: Duration,
    pub verify: bool,
    pub seed: u64,
}

impl Setup {
    pub fn of(workload: &str) -> Self {
        let workload = Workload::built_in(workload).expect("a built-in workload");
        let timeout = Duration::from_secs(60);
        Self { workload, lanes: 1, depth: 32, timeout, verify: false, seed: 1 }
    }
}

pub struct Simulation<P> {
    pub loads: Vec<Load>,
    /// The handle of the export, in which the set is made.
    pub root: Vec<u8>,
    shard: Box<dyn Runner>,
    peer: Rc<RefCell<P>>,
    random: Xoshiro256PlusPlus,
}

impl<P: Peer> Simulation<P> {
    /// Connects, and makes the workload's fixed count of files.
    pub fn new(setup: &Setup, mut peer: P) -> Self {
        let Setup { ref workload, lanes, depth, verify, seed, .. } = *setup;
        let root = mount(&mut peer);
        let peer = Rc::new(RefCell::new(peer));
        let mut shard = new_shard(plan(setup), Box::new(Network::new(peer.clone())));
        shard.connect().expect("a server that answers");
        let layout = Layout::new(workload, workload.files.count as u32);
        let placement = Placement { root: root.clone(), salt: seed, lanes };
        let set = Arc::new(FileSet::new(workload, layout, &placement));
        let random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut simulation = Self { loads: Vec::new(), root, shard, peer, random };
        for stage in set.data_stages(0).iter().chain(&set.load_stages(0)) {
            let populate = |lane| Populate::new(set.clone(), stage, lane, ERRAND_DATA_BYTES, false);
            simulation.run_errands((0..lanes).map(populate).collect());
        }
        for lane in 0..lanes {
            let settings = LoadSettings { lane, window: depth, limits: LIMITS, verify };
            let random = next_stream(&mut simulation.random);
            simulation.loads.push(Load::new(set.clone(), settings, random));
        }
        simulation
    }

    pub fn peer(&self) -> RefMut<'_, P> {
        self.peer.borrow_mut()
    }

    pub fn now_ns(&self) -> u64 {
        self.shard.now_ns()
    }

    /// Runs one source on each of the first lanes, to a successful end.
    pub fn run_errands(&mut self, mut sources: Vec<impl Source>) {
        let mut errands: Vec<_> = sources.iter_mut().map(|source| Some(source as _)).collect();
        self.shard.run_errands(&mut errands, &Halt::default()).expect("a server that answers");
        sources.iter().for_each(|source| assert_eq!(source.failure(), None));
    }

    /// Poisson arrivals at `rate`, or else a closed loop, from now on and with no warm-up.
    pub fn measure(&mut self, rate: Option<f64>, length: Duration) -> Measurement {
        let mut loads = std::mem::take(&mut self.loads);
        let calls = rate.unwrap_or(0.0) * length.as_secs_f64();
        self.run_errands(
            loads.iter_mut().map(|load| load.stockist(calls * load.share())).collect(),
        );

        let start_ns = self.now_ns();
        let pace = |load: &Load| {
            let Some(rate) = rate else { return Pace::closed() };
            let schedule =
                Schedule::poisson(rate * load.share(), start_ns, next_stream(&mut self.random));
            Pace::open(schedule.clone(), schedule)
        };
        let mut paces: Vec<Pace> = loads.iter().map(pace).collect();
        let end_ns = start_ns + length.as_nanos() as u64;
        let timeline = Timeline { start_ns, measure_ns: start_ns, end_ns };
        let mut recorder = Recorder::new(timeline, Arc::default());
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
    let endpoints = vec![Endpoint { address: ([127, 0, 0, 1], 0).into(), source: None }];
    let lane = LanePlan { target: 0, credential: Credential::None, endpoints };
    ShardPlan {
        lanes: vec![lane; setup.lanes as usize],
        depth: setup.depth,
        poll: Poll::Sleep,
        timeout_ns: setup.timeout.as_nanos() as u64,
        read_bytes: setup.workload.read.block.0 as usize,
        write_bytes: setup.workload.write.block.0 as usize,
        entropy: setup.seed,
    }
}

/// The root's handle, by MOUNT version 3.
fn mount(peer: &mut impl Peer) -> Vec<u8> {
    let (mut call, mut reply) = ([0; 48], Vec::new());
    let mut out = Encoder::new(&mut call);
    CallHeader::new(100_005, 3, &Credential::None).encode(1, 1, &mut out);
    out.opaque(b"/");
    peer.responder().answer(&call, &mut reply);
    let mut reply = Decoder::new(&reply[4..]);
    assert_eq!((accept_reply(&mut reply), reply.u32()), (Ok(()), Ok(0)));
    reply.opaque(64).expect("a handle").into()
}
