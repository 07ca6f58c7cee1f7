//! What GETDEVICEINFO says of where the data servers are.

use std::net::SocketAddr;

use super::{LayoutType, list};
use crate::portmap::universal_address;
use crate::xdr::{Decoder, Malformed};
use crate::{Netid, Version};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct DeviceId(pub [u8; 16]);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct NetAddress {
    pub address: SocketAddr,
    pub netid: Netid,
}

/// How a data server of flexible files is called.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Service {
    /// `None` for one that can't be used here.
    pub(super) version: Option<Version>,
    pub(super) read_bytes: u32,
    pub(super) write_bytes: u32,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Device {
    /// Each data server's addresses, less those that are neither TCP nor RDMA.
    pub(super) servers: Vec<Vec<NetAddress>>,
    /// In the files layout: the server of each stripe.
    pub(super) stripes: Vec<u32>,
    pub(super) services: Vec<Service>,
}

impl Device {
    pub(super) fn decode(kind: LayoutType, input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        if input.u32()? != kind as u32 {
            return Err(Malformed);
        }
        let body = &mut Decoder::new(input.opaque(usize::MAX)?);
        Ok(match kind {
            LayoutType::Files => {
                let stripes = list(body, Decoder::u32)?;
                Self { stripes, servers: list(body, addresses)?, services: Vec::new() }
            }
            LayoutType::FlexFiles => {
                let servers = vec![addresses(body)?];
                Self { servers, services: list(body, service)?, stripes: Vec::new() }
            }
        })
    }
}

fn addresses(input: &mut Decoder<'_>) -> Result<Vec<NetAddress>, Malformed> {
    let each = |input: &mut Decoder<'_>| {
        let (netid, address) = (input.opaque(usize::MAX)?, input.opaque(usize::MAX)?);
        let netid = match netid {
            b"tcp" | b"tcp6" => Netid::Tcp,
            b"rdma" | b"rdma6" => Netid::Rdma,
            _ => return Ok(None),
        };
        Ok(universal_address(address).map(|address| NetAddress { address, netid }))
    };
    Ok(list(input, each)?.into_iter().flatten().collect())
}

fn service(input: &mut Decoder<'_>) -> Result<Service, Malformed> {
    let version = match (input.u32()?, input.u32()?) {
        (3, _) => Some(Version::V3),
        (4, 1) => Some(Version::V41),
        (4, 2) => Some(Version::V42),
        _ => None,
    };
    let (read_bytes, write_bytes, _is_tightly_coupled) =
        (input.u32()?, input.u32()?, input.bool()?);
    Ok(Service { version, read_bytes, write_bytes })
}
