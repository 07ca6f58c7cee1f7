//! What can go wrong, and counts of it by kind.

use std::collections::BTreeMap;
use std::fmt;

use nfsload_rpc::message::Refusal;
use nfsload_workload::Failure;
use serde::{Deserialize, Serialize};

/// Why a call did not succeed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Failed(Failure),
    Refused(Refusal),
    /// It was not safe to send again.
    ConnectionLost,
    TimedOut,
    /// The server's RDMA transport refused it.
    RdmaError,
}

impl Cause {
    fn code(self) -> String {
        match self {
            Cause::Failed(failure) => return failure.code(),
            Cause::Refused(Refusal::Malformed) => "malformed_reply",
            Cause::Refused(Refusal::Auth(_)) => "credential_rejected",
            Cause::Refused(Refusal::ProcedureUnavailable) => "procedure_unavailable",
            Cause::Refused(_) => "rpc_error",
            Cause::ConnectionLost => "connection_lost",
            Cause::TimedOut => "timed_out",
            Cause::RdmaError => "rdma_error",
        }
        .into()
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Cause::Failed(failure) => failure.fmt(f),
            Cause::Refused(refusal) => refusal.fmt(f),
            Cause::ConnectionLost => f.write_str("the connection was lost"),
            Cause::TimedOut => f.write_str("no reply came in time"),
            Cause::RdmaError => f.write_str("the server's RDMA transport refused it (RDMA_ERROR)"),
        }
    }
}

/// A mishap that ends no call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Incident {
    ConnectionLost,
    /// A reply to no call in flight: late, repeated or invented.
    StrayReply,
    Resend,
    Jukebox,
    StaleHandle,
    /// The stream made no sense, so its connection was closed.
    BrokenStream,
    VerifierChanged,
    /// A datagram found our own receive buffer full.
    SocketBufferDrop,
    Grace,
    /// The rest are state of NFSv4.1 that had to be made again.
    SessionLost,
    ClientLost,
    OpenLost,
    SessionRefused,
    LayoutRecalled,
    /// A data server refused a call, so its layout was returned.
    LayoutError,
}

/// Each with its name in a result.
const INCIDENTS: [(Incident, &str); 15] = [
    (Incident::ConnectionLost, "reconnect"),
    (Incident::StrayReply, "late_reply"),
    (Incident::Resend, "resend"),
    (Incident::Jukebox, "jukebox_retry"),
    (Incident::StaleHandle, "stale_handle"),
    (Incident::BrokenStream, "broken_stream"),
    (Incident::VerifierChanged, "write_verifier_changed"),
    (Incident::SocketBufferDrop, "socket_buffer_drop"),
    (Incident::Grace, "grace_retry"),
    (Incident::SessionLost, "session_lost"),
    (Incident::ClientLost, "client_id_lost"),
    (Incident::OpenLost, "open_lost"),
    (Incident::SessionRefused, "session_refused"),
    (Incident::LayoutRecalled, "layout_recalled"),
    (Incident::LayoutError, "layout_error"),
];

/// How many incidents there were of each kind.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Incidents([u64; INCIDENTS.len()]);

impl Incidents {
    pub(super) fn add(&mut self, incident: Incident, count: u64) {
        self.0[incident as usize] += count;
    }

    pub(super) fn has(self, incident: Incident) -> bool {
        self.0[incident as usize] > 0
    }

    pub(super) fn merge(&mut self, other: Incidents) {
        self.0.iter_mut().zip(other.0).for_each(|(ours, theirs)| *ours += theirs);
    }

    pub(super) fn by_code(self) -> BTreeMap<String, u64> {
        let seen = INCIDENTS.into_iter().filter(|&(incident, _)| self.has(incident));
        seen.map(|(incident, code)| (code.into(), self.0[incident as usize])).collect()
    }
}

/// Counts by cause in fixed space, since a server can invent statuses without end.
pub(super) struct Failures {
    counts: Vec<(Cause, u64)>,
    others: u64,
}

impl Failures {
    pub(super) fn new() -> Self {
        Self { counts: Vec::with_capacity(32), others: 0 }
    }

    pub(super) fn add(&mut self, cause: Cause) {
        match self.counts.iter().position(|(known, _)| *known == cause) {
            Some(index) => self.counts[index].1 += 1,
            None if self.counts.len() < self.counts.capacity() => self.counts.push((cause, 1)),
            None => self.others += 1,
        }
    }

    pub(super) fn by_code(self) -> BTreeMap<String, u64> {
        let mut named =
            BTreeMap::from_iter((self.others > 0).then(|| ("other".into(), self.others)));
        for (cause, count) in self.counts {
            *named.entry(cause.code()).or_default() += count;
        }
        named
    }
}
