//! Opening the UDP sockets, and the system calls that move many datagrams at once.
//! rustix and socket2 have no `recvmmsg`, and no way to read or choose the local address.
#![allow(unsafe_code)]

use std::mem::zeroed;
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::{io, ptr};

use libc::{c_int, cmsghdr, iovec, mmsghdr, msghdr};
use rustix::net::sockopt::{set_socket_recv_buffer_size_force, set_socket_send_buffer_size_force};
use socket2::{Domain, SockAddr, SockAddrStorage, Socket, Type};

use crate::net::recipient::AddressPair;

pub(super) const BATCH: usize = 32;
/// More than any datagram holds, so none is cut short.
const SLOT_BYTES: usize = 64 << 10;
/// Room for a thousand WRITEs of the largest size.
const SOCKET_BUFFER_BYTES: usize = 32 << 20;

/// Opens `count` sockets on one port. The kernel gives each client's datagrams to just one.
pub(in crate::net) fn bind(address: SocketAddr, count: usize) -> io::Result<Vec<Socket>> {
    let open = |index| {
        let socket = configured(address)?;
        // The first binds alone, or it could join another program's sockets without an error.
        socket.set_reuse_port(index > 0)?;
        socket.bind(&address.into())?;
        socket.set_reuse_port(count > 1)?;
        Ok(socket)
    };
    (0..count).map(open).collect()
}

fn configured(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    if address.ip().to_canonical().is_unspecified() {
        let (level, name) = match address {
            SocketAddr::V4(_) => (libc::IPPROTO_IP, libc::IP_PKTINFO),
            SocketAddr::V6(_) => (libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO),
        };
        let (on, len): (&c_int, _) = (&1, size_of::<c_int>() as _);
        // SAFETY: `on` outlives the call, and `len` is its size.
        checked(unsafe {
            libc::setsockopt(socket.as_raw_fd(), level, name, ptr::from_ref(on).cast(), len)
        })?;
    }
    // Without the privilege to force a size, the system's limit applies.
    set_socket_recv_buffer_size_force(&socket, SOCKET_BUFFER_BYTES)
        .or_else(|_| socket.set_recv_buffer_size(SOCKET_BUFFER_BYTES))?;
    set_socket_send_buffer_size_force(&socket, SOCKET_BUFFER_BYTES)
        .or_else(|_| socket.set_send_buffer_size(SOCKET_BUFFER_BYTES))?;
    Ok(socket)
}

fn checked(result: c_int) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

/// One control message, with room for an `in_pktinfo` or an `in6_pktinfo`.
#[repr(C)]
struct PacketInfo {
    header: cmsghdr,
    data: [u8; 24],
}

impl PacketInfo {
    /// `ipi_spec_dst`
    const V4_ADDRESS: Range<usize> = 4..8;
    /// `ipi6_addr`
    const V6_ADDRESS: Range<usize> = 0..16;

    fn empty() -> Self {
        // SAFETY: it holds only integers.
        unsafe { zeroed() }
    }

    /// Names no interface, which leaves the choice to the routing table.
    fn from_source(address: IpAddr) -> Self {
        let mut info = Self::empty();
        let len;
        (info.header.cmsg_level, info.header.cmsg_type, len) = match address {
            IpAddr::V4(address) => {
                info.data[Self::V4_ADDRESS].copy_from_slice(&address.octets());
                (libc::IPPROTO_IP, libc::IP_PKTINFO, size_of::<libc::in_pktinfo>())
            }
            IpAddr::V6(address) => {
                info.data[Self::V6_ADDRESS].copy_from_slice(&address.octets());
                (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, size_of::<libc::in6_pktinfo>())
            }
        };
        info.header.cmsg_len = (size_of::<cmsghdr>() + len) as _;
        info
    }

    fn address(&self) -> Option<IpAddr> {
        match (self.header.cmsg_level, self.header.cmsg_type) {
            (libc::IPPROTO_IP, libc::IP_PKTINFO) => {
                <[u8; 4]>::try_from(&self.data[Self::V4_ADDRESS]).ok().map(IpAddr::from)
            }
            (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
                <[u8; 16]>::try_from(&self.data[Self::V6_ADDRESS]).ok().map(IpAddr::from)
            }
            _ => None,
        }
    }
}

