//! A peer that costs next to nothing, so that a benchmark times the client.

use nfsload_engine::internals::ConnectionId;
use nfsload_engine::internals::verbs::{Completion, Sends};

use super::Fabric;

const ROUND_TRIP_NS: u64 = 200_000;
/// Where the address of a header's Write chunk lies, if it has one.
const CHUNK_ADDRESS: std::ops::Range<usize> = 36..44;

impl<P> Fabric<P> {
    pub(super) fn repeat_last_reply(&mut self, id: ConnectionId, chain: &mut Sends) {
        let (pair, (reply, header_bytes)) = (self.pairs.get_mut(&id).unwrap(), &self.last_reply);
        let mut completion = Completion::default();
        completion.byte_len = reply.len() as u32;
        for (wr_id, is_signaled, elements) in chain.drain() {
            let (receive_id, buffer) = pair.receives.pop_front().expect("a receive for each reply");
            // SAFETY: both were just posted. No call is shorter than that, and the reply has fitted before.
            let (call, message) = unsafe {
                (
                    std::slice::from_raw_parts(elements[0].addr as *const u8, CHUNK_ADDRESS.end),
                    std::slice::from_raw_parts_mut(buffer.addr as *mut u8, reply.len()),
                )
            };
            message.copy_from_slice(reply);
            message[..4].copy_from_slice(&call[..4]);
            message[*header_bytes..][..4].copy_from_slice(&call[..4]);
            if *header_bytes > CHUNK_ADDRESS.end {
                message[CHUNK_ADDRESS].copy_from_slice(&call[CHUNK_ADDRESS]);
            }
            for id in is_signaled.then_some(wr_id).into_iter().chain([receive_id]) {
                completion.wr_id = id;
                self.completions.push_back(completion);
            }
        }
        self.now_ns += ROUND_TRIP_NS;
    }
}
