//! Finding NFS and MOUNT at one address of a server.

use std::net::SocketAddr;

use nfsload_rpc::message::{Credential, Refusal};
use nfsload_rpc::portmap::Service;
use nfsload_rpc::{NFS_PROGRAM, Netid, Version, mount, rdma};

use super::client::{Client, RpcAddress, RpcError};
use super::explain::{self, Program};
use super::portmapper::Portmapper;
use super::{MINOR_VERSIONS, MountOptions, Target, nfs41};

const NFS_PORT: u16 = 2049;
const NFS_VERSIONS: [u32; 3] = [2, 3, 4];

/// A client of MOUNT, and the version that it answered to.
type Mountd = (Client, u32);

pub(super) struct Services<'a> {
    target: &'a Target,
    credential: &'a Credential,
    /// Where the portmapper would be.
    host: RpcAddress,
    options: MountOptions,
    portmapper: Portmapper,
}

impl<'a> Services<'a> {
    pub(super) fn new(
        target: &'a Target,
        credential: &'a Credential,
        address: SocketAddr,
        options: MountOptions,
    ) -> Self {
        let host = RpcAddress { address, transport: Netid::Tcp, source: options.source };
        let host = host.at(options.portmap_port, Netid::Tcp);
        let may_use_udp = options.transport == Netid::Udp;
        // Many firewalls drop this port, and a run can do without it.
        let portmapper = Portmapper::new(host, may_use_udp, options.timeout / 2);
        Self { target, credential, host, options, portmapper }
    }

    pub(super) fn nfs(&mut self) -> Result<Client, String> {
        let MountOptions { version, transport, timeout, .. } = self.options;
        let place = self.nfs_place(&[version.number()], transport);
        let found = Client::connect(place, timeout)
            .and_then(|mut client| client.ping(NFS_PROGRAM, version.number()).map(|()| client));
        found.map_err(|fault| {
            explain::not_served(place, version, &self.alternatives(&fault))
                .unwrap_or_else(|| explain::fault(Program::Nfs, place, &fault))
        })
    }

    /// For a server of NFSv4 that lacks the minor version.
    pub(super) fn lacks_version(&mut self, place: RpcAddress) -> Option<String> {
        let fault = RpcError::Refused(Refusal::VersionMismatch { low: 4, high: 4 });
        explain::not_served(place, self.options.version, &self.alternatives(&fault))
    }

    fn nfs_place(&mut self, versions: &[u32], transport: Netid) -> RpcAddress {
        match self.target.nfs_port {
            Some(port) => self.host.at(port, transport),
            None if transport == Netid::Rdma => self.host.at(rdma::PORT, transport),
            // Version 4 has its one port, and needs no portmapper.
            None if versions == [4] => self.host.at(NFS_PORT, transport),
            None => self
                .registered(NFS_PROGRAM, versions, transport)
                .unwrap_or(self.host.at(NFS_PORT, transport)),
        }
    }

    fn registered(
        &mut self,
        program: u32,
        versions: &[u32],
        transport: Netid,
    ) -> Option<RpcAddress> {
        let transport = transport.sockets();
        versions
            .iter()
            .find_map(|&version| self.portmapper.find(Service { program, version, transport }))
    }

    /// The versions and transports that answer, if `fault` suggests that others might.
    ///
    /// Each is called, since the range in a refusal may have holes and a portmapper may be stale.
    fn alternatives(&mut self, fault: &RpcError) -> Vec<(Version, Netid)> {
        let ([_, other], asked) = (self.transports(), self.options.transport);
        let transports = match fault {
            RpcError::Refused(Refusal::VersionMismatch { .. }) if asked == Netid::Rdma => {
                &[asked][..]
            }
            _ if asked == Netid::Rdma => &[],
            RpcError::Refused(Refusal::VersionMismatch { .. }) => &[asked, other][..],
            RpcError::Closed | RpcError::Refused(Refusal::ProgramUnavailable) => &[other],
            RpcError::Unreachable if asked == Netid::Udp => &[other],
            _ => &[],
        };
        let mut served = Vec::new();
        for &transport in transports {
            let place = self.nfs_place(&NFS_VERSIONS, transport);
            let Ok(mut client) = Client::connect(place, self.options.timeout / 3) else { continue };
            for version in NFS_VERSIONS {
                match client.ping(NFS_PROGRAM, version) {
                    Ok(()) if version < 4 => served
                        .push((if version == 2 { Version::V2 } else { Version::V3 }, transport)),
                    Ok(()) if transport == Netid::Udp => {}
                    Ok(()) => {
                        let has = |it: &Version| {
                            nfs41::has_minor_version(
                                &mut client,
                                (self.credential, it.minor().unwrap_or(0)),
                            ) != Some(false)
                        };
                        served.extend(
                            MINOR_VERSIONS.into_iter().filter(has).map(|it| (it, transport)),
                        );
                    }
                    Err(RpcError::Refused(_)) => {}
                    Err(_) => break,
                }
            }
        }
        served
    }

    pub(super) fn mount(&mut self, nfs: RpcAddress) -> Result<Mountd, String> {
        if let Some(port) = self.target.mount_port {
            return self.mount_at_given_port(port);
        }
        // The portmapper may describe another server than the one on a port that the user chose.
        let nfs_port_first = self.target.nfs_port.is_some() && nfs.transport != Netid::Rdma;
        if nfs_port_first && let Ok(mountd) = self.mount_at(nfs) {
            return Ok(mountd);
        }
        let mut first_failure = None;
        let versions = mount::versions(self.options.version);
        for transport in self.transports() {
            let Some(place) = self.registered(mount::PROGRAM, versions, transport) else {
                continue;
            };
            match self.mount_at(place) {
                Ok(mountd) => return Ok(mountd),
                Err(fault) => {
                    first_failure.get_or_insert(explain::fault(Program::Mount, place, &fault));
                }
            }
        }
        let mut untried = self.transports().into_iter().skip(nfs_port_first.into());
        untried
            .find_map(|transport| self.mount_at(RpcAddress { transport, ..nfs }).ok())
            .ok_or_else(|| {
                first_failure.unwrap_or_else(|| explain::no_mount(nfs, self.portmapper.failed()))
            })
    }

    fn mount_at_given_port(&self, port: u16) -> Result<Mountd, String> {
        let [place, fallback] = self.transports().map(|it| self.host.at(port, it));
        let found = match self.mount_at(place) {
            Err(
                fault @ (RpcError::Closed
                | RpcError::Unreachable
                | RpcError::Refused(Refusal::ProgramUnavailable)),
            ) => self.mount_at(fallback).map_err(|_| fault),
            found => found,
        };
        found.map_err(|fault| explain::fault(Program::Mount, place, &fault))
    }

    fn mount_at(&self, place: RpcAddress) -> Result<Mountd, RpcError> {
        let mut client = Client::connect(place, self.options.timeout)?;
        let mut mismatch = Refusal::ProgramUnavailable;
        for &version in mount::versions(self.options.version) {
            match client.ping(mount::PROGRAM, version) {
                Ok(()) => return Ok((client, version)),
                Err(RpcError::Refused(refusal @ Refusal::VersionMismatch { .. })) => {
                    mismatch = refusal
                }
                Err(fault) => return Err(fault),
            }
        }
        Err(RpcError::Refused(mismatch))
    }

    /// For MOUNT: the one asked for, and then the other.
    fn transports(&self) -> [Netid; 2] {
        let asked = self.options.transport.sockets().into();
        [asked, if asked == Netid::Udp { Netid::Tcp } else { Netid::Udp }]
    }
}
