//! Asking a host's portmapper where its programs are.

use std::time::Duration;

use nfsload_rpc::Netid;
use nfsload_rpc::message::{Credential, Refusal};
use nfsload_rpc::portmap::{self, Service};
use nfsload_rpc::xdr::Decoder;

use super::client::{Client, RpcAddress, RpcError, RpcProgram};

/// Connects when it is first asked, and gives up for good when no transport is left to try.
pub(super) struct Portmapper {
    place: RpcAddress,
    /// Whether to turn to UDP when TCP fails, for a server that may have nothing else.
    may_use_udp: bool,
    timeout: Duration,
    client: Option<Client>,
    failed: bool,
}

impl Portmapper {
    pub(super) fn new(place: RpcAddress, may_use_udp: bool, timeout: Duration) -> Self {
        Self { place, may_use_udp, timeout, client: None, failed: false }
    }

    /// Whether it was asked and gave no answer.
    pub(super) fn failed(&self) -> bool {
        self.failed
    }

    pub(super) fn find(&mut self, service: Service) -> Option<RpcAddress> {
        if self.failed {
            return None;
        }
        let mut answer = self.ask(service);
        if answer.is_err() && std::mem::take(&mut self.may_use_udp) {
            (self.place.transport, self.client) = (Netid::Udp, None);
            answer = self.ask(service);
        }
        self.failed = answer.is_err();
        Some(self.place.at(answer.ok()??, service.transport.into()))
    }

    fn ask(&mut self, service: Service) -> Result<Option<u16>, RpcError> {
        let client = match &mut self.client {
            Some(client) => client,
            none => none.insert(Client::connect(self.place, self.timeout)?),
        };
        if self.place.address.ip().to_canonical().is_ipv6() {
            for version in portmap::RPCBIND_VERSIONS {
                match get_address(client, version, service) {
                    Err(RpcError::Refused(Refusal::VersionMismatch { .. })) => {}
                    answer => return answer,
                }
            }
        }
        get_port(client, service)
    }
}

fn program(version: u32) -> RpcProgram {
    RpcProgram::new(portmap::PROGRAM, version, &Credential::None)
}

fn get_port(client: &mut Client, service: Service) -> Result<Option<u16>, RpcError> {
    let results = client.call(&program(portmap::PORTMAP_VERSION), portmap::GETPORT, |out| {
        portmap::encode_getport(service, out);
    })?;
    Ok(portmap::decode_getport(&mut Decoder::new(&results))?)
}

/// Takes only the port: the server's idea of its own address is wrong behind NAT.
///
/// rpcbind answers for the transport that it is asked on, whatever the call names.
fn get_address(
    client: &mut Client,
    version: u32,
    service: Service,
) -> Result<Option<u16>, RpcError> {
    let place = RpcAddress { transport: service.transport.into(), ..client.place };
    let client =
        if place == client.place { client } else { &mut Client::connect(place, client.timeout)? };
    let results = client.call(&program(version), portmap::GETADDR, |out| {
        portmap::encode_getaddr(service, true, out);
    })?;
    let address = portmap::decode_getaddr(&mut Decoder::new(&results))?;
    Ok(address.map(|address| address.port()).filter(|&port| port != 0))
}
