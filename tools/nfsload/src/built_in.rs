//! Starting the built-in server and naming it as a target.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use nfsload_engine::{Error, host};
use nfsload_server::{Config, Server};

pub(crate) fn start(config: Config) -> Result<Server, Error> {
    Server::start(config).map_err(|error| Error::Failed(error.to_string()))
}

pub(crate) fn default_memory_bytes() -> u64 {
    match host::available_memory_bytes() {
        u64::MAX => Config::default().memory_limit_bytes,
        available_bytes => available_bytes / 2,
    }
}

/// Names the MOUNT port, or the portmapper of another server on that host would be asked for it.
pub(crate) fn url(mut address: SocketAddr) -> String {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    format!("nfs://{address}/?mountport={}", address.port())
}
