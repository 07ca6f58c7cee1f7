//! Sending a client's own calls, and those that make and end its sessions.

use nfsload_rpc::fs::Status;
use nfsload_rpc::nfs41::{Channel, ClientId, Granted, Results, SessionId};
use nfsload_rpc::xdr::Malformed;

use super::Nfs4;
use super::call::{Call, Kind, control_call};
use super::client::{Client, EndedSession, MAX_TRIES, Purge, wait_ns};
use super::sessions::MAX_SLOTS;
use crate::protocol::{Goal, Rpc};
use crate::settings::Settings;
use crate::stats::Incident;

/// A client gives up once it has had to recover this often with no call getting through.
const MAX_RECOVERIES: u32 = 10;

impl Nfs4 {
    #[cold]
    pub(super) fn serve_clients(&mut self, rpc: &mut impl Rpc<Self>, now_ns: u64) {
        (self.has_work, self.wake_ns) = (false, u64::MAX);
        for index in 0..self.clients.len() {
            self.take_unnamed(index, rpc, now_ns);
            self.clients[index].go_on_with_bulk_return();
            if self.goal == Goal::EndSetUp {
                self.clients[index].close_transients();
            }
            let outcomes = [
                self.send_in_doubt(index, rpc, now_ns),
                self.send_scan(index, rpc, now_ns),
                self.send_releases(index, rpc, now_ns),
                self.negotiate(index, rpc, now_ns),
            ];
            // What found no room is tried again after the next event, which may have made some.
            self.has_work |= outcomes.contains(&None);
            let client = &self.clients[index];
            let times = (client.in_doubt.iter().map(|it| it.0))
                .chain(client.releases.delayed.iter().map(|it| it.0))
                .chain([client.resume_ns, client.renew_ns, client.ask_again_ns]);
            self.wake_ns = times.filter(|&time_ns| time_ns > now_ns).fold(self.wake_ns, u64::min);
        }
    }

    /// Takes the next step towards the goal. `None` if there was no room for it.
    fn negotiate(&mut self, index: usize, rpc: &mut impl Rpc<Self>, now_ns: u64) -> Option<()> {
        let client = &mut self.clients[index];
        if client.is_negotiating || client.resume_ns > now_ns {
            return Some(());
        }
        let is_leaving = self.goal == Goal::Leave && client.purge != Purge::UnderWay;
        // NFSv4.0 has no call for either of these, nor has a data server one for the second.
        if is_leaving && client.minor == 0 {
            client.start_over(false);
            return Some(());
        }
        let reclaims_silently = client.minor == 0 || client.is_of_a_data_server();
        if reclaims_silently
            && !client.is_ready
            && client.sessions.live() > 0
            && client.scan.is_none()
        {
            (client.is_ready, client.failures, self.has_work) = (true, 0, true);
        }
        if is_leaving {
            let Client { sessions, ended_sessions, .. } = client;
            sessions.retire_all(|ended| ended_sessions.push_back(EndedSession::new(ended)));
        }
        let (live, has_room) = (client.sessions.live(), |id| rpc.has_room(id));
        let may_ask = client.refusals < MAX_TRIES && client.ask_again_ns <= now_ns;
        let wants_session = live == 0 || (live < client.wanted_sessions && may_ask);
        let (kind, id) = match (client.id, client.ended_sessions.front().copied()) {
            (None, _) if is_leaving => return Some(()),
            (None, _) => (Kind::ExchangeId, client.pick(has_room)?),
            (_, Some(EndedSession { connection, needs_binding, .. })) => {
                let kind = if needs_binding { Kind::BindConnection } else { Kind::DestroySession };
                let suits = |id| has_room(id) && (id == connection || !rpc.is_up(connection));
                (kind, client.pick(suits)?)
            }
            // A session ends with its last call, and a client can't be destroyed before.
            _ if is_leaving && client.sessions.taken_slots() > 0 => return None,
            _ if is_leaving => (Kind::DestroyClient, client.pick(has_room)?),
            _ if live > 0 && !client.is_ready && client.scan.is_none() => {
                (Kind::ReclaimComplete, client.pick_with_slot(has_room)?)
            }
            _ if live > 0 && client.unbound.is_some() => {
                (Kind::BindBackChannel, client.pick(has_room)?)
            }
            _ if live > 0 && client.renew_ns <= now_ns => {
                (Kind::Renew, client.pick_with_slot(has_room)?)
            }
            _ if wants_session && client.sessions.can_grow() => {
                (Kind::CreateSession, client.pick(has_room)?)
            }
            _ => return Some(()),
        };
        client.is_negotiating = true;
        rpc.send(self, control_call(id, kind, 0, now_ns), now_ns);
        Some(())
    }

