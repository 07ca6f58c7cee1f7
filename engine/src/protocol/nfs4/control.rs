//! A client's own calls: making and ending sessions, renewing the lease, and giving state back.

use nfsload_rpc::fs::Status;
use nfsload_rpc::nfs41::{Channel, Results, SessionId};
use nfsload_rpc::xdr::Malformed;
use nfsload_workload::Ticket;

use super::Nfs4;
use super::call::{Call, CallState, Kind};
use super::client::{Client, EndedSession, Purge};
use crate::protocol::{Goal, Purpose, Rpc};
use crate::stats::Incident;
use crate::transport::ConnectionId;

fn control_call(connection: ConnectionId, state: CallState, now_ns: u64) -> Call {
    Call { state, ..Call::new(Ticket::default(), Purpose::Control, connection, now_ns) }
}

impl Nfs4 {
    #[cold]
    pub(super) fn serve_clients(&mut self, rpc: &mut impl Rpc<Self>, now_ns: u64) {
        (self.has_work, self.wake_ns) = (false, u64::MAX);
        for index in 0..self.clients.len() {
            let is_done = self.release(index, rpc, now_ns).and(self.negotiate(index, rpc, now_ns));
            // What found no room is tried again after the next event, which may have made some.
            self.has_work |= is_done.is_none();
            let Client { resume_ns, renew_ns, .. } = self.clients[index];
            let later = [resume_ns, renew_ns].into_iter().filter(|&time_ns| time_ns > now_ns);
            self.wake_ns = later.fold(self.wake_ns, u64::min);
        }
    }

    /// `None` if there was no room for all.
    fn release(&mut self, index: usize, rpc: &mut impl Rpc<Self>, now_ns: u64) -> Option<()> {
        let is_closing = self.is_closing();
        loop {
            let client = &mut self.clients[index];
            if is_closing
                && client.releases.unsent.is_empty()
                && let Some((handle, stateid)) = client.opens.shed()
            {
                client.releases.add(Kind::Close, handle, stateid);
            }
            let may_send = client.is_ready && client.resume_ns <= now_ns;
            let Some(&item) = client.releases.unsent.front().filter(|_| may_send) else {
                return Some(());
            };
            let id = client.pick(|id| rpc.has_room(id) && self.sessions[id].free_slots() > 0)?;
            client.releases.unsent.pop_front();
            let release = &mut client.releases.all[item as usize];
            let state = |kind| CallState { kind, item, ..CallState::default() };
            let call = match release.create.take() {
                Some(call) => {
                    Call { connection: id as u32, state: state(Kind::CloseCreated), ..call }
                }
                None => control_call(id, state(release.kind), now_ns),
            };
            rpc.send(self, call, now_ns);
        }
    }

    /// Takes the next step towards the goal. `None` if there was no room for it.
    fn negotiate(&mut self, index: usize, rpc: &mut impl Rpc<Self>, now_ns: u64) -> Option<()> {
        let client = &mut self.clients[index];
        if client.is_negotiating || client.resume_ns > now_ns {
            return Some(());
        }
        let is_leaving = self.goal == Goal::Leave && client.purge != Purge::UnderWay;
        if is_leaving {
            for &id in &client.connections {
                let end = |session| client.ended_sessions.push_back(EndedSession::new(session, id));
                self.sessions[id].retire_all(end);
            }
        }
        let has_slots = self.has_slots(&self.clients[index]);
        let client = &mut self.clients[index];
        let has_room = |id| rpc.has_room(id);
        let has_slot = |id| has_room(id) && self.sessions[id].free_slots() > 0;
        let (kind, id) = match (client.id, client.ended_sessions.front().copied()) {
            (None, _) if is_leaving => return Some(()),
            (None, _) => (Kind::ExchangeId, client.pick(has_room)?),
            (_, Some(EndedSession { connection, needs_binding, .. })) => {
                let kind = if needs_binding { Kind::BindConnection } else { Kind::DestroySession };
                (
                    kind,
                    client
                        .pick(|id| has_room(id) && (id == connection || !rpc.is_up(connection)))?,
                )
            }
            _ if is_leaving => (Kind::DestroyClient, client.pick(has_room)?),
            _ if has_slots && !client.is_ready => (Kind::ReclaimComplete, client.pick(has_slot)?),
            _ if has_slots && client.renew_ns <= now_ns => (Kind::Renew, client.pick(has_slot)?),
            _ if !client.wants_sessions && !client.was_refused => return Some(()),
            _ => match self.connection_to_grow(index, rpc, now_ns)? {
                Some(id) => (Kind::CreateSession, id),
                None => return Some(()),
            },
        };
        self.clients[index].is_negotiating = true;
        rpc.send(
            self,
            control_call(id, CallState { kind, ..CallState::default() }, now_ns),
            now_ns,
        );
        Some(())
    }

