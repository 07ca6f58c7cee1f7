//! What follows when a server refuses a call, has lost state, or gives no usable reply.

use nfsload_rpc::fs::{Body, Reply, Status};
use nfsload_rpc::nfs41::status_flags;

use super::Nfs4;
use super::call::{Call, CallState, Kind, Outcome};
use super::client::{Client, wait_ns};
use super::opens::Access;
use crate::protocol::{Goal, Purpose, Rpc};
use crate::stats::Incident;

/// Set-up waits out a grace period of this length, whatever its calls' timeouts.
const MAX_GRACE_NS: u64 = 300_000_000_000;
/// A call that has waited this often is failed, if its file's open is lost once more.
pub(super) const MAX_REOPENS: u8 = 12;

/// Whether the server has said that an open is gone.
pub(super) fn is_lost_state(status: Status) -> bool {
    use Status as S;
    is_revoked(status)
        || matches!(status, S::STALE_STATEID | S::OLD_STATEID | S::BAD_STATEID | S::BAD_SEQID)
}

/// The server keeps such a stateid, and a flag set in every SEQUENCE, until it is freed.
pub(super) fn is_revoked(status: Status) -> bool {
    matches!(status, Status::EXPIRED | Status::ADMIN_REVOKED | Status::DELEG_REVOKED)
}

impl Client {
    /// Returns whether the status says that the file is no longer open.
    pub(super) fn lose_open(&mut self, index: u32, status: Status) -> bool {
        let file = self.opens.file(index);
        // In NFSv4.0, that is of a call which a later OPEN of the same file has overtaken.
        let is_lost = is_lost_state(status) && (self.minor, status) != (0, Status::OLD_STATEID);
        if let (Access::Open(stateid), true) = (file.access, is_lost) {
            (file.access, file.owner) = (Access::Closed, None);
            if self.minor > 0
                && (is_revoked(status) || self.status_flags & status_flags::STATE_REVOKED != 0)
            {
                self.releases.add(Kind::FreeStateid, file.handle, stateid);
            }
            self.return_layout(index, None);
        }
        is_lost_state(status)
    }

    /// In NFSv4.0, for a call that found the client forgotten. Later ones from before then say nothing new.
    pub(super) fn lose_lease(
        &mut self,
        call: &Call,
        status: Status,
        rpc: &mut impl Rpc<Nfs4>,
        now_ns: u64,
    ) {
        if !self.sessions.is_retired(call.state.slot) {
            self.start_over(false);
            self.slow_recovery(now_ns);
            self.last_refusal = Some(status);
            rpc.note(Incident::ClientLost);
        }
    }
}

/// Gives the source a reply that holds only its status.
#[cold]
pub(super) fn complete_bare(call: Call, status: Status, rpc: &mut impl Rpc<Nfs4>, now_ns: u64) {
    rpc.complete(&call, &Reply { status, attrs: None, body: Body::None }, now_ns);
}

impl Nfs4 {
    /// Tries a source's call again later, or fails it.
    #[cold]
    pub(super) fn take_refusal(
        &mut self,
        mut call: Call,
        status: Status,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let is_set_up = self.goal != Goal::Load;
        let client = self.client_of(call.connection());
        let why = match status {
            Status::JUKEBOX => Incident::Jukebox,
            Status::GRACE => {
                let since_ns = *client.grace_since_ns.get_or_insert(now_ns);
                if is_set_up && now_ns - since_ns < MAX_GRACE_NS {
                    call.sent_ns = now_ns;
                }
                Incident::Grace
            }
            Status::RETRY_UNCACHED_REP if call.state.keeps_slot => {
                return rpc.resend_if_safe(call, now_ns);
            }
            Status::STALE_CLIENTID | Status::EXPIRED
                if client.minor == 0 && call.state.kind != Kind::Io =>
            {
                client.lose_lease(&call, status, rpc, now_ns);
                self.has_work = true;
                Incident::Resend
            }
            // Its owner has been dropped, and the next one starts a sequence of its own.
            Status::BAD_SEQID if call.state.kind != Kind::Io && call.retries < MAX_REOPENS => {
                Incident::OpenLost
            }
            _ if call.state.kind == Kind::Io
                && call.retries < MAX_REOPENS
                && client.lose_open(call.state.item, status) =>
            {
                self.has_work = true;
                Incident::OpenLost
            }
            _ => return complete_bare(call, status, rpc, now_ns),
        };
        rpc.retry_later(call, why, now_ns);
    }

    /// Unless it was a retry, the call did not run, so any may be sent again.
    #[cold]
    pub(super) fn take_refused_sequence(
        &mut self,
        call: Call,
        status: Status,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        use Status as S;
        if call.state.keeps_slot {
            return self.take_refused_retry(call, status, rpc, now_ns);
        }
        let call = &call;
        // Only this refusal surely leaves the slot as it was.
        if status != S::JUKEBOX {
            self.retire_session(call, status, rpc, now_ns);
        }
        self.free_slot(call);
        let why = if status == S::JUKEBOX { Incident::Jukebox } else { Incident::Resend };
        if call.state.kind.is_release() {
            rpc.note(why);
            let wait_ns = if status == S::JUKEBOX { wait_ns(1) } else { 0 };
            return self.repeat_release(call, true, now_ns + wait_ns, rpc);
        }
        let would_fail_again = matches!(
            status,
            S::REQ_TOO_BIG | S::REP_TOO_BIG | S::REP_TOO_BIG_TO_CACHE | S::TOO_MANY_OPS | S::BADXDR
        );
        match self.undo(call, rpc, now_ns) {
            true if would_fail_again => self.take_refusal(*call, status, rpc, now_ns),
            true => rpc.retry_later(*call, why, now_ns),
            false => {}
        }
    }

    pub(super) fn retire_session(
        &mut self,
        call: &Call,
        status: Status,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) {
        let client = self.client_of(call.connection());
        if client.sessions.retire(call.state.slot) {
            (client.last_refusal, client.refusals) = (Some(status), 0);
            client.slow_recovery(now_ns);
            self.has_work = true;
            rpc.note(Incident::SessionLost);
        }
    }

    /// Frees what a call held besides its slot. Returns whether a source waits for it.
    #[cold]
    pub(super) fn undo(&mut self, call: &Call, rpc: &mut impl Rpc<Self>, now_ns: u64) -> bool {
        let (CallState { kind, item, .. }, client) =
            (call.state, self.client_of(call.connection()));
        match kind {
            Kind::Io => _ = client.end_io(call),
            Kind::Null | Kind::Request | Kind::Probe => {}
            Kind::Open => client.end_open(item, None, rpc, now_ns),
            Kind::Create | Kind::OpenOnce | Kind::Lock => _ = client.end_release(item, rpc, now_ns),
            Kind::GetLayout | Kind::GetDevice => client.end_get(call, rpc, now_ns),
            Kind::Part | Kind::PartV3 => {
                self.end_part(item, Outcome::Retry(Incident::Resend), rpc, now_ns);
                return false;
            }
            Kind::Reclaim | Kind::TestStateid => self.end_scan(call, true),
            _ if kind.is_release() => self.repeat_release(call, false, now_ns, rpc),
            _ => self.end_negotiation(call, None, rpc, now_ns),
        }
        call.purpose != Purpose::Control
    }
}
