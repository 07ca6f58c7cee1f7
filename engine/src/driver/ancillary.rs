//! What the kernel says beside a socket's data: timestamps, and which buffers it is done with.
//! rustix and socket2 parse none of these control messages.

use std::ops::RangeInclusive;
use std::os::fd::RawFd;
use std::{io, ptr};

use libc::c_int;
use nfsload_rpc::Transport;

use super::sys::{Plain, set_option};
use super::{ConnectionId, Events};

/// Holds a timestamp and an extended error with an IPv6 address.
const CONTROL_BYTES: usize = 128;
const ORIGIN_ZERO_COPY: u8 = 5;

/// A packet's times. They are on two clocks, neither of them [`super::Driver::now_ns`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct KernelTime {
    /// On `CLOCK_REALTIME`.
    pub software_ns: Option<u64>,
    /// On the network card's clock.
    pub hardware_ns: Option<u64>,
}

/// When the last packet of a receive came in.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Arrival {
    pub time: KernelTime,
    /// The receive left bytes of the stream behind, to which the time may belong.
    pub has_more: bool,
}

#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub(super) struct ControlBuffer(pub [u8; CONTROL_BYTES]);

impl ControlBuffer {
    pub(super) const EMPTY: Self = Self([0; CONTROL_BYTES]);

    /// Empties it, and has a receive with `message` fill it.
    pub(super) fn attach(&mut self, message: &mut libc::msghdr) {
        *self = Self::EMPTY;
        message.msg_control = self.0.as_mut_ptr().cast();
        message.msg_controllen = CONTROL_BYTES as _;
    }
}

/// The arguments of a `recvmsg` into one buffer.
pub(super) struct RecvHeader {
    message: libc::msghdr,
    part: libc::iovec,
    control: ControlBuffer,
}

impl RecvHeader {
    pub(super) fn new() -> Self {
        Self { message: Plain::zeroed(), part: Plain::zeroed(), control: ControlBuffer::EMPTY }
    }

    /// The result holds until the header is moved or prepared again.
    pub(super) fn prepare(&mut self, start: *mut u8, len: usize) -> *mut libc::msghdr {
        self.part = libc::iovec { iov_base: start.cast(), iov_len: len };
        (self.message.msg_iov, self.message.msg_iovlen) = (&raw mut self.part, 1);
        self.control.attach(&mut self.message);
        &raw mut self.message
    }

    pub(super) fn message(&self) -> &libc::msghdr {
        &self.message
    }

    pub(super) fn arrival(&self) -> Arrival {
        Arrival::parse(&self.control.0)
    }
}

impl Arrival {
    pub(super) fn parse(control: &[u8]) -> Self {
        let left = find::<c_int>(control, libc::SOL_TCP, libc::TCP_CM_INQ);
        Self { time: kernel_time(control), has_more: left.is_some_and(|bytes| bytes > 0) }
    }
}

/// Call it once connected and before the first send, from which departures are numbered.
/// A card stamps only if it has been set to, which is not ours to do.
pub(super) fn enable_stamps(fd: RawFd, transport: Transport) -> io::Result<()> {
    let flags = libc::SOF_TIMESTAMPING_SOFTWARE
        | libc::SOF_TIMESTAMPING_TX_SOFTWARE
        | libc::SOF_TIMESTAMPING_RX_SOFTWARE
        | libc::SOF_TIMESTAMPING_RAW_HARDWARE
        | libc::SOF_TIMESTAMPING_TX_HARDWARE
        | libc::SOF_TIMESTAMPING_RX_HARDWARE
        | libc::SOF_TIMESTAMPING_OPT_TX_SWHW
        | libc::SOF_TIMESTAMPING_OPT_ID
        | libc::SOF_TIMESTAMPING_OPT_TSONLY;
    if transport == Transport::Tcp {
        set_option(fd, libc::SOL_TCP, libc::TCP_INQ, 1)?;
    }
    set_option(fd, libc::SOL_SOCKET, libc::SO_TIMESTAMPING, flags as c_int)
}

/// Empties the socket's error queue. `released` gets the numbers of finished zero-copy sends.
/// Returns how many system calls it took. `recvmmsg` would take fewer, but swallow a socket's error.
pub(super) fn read_error_queue(
    fd: RawFd,
    connection: ConnectionId,
    events: &mut dyn Events,
    mut released: impl FnMut(RangeInclusive<u32>),
) -> u64 {
    let (mut header, mut syscalls) = (RecvHeader::new(), 1);
    let flags = libc::MSG_ERRQUEUE | libc::MSG_DONTWAIT;
    // SAFETY: the message points into the header, and has no room for data.
    while unsafe { libc::recvmsg(fd, header.prepare(ptr::null_mut(), 0), flags) } >= 0 {
        syscalls += 1;
        let control = &header.control.0;
        let error = find::<libc::sock_extended_err>(control, libc::SOL_IP, libc::IP_RECVERR)
            .or_else(|| find(control, libc::SOL_IPV6, libc::IPV6_RECVERR));
        let Some(error) = error else { continue };
        match error.ee_origin {
            libc::SO_EE_ORIGIN_TIMESTAMPING => {
                events.departed(connection, error.ee_data, kernel_time(control));
            }
            ORIGIN_ZERO_COPY => released(error.ee_info..=error.ee_data),
            _ => {}
        }
    }
    syscalls
}

fn kernel_time(control: &[u8]) -> KernelTime {
    let times = find::<[libc::timespec; 3]>(control, libc::SOL_SOCKET, libc::SCM_TIMESTAMPING);
    let time_ns = |index: usize| {
        let time = times?[index];
        Some(time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64).filter(|&ns| ns > 0)
    };
    KernelTime { software_ns: time_ns(0), hardware_ns: time_ns(2) }
}

/// The value of the control message of that level and kind.
fn find<T: Plain>(mut control: &[u8], level: c_int, kind: c_int) -> Option<T> {
    loop {
        let header = libc::cmsghdr::read(control)?;
        let len: usize = header.cmsg_len as _;
        let value = control.get(size_of::<libc::cmsghdr>()..len)?;
        if (header.cmsg_level, header.cmsg_type) == (level, kind) {
            return T::read(value);
        }
        control = control.get(len.next_multiple_of(size_of::<usize>())..)?;
    }
}
