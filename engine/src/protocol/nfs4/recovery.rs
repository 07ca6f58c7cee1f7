//! What follows when a server refuses a call, has lost state, or gives no usable reply.

use nfsload_rpc::fs::{Body, Reply, Status};
use nfsload_rpc::nfs41::status_flags;

use super::Nfs4;
use super::call::{Call, CallState, Kind};
use super::client::{Client, MAX_TRIES, wait_ns};
use super::opens::Access;
use crate::protocol::{Goal, Purpose, Rpc};
use crate::stats::Incident;

/// Set-up waits out a grace period of this length, whatever its calls' timeouts.
const MAX_GRACE_NS: u64 = 300_000_000_000;
/// A call that has waited this often is failed, if its file's open is lost once more.
const MAX_REOPENS: u8 = 12;

/// Whether the server has said that an open is gone.
pub(super) fn is_lost_state(status: Status) -> bool {
    use Status as S;
    is_revoked(status) || matches!(status, S::STALE_STATEID | S::OLD_STATEID | S::BAD_STATEID)
}

/// The server keeps such a stateid, and a flag set in every SEQUENCE, until it is freed.
pub(super) fn is_revoked(status: Status) -> bool {
    matches!(status, Status::EXPIRED | Status::ADMIN_REVOKED | Status::DELEG_REVOKED)
}

impl Client {
    /// Returns whether the status says that the file is no longer open.
    pub(super) fn lose_open(&mut self, index: u32, status: Status) -> bool {
        let file = self.opens.file(index);
        if let (Access::Open(stateid), true) = (file.access, is_lost_state(status)) {
            file.access = Access::Closed;
            if is_revoked(status) || self.status_flags & status_flags::STATE_REVOKED != 0 {
                self.releases.add(Kind::FreeStateid, file.handle, stateid);
            }
        }
        is_lost_state(status)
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
            return self.repeat_release(call, true, now_ns + wait_ns);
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
        match call.state.kind {
            Kind::Io => self.client_of(call.connection()).opens.file(call.state.item).users -= 1,
            Kind::Null | Kind::Request | Kind::Probe => {}
            Kind::Open => self.end_open(call, None, rpc, now_ns),
            Kind::Reclaim | Kind::TestStateid => self.end_scan(call, true),
            kind if kind.is_release() => self.repeat_release(call, false, now_ns),
            _ => self.end_negotiation(call, None, rpc, now_ns),
        }
        call.purpose != Purpose::Control
    }

    /// Sends a release again at `wake_ns`, with its CREATE if that is to wait for it.
    pub(super) fn repeat_release(&mut self, call: &Call, keeps_create: bool, wake_ns: u64) {
        let CallState { kind, item: key, .. } = call.state;
        let releases = &mut self.client_of(call.connection()).releases;
        let release = &mut releases.all[key as usize];
        release.create = Some(*call).filter(|_| keeps_create && kind == Kind::CloseCreated);
        release.tries += u32::from(release.create.is_none());
        if release.tries > MAX_TRIES {
            releases.all.remove(key as usize);
        } else {
            releases.delayed.push((wake_ns, key));
        }
        self.has_work = true;
    }
}
