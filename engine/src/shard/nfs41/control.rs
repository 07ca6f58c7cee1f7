//! A client's own calls: making and ending sessions, renewing the lease, and giving state back.

use nfsload_rpc::Codec;
use nfsload_rpc::fs::Status;
use nfsload_rpc::nfs41::{Channel, Compound, Results, SessionId};
use nfsload_rpc::xdr::Malformed;
use nfsload_workload::Source;

use super::client::{Ended, Purge};
use super::{Client, Goal, Leg, Step};
use crate::driver::LinkId;
use crate::shard::Wire;
use crate::shard::calls::Call;
use crate::shard::link::{Link, LinkState, MAX_CALL_BYTES};
use crate::shard::traffic::Traffic;
use crate::stats::Incident;

/// A client by its lane, and its place there.
pub(super) type ClientAt = (usize, usize);

impl Wire {
    #[inline]
    pub(in crate::shard) fn client_of(&mut self, link: LinkId) -> &mut Client {
        let Link { lane, client, .. } = self.links[link];
        &mut self.lanes[lane].clients[client]
    }

    /// The next of the client's links that can take a call now, and that `suits`.
    fn link_with_room(
        &mut self,
        at: ClientAt,
        suits: impl Fn(LinkId, &Link) -> bool,
    ) -> Option<LinkId> {
        let client = &mut self.lanes[at.0].clients[at.1];
        for _ in 0..client.links.len() {
            let (id, depth) = (client.links[client.turn], self.plan.depth);
            let link = &self.links[id];
            let has_room = link.in_flight < depth && link.batch_has_room(0);
            if link.state == LinkState::Up && has_room && suits(id, link) {
                return Some(id);
            }
            client.turn = (client.turn + 1) % client.links.len();
        }
        None
    }

    fn link_with_slot(&mut self, at: ClientAt) -> Option<LinkId> {
        self.link_with_room(at, |_, link| link.sessions.free_slots() > 0)
    }

    /// Stages `call`, or else one that no source waits for.
    fn send_step(
        &mut self,
        (id, now_ns): (LinkId, u64),
        (leg, call): (Leg, Option<Call>),
        operations: impl FnOnce(&mut Compound<'_, '_>, &Client),
    ) {
        let link = &mut self.links[id];
        let lane = &mut self.lanes[link.lane];
        lane.open_calls += usize::from(call.is_none());
        lane.control_calls += usize::from(call.is_none());
        let call = call.unwrap_or(Call { due_ns: now_ns, sent_ns: now_ns, ..Call::default() });
        let xid = self.calls.insert(Call { link: id as u32, leg, ..call });
        if link.batch.is_empty() && !link.is_sending {
            self.to_flush.push(id);
        }
        link.in_flight += 1;
        self.supplies.steps_sent[leg.step as usize] += 1;
        let (leg, client) =
            (&mut self.calls.get(xid).expect("just inserted").leg, &lane.clients[link.client]);
        let is_cached = leg.step != Step::Renew;
        link.encode_compound(&lane.header, (xid, leg), (is_cached, 0), |it| operations(it, client));
    }

    /// Sends what each client has to, before the sources' calls take the room.
    #[cold]
    pub(in crate::shard) fn serve_clients(&mut self, now_ns: u64) {
        (self.supplies.has_control_work, self.control_ns) = (false, u64::MAX);
        for lane in 0..self.lanes.len() {
            for index in 0..self.lanes[lane].clients.len() {
                let at = (lane, index);
                let is_done = self.release(at, now_ns).and(self.negotiate(at, now_ns));
                // What found no room is tried again after the next event, which may have made some.
                self.supplies.has_control_work |= is_done.is_none();
                let Client { resume_ns, renew_ns, .. } = self.lanes[lane].clients[index];
                let later = [resume_ns, renew_ns].into_iter().filter(|&time_ns| time_ns > now_ns);
                self.control_ns = later.fold(self.control_ns, u64::min);
            }
        }
    }

