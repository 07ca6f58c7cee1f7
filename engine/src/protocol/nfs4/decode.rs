//! From a COMPOUND's results to the call that waits for them.

use nfsload_rpc::fs::{Body, Operation, Reply, Status};
use nfsload_rpc::message::Refusal;
use nfsload_rpc::nfs41::Results;
use nfsload_rpc::xdr::{Decoder, Malformed};

use super::Nfs4;
use super::call::{Call, CallState, Kind, Outcome};
use super::recovery::complete_bare;
use crate::protocol::Rpc;
use crate::stats::Cause;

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
        if matches!(kind, Kind::Null | Kind::PartV3) {
            match kind {
                Kind::Null => complete_bare(*call, Status::OK, rpc, now_ns),
                _ => self.take_part_v3(call, results, rpc, now_ns),
            }
            return Ok(());
        }
        let mut results = Results::new(results)?;
        if kind.has_slot() && self.client_of(id).minor == 0 {
            if results.status() == Status::OK {
                self.client_of(id).recoveries = 0;
            }
            self.free_slot(call);
        } else if kind.has_slot() {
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
            let session = client.sessions.sequence(slot).session;
            if client.sessions.follow(slot, hints) {
                self.fewest_slots = self.fewest_slots.min(self.usable_slots());
            }
            self.free_slot(call);
            if has_new_flags {
                self.take_status_flags(id, session, flags);
            }
        }
        if (kind, call.ticket.operation()) == (Kind::Request, Operation::Getattr)
            && let attrs @ Some(_) = results.whole_stat()
        {
            rpc.complete(call, &Reply { status: Status::OK, attrs, body: Body::None }, now_ns);
            return Ok(());
        }
        // The rare paths get copies, so that the usual one can stay in registers.
        if !matches!(kind, Kind::Request | Kind::Io) || call.ticket.is_v4_only() {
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
        let cause = Cause::Refused(Refusal::Malformed);
        if call.state.kind == Kind::Part {
            self.end_part(call.state.item, Outcome::Lost(cause), rpc, now_ns);
        } else if self.undo(&call, rpc, now_ns) {
            rpc.abandon(&call, cause);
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
            Kind::Reclaim | Kind::TestStateid => self.read_scan(&call, &mut results, rpc, now_ns),
            Kind::Part => return self.take_part(&call, results, rpc, now_ns),
            Kind::Request | Kind::Io => self.take_v4_only(&call, &mut results, rpc, now_ns),
            Kind::Open => self.take_open(&call, &mut results, rpc, now_ns),
            Kind::Create | Kind::OpenOnce => self.take_brief_open(&call, &mut results, rpc, now_ns),
            Kind::Lock => self.take_lock(&call, &mut results, rpc, now_ns),
            Kind::GetLayout | Kind::GetDevice => self.take_get(&call, &mut results, rpc, now_ns),
            kind if kind.is_release() => self.take_release(&call, &mut results, rpc, now_ns),
            _ => (self.read_negotiation(&call, &mut results))
                .map(|status| self.end_negotiation(&call, Some(status), rpc, now_ns)),
        };
        if outcome.is_err() {
            self.take_malformed(call, rpc, now_ns);
        }
    }

    /// For the operations of NFSv4.2.
    fn take_v4_only(
        &mut self,
        call: &Call,
        results: &mut Results<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        let reply = results.v4_reply(call.ticket.operation(), call.ticket.range())?;
        if call.state.kind == Kind::Io {
            let client = self.client_of(call.connection());
            // The status does not say which of a COPY's two stateids it is about.
            if let Some(source) = client.end_io(call) {
                client.lose_open(source, reply.status);
            }
        }
        match reply.status {
            Status::OK => rpc.complete(call, &reply, now_ns),
            status => self.take_refusal(*call, status, rpc, now_ns),
        }
        Ok(())
    }
}
