//! Starting the built-in server and naming it as a target.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use nfsload_engine::{Error, Poll, Settings, Target, host};
use nfsload_rpc::Transport;
use nfsload_server::{Backend, Config, Server, ServiceDist, ServiceModel};

/// Files besides the connections: some for each shard, and some for the process and the server.
const FILES_PER_SHARD: usize = 4;
const OTHER_FILES: usize = 32;

pub fn start(config: Config) -> Result<Server, Error> {
    Server::start_within(config, host::available_memory_bytes)
        .map_err(|error| Error::Failed(error.to_string()))
}

/// Returns the target that names it too.
pub(crate) fn start_on(
    cpu: usize,
    poll: Poll,
    backend: Backend,
    service_time: Option<Duration>,
) -> Result<(Server, Target), Error> {
    let server = start(Config {
        cpus: vec![cpu],
        backend,
        service: service_time.map(|time| ServiceModel {
            time,
            distribution: ServiceDist::Fixed,
            workers: 1,
        }),
        memory_limit_bytes: default_memory_bytes(),
        spin: poll == Poll::Spin,
        ..Config::default()
    })?;
    let target = url(server.address()).parse().map_err(Error::Failed)?;
    Ok((server, target))
}

/// With the server in this process, both ends of each TCP connection count against its limit.
pub(crate) fn check_file_limit(settings: &Settings) -> Result<(), Error> {
    let connections = settings.connections;
    let needed = 2 * connections + FILES_PER_SHARD * settings.shard_cpus.len() + OTHER_FILES;
    let limit = host::raise_file_limit();
    if settings.transport == Transport::Tcp && needed as u64 > limit {
        return Err(Error::Failed(format!(
            "{connections} connections to the built-in server need {needed} open files, and the \
             limit is {limit}; raise it (ulimit -n {needed}, as root), or lower --connections"
        )));
    }
    Ok(())
}

pub fn default_memory_bytes() -> u64 {
    match host::available_memory_bytes() {
        u64::MAX => Config::default().memory_limit_bytes,
        available_bytes => available_bytes / 2,
    }
}

/// Names the MOUNT port, or the portmapper of another server on that host would be asked for it.
pub fn url(mut address: SocketAddr) -> String {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    format!("nfs://{address}/?mountport={}", address.port())
}
