//! The options of a link's UDP socket.

use std::io;
use std::os::fd::AsRawFd;

use libc::c_int;
use socket2::Socket;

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
    let bytes = bytes.min(c_int::MAX as usize / 2) as c_int;
    let (fd, len) = (socket.as_raw_fd(), size_of_val(&bytes) as _);
    // SAFETY: the value is valid to read for the length given.
    let forced = unsafe {
        libc::setsockopt(fd, libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, (&raw const bytes).cast(), len)
    };
    if forced == 0 { Ok(()) } else { socket.set_recv_buffer_size(bytes as usize) }
}

/// A kernel without segmentation offload would ignore the request, and send a run as one datagram.
pub(in crate::driver) fn can_segment(socket: &Socket) -> bool {
    read::<1>(socket, libc::SOL_UDP, libc::UDP_SEGMENT).is_some()
}

/// How many datagrams the kernel has dropped on their way into `socket`.
pub(in crate::driver) fn drops(socket: &Socket) -> u64 {
    const DROPS: usize = libc::SK_MEMINFO_DROPS as usize;
    read::<{ DROPS + 1 }>(socket, libc::SOL_SOCKET, libc::SO_MEMINFO)
        .map_or(0, |words| words[DROPS].into())
}

fn read<const WORDS: usize>(socket: &Socket, level: c_int, name: c_int) -> Option<[u32; WORDS]> {
    let mut words = [0; WORDS];
    let mut len = size_of_val(&words) as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` bytes, and any bytes are valid words.
    let result = unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, name, words.as_mut_ptr().cast(), &mut len)
    };
    (result == 0).then_some(words)
}
