//! What the server holds for its clients, for as long as their leases last.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::time::{Duration, Instant};

use nfsload_rpc::fs::Status;

use super::Params;
use super::back_channel::{BackChannel, Subject};
use super::channel::{Channel, SessionId};
use super::error::*;
use super::state::{Name, StateId, StateOwner, StateTable};
use crate::Config;
use crate::backend::{Handle, Outcome};
use crate::counts::PnfsCounts;
use crate::headroom::{Headroom, Use};

/// With these, no client can make the server's memory grow without end.
const MAX_CLIENTS: usize = 1 << 14;
const MAX_TOTAL_SLOTS: usize = 1 << 18;
const MAX_TOTAL_STATES: usize = 1 << 21;
/// About what a client or an open takes.
const STATE_BYTES: u64 = 512;
/// Leases are ended in batches, since that takes a walk over all of them.
const SWEEP_GAP: Duration = Duration::from_millis(100);

/// How much NFSv4.1 state a server holds.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct StateCounts {
    pub clients: usize,
    pub sessions: usize,
    pub opens: usize,
    pub delegations: usize,
    pub revoked: usize,
}

/// Whose client one is. The same owner may be a client in each.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Realm {
    /// NFSv4.0.
    Sessionless,
    /// The metadata server, or one without pNFS.
    Sessions,
    DataServer(usize),
}

pub(super) struct Client {
    pub realm: Realm,
    owner: Vec<u8>,
    verifier: u64,
    /// Whether it has had a session, or a SETCLIENTID_CONFIRM.
    is_confirmed: bool,
    /// That of its last CREATE_SESSION, and what came of it.
    sequence: u32,
    last_created: Outcome<(SessionId, Channel)>,
    has_reclaimed: bool,
    expiry: Duration,
    pub states: StateTable,
    /// What it asked to hear about devices.
    pub notifications: u32,
    /// Part of its device IDs, since one that was deleted must never come back.
    pub device_generation: u32,
}

#[derive(Clone, Default)]
pub(super) struct Slot {
    /// That of its last call, if it has had one.
    pub sequence: Option<u32>,
    /// Empty unless the call asked for it to be kept.
    pub reply: Vec<u8>,
}

pub(super) struct Session {
    pub client: u64,
    pub channel: Channel,
    pub slots: Vec<Slot>,
    pub target_highest_slot: u32,
    pub minor_version: u32,
    pub back: BackChannel,
}

pub(crate) struct Clients {
    pub(super) clients: BTreeMap<u64, Client>,
    pub(super) sessions: BTreeMap<SessionId, Session>,
    total_slots: usize,
    total_states: usize,
    /// The last given to a client, a session or a stateid. None is given twice.
    number: u64,
    /// Those up to this one are from before the last restart.
    number_at_start: u64,
    hasher: RandomState,
    lease: Duration,
    grace: Duration,
    delegates: bool,
    /// None once a simulation sets the time.
    started: Option<Instant>,
    now: Duration,
    grace_end: Duration,
    next_sweep: Duration,
    pub(super) headroom: Headroom,
    /// Those that are sums of events.
    pub(super) counts: PnfsCounts,
    /// The session and the XID of the last callback.
    pub(super) last_called: SessionId,
    pub(super) last_xid: u32,
}

impl Clients {
    pub(crate) fn new(config: &Config, params: &Params, headroom: Headroom) -> Self {
        Self {
            clients: BTreeMap::new(),
            sessions: BTreeMap::new(),
            total_slots: 0,
            total_states: 0,
            number: params.identity >> 1,
            number_at_start: params.identity >> 1,
            hasher: RandomState::new(),
            lease: Duration::from_secs(params.lease_seconds.into()),
            grace: config.grace_time,
            delegates: config.grants_delegations,
            started: Some(Instant::now()),
            now: Duration::ZERO,
            grace_end: config.grace_time,
            next_sweep: Duration::ZERO,
            headroom,
            counts: PnfsCounts::default(),
            last_called: SessionId::default(),
            last_xid: 0,
        }
    }

