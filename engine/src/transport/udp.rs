//! One message in each datagram.

use nfsload_rpc::xdr::Decoder;

use super::socket::{Framing, append, report};
use super::{ConnectionId, Events, Message};
use crate::buffer::Batch;

#[derive(Default)]
pub(crate) struct Udp;

impl Framing for Udp {
    const IS_RELIABLE: bool = false;
    const HEADER_BYTES: usize = 0;

    #[inline(always)]
    fn frame(batch: &mut Batch, call: &Message) {
        append(batch, 0, call);
        batch.end_datagram();
    }

    #[inline]
    fn read(
        &mut self,
        id: ConnectionId,
        bytes: &[u8],
        events: &mut impl Events,
        now_ns: u64,
    ) -> bool {
        report(events, id, Decoder::new(bytes), now_ns)
    }
}
