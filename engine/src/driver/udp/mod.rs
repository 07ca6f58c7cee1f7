//! What both drivers need for UDP.

mod backoff;
mod datagrams;
mod options;
mod receiver;

pub(super) use self::backoff::Backoff;
pub(super) use self::datagrams::{Datagrams, Retry};
pub(super) use self::options::{can_segment, drops, size_receive_buffer};
pub(super) use self::receiver::{MAX_DATAGRAM_BYTES, UdpReceiver};