    /// Reads the clock, and forgets the clients whose leases have run out.
    pub(crate) fn tick(&mut self) {
        self.now = self.started.map_or(self.now, |started| started.elapsed());
        if self.now >= self.next_sweep {
            let now = self.now;
            self.remove_clients(|_, client| client.expiry <= now);
            let expiries = self.clients.values().map(|client| client.expiry);
            self.next_sweep = expiries.fold(now + self.lease, Duration::min).max(now + SWEEP_GAP);
        }
    }

    pub(crate) fn set_clock(&mut self, now: Duration) {
        (self.started, self.now) = (None, now);
        self.tick();
    }

    pub(crate) fn restart(&mut self) {
        self.remove_clients(|_, _| true);
        self.number_at_start = self.number;
        self.grace_end = self.now.saturating_add(self.grace);
    }

    pub(crate) fn revoke_states(&mut self) {
        self.clients.values_mut().for_each(|client| client.states.revoke_all());
        self.total_states = self.clients.values().map(|client| client.states.len()).sum();
    }

    pub(crate) fn state_counts(&self) -> StateCounts {
        let delegations = self.clients.values().map(|client| client.states.delegations()).sum();
        let (clients, sessions) = (self.clients.len(), self.sessions.len());
        let revoked = self.clients.values().map(|client| client.states.revoked()).sum();
        StateCounts {
            clients,
            sessions,
            opens: self.clients.values().map(|client| client.states.opens()).sum(),
            delegations,
            revoked,
        }
    }

    pub(crate) fn pnfs_counts(&self) -> PnfsCounts {
        let states = || self.clients.values().map(|client| &client.states);
        let pending = self.sessions.values().filter(|session| session.back.pending.is_some());
        PnfsCounts {
            layouts_held: states().map(StateTable::layouts).sum(),
            recalls_outstanding: states().map(StateTable::recalled_layouts).sum(),
            callbacks_outstanding: pending.count(),
            ..self.counts.clone()
        }
    }

    pub(crate) fn locked_ranges(&self) -> usize {
        self.clients.values().map(|client| client.states.locked_ranges()).sum()
    }

    fn remove_clients(&mut self, is_over: impl Fn(u64, &Client) -> bool) {
        self.clients.retain(|&id, client| !is_over(id, client));
        self.sessions.retain(|_, session| self.clients.contains_key(&session.client));
        self.total_slots = self.sessions.values().map(|session| session.slots.len()).sum();
        self.total_states = self.clients.values().map(|client| client.states.len()).sum();
    }

    fn next_number(&mut self) -> u64 {
        self.number += 1;
        self.number
    }

    pub(super) fn client(&mut self, id: u64) -> Outcome<&mut Client> {
        self.clients.get_mut(&id).ok_or(STALE_CLIENTID)
    }

    pub(super) fn renew(&mut self, id: u64) -> Outcome<()> {
        self.client(id)?.expiry = self.now + self.lease;
        Ok(())
    }

    /// Tells a lease that has run out from a client that a restart forgot.
    pub(super) fn renew_sessionless(&mut self, id: u64) -> Outcome<()> {
        match self.clients.get(&id) {
            Some(it) if it.realm == Realm::Sessionless && it.is_confirmed => self.renew(id),
            None if self.number_at_start < id && id <= self.number => Err(EXPIRED),
            _ => Err(STALE_CLIENTID),
        }
    }

    /// Returns the NFSv4.0 client that was given `state`.
    pub(super) fn renew_by_stateid(&mut self, state: &StateId) -> Outcome<u64> {
        let [a, b, c, d, number @ ..] = state.name;
        let (low_half, number) = (u32::from_be_bytes([a, b, c, d]), u64::from_be_bytes(number));
        // A client's number is the nearest below its stateid's that has this low half.
        let id = number.wrapping_sub((number as u32).wrapping_sub(low_half).into());
        match self.renew_sessionless(id) {
            _ if matches!(number, 0 | u64::MAX) => Err(BAD_STATEID),
            Err(STALE_CLIENTID) => Err(STALE_STATEID),
            Err(status) => Err(status),
            // Only with sessions does zero stand for the latest.
            Ok(()) if state.version == 0 => Err(OLD_STATEID),
            Ok(()) => Ok(id),
        }
    }

