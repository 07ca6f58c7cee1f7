//! The phases that are not measured: connecting, making files and the like, and the protocol's own.

use nfsload_workload::Source;

use super::client::Stack;
use super::connection::Connection;
use super::event_loop::{EventLoop, ShardState, Unreachable};
use super::halt::Halt;
use super::pace::Pace;
use super::set_up_source::SetUpSource;
use super::timeout_policy::SET_UP_NS;
use crate::protocol::Protocol;
use crate::transport::Transport;

const SECOND_NS: u64 = 1_000_000_000;
/// More datagrams would overflow the socket buffers of many a server, and each loss costs a wait.
const UNRELIABLE_WINDOW: usize = 8;
/// A server that has gone must not hold up the end of a run, and its lease frees what is left.
const STANDSTILL_NS: u64 = 5 * SECOND_NS;
const LONGEST_NS: u64 = 60 * SECOND_NS;

/// When a phase began, and when the protocol last let every lane send.
struct Since {
    start_ns: u64,
    unhindered_ns: u64,
}

impl<K: Stack> EventLoop<'_, K, SetUpSource<'_>> {
    fn obstacle(&self) -> Option<Unreachable> {
        self.scheduler.client.lanes.iter().enumerate().find_map(|(index, lane)| {
            Some(Unreachable { target: lane.target, reason: self.protocol.obstacle(index)? })
        })
    }

    /// Takes a turn, and fails if a target has been out of reach for too long.
    fn checked_turn(&mut self, since: &mut Since) -> Result<(), Unreachable> {
        self.turn(u64::MAX)?;
        let longest_ns = self.scheduler.timeouts.silence_ns();
        for lane in &self.scheduler.client.lanes {
            let silent_ns = lane.silence.length_ns(self.now_ns).min(self.now_ns - since.start_ns);
            let reason = match &lane.connect_error {
                Some(error) if silent_ns > SET_UP_NS => format!("cannot connect: {error}"),
                _ if silent_ns > longest_ns => format!("no reply for {} s", silent_ns / SECOND_NS),
                _ => continue,
            };
            return Err(Unreachable { target: lane.target, reason });
        }
        match self.obstacle() {
            None => since.unhindered_ns = self.now_ns,
            Some(obstacle) if self.now_ns - since.unhindered_ns > longest_ns => {
                return Err(obstacle);
            }
            Some(_) => {}
        }
        Ok(())
    }

    pub(super) fn run_sources(&mut self, halt: &Halt) -> Result<(), Unreachable> {
        let mut since = Since { start_ns: self.now_ns, unhindered_ns: self.now_ns };
        while halt.time_ns(self.now_ns).is_none() {
            if self.has_failed() {
                halt.request(self.now_ns);
                break;
            }
            self.issue(self.now_ns);
            // A lane with no room was not asked for its calls, so it may not have finished.
            let mut lanes = self.scheduler.client.lanes.iter().zip(&*self.scheduler.paces);
            let were_asked = lanes.all(|(lane, pace)| lane.ran_dry || pace.limit == 0);
            if self.open_calls() == 0 && were_asked {
                break;
            }
            self.checked_turn(&mut since)?;
        }
        self.drain(halt)
    }

    pub(super) fn await_connections(&mut self) -> Result<(), Unreachable> {
        let mut since = Since { start_ns: self.now_ns, unhindered_ns: self.now_ns };
        loop {
            self.issue(self.now_ns);
            let (client, now_ns) = (&self.scheduler.client, self.now_ns);
            let is_up = |id: usize| client.connections.get(id).is_some_and(Connection::is_up);
            // Linux nfsd drops the oldest of many connections that have carried only a NULL.
            let has_been_up = |it: &Connection<_, _>| it.is_up() || it.up_since_ns > since.start_ns;
            if client.connections.iter().all(|it| has_been_up(it) || !it.is_worth_awaiting())
                && client.lanes.iter().all(|lane| lane.connections_up > 0)
                && self.obstacle().is_none()
                && (self.protocol.has_reached_goal(is_up, now_ns)
                    || now_ns > since.start_ns + SET_UP_NS)
            {
                return self.drain(&Halt::default());
            }
            self.checked_turn(&mut since)?;
        }
    }

    pub(super) fn await_protocol(&mut self) -> Result<(), Unreachable> {
        let (start_ns, mut progress_ns, mut sent) = (self.now_ns, self.now_ns, 0);
        while self.now_ns < (start_ns + LONGEST_NS).min(progress_ns + STANDSTILL_NS) {
            self.issue(self.now_ns);
            let client = &self.scheduler.client;
            let is_of_use = |id: usize| client.is_of_use(id);
            if self.protocol.has_reached_goal(is_of_use, self.now_ns) && self.open_calls() == 0 {
                break;
            }
            if client.sent.others() > sent {
                (sent, progress_ns) = (client.sent.others(), self.now_ns);
            }
            self.turn(u64::MAX)?;
        }
        Ok(())
    }
}

impl<K: Stack> ShardState<K> {
    /// Lanes beyond `sources` have none.
    pub(super) fn set_up_phase(
        &mut self,
        sources: &mut [Option<&mut dyn Source>],
        inline_bytes: usize,
        work: impl FnOnce(&mut EventLoop<'_, K, SetUpSource<'_>>) -> Result<(), Unreachable>,
    ) -> Result<(), Unreachable> {
        let given = sources.iter_mut().map(|it| SetUpSource(it.as_mut().map(|it| &mut **it as _)));
        let mut sources: Vec<_> = given.collect();
        sources.resize_with(self.client.lanes.len(), || SetUpSource(None));
        let limit = if K::Transport::IS_RELIABLE { usize::MAX } else { UNRELIABLE_WINDOW };
        let pace = |it: &SetUpSource<'_>| Pace::limited(if it.0.is_some() { limit } else { 0 });
        let mut paces: Vec<Pace> = sources.iter().map(pace).collect();
        self.phase((&mut sources, &mut paces), None, inline_bytes, work)
    }
}