    /// Reads the results of a call that `negotiate` sent, from after its SEQUENCE.
    pub(super) fn read_negotiation(
        &mut self,
        call: &Call,
        results: &mut Results<'_>,
    ) -> Result<Status, Malformed> {
        let (id, longest_bytes) = (call.connection(), self.longest_bytes);
        let client = self.client_of(id);
        let outcome = match call.state.kind {
            Kind::ExchangeId if client.minor == 0 => {
                results.unconfirmed_client_id()?.map(|(id, confirmation)| {
                    (client.id, client.confirmation) =
                        (Some(ClientId { id, sequence: 0 }), confirmation);
                })
            }
            Kind::CreateSession if client.minor == 0 => {
                let granted = Granted { session: SessionId::default(), channel: client.channel };
                let count = if results.status() == Status::OK {
                    client.window.div_ceil(MAX_SLOTS as usize)
                } else {
                    0
                };
                (0..count.min(Settings::MAX_SESSIONS))
                    .for_each(|_| client.sessions.add(granted, id));
                return Ok(results.status());
            }
            Kind::ExchangeId => results.client_id()?.map(|it| client.id = Some(it)),
            Kind::CreateSession => results.granted()?.and_then(|granted| {
                // Transfers were sized by the session that mounted, so one with less room is no use.
                let (asked, channel) = (client.channel, granted.channel);
                if channel.max_operations < Channel::OPERATIONS_NEEDED
                    || channel.max_call_bytes < asked.max_call_bytes.min(longest_bytes)
                    || channel.max_reply_bytes < asked.max_reply_bytes.min(longest_bytes)
                {
                    client.ended_sessions.push_back(EndedSession::new((granted.session, id)));
                    return Err(Status::REQ_TOO_BIG);
                }
                client.sessions.add(granted, id);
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
        let is_of_a_data_server = client.is_of_a_data_server();
        let is_settled = status.is_some_and(|status| status != Status::JUKEBOX);
        client.last_refusal = status.filter(|&status| status != Status::OK).or(client.last_refusal);
        match (kind, status) {
            (Kind::CreateSession, Some(status)) => {
                client.end_create_session(status, rpc, now_ns);
                // Unlike RECLAIM_COMPLETE elsewhere, no call follows that would start the count.
                client.renew_ns = client.renew_ns.min(now_ns + client.renewal_gap_ns);
                let (recoveries, lane, cause) =
                    (client.recoveries, client.lane, client.last_refusal);
                self.fewest_slots = self.fewest_slots.min(self.usable_slots());
                if recoveries >= MAX_RECOVERIES && !is_of_a_data_server {
                    let cause = cause.map_or(String::new(), |status| format!(": {status}"));
                    let reason = format!(
                        "the server has lost this client's state {recoveries} times with no call \
                         getting through{cause}"
                    );
                    self.failure = Some((lane, reason));
                }
            }
            (Kind::ExchangeId, Some(Status::OK)) => {}
            (Kind::Renew, Some(Status::OK)) => client.renew_ns = now_ns + client.renewal_gap_ns,
            (Kind::Renew, Some(status @ (Status::STALE_CLIENTID | Status::EXPIRED))) => {
                client.lose_lease(call, status, rpc, now_ns);
            }
            (Kind::BindBackChannel, _) if is_settled => client.unbound = None,
            (Kind::ReclaimComplete, _) if is_settled => {
                // The server may have restarted once more meanwhile.
                (client.is_ready, client.failures) = (client.scan.is_none(), 0);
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
                if client.purge == Purge::Unneeded && !is_of_a_data_server =>
            {
                client.purge = Purge::UnderWay;
                client.start_over(true);
            }
            (Kind::DestroyClient, _) if is_settled => client.id = None,
            (Kind::ExchangeId, Some(_)) => {
                rpc.note(Incident::SessionRefused);
                client.back_off(now_ns);
            }
            _ => client.back_off(now_ns),
        }
    }
}

impl Client {
    /// Servers differ on whether a refusal uses up its sequence number, so it is taken to have, and
    /// the number comes back down for as long as the server finds it misordered.
    fn end_create_session(&mut self, status: Status, rpc: &mut impl Rpc<Nfs4>, now_ns: u64) {
        if self.purge == Purge::UnderWay {
            self.purge = Purge::Tried;
        }
        let live = self.sessions.live();
        let Some(id) = &mut self.id else { return };
        match status {
            Status::OK => {
                id.sequence = id.sequence.wrapping_add(1);
                (self.failures, self.doubtful_refusals, self.refusals) = (0, 0, 0);
                self.recoveries += u32::from(live == 1);
            }
            Status::SEQ_MISORDERED if self.doubtful_refusals > 0 => {
                id.sequence = id.sequence.wrapping_sub(1);
                self.doubtful_refusals -= 1;
            }
            // While a session lives, this is how FreeBSD refuses a second. If the client is really
            // gone, that session's next call shows it.
            Status::STALE_CLIENTID | Status::SEQ_MISORDERED if live == 0 => {
                // A restarted server needs the old verifier. If that has not helped, it is the cause.
                self.start_over(status == Status::SEQ_MISORDERED || self.recoveries > 0);
                self.slow_recovery(now_ns);
                self.recoveries += 1;
                rpc.note(Incident::ClientLost);
            }
            _ => {
                id.sequence = id.sequence.wrapping_add(1);
                self.doubtful_refusals += 1;
                self.ended_sessions.append(&mut self.lingering_sessions);
                self.refusals = self.refusals.saturating_add(1);
                self.ask_again_ns = now_ns + wait_ns(self.refusals);
                if live == 0 {
                    self.back_off(now_ns);
                }
                rpc.note(Incident::SessionRefused);
            }
        }
    }

    /// The first recovery starts at once. Each further one with no call between waits longer.
    pub(super) fn slow_recovery(&mut self, now_ns: u64) {
        if self.recoveries > 0 {
            self.resume_ns = now_ns + wait_ns(self.recoveries);
        }
    }
}
