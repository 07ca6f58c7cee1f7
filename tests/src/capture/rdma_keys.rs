//! Gives each RPC-over-RDMA segment in a capture a key of its own.
//!
//! tshark 4.0 files a chunk's data under its key alone, which suits Linux's new key for each chunk.
//! Our memory is registered once, so tshark would mix up the chunks and call them malformed. This
//! changes only keys, and only where the server's key and address lie within a segment on offer.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;

const ROCE_PORT: [u8; 2] = 4791_u16.to_be_bytes();
/// Where each starts in a packet: after Linux's cooked header of version 2, IPv4, UDP and the BTH.
const IP: usize = 20;
const UDP: usize = IP + 20;
const BTH: usize = UDP + 8;
const PAYLOAD: usize = BTH + 12;

/// The opcodes of a reliable connection that carry a key, or the start of a transport header.
const SEND_FIRST: u8 = 0;
const SEND_ONLY: u8 = 4;
const WRITE_FIRST: u8 = 6;
const WRITE_ONLY: u8 = 10;
const READ_REQUEST: u8 = 12;
const SEND_ONLY_WITH_INVALIDATE: u8 = 23;

#[derive(Default)]
struct Keys {
    /// Each segment's true key, its addresses and its new key, the latest last.
    offered: Vec<(u32, RangeInclusive<u64>, u32)>,
    /// By XID and place in the header, so that a packet that is sent again gets the same ones.
    given: HashMap<(u32, usize), u32>,
}

/// `pcap` is a file of tcpdump's.
pub(super) fn make_unique(pcap: &mut [u8], server: Ipv4Addr) {
    let mut keys = Keys::default();
    let mut rest = &mut pcap[24..];
    while !rest.is_empty() {
        let len = u32::from_ne_bytes(rest[8..12].try_into().unwrap()) as usize;
        let packet;
        (packet, rest) = rest[16..].split_at_mut(len);
        let is_udp = len > PAYLOAD && packet[..2] == [8, 0] && packet[IP + 9] == 17;
        if !is_udp || packet[UDP + 2..][..2] != ROCE_PORT {
            continue;
        }
        let is_call = packet[IP + 16..][..4] == server.octets();
        let opcode = packet[BTH];
        let payload = &mut packet[PAYLOAD..];
        match opcode {
            SEND_FIRST | SEND_ONLY => keys.in_header(payload, is_call),
            SEND_ONLY_WITH_INVALIDATE => keys.in_header(&mut payload[4..], is_call),
            WRITE_FIRST | WRITE_ONLY | READ_REQUEST => {
                keys.replace(payload, 8, address(payload, 0), word(payload, 12));
            }
            _ => {}
        }
    }
}

impl Keys {
    fn in_header(&mut self, header: &mut [u8], is_call: bool) {
        for at in segments(header) {
            let (key, len, start) =
                (word(header, at), word(header, at + 4), address(header, at + 8));
            if is_call {
                let next = self.given.len() as u32 + 1;
                let new = *self.given.entry((word(header, 0), at)).or_insert(next);
                self.offered.push((key, start..=start + u64::from(len), new));
            }
            self.replace(header, at, start, len);
        }
    }

    fn replace(&self, bytes: &mut [u8], key_at: usize, start: u64, len: u32) {
        let (key, end) = (word(bytes, key_at), start + u64::from(len));
        let holds = |range: &RangeInclusive<u64>| range.contains(&start) && range.contains(&end);
        let found = self.offered.iter().rfind(|(it, range, _)| *it == key && holds(range));
        let (.., new) = found.unwrap_or_else(|| panic!("no chunk at {start:#x} has key {key:#x}"));
        bytes[key_at..][..4].copy_from_slice(&new.to_be_bytes());
    }
}

/// Where the segments of a transport header start (RFC 8166, section 4.7).
fn segments(header: &[u8]) -> Vec<usize> {
    let (mut found, mut at) = (Vec::new(), 16);
    // Only RDMA_MSG and RDMA_NOMSG have chunks.
    if word(header, 12) > 1 {
        return found;
    }
    while word(header, at) == 1 {
        found.push(at + 8);
        at += 24;
    }
    at += 4;
    // The Write list, and then the Reply chunk.
    for most in [usize::MAX, 1] {
        for _ in 0..most {
            at += 4;
            if word(header, at - 4) == 0 {
                break;
            }
            let count = word(header, at) as usize;
            found.extend((0..count).map(|index| at + 4 + 16 * index));
            at += 4 + 16 * count;
        }
    }
    found
}

fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(bytes[at..][..4].try_into().unwrap())
}

fn address(bytes: &[u8], at: usize) -> u64 {
    u64::from_be_bytes(bytes[at..][..8].try_into().unwrap())
}
