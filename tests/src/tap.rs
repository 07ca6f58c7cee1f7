//! A TCP proxy with no faults, which notes the NFS calls passing through: a witness that shares no
//! code with the client.

use std::net::SocketAddr;

use crate::PROCEDURES;
use crate::proxy::Proxy;

/// Relays until the test program ends.
pub struct Tap {
    pub address: SocketAddr,
    proxy: Proxy,
}

impl Tap {
    pub fn before(server: SocketAddr) -> Tap {
        let proxy = Proxy::on_tcp_only(server, 0);
        Tap { address: proxy.address, proxy }
    }

    /// The TARGET for a built-in server behind this tap.
    pub fn target(&self) -> String {
        self.proxy.target()
    }

    /// The NFSv3 procedure of each call so far, in order of arrival.
    pub fn calls(&self) -> Vec<&'static str> {
        self.proxy.with_calls(|calls| calls.iter().map(|&call| PROCEDURES[call as usize]).collect())
    }

    pub fn count(&self, procedure: &str) -> u64 {
        self.proxy.count(procedure)
    }
}
