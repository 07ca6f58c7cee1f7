//! From a COMPOUND's results to the call that waits for them.

use nfsload_rpc::fs::{Body, Op, Reply, Status};
use nfsload_rpc::message::Refusal;
use nfsload_rpc::nfs41::{Opened, Results};
use nfsload_rpc::xdr::{Decoder, Malformed};

use super::Nfs4;
use super::call::{Call, CallState, Kind};
use super::client::wait_ns;
use super::opens::{Access, Handle};
use super::recovery::{complete_bare, is_lost_state, is_revoked};
use crate::protocol::Rpc;
use crate::stats::{Cause, Incident};
use crate::transport::ConnectionId;

impl Nfs4 {
    #[inline(always)]
    pub(super) fn take_results(
        &mut self,
        call: &Call,
        results: Decoder<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        let (id, CallState { kind, slot, .. }) = (call.connection(), call.state);
        if kind == Kind::Null {
            complete_bare(*call, Status::OK, rpc, now_ns);
            return Ok(());
        }
        let mut results = Results::new(results)?;
        if kind.has_slot() {
            let client = self.client_of(id);
            let (hints, flags) =
                match results.sequence_and_flags(&client.sessions.sequence(slot))? {
                    Ok(answer) => answer,
                    Err(status) => {
                        self.take_refused_sequence(*call, status, rpc, now_ns);
                        return Ok(());
                    }
                };
            client.sessions.step(slot, 1);
            client.renew_ns = now_ns + client.renewal_gap_ns;
            if kind.is_request() || kind == Kind::Renew {
                client.recoveries = 0;
            }
            let has_new_flags = flags != client.status_flags;
            if client.sessions.follow(slot, hints) {
                self.fewest_slots = self.fewest_slots.min(self.usable_slots());
            }
            self.free_slot(call);
            if has_new_flags {
                self.take_status_flags(id, flags);
            }
        }
        if (kind, call.ticket.op) == (Kind::Request, Op::Getattr)
            && let attrs @ Some(_) = results.whole_stat()
        {
            rpc.complete(call, &Reply { status: Status::OK, attrs, body: Body::None }, now_ns);
            return Ok(());
        }
        // The rare paths get copies, so that the usual one can stay in registers.
        if !kind.is_request() || call.ticket.op == Op::Create {
            self.take_rarer(*call, results, rpc, now_ns);
            return Ok(());
        }
        // By reference, since moving the reply would stall the processor on its own stores.
        let Ok(reply) = &results.reply_stable_from(call.ticket.op, call.ticket.stable_from())
        else {
            self.take_malformed(*call, rpc, now_ns);
            return Ok(());
        };
        if kind == Kind::Io {
            self.client_of(id).opens.file(call.state.item).users -= 1;
        }
        match reply.status {
            Status::OK => rpc.complete(call, reply, now_ns),
            status => self.take_refusal(*call, status, rpc, now_ns),
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn free_slot(&mut self, call: &Call) {
        self.has_work |= self.client_of(call.connection()).free_slot(call.state.slot);
    }

    /// For results that are malformed after their SEQUENCE, so that the slot is not in doubt.
    #[cold]
    fn take_malformed(&mut self, call: Call, rpc: &mut impl Rpc<Self>, now_ns: u64) {
        if self.undo(&call, rpc, now_ns) {
            rpc.abandon(&call, Cause::Refused(Refusal::Malformed));
        }
    }

    #[inline(never)]
    fn take_rarer(
        &mut self,
        call: Call,
        mut results: Results<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let outcome = match call.state.kind {
            Kind::Probe => Ok(()),
            _ if call.state.keeps_slot && results.status() == Status::RETRY_UNCACHED_REP => {
                return self.take_unknown_outcome(call, rpc, now_ns);
            }
            Kind::Reclaim | Kind::TestStateid => self.read_scan(&call, &mut results, rpc),
            Kind::Request => results.created().map(|created| match created {
                Ok((opened, reply)) => self.take_created(&call, opened, &reply, rpc, now_ns),
                Err(status) => self.take_refusal(call, status, rpc, now_ns),
            }),
            Kind::Open => results.opened().map(|opened| {
                self.end_open(&call, opened.ok(), rpc, now_ns);
                match opened {
                    Ok(_) => rpc.park(call, now_ns),
                    Err(status) => self.take_refusal(call, status, rpc, now_ns),
                }
            }),
            kind if kind.is_release() => {
                return self.take_release(&call, results.status(), rpc, now_ns);
            }
            _ => (self.read_negotiation(&call, &mut results))
                .map(|status| self.end_negotiation(&call, Some(status), rpc, now_ns)),
        };
        if outcome.is_err() {
            self.take_malformed(call, rpc, now_ns);
        }
    }

    pub(super) fn note_opened(&mut self, id: ConnectionId, handle: Handle, opened: Opened) {
        self.client_of(id).grace_since_ns = None;
        if let Some(stateid) = opened.delegation {
            self.client_of(id).releases.add(Kind::ReturnDelegation, handle, stateid);
            self.has_work = true;
        }
    }

    fn take_created(
        &mut self,
        call: &Call,
        opened: Opened,
        reply: &Reply<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        // With no handle it can't be closed, and stays open until the client ends.
        let Body::Handle(handle) = reply.body else { return rpc.complete(call, reply, now_ns) };
        let (id, handle) = (call.connection(), Handle::new(handle));
        self.note_opened(id, handle, opened);
        let release = self.client_of(id).releases.add(Kind::Close, handle, opened.state);
        (release.create, release.attrs) = (Some(*call), reply.attrs);
        self.has_work = true;
    }

    /// Lets the calls that waited go on. If the file is not open, the first of them opens it.
    pub(super) fn end_open(
        &mut self,
        call: &Call,
        opened: Option<Opened>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let (id, index) = (call.connection(), call.state.item);
        let file = self.client_of(id).opens.file(index);
        file.users -= 1;
        file.access = opened.map_or(Access::Closed, |opened| Access::Open(opened.state));
        let handle = file.handle;
        opened.inspect(|&opened| self.note_opened(id, handle, opened));
        for (_, mut call) in self.client_of(id).waiters.extract_if(.., |it| it.0 == index) {
            // Their wait was the server's doing, and no lateness of the client's.
            if opened.is_some() && !call.was_sent {
                call.sent_ns = now_ns;
            }
            rpc.park(call, now_ns);
        }
    }

    fn take_release(&mut self, call: &Call, status: Status, rpc: &mut impl Rpc<Self>, now_ns: u64) {
        let client = self.client_of(call.connection());
        if matches!(status, Status::JUKEBOX | Status::GRACE) {
            rpc.note(if status == Status::GRACE { Incident::Grace } else { Incident::Jukebox });
            let call = Call { retries: call.retries.saturating_add(1), ..*call };
            let tries = client.releases.all[call.state.item as usize].tries + 1;
            return self.repeat_release(
                &call,
                true,
                now_ns + wait_ns(tries.max(call.retries.into())),
            );
        }
        let release = client.releases.all.remove(call.state.item as usize);
        if is_revoked(status) && release.kind != Kind::FreeStateid {
            client.releases.add(Kind::FreeStateid, release.handle, release.stateid);
        }
        // Closing may have waited for room among those that are put off.
        self.has_work = true;
        if call.state.kind == Kind::CloseCreated {
            // An open that the server has forgotten is as closed as any, and its file was made.
            let is_gone = is_lost_state(status) || status == Status::STALE;
            let (status, attrs) = (if is_gone { Status::OK } else { status }, release.attrs);
            let body = Body::Handle(release.handle.bytes());
            rpc.complete(call, &Reply { status, attrs, body }, now_ns);
        }
    }
}
