//! Finding a program's port (RFC 1833): portmap version 2, and rpcbind versions 3 and 4.

use std::net::{IpAddr, SocketAddr};

use crate::Transport;
use crate::xdr::{Decoder, Encoder, Malformed};

pub const PROGRAM: u32 = 100_000;
pub const PORT: u16 = 111;
/// The version that has GETPORT and this module's DUMP. It knows only IPv4.
pub const PORTMAP_VERSION: u32 = 2;
/// The versions that have GETADDR, newest first.
pub const RPCBIND_VERSIONS: [u32; 2] = [4, 3];

pub const GETPORT: u32 = 3;
pub const GETADDR: u32 = 3;
/// Takes no arguments.
pub const DUMP: u32 = 4;

const MAX_ADDRESS_BYTES: usize = 128;

/// One version of a program on one transport.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Service {
    pub program: u32,
    pub version: u32,
    pub transport: Transport,
}

pub fn encode_getport(service: Service, out: &mut Encoder<'_>) {
    out.u32(service.program).u32(service.version).u32(ip_protocol(service.transport)).u32(0);
}

/// The port, if the program is registered. It may be that of another version.
pub fn decode_getport(input: &mut Decoder<'_>) -> Result<Option<u16>, Malformed> {
    port(input).map(|port| (port != 0).then_some(port))
}

pub fn encode_getaddr(service: Service, ipv6: bool, out: &mut Encoder<'_>) {
    let network = match (service.transport, ipv6) {
        (Transport::Tcp, false) => "tcp",
        (Transport::Tcp, true) => "tcp6",
        (Transport::Udp, false) => "udp",
        (Transport::Udp, true) => "udp6",
    };
    let (address, owner) = (b"", b"");
    out.u32(service.program).u32(service.version);
    out.opaque(network.as_bytes()).opaque(address).opaque(owner);
}

/// The address, if the program is registered. Its host is the server's view, and may be a wildcard.
pub fn decode_getaddr(input: &mut Decoder<'_>) -> Result<Option<SocketAddr>, Malformed> {
    match input.opaque(MAX_ADDRESS_BYTES)? {
        [] => Ok(None),
        text => universal_address(text).map(Some).ok_or(Malformed),
    }
}

/// The next service of a DUMP reply and its port. Those on other transports are passed over.
pub fn decode_mapping(input: &mut Decoder<'_>) -> Result<Option<(Service, u16)>, Malformed> {
    while input.bool()? {
        let (program, version, number) = (input.u32()?, input.u32()?, input.u32()?);
        let port = port(input)?;
        let known =
            [Transport::Tcp, Transport::Udp].into_iter().find(|&it| ip_protocol(it) == number);
        if let Some(transport) = known {
            return Ok(Some((Service { program, version, transport }, port)));
        }
    }
    Ok(None)
}

fn ip_protocol(transport: Transport) -> u32 {
    match transport {
        Transport::Tcp => 6,
        Transport::Udp => 17,
    }
}

fn port(input: &mut Decoder<'_>) -> Result<u16, Malformed> {
    input.u32()?.try_into().map_err(|_| Malformed)
}

/// Parses `HOST.HIGH.LOW`, which ends in the port's two bytes (RFC 5665, section 5.2.3).
pub(crate) fn universal_address(text: &[u8]) -> Option<SocketAddr> {
    let mut parts = str::from_utf8(text).ok()?.rsplitn(3, '.');
    let (low, high) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
    let host_without_zone = parts.next()?.split('%').next()?;
    let host: IpAddr = host_without_zone.parse().ok()?;
    Some(SocketAddr::new(host, u16::from_be_bytes([high, low])))
}