    /// What the same owner held before it started afresh goes only now.
    pub(super) fn confirm(&mut self, id: u64) -> Outcome<()> {
        let client = self.client(id)?;
        if !std::mem::replace(&mut client.is_confirmed, true) {
            let (realm, owner) = (client.realm, client.owner.clone());
            self.remove_clients(|other, it| other != id && it.realm == realm && it.owner == owner);
        }
        self.renew(id)
    }

    /// The client's ID, the number for its next CREATE_SESSION, and whether it has had a session.
    pub(super) fn exchange_id(
        &mut self,
        realm: Realm,
        owner: &[u8],
        verifier: u64,
    ) -> Outcome<(u64, u32, bool)> {
        let is_owners = |it: &Client| it.realm == realm && it.owner == owner;
        let is_same = |it: &Client| it.is_confirmed && it.verifier == verifier && is_owners(it);
        if let Some((&id, client)) = self.clients.iter().find(|(_, client)| is_same(client)) {
            return Ok((id, client.sequence.wrapping_add(1), true));
        }
        self.remove_clients(|_, client| !client.is_confirmed && is_owners(client));
        let bytes = STATE_BYTES + owner.len() as u64;
        if self.clients.len() >= MAX_CLIENTS || !self.headroom.take(bytes, Use::Calls) {
            return Err(DELAY);
        }
        let id = self.next_number();
        let client = Client {
            realm,
            notifications: 0,
            device_generation: 0,
            owner: owner.into(),
            verifier,
            is_confirmed: false,
            sequence: 0,
            last_created: Err(SEQ_MISORDERED),
            has_reclaimed: false,
            expiry: self.now + self.lease,
            states: StateTable::default(),
        };
        self.clients.insert(id, client);
        Ok((id, 1, false))
    }

    pub(super) fn create_session(
        &mut self,
        (id, sequence): (u64, u32),
        (channel, back): (Channel, BackChannel),
        minor_version: u32,
    ) -> Outcome<(SessionId, Channel)> {
        let (session, slots) = (channel.session_id(self.next_number()), channel.slots as usize);
        let has_room = self.total_slots + slots <= MAX_TOTAL_SLOTS
            && self.headroom.take((slots * size_of::<Slot>()) as u64, Use::Calls);
        let client = self.client(id)?;
        match sequence.wrapping_sub(client.sequence) {
            0 => return client.last_created,
            1 => client.sequence = sequence,
            _ => return Err(SEQ_MISORDERED),
        }
        client.last_created = if has_room { Ok((session, channel)) } else { Err(Status::NOSPC) };
        client.last_created?;
        self.confirm(id)?;
        self.total_slots += slots;
        let slots = vec![Slot::default(); slots];
        let target_highest_slot = channel.slots - 1;
        let new = Session { client: id, channel, slots, target_highest_slot, minor_version, back };
        self.sessions.insert(session, new);
        Ok((session, channel))
    }

    pub(super) fn session(&mut self, id: &SessionId) -> Outcome<&mut Session> {
        self.sessions.get_mut(id).ok_or(BADSESSION)
    }

