//! Where a reply goes.

use std::net::{IpAddr, SocketAddr};

#[derive(Clone, Copy)]
pub(super) enum Recipient {
    Connection(usize),
    Datagram(AddressPair),
}

/// The two ends of an exchange over UDP.
#[derive(Debug, Clone, Copy)]
pub(super) struct AddressPair {
    pub peer: SocketAddr,
    /// The address that was called, if the socket has more than one.
    pub local: Option<IpAddr>,
}
