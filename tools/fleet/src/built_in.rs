//! Starting the built-in server and naming it as a target.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use nfsload_engine::{Error, Poll, Settings, Target, host};
use nfsload_rpc::Transport;
use nfsload_server::{
    Backend, Config, LayoutType, Options, Pnfs, Server, ServiceDist, ServiceModel,
};

/// Files besides the connections: some for each shard, and some for the process and the server.
const FILES_PER_SHARD: usize = 4;
const OTHER_FILES: usize = 32;

pub fn start(config: Config) -> Result<Server, Error> {
    start_with_options(config, &Options::default())
}

#[doc(hidden)]
pub fn start_with_options(config: Config, options: &Options) -> Result<Server, Error> {
    Server::start_within(config, options, host::available_memory_bytes)
        .map_err(|error| Error::Failed(error.to_string()))
}

/// One that suits `settings`. Returns the target that names it too.
pub(crate) fn start_on(
    cpu: usize,
    settings: &Settings,
    backend: Backend,
    service_time: Option<Duration>,
) -> Result<(Server, Target), Error> {
    let config = Config {
        cpus: vec![cpu],
        backend,
        service: service_time.map(|time| ServiceModel {
            time,
            distribution: ServiceDist::Fixed,
            workers: 1,
        }),
        memory_limit_bytes: default_memory_bytes(),
        spin: settings.poll == Poll::Spin,
        ..Config::default()
    };
    let mut options = Options::default();
    options.pnfs = settings.pnfs.then(|| Pnfs::new(LayoutType::FlexFiles));
    let server = start_with_options(config, &options)?;
    let target = url(server.address()).parse().map_err(Error::Failed)?;
    Ok((server, target))
}

/// With the server in this process, both ends of each TCP connection count against its limit.
pub(crate) fn check_file_limit(settings: &Settings) -> Result<(), Error> {
    let connections = settings.connections;
    let data_servers =
        if settings.pnfs { Pnfs::new(LayoutType::FlexFiles).data_servers } else { 0 };
    let needed = 2 * connections * (1 + data_servers)
        + FILES_PER_SHARD * settings.shard_cpus.len()
        + OTHER_FILES;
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
