//! A shard: one thread's connections and calls, and the loop that drives them.
//!
//! It reaches the world only through its [`Transport`], so it runs the same in virtual time.

mod batching;
mod call_table;
mod client;
mod connection;
mod data_connections;
mod encode;
mod event_loop;
mod halt;
mod lane;
mod load;
mod meter;
mod node;
mod pace;
mod receive;
mod reconnect;
mod scheduler;
mod send;
mod set_up;
mod set_up_source;
mod timeout_policy;
mod timeouts;
mod wake_lead;

use nfsload_rpc::Netid;
use nfsload_rpc::fs::Operation;
use nfsload_workload::{Load, Source};

pub use self::call_table::CallTable;
use self::client::{RpcClient, Stack};
use self::event_loop::ShardState;
pub use self::event_loop::Unreachable;
pub use self::halt::Halt;
pub use self::pace::Pace;
use crate::auth::Auth;
use crate::protocol::{Goal, Protocol};
use crate::shard_plan::{PhaseSizes, SET_UP_DATA_BYTES, ShardPlan};
use crate::stats::{Cause, Recorder};
use crate::transport::Transport;

/// A shard, whatever it speaks. Each method that sends is one phase.
pub trait Shard {
    /// Connects what is not connected, and returns how many connections are up.
    fn connect(&mut self) -> Result<usize, Unreachable>;

    /// Runs each lane's source, if it has one, until it has finished or failed.
    /// Its calls carry at most [`SET_UP_DATA_BYTES`] of data.
    fn run_set_up(
        &mut self,
        goal: Goal,
        sources: &mut [Option<&mut dyn Source>],
        halt: &Halt,
    ) -> Result<(), Unreachable>;

    /// Runs each lane's load at its pace, along the recorder's timeline, and drains it.
    fn run_load(
        &mut self,
        loads: &mut [Load],
        paces: &mut [Pace],
        recorder: &mut Recorder,
        halt: &Halt,
    ) -> Result<(), Unreachable>;

    /// Lets the protocol work towards a goal of its own, as far as the servers allow.
    fn reach(&mut self, goal: Goal);

    /// Gives up all state on the servers.
    fn leave(&mut self) {
        self.reach(Goal::CloseFiles);
        self.reach(Goal::Leave);
    }

    /// Every call encoded so far, by operation.
    fn calls_sent(&self) -> [u64; Operation::COUNT];

    /// What a server has not granted, in words for the user.
    fn shortfall(&self) -> Option<String>;

    /// Why the last call that was lost was lost.
    fn last_loss(&self) -> Option<Cause>;

    fn now_ns(&self) -> u64;

    /// The sum of every count of calls in flight, which is 0 between phases.
    fn slots_taken(&self) -> usize;
}

pub fn assemble<P: Protocol, A: Auth, T: Transport>(
    protocol: P,
    (mut transport, netid): (T, Netid),
    plan: ShardPlan,
) -> Box<dyn Shard> {
    let client = RpcClient::new(plan, &mut transport, netid);
    let mut parts = ShardState::<(P, A, T)> { protocol, transport, client };
    parts.size_buffers(PhaseSizes::of_set_up(0));
    Box::new(parts)
}

impl<K: Stack> Shard for ShardState<K> {
    fn connect(&mut self) -> Result<usize, Unreachable> {
        self.protocol.set_goal(Goal::SetUp);
        self.set_up_phase(&mut [], 0, |it| it.await_connections())?;
        Ok(self.client.lanes.iter().map(|lane| lane.connections_up).sum())
    }

    fn run_set_up(
        &mut self,
        goal: Goal,
        sources: &mut [Option<&mut dyn Source>],
        halt: &Halt,
    ) -> Result<(), Unreachable> {
        let data_bytes = if goal == Goal::SetUp { SET_UP_DATA_BYTES as usize } else { 0 };
        self.size_buffers(PhaseSizes::of_set_up(data_bytes));
        self.protocol.set_goal(goal);
        let outcome = self.set_up_phase(sources, data_bytes, |it| it.run_sources(halt));
        if outcome.is_ok() {
            self.reach(Goal::EndSetUp);
        }
        outcome
    }

    fn run_load(
        &mut self,
        loads: &mut [Load],
        paces: &mut [Pace],
        recorder: &mut Recorder,
        halt: &Halt,
    ) -> Result<(), Unreachable> {
        let inline_bytes = self.prepare_load(loads);
        self.protocol.set_goal(Goal::Load);
        self.phase((loads, paces), Some(recorder), inline_bytes, |it| it.run_load(halt))
    }

    fn reach(&mut self, goal: Goal) {
        self.protocol.set_goal(goal);
        let is_of_use = |id: usize| self.client.connections[id].is_worth_awaiting();
        if !self.protocol.has_reached_goal(is_of_use, self.now_ns()) {
            let _left_to_the_lease = self.set_up_phase(&mut [], 0, |it| it.await_protocol());
        }
    }

    fn calls_sent(&self) -> [u64; Operation::COUNT] {
        std::array::from_fn(|op| self.client.sent.0[op])
    }

    fn shortfall(&self) -> Option<String> {
        self.protocol.shortfall()
    }

    fn last_loss(&self) -> Option<Cause> {
        self.client.last_loss
    }

    fn now_ns(&self) -> u64 {
        self.transport.telemetry().now_ns()
    }

    fn slots_taken(&self) -> usize {
        let RpcClient { lanes, connections, calls, .. } = &self.client;
        let of_lanes = lanes.iter().map(|lane| lane.open_calls + lane.parked.len());
        let of_table = usize::from(calls.walk(&mut 0).is_some());
        let of_connections = connections.iter().map(|connection| connection.in_flight);
        of_lanes.chain(of_connections).sum::<usize>() + of_table + self.protocol.held()
    }
}
