//! The end of a COMPOUND: its reply, or the lack of one.

use nfsload_rpc::Codec;
use nfsload_rpc::fs::{Body, Op, Reply, Status};
use nfsload_rpc::message::{Refusal, accept_reply};
use nfsload_rpc::nfs41::{Opened, Results};
use nfsload_rpc::xdr::{Decoder, Malformed};
use nfsload_workload::Source;

use super::client::MAX_TRIES;
use super::opens::{Access, Handle};
use super::{Leg, Step};
use crate::driver::LinkId;
use crate::shard::calls::Call;
use crate::shard::lane::Parked;
use crate::shard::traffic::Traffic;
use crate::stats::{Cause, Incident};

/// Set-up waits out a grace period of this length, whatever its calls' timeouts.
const MAX_GRACE_NS: u64 = 300_000_000_000;

/// A call that has waited this often is failed, if its file's open is lost once more.
const MAX_REOPENS: u8 = 12;

/// Whether the server has said that an open is gone.
fn is_lost_state(status: Status) -> bool {
    use Status as S;
    matches!(
        status,
        S::EXPIRED | S::STALE_STATEID | S::OLD_STATEID | S::BAD_STATEID | S::ADMIN_REVOKED
    )
}

impl<C: Codec, S: Source> Traffic<'_, C, S> {
    /// Takes the reply to a call that has left the table, from after its XID.
    #[inline(always)]
    pub(in crate::shard) fn take_compound(
        &mut self,
        call: &Call,
        mut message: Decoder<'_>,
        now_ns: u64,
    ) {
        let (id, Leg { step, session, slot, .. }) = (call.link as usize, call.leg);
        if let Err(refusal) = accept_reply(&mut message) {
            return self.lose_compound(*call, refusal, now_ns);
        }
        let Ok(mut results) = Results::new(message) else {
            return self.lose_compound(*call, Refusal::Malformed, now_ns);
        };
        if step.has_slot() {
            let sessions = &mut self.wire.links[id].sessions;
            let hints = match results.sequence(&sessions.sequence(session, slot)) {
                Ok(Ok(hints)) => hints,
                Ok(Err(status)) => return self.take_refused_sequence(&{ *call }, status, now_ns),
                Err(Malformed) => return self.lose_compound(*call, Refusal::Malformed, now_ns),
            };
            if sessions.advance(session, slot, hints) {
                self.wire.fewest_slots = self.wire.fewest_slots.min(self.wire.usable_slots());
            }
            self.free_slot(call);
            let client = self.wire.client_of(id);
            client.renew_ns = now_ns + client.renewal_gap_ns;
        }
        // The rare paths get copies, so that the usual one can stay in registers.
        if step != Step::Own || call.ticket.op == Op::Create {
            return self.take_rarer(*call, results, now_ns);
        }
        match results.reply_stable_from(call.ticket.op, call.ticket.stable_from()) {
            Ok(reply) => self.take_own(call, &reply, now_ns),
            Err(Malformed) => self.take_malformed(*call, now_ns),
        }
    }

    #[cold]
    fn take_malformed(&mut self, call: Call, now_ns: u64) {
        if self.undo_step(&call, now_ns) {
            let lane = self.wire.links[call.link as usize].lane;
            self.abandon(lane, &call, Cause::Refused(Refusal::Malformed));
        }
    }

    #[inline(always)]
    fn free_slot(&mut self, call: &Call) {
        let (id, Leg { session, slot, .. }) = (call.link as usize, call.leg);
        if let Some(ended) = self.wire.links[id].sessions.free(session, slot) {
            self.wire.end_session(id, ended);
        }
    }

    #[inline(always)]
    fn take_own(&mut self, call: &Call, reply: &Reply<'_>, now_ns: u64) {
        let id = call.link as usize;
        if call.leg.uses_open {
            self.wire.client_of(id).opens.file(call.leg.item).users -= 1;
        }
        match reply.status {
            Status::OK => self.conclude(self.wire.links[id].lane, call, reply, now_ns),
            status => self.take_refusal(&{ *call }, status, now_ns),
        }
    }

    /// Tries a source's call again later, or fails it.
    #[cold]
    fn take_refusal(&mut self, call: &Call, status: Status, now_ns: u64) {
        let (id, mut call) = (call.link as usize, *call);
        let (lane, is_set_up) = (self.wire.links[id].lane, self.recorder.is_none());
        let client = self.wire.client_of(id);
        let why = match status {
            Status::JUKEBOX => Incident::Jukebox,
            Status::GRACE => {
                let since_ns = *client.grace_since_ns.get_or_insert(now_ns);
                if is_set_up && now_ns - since_ns < MAX_GRACE_NS {
                    call.sent_ns = now_ns;
                }
                Incident::Grace
            }
            _ if call.leg.step == Step::Own
                && call.leg.uses_open
                && is_lost_state(status)
                && call.retries < MAX_REOPENS =>
            {
                let file = client.opens.file(call.leg.item);
                if file.access != Access::Opening {
                    file.access = Access::Closed;
                }
                Incident::OpenLost
            }
            _ => {
                let reply = Reply { status, attrs: None, body: Body::None };
                return self.conclude(lane, &call, &reply, now_ns);
            }
        };
        self.retry_later(lane, call, why, now_ns);
    }

    #[inline(never)]
    fn take_rarer(&mut self, call: Call, mut results: Results<'_>, now_ns: u64) {
        if self.read_rarer(&call, &mut results, now_ns).is_err() {
            self.take_malformed(call, now_ns);
        }
    }

    fn read_rarer(
        &mut self,
        call: &Call,
        results: &mut Results<'_>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        let id = call.link as usize;
        match call.leg.step {
            Step::Own => match results.created()? {
                Ok((opened, reply)) => self.take_created(call, opened, &reply, now_ns),
                Err(status) => self.take_refusal(call, status, now_ns),
            },
            Step::Open => {
                let opened = results.opened()?;
                self.end_open(call, opened.ok(), now_ns);
                match opened {
                    Ok(_) => self.park(self.wire.links[id].lane, *call, now_ns),
                    Err(status) => self.take_refusal(call, status, now_ns),
                }
            }
            Step::CloseCreated | Step::Close | Step::ReturnDelegation => {
                self.take_release(call, results.status(), now_ns)
            }
            step => {
                self.take_negotiation((id, now_ns), step, results)?;
                self.end_control_call(id);
            }
        }
        Ok(())
    }

    fn end_control_call(&mut self, id: LinkId) {
        let lane = &mut self.wire.lanes[self.wire.links[id].lane];
        lane.open_calls -= 1;
        lane.control_calls -= 1;
    }

    fn note_opened(&mut self, id: LinkId, handle: Handle, opened: Opened) {
        self.wire.client_of(id).grace_since_ns = None;
        if let Some(state) = opened.delegation {
            self.wire.client_of(id).releases.add(Step::ReturnDelegation, handle, state);
            self.wire.supplies.has_control_work = true;
        }
    }

    fn take_created(&mut self, call: &Call, opened: Opened, reply: &Reply<'_>, now_ns: u64) {
        let id = call.link as usize;
        // With no handle it can't be closed, and stays open until the client ends.
        let Body::Handle(handle) = reply.body else {
            return self.conclude(self.wire.links[id].lane, call, reply, now_ns);
        };
        let handle = Handle::new(handle);
        self.note_opened(id, handle, opened);
        let release = self.wire.client_of(id).releases.add(Step::Close, handle, opened.state);
        (release.create, release.attrs) = (Some(*call), reply.attrs);
        self.wire.supplies.has_control_work = true;
    }

    /// Lets the calls that waited go on. If the file is not open, the first of them opens it.
    fn end_open(&mut self, call: &Call, opened: Option<Opened>, now_ns: u64) {
        let (id, index) = (call.link as usize, call.leg.item);
        let file = self.wire.client_of(id).opens.file(index);
        file.users -= 1;
        file.access = opened.map_or(Access::Closed, |opened| Access::Open(opened.state));
        let handle = file.handle;
        opened.inspect(|&opened| self.note_opened(id, handle, opened));
        let link = &self.wire.links[id];
        let lane = &mut self.wire.lanes[link.lane];
        for (_, mut call) in lane.clients[link.client].waiters.extract_if(.., |it| it.0 == index) {
            // Their wait was the server's doing, and no lateness of the client's.
            if opened.is_some() && !call.was_sent {
                call.sent_ns = now_ns;
            }
            lane.parked.push(Parked { wake_ns: now_ns, call });
        }
    }

    fn take_release(&mut self, call: &Call, status: Status, now_ns: u64) {
        let id = call.link as usize;
        if matches!(status, Status::JUKEBOX | Status::GRACE) {
            self.note(if status == Status::GRACE { Incident::Grace } else { Incident::Jukebox });
            let client = self.wire.client_of(id);
            client.resume_ns = now_ns + client.next_wait_ns();
            return self.repeat_release(call, true);
        }
        let client = self.wire.client_of(id);
        client.failures = 0;
        let release = client.releases.all.remove(call.leg.item as usize);
        if call.leg.step != Step::CloseCreated {
            return self.end_control_call(id);
        }
        // An open that the server has forgotten is as closed as any, and its file was made.
        let status =
            if is_lost_state(status) || status == Status::STALE { Status::OK } else { status };
        let reply =
            Reply { status, attrs: release.attrs, body: Body::Handle(release.handle.bytes()) };
        self.conclude(self.wire.links[id].lane, call, &reply, now_ns);
    }

    /// Sends a release again, with its CREATE if that is to wait for it.
    fn repeat_release(&mut self, call: &Call, keeps_create: bool) {
        let (id, Leg { step, item: key, .. }) = (call.link as usize, call.leg);
        let releases = &mut self.wire.client_of(id).releases;
        let release = &mut releases.all[key as usize];
        release.create = Some(*call).filter(|_| keeps_create && step == Step::CloseCreated);
        release.tries += u32::from(release.create.is_none());
        if release.tries > MAX_TRIES {
            releases.all.remove(key as usize);
        } else {
            releases.unsent.push_back(key);
        }
        self.wire.supplies.has_control_work = true;
        self.wire.chores_ns = 0;
        if step != Step::CloseCreated {
            self.end_control_call(id);
        }
    }

    /// The call did not run, so any may be sent again.
    #[cold]
    fn take_refused_sequence(&mut self, call: &Call, status: Status, now_ns: u64) {
        use Status as S;
        let (id, step) = (call.link as usize, call.leg.step);
        // Only this refusal surely leaves the slot as it was.
        if status != S::JUKEBOX {
            self.retire_session(call);
        }
        self.free_slot(call);
        let why = if status == S::JUKEBOX { Incident::Jukebox } else { Incident::Resend };
        if step == Step::CloseCreated {
            self.note(why);
            return self.repeat_release(call, true);
        }
        match (self.undo_step(call, now_ns), status) {
            (false, _) => {}
            (
                _,
                S::REQ_TOO_BIG
                | S::REP_TOO_BIG
                | S::REP_TOO_BIG_TO_CACHE
                | S::TOO_MANY_OPS
                | S::BADXDR,
            ) => self.take_refusal(call, status, now_ns),
            _ => self.retry_later(self.wire.links[id].lane, *call, why, now_ns),
        }
    }

    fn retire_session(&mut self, call: &Call) {
        let id = call.link as usize;
        if self.wire.links[id].sessions.retire(call.leg.session) {
            self.wire.client_of(id).wants_sessions = true;
            self.wire.supplies.has_control_work = true;
            self.note(Incident::SessionLost);
        }
    }

    #[cold]
    fn lose_compound(&mut self, call: Call, refusal: Refusal, now_ns: u64) {
        if self.lose_leg(&call, now_ns) {
            self.abandon(self.wire.links[call.link as usize].lane, &call, Cause::Refused(refusal));
        }
    }

    /// Frees what a call held that got no usable reply. Returns whether a source waits for it.
    #[cold]
    pub(in crate::shard) fn lose_leg(&mut self, call: &Call, now_ns: u64) -> bool {
        if call.leg.step.has_slot() {
            self.retire_session(call);
            self.free_slot(call);
        }
        self.undo_step(call, now_ns)
    }

    /// [`Self::lose_leg`], once the slot is dealt with.
    #[cold]
    fn undo_step(&mut self, call: &Call, now_ns: u64) -> bool {
        let (id, Leg { step, uses_open, item, .. }) = (call.link as usize, call.leg);
        match step {
            Step::Own if uses_open => self.wire.client_of(id).opens.file(item).users -= 1,
            Step::Plain | Step::Own => {}
            Step::Open => self.end_open(call, None, now_ns),
            Step::CloseCreated | Step::Close | Step::ReturnDelegation => {
                self.repeat_release(call, false)
            }
            _ => {
                self.end_negotiation((id, now_ns), step, None);
                self.end_control_call(id);
            }
        }
        step.has_ticket()
    }

    /// Gives up the CREATEs whose CLOSE is unsent by `cutoff_ns`, and returns the next deadline.
    pub(in crate::shard) fn expire_creates(&mut self, lane: usize, cutoff_ns: u64) -> u64 {
        let (patience, mut next_ns) = (self.patience, u64::MAX);
        for client in 0..self.wire.lanes[lane].clients.len() {
            for index in 0..self.wire.lanes[lane].clients[client].releases.unsent.len() {
                let releases = &mut self.wire.lanes[lane].clients[client].releases;
                let create = &mut releases.all[releases.unsent[index] as usize].create;
                let late = create.take_if(|call| patience.deadline_ns(call) <= cutoff_ns);
                next_ns = next_ns.min(create.map_or(u64::MAX, |call| patience.deadline_ns(&call)));
                late.inspect(|call| self.abandon(lane, call, Cause::TimedOut));
            }
        }
        next_ns
    }
}
