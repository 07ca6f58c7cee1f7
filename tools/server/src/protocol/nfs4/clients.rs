//! What the server holds for its clients, for as long as their leases last.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use nfsload_rpc::fs::Status;

use super::Params;
use super::channel::{Channel, SessionId};
use super::error::*;
use super::state::{StateId, StateOwner, StateTable};
use crate::Config;
use crate::backend::{Handle, Outcome};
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

struct Client {
    owner: Vec<u8>,
    verifier: u64,
    /// Whether it has had a session.
    is_confirmed: bool,
    /// That of its last CREATE_SESSION, and what came of it.
    sequence: u32,
    last_created: Outcome<(SessionId, Channel)>,
    has_reclaimed: bool,
    expiry: Duration,
    states: StateTable,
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
}

pub(crate) struct Clients {
    clients: BTreeMap<u64, Client>,
    sessions: BTreeMap<SessionId, Session>,
    total_slots: usize,
    total_states: usize,
    /// The last given to a client, a session or a stateid. None is given twice.
    number: u64,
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
}

impl Clients {
    pub(crate) fn new(config: &Config, params: &Params, headroom: Headroom) -> Self {
        Self {
            clients: BTreeMap::new(),
            sessions: BTreeMap::new(),
            total_slots: 0,
            total_states: 0,
            number: params.identity >> 1,
            hasher: RandomState::new(),
            lease: Duration::from_secs(params.lease_seconds.into()),
            grace: config.grace_time,
            delegates: config.grants_delegations,
            started: Some(Instant::now()),
            now: Duration::ZERO,
            grace_end: config.grace_time,
            next_sweep: Duration::ZERO,
            headroom,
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
        self.grace_end = self.now.saturating_add(self.grace);
    }

    pub(crate) fn revoke_states(&mut self) {
        self.clients.values_mut().for_each(|client| client.states.revoke_all());
        self.total_states = 0;
    }

    pub(crate) fn state_counts(&self) -> StateCounts {
        let delegations = self.clients.values().map(|client| client.states.delegations()).sum();
        let (clients, sessions) = (self.clients.len(), self.sessions.len());
        let revoked = self.clients.values().map(|client| client.states.revoked()).sum();
        StateCounts {
            clients,
            sessions,
            opens: self.total_states - delegations,
            delegations,
            revoked,
        }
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

    fn client(&mut self, id: u64) -> Outcome<&mut Client> {
        self.clients.get_mut(&id).ok_or(STALE_CLIENTID)
    }

    pub(super) fn renew(&mut self, id: u64) -> Outcome<()> {
        self.client(id)?.expiry = self.now + self.lease;
        Ok(())
    }

    /// The client's ID, the number for its next CREATE_SESSION, and whether it has had a session.
    pub(super) fn exchange_id(&mut self, owner: &[u8], verifier: u64) -> Outcome<(u64, u32, bool)> {
        let is_same = |it: &Client| it.is_confirmed && it.verifier == verifier && it.owner == owner;
        if let Some((&id, client)) = self.clients.iter().find(|(_, client)| is_same(client)) {
            return Ok((id, client.sequence.wrapping_add(1), true));
        }
        self.remove_clients(|_, client| !client.is_confirmed && client.owner == owner);
        let bytes = STATE_BYTES + owner.len() as u64;
        if self.clients.len() >= MAX_CLIENTS || !self.headroom.take(bytes, Use::Calls) {
            return Err(DELAY);
        }
        let id = self.next_number();
        let client = Client {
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
        channel: Channel,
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
        // What the same owner held before it started afresh goes only now.
        if !std::mem::replace(&mut client.is_confirmed, true) {
            let owner = client.owner.clone();
            self.remove_clients(|other, client| other != id && client.owner == owner);
        }
        self.total_slots += slots;
        let slots = vec![Slot::default(); slots];
        self.sessions.insert(session, Session { client: id, channel, slots });
        self.renew(id).map(|()| (session, channel))
    }

    pub(super) fn session(&mut self, id: &SessionId) -> Outcome<&mut Session> {
        self.sessions.get_mut(id).ok_or(BADSESSION)
    }

    pub(super) fn destroy_session(&mut self, id: &SessionId) -> Outcome<()> {
        self.total_slots -= self.sessions.remove(id).ok_or(BADSESSION)?.slots.len();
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
            client if !reclaims && (!client.has_reclaimed || is_in_grace) => Err(GRACE),
            _ if self.total_states >= MAX_TOTAL_STATES => Err(Status::NOSPC),
            _ if !self.headroom.take(STATE_BYTES, Use::Calls) => Err(Status::NOSPC),
            _ => Ok(()),
        }
    }

    pub(super) fn states(&mut self, id: u64) -> Outcome<&mut StateTable> {
        Ok(&mut self.client(id)?.states)
    }

    /// The open, and a delegation if one is new.
    pub(super) fn open(
        &mut self,
        id: u64,
        (file, owner): (Handle, &[u8]),
        access: u32,
    ) -> Outcome<(StateId, Option<StateId>)> {
        let (owner, delegates) = (StateOwner::Open(self.hasher.hash_one(owner)), self.delegates);
        let fresh = [self.next_number(), self.next_number()];
        let states = self.states(id)?;
        let (before, open) = (states.len(), states.grant(file, owner, access, fresh[0]));
        let delegation = (delegates && !states.is_delegated(file))
            .then(|| states.grant(file, StateOwner::Delegation, access, fresh[1]));
        let added = states.len() - before;
        self.total_states += added;
        Ok((open, delegation))
    }

    pub(super) fn release(&mut self, id: u64, at: (&StateId, &Handle), op: u32) -> Outcome<()> {
        self.states(id)?.release(at.0, at.1, op)?;
        self.total_states -= 1;
        Ok(())
    }
}
