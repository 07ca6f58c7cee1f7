use std::fmt;

use serde::{Deserialize, Serialize};

use crate::fs::{Op, Operation};

/// A version of NFS.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Version {
    #[serde(rename = "2")]
    V2,
    #[serde(rename = "3")]
    V3,
    #[serde(rename = "4.1")]
    V41,
    #[serde(rename = "4.0")]
    V40,
    #[serde(rename = "4.2")]
    V42,
}

impl Version {
    /// Its number in an RPC header.
    pub fn number(self) -> u32 {
        match self {
            Version::V2 => 2,
            Version::V3 => 3,
            Version::V40 | Version::V41 | Version::V42 => 4,
        }
    }

    /// The minor version, in NFSv4.
    pub fn minor(self) -> Option<u32> {
        match self {
            Version::V2 | Version::V3 => None,
            Version::V40 => Some(0),
            Version::V41 => Some(1),
            Version::V42 => Some(2),
        }
    }

    pub fn is_v4(self) -> bool {
        self.minor().is_some()
    }

    pub fn has_sessions(self) -> bool {
        self.minor() > Some(0)
    }

    pub fn has(self, op: Op) -> bool {
        const NEW_IN_V3: [Op; 6] =
            [Op::Access, Op::Mknod, Op::Readdirplus, Op::Fsinfo, Op::Pathconf, Op::Commit];
        self != Version::V2 || !NEW_IN_V3.contains(&op)
    }

    pub fn has_operation(self, operation: Operation) -> bool {
        match operation.op() {
            Some(op) => self.has(op),
            None if matches!(operation, Operation::Open | Operation::Lock) => self.is_v4(),
            None => self.minor() >= Some(2),
        }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.minor() {
            Some(minor) => f.pad(&format!("4.{minor}")),
            None => self.number().fmt(f),
        }
    }
}

/// A transport over sockets. [`Netid`] has the others too.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Transport {
    Tcp,
    Udp,
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Netid::from(*self).fmt(f)
    }
}

/// Any transport of RPC (RFC 5665, section 5.1), over either version of IP.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Netid {
    #[default]
    Tcp,
    Udp,
    Rdma,
}

impl Netid {
    /// Itself if it has sockets. Otherwise TCP, over which MOUNT then goes.
    pub fn sockets(self) -> Transport {
        if self == Netid::Udp { Transport::Udp } else { Transport::Tcp }
    }

    /// For a struct that keeps a released field of the older type: that decides if it can.
    #[doc(hidden)]
    pub fn or_sockets(self, sockets: Transport) -> Self {
        if self == self.sockets().into() { sockets.into() } else { self }
    }
}

impl From<Transport> for Netid {
    fn from(transport: Transport) -> Self {
        if transport == Transport::Tcp { Netid::Tcp } else { Netid::Udp }
    }
}

impl fmt::Display for Netid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Netid::Tcp => "TCP",
            Netid::Udp => "UDP",
            Netid::Rdma => "RDMA",
        })
    }
}
