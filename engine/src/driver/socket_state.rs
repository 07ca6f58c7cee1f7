//! What the kernel knows of a connection's socket.

use std::mem;
use std::os::fd::AsRawFd;

use socket2::Socket;

use super::sys::get_option;

/// `TCP_CA_Recovery`. `TCP_CA_Loss` follows it.
const RECOVERY: u8 = 3;

/// The counts run from the start of the connection. What an old kernel lacks is 0.
#[derive(Debug, Clone, Copy, Default)]
pub struct SocketState {
    /// Then only `unread_bytes` is known, and is the size of the next datagram.
    pub is_udp: bool,
    /// Smoothed, and the least seen.
    pub rtt_ns: u64,
    pub min_rtt_ns: u64,
    /// What waits in the socket: for us to read, and for the connection to send.
    pub unread_bytes: u32,
    pub unsent_bytes: u32,
    /// The widest window that this end would now offer, and the one that the peer offers.
    pub receive_window_bytes: u32,
    pub peer_window_bytes: u32,
    pub is_recovering: bool,
    pub bytes_acked: u64,
    pub bytes_received: u64,
    pub segments_out: u32,
    pub segments_in: u32,
    pub retransmits: u32,
    /// Retransmits that the peer reported as duplicates.
    pub spurious: u32,
    pub out_of_order: u32,
    pub send_buffer_limited_ns: u64,
    pub peer_window_limited_ns: u64,
}

impl SocketState {
    pub(super) fn of(socket: &Socket, is_udp: bool) -> Option<Self> {
        // First, so that little can have arrived since the driver looked.
        let unread_bytes = rustix::io::ioctl_fionread(socket).ok()? as u32;
        if is_udp {
            return Some(Self { is_udp, unread_bytes, ..Self::default() });
        }
        let (info, len) =
            get_option::<libc::tcp_info>(socket.as_raw_fd(), libc::SOL_TCP, libc::TCP_INFO)?;
        Some(Self {
            rtt_ns: u64::from(info.tcpi_rtt) * 1_000,
            // It is all ones until there is a sample.
            min_rtt_ns: u64::from(info.tcpi_min_rtt.min(info.tcpi_rtt)) * 1_000,
            is_udp,
            unread_bytes,
            unsent_bytes: info.tcpi_notsent_bytes,
            receive_window_bytes: info.tcpi_rcv_ssthresh,
            peer_window_bytes: match len > mem::offset_of!(libc::tcp_info, tcpi_snd_wnd) {
                true => info.tcpi_snd_wnd,
                false => u32::MAX,
            },
            is_recovering: info.tcpi_ca_state >= RECOVERY,
            bytes_acked: info.tcpi_bytes_acked,
            bytes_received: info.tcpi_bytes_received,
            segments_out: info.tcpi_data_segs_out,
            segments_in: info.tcpi_data_segs_in,
            retransmits: info.tcpi_total_retrans,
            spurious: info.tcpi_dsack_dups,
            out_of_order: info.tcpi_rcv_ooopack,
            send_buffer_limited_ns: info.tcpi_sndbuf_limited * 1_000,
            peer_window_limited_ns: info.tcpi_rwnd_limited * 1_000,
        })
    }
}
