//! A shard: one thread's connections and calls, and the loop that drives them.
//!
//! It reaches the world only through a [`Driver`], so it runs the same in virtual time.

mod calls;
mod errand;
mod halt;
mod issue;
mod lane;
mod link;
mod measuring;
mod meter;
mod nfs41;
mod node;
mod pace;
mod patience;
mod recover;
mod reply;
mod set_up;
mod stage;
mod traffic;
mod turns;

use std::marker::PhantomData;

use nfsload_rpc::fs::Op;
use nfsload_rpc::message::{CallHeader, Credential};
use nfsload_rpc::nfs2::Nfs2;
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::record::RecordReader;
use nfsload_rpc::{Codec, NFS_PROGRAM, Transport, Version};
use nfsload_workload::{Load, Source};

pub use self::calls::{Call, CallTable};
pub use self::halt::Halt;
use self::lane::Lane;
use self::link::Link;
pub use self::nfs41::SessionPlan;
use self::nfs41::{Client, Goal, Nfs41, Step};
use self::node::Node;
pub use self::pace::Pace;
use self::stage::Supplies;
use crate::buffer::DataPool;
use crate::driver::{Driver, LinkId};
use crate::settings::Poll;
use crate::socket::Endpoint;
use crate::stats::{Cause, Recorder};

/// Holds any reply but for a READ's data and a listing's entries.
const HEAD_BYTES: usize = 2048;
/// The longest listing that is asked for, with room to spare for a server that overshoots.
const LISTING_BYTES: usize = 64 << 10;

#[derive(Debug, Clone)]
pub struct LanePlan {
    pub target: usize,
    pub credential: Credential,
    /// One for each connection.
    pub endpoints: Vec<Endpoint>,
    /// For NFSv4.1, and only for that.
    pub sessions: Option<SessionPlan>,
}

#[derive(Debug, Clone)]
pub struct ShardPlan {
    pub version: Version,
    pub transport: Transport,
    pub lanes: Vec<LanePlan>,
    pub depth: usize,
    pub poll: Poll,
    /// By operation.
    pub timeouts_ns: [u64; Op::COUNT],
    pub retries: u8,
    /// The most data that one READ or WRITE of the load carries.
    pub read_bytes: usize,
    pub write_bytes: usize,
    /// Starts the XIDs and the WRITE data. It must differ between runs, whatever their seed.
    pub entropy: u64,
}

impl ShardPlan {
    pub(crate) fn max_reply_bytes(&self) -> usize {
        self.read_bytes.max(ERRAND_DATA_BYTES as usize) + LISTING_BYTES
    }
}

/// A target stopped answering during work that can't go on without it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Unreachable {
    pub target: usize,
    pub reason: String,
}

/// A shard, whichever version of NFS it speaks.
pub trait Runner {
    /// Connects what is not connected, and returns how many links are up.
    fn connect(&mut self) -> Result<usize, Unreachable>;

    /// Runs each lane's source, if it has one, until it has finished or failed.
    /// Its calls carry at most [`ERRAND_DATA_BYTES`] of data.
    fn run_errands(
        &mut self,
        sources: &mut [Option<&mut dyn Source>],
        halt: &Halt,
    ) -> Result<(), Unreachable>;

    /// The same with READs that open their files, as those of a load do in NFSv4.1. They go to
    /// the address with this index among each lane's, since each has open files of its own.
    fn run_opening_errands(
        &mut self,
        address: usize,
        sources: &mut [Option<&mut dyn Source>],
        halt: &Halt,
    ) -> Result<(), Unreachable>;

    /// Closes the files that loads have opened.
    fn close_files(&mut self);

    /// Keeps the leases of NFSv4.1 alive. Call it about once a second between phases.
    fn renew_leases(&mut self);

    /// Gives up all state on the servers.
    fn leave(&mut self);

    /// Runs each lane's load at its pace, along the recorder's timeline, and drains it.
    fn run_load(
        &mut self,
        loads: &mut [Load],
        paces: &mut [Pace],
        recorder: &mut Recorder,
        halt: &Halt,
    ) -> Result<(), Unreachable>;