    /// A connection that should ask for a further session, if any should. `None` if it has no room to.
    fn connection_to_grow(
        &mut self,
        index: usize,
        rpc: &impl Rpc<Self>,
        now_ns: u64,
    ) -> Option<Option<ConnectionId>> {
        let lacks = |&id: &usize| rpc.is_up(id) && self.sessions[id].lacking_slots(self.depth) > 0;
        let refusal = |id: usize| self.sessions[id].refused_until_ns;
        let may_ask = |id| lacks(&id) && refusal(id) <= Some(now_ns);
        let client = &mut self.clients[index];
        let refusals = || client.connections.iter().copied().filter(lacks).map(refusal);
        let later = refusals().flatten().filter(|&time_ns| time_ns > now_ns);
        self.wake_ns = later.fold(self.wake_ns, u64::min);
        client.wants_sessions = refusals().any(|until_ns| until_ns.is_none());
        client.was_refused = refusals().any(|until_ns| until_ns.is_some());
        match client.connections.iter().any(|&id| may_ask(id)) {
            true => client.pick(|id| rpc.has_room(id) && may_ask(id)).map(Some),
            false => Some(None),
        }
    }

    /// Transfers were sized by the session that mounted, so one with less room can't be used.
    fn suits_the_load(&mut self, connection: ConnectionId, granted: Channel) -> bool {
        let asked = self.client_of(connection).channel;
        granted.max_operations >= Channel::OPERATIONS_NEEDED
            && granted.max_call_bytes >= asked.max_call_bytes.min(self.longest_bytes)
            && granted.max_reply_bytes >= asked.max_reply_bytes.min(self.longest_bytes)
    }

    pub(super) fn end_session(&mut self, connection: ConnectionId, session: SessionId) {
        let client = self.client_of(connection);
        if client.id.is_some() {
            client.ended_sessions.push_back(EndedSession::new(session, connection));
        }
        self.has_work = true;
    }

    /// Reads the results of a call that `negotiate` sent, from after its SEQUENCE.
    pub(super) fn read_negotiation(
        &mut self,
        call: &Call,
        results: &mut Results<'_>,
    ) -> Result<Status, Malformed> {
        let id = call.connection();
        let outcome = match call.state.kind {
            Kind::ExchangeId => results.client_id()?.map(|it| self.client_of(id).id = Some(it)),
            Kind::CreateSession => results.granted()?.and_then(|granted| {
                if !self.suits_the_load(id, granted.channel) {
                    self.end_session(id, granted.session);
                    return Err(Status::REQ_TOO_BIG);
                }
                self.sessions[id].add(granted);
                Ok(())
            }),
            _ => return Ok(results.status()),
        };
        Ok(outcome.err().unwrap_or(Status::OK))
    }

    /// There is no `status` if the call got no usable reply, or never ran.
    pub(super) fn end_negotiation(
        &mut self,
        call: &Call,
        status: Option<Status>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let (id, kind) = (call.connection(), call.state.kind);
        self.has_work = true;
        let client = self.client_of(id);
        client.is_negotiating = false;
        let is_settled = status.is_some_and(|status| status != Status::JUKEBOX);
        client.last_refusal = status.filter(|&status| status != Status::OK).or(client.last_refusal);
        match (kind, status) {
            (Kind::CreateSession, Some(status)) => self.end_create_session(id, status, rpc, now_ns),
            (Kind::ExchangeId | Kind::Renew, Some(Status::OK)) => {}
            (Kind::ReclaimComplete, _) if is_settled => {
                (client.is_ready, client.failures) = (true, 0);
                client.connections.iter().for_each(|&id| rpc.wake(id, now_ns));
            }
            (Kind::BindConnection | Kind::DestroySession, _) => {
                let needs_binding = status == Some(Status::CONN_NOT_BOUND_TO_SESSION);
                let is_over = kind == Kind::DestroySession && is_settled && !needs_binding;
                let ended = client.ended_sessions.pop_front();
                if let Some(ended) = ended.filter(|_| !is_over) {
                    client.retry_ending(EndedSession { connection: id, needs_binding, ..ended });
                    if !is_settled {
                        client.back_off(now_ns);
                    }
                }
            }
            (Kind::DestroyClient, Some(Status::CLIENTID_BUSY))
                if client.purge == Purge::Unneeded =>
            {
                client.purge = Purge::UnderWay;
                client.start_over();
            }
            (Kind::DestroyClient, _) if is_settled => client.id = None,
            _ => client.back_off(now_ns),
        }
    }

    /// Servers differ on whether a refusal uses up its sequence number, so it is taken to have, and
    /// the number comes back down for as long as the server finds it misordered.
    fn end_create_session(
        &mut self,
        id: ConnectionId,
        status: Status,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let client = &mut self.clients[self.sessions[id].client];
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
                client.back_off(now_ns);
                client.connections.iter().for_each(|&id| self.sessions[id].retire_all(drop));
                rpc.note(Incident::ClientLost);
            }
            _ => {
                client_id.sequence = client_id.sequence.wrapping_add(1);
                client.doubtful_refusals += 1;
                client.ended_sessions.append(&mut client.lingering_sessions);
                let retry_ns = now_ns + client.next_wait_ns();
                // The answer would be the same for the other connections.
                for &id in &client.connections {
                    let sessions = &mut self.sessions[id];
                    if sessions.lacking_slots(self.depth) > 0 {
                        sessions.refused_until_ns = Some(retry_ns);
                    }
                }
            }
        }
    }
}
