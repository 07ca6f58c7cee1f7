//! Finding NFS and MOUNT at one address of a server.

use std::net::SocketAddr;

use nfsload_rpc::message::Refusal;
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::portmap::{Protocol, Service};
use nfsload_rpc::{Codec, NFS_PROGRAM, mount};

use super::client::{Client, Fault, Place};
use super::explain::{self, Program};
use super::portmapper::Portmapper;
use super::{Search, Target};

const NFS_PORT: u16 = 2049;
const NFS_VERSIONS: [u32; 3] = [2, 3, 4];

pub(super) struct Services<'a> {
    target: &'a Target,
    address: SocketAddr,
    search: Search,
    portmapper: Portmapper,
}

impl<'a> Services<'a> {
    pub(super) fn new(target: &'a Target, address: SocketAddr, search: Search) -> Self {
        let place = Place::new(address, search.portmap_port, Protocol::Tcp);
        // Many firewalls drop this port, and a run can do without it.
        let portmapper = Portmapper::new(place, search.timeout / 2);
        Self { target, address, search, portmapper }
    }

    pub(super) fn nfs(&mut self) -> Result<Client, String> {
        let service =
            Service { program: NFS_PROGRAM, version: Nfs3::VERSION, protocol: Protocol::Tcp };
        let place = match self.target.nfs_port {
            Some(port) => self.tcp(port),
            None => self.portmapper.find(service).unwrap_or(self.tcp(NFS_PORT)),
        };
        let explain = |fault| explain::fault(Program::Nfs, place, &fault);
        let mut client = Client::connect(place, self.search.timeout).map_err(explain)?;
        match client.ping(NFS_PROGRAM, Nfs3::VERSION) {
            Ok(()) => Ok(client),
            Err(Fault::Refused(Refusal::VersionMismatch { low, high })) => {
                let served = NFS_VERSIONS
                    .into_iter()
                    .filter(|version| (low..=high).contains(version) && *version != Nfs3::VERSION);
                Err(explain::nfs_versions(place, served))
            }
            Err(fault) => Err(explain(fault)),
        }
    }

    pub(super) fn mount(&mut self, nfs: Place) -> Result<Client, String> {
        if let Some(port) = self.target.mount_port {
            return self.mount_at_given_port(port);
        }
        // The portmapper may describe another server than the one on a port that the user chose.
        let nfs_port_first = self.target.nfs_port.is_some();
        if nfs_port_first && let Ok(client) = self.mount_at(nfs) {
            return Ok(client);
        }
        let mut first_failure = None;
        for protocol in [Protocol::Tcp, Protocol::Udp] {
            let service = Service { program: mount::PROGRAM, version: mount::VERSION, protocol };
            let Some(place) = self.portmapper.find(service) else { continue };
            match self.mount_at(place) {
                Ok(client) => return Ok(client),
                Err(fault) => {
                    first_failure.get_or_insert(explain::fault(Program::Mount, place, &fault));
                }
            }
        }
        if !nfs_port_first && let Ok(client) = self.mount_at(nfs) {
            return Ok(client);
        }
        Err(first_failure.unwrap_or_else(|| explain::no_mount(nfs, self.portmapper.failed())))
    }

    fn mount_at_given_port(&self, port: u16) -> Result<Client, String> {
        let place = self.tcp(port);
        let found = match self.mount_at(place) {
            Err(fault @ (Fault::Closed | Fault::Unreachable)) => {
                self.mount_at(Place { protocol: Protocol::Udp, ..place }).map_err(|_| fault)
            }
            found => found,
        };
        found.map_err(|fault| explain::fault(Program::Mount, place, &fault))
    }

    fn mount_at(&self, place: Place) -> Result<Client, Fault> {
        let mut client = Client::connect(place, self.search.timeout)?;
        client.ping(mount::PROGRAM, mount::VERSION)?;
        Ok(client)
    }

    fn tcp(&self, port: u16) -> Place {
        Place::new(self.address, port, Protocol::Tcp)
    }
}