    /// Every call encoded so far, by operation.
    fn calls_sent(&self) -> [u64; Op::COUNT];

    /// Why the last call that was lost was lost.
    fn last_loss(&self) -> Option<Cause>;

    fn now_ns(&self) -> u64;

    fn version(&self) -> Version;

    /// The sum of every count of calls in flight, which is 0 between phases.
    fn slots_taken(&self) -> usize;
}

pub const ERRAND_DATA_BYTES: u32 = 128 << 10;

/// The version of NFS is chosen here, once, and costs nothing for each call.
pub fn new_shard(plan: ShardPlan, driver: Box<dyn Driver>) -> Box<dyn Runner> {
    match plan.version {
        Version::V2 => Box::new(Shard::<Nfs2>::new(plan, driver)),
        Version::V41 => Box::new(Shard::<Nfs41>::new(plan, driver)),
        _ => Box::new(Shard::<Nfs3>::new(plan, driver)),
    }
}

struct Shard<C> {
    driver: Box<dyn Driver>,
    readers: Vec<RecordReader>,
    wire: Wire,
    codec: PhantomData<C>,
}

/// What a shard keeps from one phase to the next.
struct Wire {
    plan: ShardPlan,
    lanes: Vec<Lane>,
    nodes: Vec<Node>,
    links: Vec<Link>,
    calls: CallTable,
    supplies: Supplies,
    /// Links with staged bytes and no send in flight.
    to_flush: Vec<LinkId>,
    /// When a timeout or a link next needs attention.
    chores_ns: u64,
    last_loss: Option<Cause>,
    /// In NFSv4.1: what the clients work towards, and when one next has a call of its own.
    goal: Goal,
    control_ns: u64,
    /// The least that the slots have allowed in flight while measuring.
    fewest_slots: usize,
}

impl<C: Codec> Shard<C> {
    fn new(plan: ShardPlan, driver: Box<dyn Driver>) -> Self {
        let (mut lanes, mut nodes, mut links) = (Vec::new(), Vec::<Node>::new(), Vec::new());
        for (index, lane) in plan.lanes.iter().enumerate() {
            let header = CallHeader::new(NFS_PROGRAM, C::VERSION, &lane.credential);
            let ids = links.len()..links.len() + lane.endpoints.len();
            lanes.push(Lane::new(lane.target, header, ids, plan.depth));
            for endpoint in &lane.endpoints {
                let address = endpoint.address.ip();
                let is_ours = |node: &Node| (node.lane, node.address) == (index, address);
                let node = nodes.iter().rposition(is_ours).unwrap_or_else(|| {
                    nodes.push(Node::new(index, address));
                    nodes.len() - 1
                });
                nodes[node].links += 1;
                links.push(Link::new(index, node, endpoint.clone(), plan.depth));
            }
        }
        for (index, node) in nodes.iter().enumerate() {
            let Some(sessions) = &plan.lanes[node.lane].sessions else { continue };
            let lane = &mut lanes[node.lane];
            let ours: Vec<_> = lane.links.clone().filter(|&id| links[id].node == index).collect();
            ours.iter().for_each(|&id| links[id].client = lane.clients.len());
            let owner = format!("nfsload {:016x} {index}", plan.entropy);
            lane.clients.push(Client::new(ours, owner, sessions, &plan));
        }
        let readers = links.iter().map(|_| RecordReader::default()).collect();
        let wire = Wire {
            lanes,
            nodes,
            calls: CallTable::new(links.len() * plan.depth, plan.entropy as u32),
            supplies: Supplies {
                transport: plan.transport,
                pool: None,
                data_keys: rand::SeedableRng::seed_from_u64(plan.entropy),
                calls_sent: [0; Op::COUNT],
                steps_sent: [0; Step::COUNT],
                has_control_work: false,
                opens_files: false,
                only_client: None,
            },
            to_flush: Vec::with_capacity(2 * links.len()),
            links,
            chores_ns: 0,
            last_loss: None,
            goal: Goal::Serve,
            control_ns: u64::MAX,
            fewest_slots: 0,
            plan,
        };
        Self { driver, readers, wire, codec: PhantomData }
    }

