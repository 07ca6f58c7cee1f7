//! The phases that are not measured: connecting, and errands such as making files.

use nfsload_rpc::{Codec, Transport};
use nfsload_workload::Source;

use super::errand::Errand;
use super::lane::Lane;
use super::link::LinkState;
use super::nfs41::Goal;
use super::patience::SET_UP_NS;
use super::turns::Phase;
use super::{Halt, Pace, Shard, Unreachable};

const SECOND_NS: u64 = 1_000_000_000;
/// More would overflow the socket buffers of many a server, and each loss costs a wait.
const UDP_ERRAND_CALLS: usize = 8;

impl<C: Codec, S: Source> Phase<'_, C, S> {
    /// Fails if a target has been out of reach for too long since `start_ns`.
    fn check_targets(&mut self, start_ns: u64) -> Result<(), Unreachable> {
        let wire = &self.listener.traffic.wire;
        for lane in &wire.lanes {
            let silent_ns = lane.silence.length_ns(self.now_ns).min(self.now_ns - start_ns);
            let reason = match &lane.connect_error {
                Some(error) if silent_ns > SET_UP_NS => {
                    format!("cannot connect: {error}")
                }
                _ if silent_ns > self.listener.traffic.patience.silence_ns() => {
                    format!("no reply for {} s", silent_ns / SECOND_NS)
                }
                _ => continue,
            };
            return Err(Unreachable { target: lane.target, reason });
        }
        let lack = |lane: usize| Some((wire.lanes[lane].target, wire.lack_of_sessions(lane)?));
        match (0..wire.lanes.len()).find_map(lack) {
            None => self.had_sessions_ns = self.now_ns,
            Some(_)
                if self.now_ns - self.had_sessions_ns
                    <= self.listener.traffic.patience.silence_ns() => {}
            Some((target, reason)) => return Err(Unreachable { target, reason }),
        }
        Ok(())
    }

    fn run_errands(&mut self, halt: &Halt) -> Result<(), Unreachable> {
        let start_ns = self.now_ns;
        while halt.time_ns(self.now_ns).is_none() {
            if self.has_failed() {
                halt.call(self.now_ns);
                break;
            }
            self.issue(self.now_ns);
            // A lane with no room was not asked for its calls, so it may not have finished.
            let traffic = &self.listener.traffic;
            let was_asked =
                |(lane, pace): (&Lane, &Pace)| !lane.roomy.is_empty() || pace.limit == 0;
            if self.open_calls() == 0
                && traffic.wire.lanes.iter().zip(&*traffic.paces).all(was_asked)
            {
                break;
            }
            self.turn(u64::MAX)?;
            self.check_targets(start_ns)?;
        }
        self.drain(halt)
    }

    fn await_links(&mut self) -> Result<(), Unreachable> {
        let start_ns = self.now_ns;
        loop {
            self.issue(self.now_ns);
            let wire = &self.listener.traffic.wire;
            let on_first_try =
                wire.links.iter().any(|link| link.state != LinkState::Up && link.failures <= 1);
            let has_sessions = (0..wire.lanes.len())
                .all(|lane| wire.lack_of_sessions(lane).is_none())
                && (wire.clients_have_reached(Goal::Serve) || self.now_ns > start_ns + SET_UP_NS);
            if !on_first_try && has_sessions && wire.lanes.iter().all(|lane| lane.links_up > 0) {
                return self.drain(&Halt::default());
            }
            self.turn(u64::MAX)?;
            self.check_targets(start_ns)?;
        }
    }
}

impl<C: Codec> Shard<C> {
    pub(super) fn errand_phase(
        &mut self,
        mut errands: Vec<Errand<'_>>,
        inline_bytes: usize,
        work: impl FnOnce(&mut Phase<'_, C, Errand<'_>>) -> Result<(), Unreachable>,
    ) -> Result<(), Unreachable> {
        errands.resize_with(self.wire.lanes.len(), || Errand(None));
        let is_udp = self.wire.plan.transport == Transport::Udp;
        let limit = if is_udp { UDP_ERRAND_CALLS } else { usize::MAX };
        let pace = |errand: &Errand<'_>| Pace::limited(if errand.0.is_some() { limit } else { 0 });
        let mut paces: Vec<Pace> = errands.iter().map(pace).collect();
        self.phase((&mut errands, &mut paces), None, inline_bytes, work)
    }

    pub(super) fn await_links(&mut self) -> Result<(), Unreachable> {
        self.errand_phase(Vec::new(), 0, |phase| phase.await_links())
    }

    pub(super) fn drive_errands(
        &mut self,
        sources: &mut [Option<&mut dyn Source>],
        inline_bytes: usize,
        halt: &Halt,
    ) -> Result<(), Unreachable> {
        let errands = sources
            .iter_mut()
            .map(|source| Errand(source.as_mut().map(|source| &mut **source as _)));
        self.errand_phase(errands.collect(), inline_bytes, |phase| phase.run_errands(halt))
    }
}