    /// `None` if there was no room for all.
    fn release(&mut self, at: ClientAt, now_ns: u64) -> Option<()> {
        loop {
            let client = &mut self.lanes[at.0].clients[at.1];
            if self.goal > Goal::Serve
                && client.releases.unsent.is_empty()
                && let Some((handle, state)) = client.opens.shed()
            {
                client.releases.add(Step::Close, handle, state);
            }
            let may_send = client.is_ready && client.resume_ns <= now_ns;
            let Some(&key) = client.releases.unsent.front().filter(|_| may_send) else {
                return Some(());
            };
            let id = self.link_with_slot(at)?;
            let releases = &mut self.client_of(id).releases;
            releases.unsent.pop_front();
            let release = &mut releases.all[key as usize];
            let (create, step, handle, state) =
                (release.create.take(), release.step, release.handle, release.state);
            let leg = Leg {
                step: if create.is_some() { Step::CloseCreated } else { step },
                item: key,
                ..Leg::default()
            };
            self.send_step((id, now_ns), (leg, create), |compound, _| match step {
                Step::ReturnDelegation => compound.return_delegation(handle.bytes(), state),
                _ => compound.close(handle.bytes(), state),
            });
        }
    }

    /// Takes the next step towards the goal. `None` if there was no room for it.
    fn negotiate(&mut self, at: ClientAt, now_ns: u64) -> Option<()> {
        let client = &mut self.lanes[at.0].clients[at.1];
        if client.is_negotiating || client.resume_ns > now_ns {
            return Some(());
        }
        let is_leaving = self.goal == Goal::Leave && client.purge != Purge::UnderWay;
        if is_leaving {
            for &id in &client.links {
                self.links[id]
                    .sessions
                    .retire_all(|ended| client.ended_sessions.push_back(Ended::new(ended, id)));
            }
        }
        let has_slots = client.links.iter().any(|&id| self.links[id].sessions.allowed_slots() > 0);
        let (any, ended) = (|_, _: &Link| true, client.ended_sessions.front().copied());
        let (step, id) = match (client.id, ended) {
            (None, _) if is_leaving => return Some(()),
            (None, _) => (Step::ExchangeId, self.link_with_room(at, any)?),
            (_, Some(Ended { link, needs_binding, .. })) => {
                let is_down = self.links[link].state != LinkState::Up;
                let step = if needs_binding { Step::BindConnection } else { Step::DestroySession };
                (step, self.link_with_room(at, |id, _| id == link || is_down)?)
            }
            _ if is_leaving => (Step::DestroyClient, self.link_with_room(at, any)?),
            _ if has_slots && !client.is_ready => (Step::ReclaimComplete, self.link_with_slot(at)?),
            _ if has_slots && client.renew_ns <= now_ns => (Step::Renew, self.link_with_slot(at)?),
            _ if !client.wants_sessions && !client.was_refused => return Some(()),
            _ => match self.link_to_grow(at, now_ns)? {
                Some(id) => (Step::CreateSession, id),
                None => return Some(()),
            },
        };
        let slots = self.links[id].sessions.lacking_slots(self.plan.depth) as u32;
        self.client_of(id).is_negotiating = true;
        let leg = Leg { step, ..Leg::default() };
        self.send_step((id, now_ns), (leg, None), |compound, client| {
            match (step, client.id, ended) {
                (Step::ExchangeId, ..) => compound.exchange_id(&client.owner, client.verifier),
                (Step::CreateSession, Some(id), _) => {
                    compound.create_session(id, Channel { slots, ..client.channel })
                }
                (Step::ReclaimComplete, ..) => compound.reclaim_complete(),
                (Step::BindConnection, _, Some(ended)) => compound.bind_connection(ended.session),
                (Step::DestroySession, _, Some(ended)) => compound.destroy_session(ended.session),
                (Step::DestroyClient, ..) => compound.destroy_client(client.number()),
                _ => {}
            }
        });
        Some(())
    }

