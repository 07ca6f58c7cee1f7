//! What this project's simulations do to a server, and ask of it.

use std::net::IpAddr;
use std::time::Duration;

use super::{Responder, Store, lock};
use crate::counts::{PnfsCounts, Tally};
use crate::protocol::nfs4::{Callback, Origin, StateCounts};

/// These change without notice.
#[doc(hidden)]
impl Responder {
    /// From now on, time since the start moves only by this.
    pub fn set_clock(&mut self, now: Duration) {
        lock(&self.clients).set_clock(now);
    }

    /// Keeps the files, forgets the clients, and begins a grace period.
    pub fn restart(&mut self) {
        self.write_verifier = self.write_verifier.wrapping_add(1);
        lock(&self.clients).restart();
    }

    /// Revokes every open, lock, delegation and layout.
    pub fn revoke_stateids(&mut self) {
        lock(&self.clients).revoke_states();
    }

    /// Answers a message that came to `address`, on the connection of that number.
    ///
    /// Returns false, having appended nothing, if it is not a call: the reply to a callback, say.
    pub fn answer_at(
        &mut self,
        address: IpAddr,
        connection: u64,
        message: &[u8],
        reply: &mut Vec<u8>,
    ) -> bool {
        self.origin = self.origin_of(address, connection);
        let is_call = self.answer(message, reply);
        if !is_call {
            self.take_reply(message);
        }
        self.origin = Origin::default();
        is_call
    }

    /// Takes the connection out of every back channel.
    pub fn close_connection(&self, connection: u64) {
        lock(&self.clients).close_connection(connection);
    }

    /// The connection and the RPC message of a callback, if a session with an idle back channel
    /// has a use for it. One that was lost with its connection is sent again first.
    pub fn call_back(&self, kind: Callback) -> Option<(u64, Vec<u8>)> {
        lock(&self.clients).call_back(kind, &self.params)
    }

    /// Gives the data server at `address` another write verifier. It keeps its data and sessions.
    pub fn restart_data_server(&mut self, address: IpAddr) {
        let verifier = match (self.origin_of(address, 0).data_server, &self.params.pnfs) {
            (Some(_), Some(pnfs)) if pnfs.commit_through_mds => &mut self.write_verifier,
            (Some(index), _) => &mut self.data_server_verifiers[index],
            (None, _) => return,
        };
        *verifier = verifier.wrapping_add(1);
    }

    pub fn locked_ranges(&self) -> usize {
        lock(&self.clients).locked_ranges()
    }

    pub fn pnfs_counts(&self) -> PnfsCounts {
        let mut counts = lock(&self.clients).pnfs_counts();
        let mut servers = self.tallies.iter().map(Tally::read);
        counts.metadata_server = servers.next().unwrap_or_default();
        counts.data_servers = servers.collect();
        if let Store::Memory(memory) = &self.store {
            lock(memory).count_uncommitted(&mut counts);
        }
        counts
    }

    pub fn state_counts(&self) -> StateCounts {
        lock(&self.clients).state_counts()
    }
}
