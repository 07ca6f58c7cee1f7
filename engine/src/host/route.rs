//! Asks the kernel's routing table which interface leads to an address. No packet leaves.

use std::io::Read;
use std::net::IpAddr;

use socket2::{Domain, Socket, Type};

/// `nlmsghdr` and `rtmsg`.
const HEADER_BYTES: usize = 16 + 12;

/// The index of the interface, or `None` if there is no route or netlink is forbidden.
pub fn interface_toward(address: IpAddr) -> Option<u32> {
    let protocol = Some(libc::NETLINK_ROUTE.into());
    let mut socket = Socket::new(Domain::from(libc::AF_NETLINK), Type::DGRAM, protocol).ok()?;
    // The kernel answers within `send`.
    socket.set_nonblocking(true).ok()?;
    socket.send(&request(address)).ok()?;
    let mut reply = [0; 4096];
    let length = socket.read(&mut reply).ok()?;
    interface_in(&reply[..length])
}

fn request(address: IpAddr) -> Vec<u8> {
    let (family, octets) = match address.to_canonical() {
        IpAddr::V4(address) => (libc::AF_INET, address.octets().to_vec()),
        IpAddr::V6(address) => (libc::AF_INET6, address.octets().to_vec()),
    };
    let attribute_bytes = 4 + octets.len();
    [
        &((HEADER_BYTES + attribute_bytes) as u32).to_ne_bytes()[..],
        &libc::RTM_GETROUTE.to_ne_bytes(),
        &(libc::NLM_F_REQUEST as u16).to_ne_bytes(),
        &[0; 8],
        &[family as u8, 8 * octets.len() as u8],
        &[0; 10],
        &(attribute_bytes as u16).to_ne_bytes(),
        &libc::RTA_DST.to_ne_bytes(),
        &octets,
    ]
    .concat()
}

fn interface_in(reply: &[u8]) -> Option<u32> {
    let u16_at = |at: usize| Some(u16::from_ne_bytes(*reply.get(at..)?.first_chunk()?));
    if u16_at(4)? != libc::RTM_NEWROUTE {
        return None;
    }
    let mut at = HEADER_BYTES;
    while u16_at(at + 2)? != libc::RTA_OIF {
        at += usize::from(u16_at(at)?).max(4).next_multiple_of(4);
    }
    Some(u32::from_ne_bytes(*reply.get(at + 4..)?.first_chunk()?))
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn loopback_is_reached_through_the_first_interface() {
        assert_eq!(interface_toward(Ipv4Addr::LOCALHOST.into()), Some(1));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn only_a_whole_attribute_is_believed(index: u32, skipped in 0..20_u16, cut in 1..30_usize) {
            let mut reply = vec![0; HEADER_BYTES];
            reply[4..6].copy_from_slice(&libc::RTM_NEWROUTE.to_ne_bytes());
            reply.extend([4 + skipped, libc::RTA_DST].map(u16::to_ne_bytes).concat());
            reply.extend(vec![4; usize::from(skipped).next_multiple_of(4)]);
            reply.extend([8, libc::RTA_OIF].map(u16::to_ne_bytes).concat());
            reply.extend(index.to_ne_bytes());
            prop_assert_eq!(interface_in(&reply), Some(index));
            prop_assert_eq!(interface_in(&reply[..reply.len() - cut]), None);
        }
    }
}
