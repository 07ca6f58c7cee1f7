//! What both drivers need for UDP.

mod datagrams;
mod inlet;
mod options;
mod pause;

pub(super) use self::datagrams::{Datagrams, Retry};
pub(super) use self::inlet::{Inlet, MAX_DATAGRAM_BYTES};
pub(super) use self::options::{can_segment, drops, size_receive_buffer};
pub(super) use self::pause::Pause;