    /// A link that should ask for a further session, if any should. `None` if it has no room to.
    fn link_to_grow(&mut self, at: ClientAt, now_ns: u64) -> Option<Option<LinkId>> {
        let depth = self.plan.depth;
        let lacks =
            |link: &Link| link.state == LinkState::Up && link.sessions.lacking_slots(depth) > 0;
        let may_ask = |link: &Link| lacks(link) && link.sessions.refused_until_ns <= Some(now_ns);
        let client = &mut self.lanes[at.0].clients[at.1];
        let links = || client.links.iter().map(|&id| &self.links[id]).filter(|link| lacks(link));
        let waits = links().filter_map(|link| link.sessions.refused_until_ns);
        self.control_ns = waits.filter(|&time_ns| time_ns > now_ns).fold(self.control_ns, u64::min);
        let is_wanted = links().any(may_ask);
        client.wants_sessions = links().any(|link| link.sessions.refused_until_ns.is_none());
        client.was_refused = links().any(|link| link.sessions.refused_until_ns.is_some());
        if is_wanted {
            self.link_with_room(at, |_, link| may_ask(link)).map(Some)
        } else {
            Some(None)
        }
    }

    /// Transfers were sized by the session that mounted, so one with less room can't be used.
    fn suits_the_load(&mut self, link: LinkId, granted: Channel) -> bool {
        let longest_bytes =
            self.plan.max_reply_bytes().max(self.plan.write_bytes + MAX_CALL_BYTES) as u32;
        let asked = self.client_of(link).channel;
        granted.max_operations >= Channel::OPERATIONS_NEEDED
            && granted.max_call_bytes >= asked.max_call_bytes.min(longest_bytes)
            && granted.max_reply_bytes >= asked.max_reply_bytes.min(longest_bytes)
    }

    pub(super) fn end_session(&mut self, link: LinkId, session: SessionId) {
        let client = self.client_of(link);
        if client.id.is_some() {
            client.ended_sessions.push_back(Ended::new(session, link));
        }
        self.supplies.has_control_work = true;
    }

    /// How many calls the slots allow in flight. A link that is only recovering is not held to account.
    pub(in crate::shard) fn usable_slots(&self) -> usize {
        let usable = |link: &Link| match link.sessions.refused_until_ns {
            None if link.sessions.lacking_slots(self.plan.depth) > 0 => self.plan.depth,
            _ => link.sessions.allowed_slots().min(self.plan.depth),
        };
        self.links.iter().map(usable).sum()
    }

    /// Why a lane can send nothing, if it can't.
    pub(in crate::shard) fn lack_of_sessions(&self, lane: usize) -> Option<String> {
        let has_slots = |&id: &LinkId| self.links[id].sessions.allowed_slots() > 0;
        let clients = &self.lanes[lane].clients;
        if clients.iter().any(|client| client.is_ready && client.links.iter().any(has_slots)) {
            return None;
        }
        Some(match clients.first()?.last_refusal {
            Some(status) => format!("the server grants no session: {status}"),
            None => "the server grants no session".to_owned(),
        })
    }
}