    pub(super) fn destroy_session(&mut self, id: &SessionId) -> Outcome<()> {
        let session = self.sessions.remove(id).ok_or(BADSESSION)?;
        self.total_slots -= session.slots.len();
        // No answer can come now.
        let states = self.states(session.client)?;
        match session.back.pending.map(|pending| pending.subject) {
            Some(Subject::Layout(file)) => states.settle_recall(Some(&file), DELAY),
            Some(Subject::AllLayouts) => states.settle_recall(None, DELAY),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn destroy_client(&mut self, id: u64) -> Outcome<()> {
        if self.client(id)?.states.len() > 0 || self.sessions.values().any(|it| it.client == id) {
            return Err(CLIENTID_BUSY);
        }
        self.clients.remove(&id);
        Ok(())
    }

    pub(super) fn reclaim_complete(&mut self, id: u64) -> Outcome<()> {
        let had_reclaimed = std::mem::replace(&mut self.client(id)?.has_reclaimed, true);
        if had_reclaimed { Err(COMPLETE_ALREADY) } else { Ok(()) }
    }

    pub(super) fn refuse_in_grace(&self) -> Outcome<()> {
        if self.now < self.grace_end { Err(GRACE) } else { Ok(()) }
    }

    /// Nothing outlives a restart, so every reclaim is believed.
    pub(super) fn may_open(&self, id: u64, reclaims: bool) -> Outcome<()> {
        let is_in_grace = self.now < self.grace_end;
        match self.clients.get(&id).ok_or(STALE_CLIENTID)? {
            client if reclaims && (client.has_reclaimed || !is_in_grace) => Err(NO_GRACE),
            _ if !reclaims && is_in_grace => Err(GRACE),
            // NFSv4.0 has no RECLAIM_COMPLETE.
            it if !reclaims && !it.has_reclaimed && it.realm != Realm::Sessionless => Err(GRACE),
            _ => self.require_room(),
        }
    }

    /// For one more state.
    pub(super) fn require_room(&self) -> Outcome<()> {
        let has_room =
            self.total_states < MAX_TOTAL_STATES && self.headroom.take(STATE_BYTES, Use::Calls);
        if has_room { Ok(()) } else { Err(Status::NOSPC) }
    }

    pub(super) fn digest(&self, value: impl Hash) -> u64 {
        self.hasher.hash_one(value)
    }

    pub(super) fn states(&mut self, id: u64) -> Outcome<&mut StateTable> {
        Ok(&mut self.client(id)?.states)
    }

    /// For whatever may add or remove states, so that they are counted.
    pub(super) fn change_states<T>(
        &mut self,
        id: u64,
        change: impl FnOnce(&mut StateTable) -> Outcome<T>,
    ) -> Outcome<T> {
        let states = self.states(id)?;
        let (before, outcome, after) = (states.len(), change(states), states.len());
        self.total_states = self.total_states + after - before;
        outcome
    }

    /// A name that no stateid has had, if there is room for one more.
    pub(super) fn name_for_state(&mut self, client: u64) -> Outcome<Name> {
        self.require_room().map(|()| self.fresh_name(client))
    }

    /// It tells whose it is, which [`Self::renew_by_stateid`] needs.
    fn fresh_name(&mut self, client: u64) -> Name {
        let mut name = Name::default();
        name[..4].copy_from_slice(&(client as u32).to_be_bytes());
        name[4..].copy_from_slice(&self.next_number().to_be_bytes());
        name
    }

    /// The open, and a delegation if one is new. [`Self::may_open`] has found room for them.
    pub(super) fn open(
        &mut self,
        id: u64,
        (file, owner): (Handle, &[u8]),
        access: u32,
    ) -> Outcome<(StateId, Option<StateId>)> {
        let (owner, delegates) = (StateOwner::Open(self.digest(owner)), self.delegates);
        let fresh = [self.fresh_name(id), self.fresh_name(id)];
        self.change_states(id, |states| {
            let open = states.grant(file, owner, access, fresh[0]);
            let delegation = (delegates && !states.is_delegated(file))
                .then(|| states.grant(file, StateOwner::Delegation, access, fresh[1]));
            Ok((open, delegation))
        })
    }

    /// What the owner of a data server's client holds at the metadata server.
    pub(super) fn states_at_metadata_server(&self, id: u64) -> Option<&StateTable> {
        let owner = &self.clients.get(&id)?.owner;
        let is_same =
            |it: &&Client| it.realm == Realm::Sessions && it.is_confirmed && it.owner == *owner;
        self.clients.values().find(is_same).map(|client| &client.states)
    }
}