    /// Makes room to keep `kept_bytes` of each reply's data, and to copy `inline_bytes` into each call.
    fn size_buffers(&mut self, kept_bytes: usize, inline_bytes: usize) {
        let plan = &self.wire.plan;
        for (reader, link) in self.readers.iter_mut().zip(&mut self.wire.links) {
            reader.set_limits(HEAD_BYTES + kept_bytes, plan.max_reply_bytes());
            link.batch.reserve(Link::batch_bytes(plan.depth, inline_bytes));
        }
    }
}

impl<C: Codec> Runner for Shard<C> {
    fn connect(&mut self) -> Result<usize, Unreachable> {
        self.size_buffers(0, 0);
        self.await_links()?;
        Ok(self.wire.lanes.iter().map(|lane| lane.links_up).sum())
    }

    fn run_errands(
        &mut self,
        sources: &mut [Option<&mut dyn Source>],
        halt: &Halt,
    ) -> Result<(), Unreachable> {
        let data_bytes = ERRAND_DATA_BYTES as usize;
        self.size_buffers(data_bytes, data_bytes);
        self.wire.supplies.opens_files = false;
        self.drive_errands(sources, data_bytes, halt)
    }

    fn run_opening_errands(
        &mut self,
        address: usize,
        sources: &mut [Option<&mut dyn Source>],
        halt: &Halt,
    ) -> Result<(), Unreachable> {
        (self.wire.supplies.opens_files, self.wire.supplies.only_client) = (true, Some(address));
        let outcome = self.drive_errands(sources, 0, halt);
        self.wire.supplies.only_client = None;
        (0..self.wire.links.len()).for_each(|id| self.wire.offer(id, self.driver.now_ns()));
        outcome
    }

    fn close_files(&mut self) {
        self.reach(Goal::CloseFiles);
    }

    fn renew_leases(&mut self) {
        self.renew_if_due();
    }

    fn leave(&mut self) {
        self.reach(Goal::CloseFiles);
        self.reach(Goal::Leave);
    }

    fn run_load(
        &mut self,
        loads: &mut [Load],
        paces: &mut [Pace],
        recorder: &mut Recorder,
        halt: &Halt,
    ) -> Result<(), Unreachable> {
        let ShardPlan { read_bytes, write_bytes, entropy, .. } = self.wire.plan;
        let verifies = loads.iter().any(Source::has_own_data);
        let is_inline = verifies || loads.iter().any(Source::has_fresh_data);
        if !is_inline && write_bytes > 0 {
            self.wire.supplies.pool.get_or_insert_with(|| DataPool::new(write_bytes, entropy));
        }
        let listing_bytes = loads.iter().map(Load::listing_bytes).max().unwrap_or(0);
        let inline_bytes = if is_inline { write_bytes } else { 0 };
        self.size_buffers(listing_bytes.max(if verifies { read_bytes } else { 0 }), inline_bytes);
        self.wire.supplies.opens_files = true;
        self.drive_load(loads, paces, recorder, inline_bytes, halt)
    }

    fn calls_sent(&self) -> [u64; Op::COUNT] {
        self.wire.supplies.calls_sent
    }

    fn last_loss(&self) -> Option<Cause> {
        self.wire.last_loss
    }

    fn now_ns(&self) -> u64 {
        self.driver.now_ns()
    }

    fn slots_taken(&self) -> usize {
        let Wire { lanes, links, calls, .. } = &self.wire;
        let of_lanes = lanes.iter().map(|lane| lane.open_calls + lane.parked.len());
        let of_table = usize::from(calls.walk(&mut 0).is_some());
        let of_links = links.iter().map(|link| link.in_flight + link.sessions.taken_slots());
        let of_clients = self.wire.clients().map(Client::held_calls);
        of_lanes.chain(of_links).chain(of_clients).sum::<usize>() + of_table
    }

    fn version(&self) -> Version {
        self.wire.plan.version
    }
}