impl<C: Codec, S: Source> Traffic<'_, C, S> {
    /// Takes the results of a call that `negotiate` sent, from after its SEQUENCE.
    pub(super) fn take_negotiation(
        &mut self,
        (id, now_ns): (LinkId, u64),
        step: Step,
        results: &mut Results<'_>,
    ) -> Result<(), Malformed> {
        let status = match step {
            Step::ExchangeId => match results.client_id()? {
                Ok(client_id) => {
                    self.wire.client_of(id).id = Some(client_id);
                    Status::OK
                }
                Err(status) => status,
            },
            Step::CreateSession => match results.granted()? {
                Ok(granted) if !self.wire.suits_the_load(id, granted.channel) => {
                    self.wire.end_session(id, granted.session);
                    Status::REQ_TOO_BIG
                }
                Ok(granted) => {
                    let sessions = &mut self.wire.links[id].sessions;
                    sessions.add(granted);
                    sessions.refused_until_ns = None;
                    Status::OK
                }
                Err(status) => status,
            },
            _ => results.status(),
        };
        self.end_negotiation((id, now_ns), step, Some(status));
        Ok(())
    }

    /// There is no `status` if the call got no usable reply, or never ran.
    pub(super) fn end_negotiation(
        &mut self,
        (id, now_ns): (LinkId, u64),
        step: Step,
        status: Option<Status>,
    ) {
        self.wire.supplies.has_control_work = true;
        let client = self.wire.client_of(id);
        client.is_negotiating = false;
        let is_settled = status.is_some_and(|status| status != Status::JUKEBOX);
        client.last_refusal = status.filter(|&status| status != Status::OK).or(client.last_refusal);
        match (step, status) {
            (Step::CreateSession, Some(status)) => self.end_create_session(id, status, now_ns),
            (Step::ExchangeId | Step::Renew, Some(Status::OK)) => {}
            (Step::ReclaimComplete, _) if is_settled => {
                (client.is_ready, client.failures) = (true, 0);
                for index in 0..client.links.len() {
                    let link = self.wire.client_of(id).links[index];
                    self.wire.offer(link, now_ns);
                }
            }
            (Step::BindConnection | Step::DestroySession, _) => {
                let needs_binding = status == Some(Status::CONN_NOT_BOUND_TO_SESSION);
                let is_over = step == Step::DestroySession && is_settled && !needs_binding;
                let ended = client.ended_sessions.pop_front();
                if let Some(ended) = ended.filter(|_| !is_over) {
                    client.retry_ending(Ended { link: id, needs_binding, ..ended });
                    if !is_settled {
                        client.resume_ns = now_ns + client.next_wait_ns();
                    }
                }
            }
            (Step::DestroyClient, Some(Status::CLIENTID_BUSY))
                if client.purge == Purge::Unneeded =>
            {
                client.purge = Purge::UnderWay;
                client.start_over();
            }
            (Step::DestroyClient, _) if is_settled => client.id = None,
            _ => client.resume_ns = now_ns + client.next_wait_ns(),
        }
    }

    /// Servers differ on whether a refusal uses up its sequence number, so it is taken to have, and
    /// the number comes back down for as long as the server finds it misordered.
    fn end_create_session(&mut self, id: LinkId, status: Status, now_ns: u64) {
        let client = self.wire.client_of(id);
        if client.purge == Purge::UnderWay {
            client.purge = Purge::Tried;
        }
        let Some(client_id) = &mut client.id else { return };
        match status {
            Status::OK => {
                client_id.sequence = client_id.sequence.wrapping_add(1);
                (client.failures, client.doubtful_refusals) = (0, 0);
            }
            Status::SEQ_MISORDERED if client.doubtful_refusals > 0 => {
                client_id.sequence = client_id.sequence.wrapping_sub(1);
                client.doubtful_refusals -= 1;
            }
            Status::STALE_CLIENTID | Status::SEQ_MISORDERED => {
                client.start_over();
                client.resume_ns = now_ns + client.next_wait_ns();
                for index in 0..client.links.len() {
                    let link = self.wire.client_of(id).links[index];
                    self.wire.links[link].sessions.retire_all(drop);
                }
                self.note(Incident::ClientLost);
            }
            _ => {
                client_id.sequence = client_id.sequence.wrapping_add(1);
                client.doubtful_refusals += 1;
                client.ended_sessions.append(&mut client.lingering_sessions);
                let retry_ns = now_ns + client.next_wait_ns();
                // The answer would be the same for the other links.
                for index in 0..client.links.len() {
                    let link = self.wire.client_of(id).links[index];
                    let sessions = &mut self.wire.links[link].sessions;
                    if sessions.lacking_slots(self.wire.plan.depth) > 0 {
                        sessions.refused_until_ns = Some(retry_ns);
                    }
                }
            }
        }
    }
}
