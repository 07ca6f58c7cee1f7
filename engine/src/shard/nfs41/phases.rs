//! The phases in which only the clients themselves have something to do.

use nfsload_rpc::Codec;
use nfsload_workload::Source;

use super::{Client, Goal};
use crate::shard::link::LinkState;
use crate::shard::turns::Phase;
use crate::shard::{Shard, Unreachable, Wire};

/// A server that has gone must not hold up the end of a run, and its lease frees what is left.
const STANDSTILL_NS: u64 = 5_000_000_000;
const LONGEST_NS: u64 = 60_000_000_000;

impl Wire {
    pub(in crate::shard) fn clients(&self) -> impl Iterator<Item = &Client> {
        self.lanes.iter().flat_map(|lane| &lane.clients)
    }

    /// Whether each client that can reach its server has reached `goal`.
    pub(in crate::shard) fn clients_have_reached(&self, goal: Goal) -> bool {
        let is_up = |&id: &usize| self.links[id].state == LinkState::Up;
        let is_trying = |&id: &usize| goal > Goal::Serve && self.links[id].failures <= 1;
        self.clients().all(|client| {
            client.has_reached(goal) || !client.links.iter().any(|id| is_up(id) || is_trying(id))
        })
    }
}

impl<C: Codec, S: Source> Phase<'_, C, S> {
    fn work_until(&mut self, is_done: impl Fn(&Wire, u64) -> bool) -> Result<(), Unreachable> {
        let (start_ns, mut progress) = (self.now_ns, (0, self.now_ns));
        while self.now_ns < (start_ns + LONGEST_NS).min(progress.1 + STANDSTILL_NS) {
            self.issue(self.now_ns);
            let wire = &self.listener.traffic.wire;
            if is_done(wire, self.now_ns) && self.open_calls() == 0 {
                break;
            }
            let sent: u64 = wire.supplies.steps_sent.iter().sum();
            if sent != progress.0 {
                progress = (sent, self.now_ns);
            }
            self.turn(u64::MAX)?;
        }
        Ok(())
    }
}

impl<C: Codec> Shard<C> {
    /// As far as the server allows.
    pub(in crate::shard) fn reach(&mut self, goal: Goal) {
        if self.wire.clients().all(|client| client.has_reached(goal)) {
            return;
        }
        (self.wire.goal, self.wire.supplies.has_control_work) = (goal, true);
        let _left_to_the_lease = self.errand_phase(Vec::new(), 0, |phase| {
            phase.work_until(|wire, _| wire.clients_have_reached(goal))
        });
        self.wire.goal = Goal::Serve;
        self.wire
            .lanes
            .iter_mut()
            .flat_map(|lane| &mut lane.clients)
            .for_each(Client::forget_open_files);
    }

    pub(in crate::shard) fn renew_if_due(&mut self) {
        let is_due =
            |wire: &Wire, now_ns| wire.clients().any(|client| client.is_due_to_renew(now_ns));
        if is_due(&self.wire, self.driver.now_ns()) {
            let _met_by_the_next_phase = self.errand_phase(Vec::new(), 0, |phase| {
                phase.work_until(|wire, now_ns| !is_due(wire, now_ns))
            });
        }
    }
}