fn empty_headers() -> ([mmsghdr; BATCH], [iovec; BATCH]) {
    // SAFETY: they hold only integers and pointers, which may be null.
    unsafe { zeroed() }
}

fn set_data(header: &mut msghdr, vector: &mut iovec, start: *mut u8, len: usize) {
    *vector = iovec { iov_base: start.cast(), iov_len: len };
    (header.msg_iov, header.msg_iovlen) = (vector, 1);
}

/// The datagrams of one `recvmmsg`.
pub(super) struct ReceiveBuffer {
    slots: Vec<u8>,
    received: Vec<(AddressPair, Range<usize>)>,
}

impl ReceiveBuffer {
    pub(super) fn new() -> Self {
        Self { slots: vec![0; BATCH * SLOT_BYTES], received: Vec::with_capacity(BATCH) }
    }

    pub(super) fn datagrams(&self) -> impl Iterator<Item = (AddressPair, &[u8])> {
        self.received.iter().map(|(addresses, range)| (*addresses, &self.slots[range.clone()]))
    }

    /// Replaces the contents, and returns how many datagrams came.
    pub(super) fn receive(&mut self, socket: &Socket) -> io::Result<usize> {
        self.received.clear();
        let (mut headers, mut vectors) = empty_headers();
        let mut ends = [(); BATCH].map(|()| (SockAddrStorage::zeroed(), PacketInfo::empty()));
        let parts = self.slots.chunks_exact_mut(SLOT_BYTES).zip(&mut vectors).zip(&mut ends);
        for (header, ((slot, vector), (peer, info))) in headers.iter_mut().zip(parts) {
            let header = &mut header.msg_hdr;
            set_data(header, vector, slot.as_mut_ptr(), slot.len());
            header.msg_namelen = peer.size_of();
            header.msg_name = ptr::from_mut(peer).cast();
            header.msg_control = ptr::from_mut(info).cast();
            header.msg_controllen = size_of::<PacketInfo>() as _;
        }
        // SAFETY: each header points to its own buffers, of the stated sizes, that outlive the call.
        let count = checked(unsafe {
            libc::recvmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), BATCH as _, 0, ptr::null_mut())
        })?;
        for (index, (header, (peer, info))) in headers[..count].iter().zip(ends).enumerate() {
            // SAFETY: the kernel wrote an address of this length.
            let peer = unsafe { SockAddr::new(peer, header.msg_hdr.msg_namelen) };
            if let Some(peer) = peer.as_socket() {
                let (addresses, start) =
                    (AddressPair { peer, local: info.address() }, index * SLOT_BYTES);
                self.received.push((addresses, start..start + header.msg_len as usize));
            }
        }
        Ok(count)
    }
}

/// Sends up to a batch of `datagrams`, which lie in `bytes`. An error is that of the first.
pub(super) fn send(
    socket: &Socket,
    bytes: &[u8],
    datagrams: &[(AddressPair, Range<usize>)],
) -> io::Result<usize> {
    let (mut headers, mut vectors) = empty_headers();
    let mut ends = [const { None }; BATCH];
    let parts = datagrams.iter().zip(&mut vectors).zip(&mut ends);
    for (header, (((addresses, range), vector), ends)) in headers.iter_mut().zip(parts) {
        let (header, data) = (&mut header.msg_hdr, &bytes[range.clone()]);
        set_data(header, vector, data.as_ptr().cast_mut(), data.len());
        let (peer, info) = ends
            .insert((SockAddr::from(addresses.peer), addresses.local.map(PacketInfo::from_source)));
        (header.msg_name, header.msg_namelen) = (peer.as_ptr().cast_mut().cast(), peer.len());
        if let Some(info) = info {
            header.msg_controllen = info.header.cmsg_len as _;
            header.msg_control = ptr::from_mut(info).cast();
        }
    }
    let count = datagrams.len().min(BATCH) as _;
    // SAFETY: `count` headers point to buffers that outlive the call, which only reads those.
    checked(unsafe { libc::sendmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), count, 0) })
}
