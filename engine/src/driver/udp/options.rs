//! The options of a connection's UDP socket.

use std::io;
use std::os::fd::AsRawFd;

use libc::c_int;
use rustix::net::sockopt::set_socket_recv_buffer_size_force;
use socket2::Socket;

use crate::driver::DriverConfig;
use crate::driver::sys::get_option;

/// Linux doubles it, which covers a 32 KiB reply in fragments that each take up a page.
const BYTES_PER_REPLY: usize = 64 << 10;
/// For late and duplicate replies, which come on top of the window.
const SPARE_REPLIES: usize = 4;

/// Makes room for `depth` large replies, or as many as `net.core.rmem_max` allows.
///
/// The send buffer stays small on purpose: when it is full a send waits, whereas a larger one
/// would let a burst overflow the interface's queue, which drops datagrams and says nothing.
pub(in crate::driver) fn size_receive_buffer(socket: &Socket, depth: usize) -> io::Result<()> {
    let bytes = (depth + SPARE_REPLIES).saturating_mul(BYTES_PER_REPLY);
    let bytes = bytes.min(c_int::MAX as usize / 2);
    set_socket_recv_buffer_size_force(socket, bytes).or_else(|_| socket.set_recv_buffer_size(bytes))
}

/// A kernel without segmentation offload would ignore the request, and send a run as one datagram.
pub(in crate::driver) fn can_segment(socket: &Socket, config: &DriverConfig) -> bool {
    !config.extras.stamps
        && get_option::<c_int>(socket.as_raw_fd(), libc::SOL_UDP, libc::UDP_SEGMENT).is_some()
}

/// How many datagrams the kernel has dropped on their way into a connection's socket.
pub(in crate::driver) fn drops(socket: Option<&Socket>, config: &DriverConfig) -> u64 {
    let Some(socket) = socket.filter(|_| config.is_udp()) else { return 0 };
    get_option::<[u32; 9]>(socket.as_raw_fd(), libc::SOL_SOCKET, libc::SO_MEMINFO)
        .map_or(0, |(words, _)| words[libc::SK_MEMINFO_DROPS as usize].into())
}
