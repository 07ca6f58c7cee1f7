//! The way by which single calls leave a shard, in chunks that are made ahead.

use std::sync::Arc;

use crossbeam::queue::ArrayQueue;

use super::measurement::RawCall;

const CHUNK_SAMPLES: usize = 4096;
/// 16 MiB, which holds 100 ms of five million calls a second.
const CHUNKS: usize = 128;

pub struct RawQueues {
    full: ArrayQueue<Vec<RawCall>>,
    empty: ArrayQueue<Vec<RawCall>>,
}

impl Default for RawQueues {
    fn default() -> Self {
        let queues = Self { full: ArrayQueue::new(CHUNKS + 1), empty: ArrayQueue::new(CHUNKS) };
        while queues.empty.push(Vec::with_capacity(CHUNK_SAMPLES)).is_ok() {}
        queues
    }
}

impl RawQueues {
    pub fn drain(&self, mut visit: impl FnMut(&[RawCall])) {
        // Bounded, or a shard that is faster than `visit` would keep the caller here.
        for mut chunk in std::iter::from_fn(|| self.full.pop()).take(CHUNKS + 1) {
            visit(&chunk);
            chunk.clear();
            let _surplus = self.empty.push(chunk);
        }
    }
}

pub(super) struct RawWriter {
    queues: Arc<RawQueues>,
    chunk: Vec<RawCall>,
    dropped: u64,
}

impl RawWriter {
    pub(super) fn new(queues: Arc<RawQueues>) -> Self {
        Self { chunk: queues.empty.pop().unwrap_or_default(), queues, dropped: 0 }
    }

    /// Drops the sample rather than wait for the control thread.
    pub(super) fn push(&mut self, sample: RawCall) {
        if self.chunk.len() == self.chunk.capacity() {
            let Some(empty) = self.queues.empty.pop() else { return self.dropped += 1 };
            self.queues.full.force_push(std::mem::replace(&mut self.chunk, empty));
        }
        self.chunk.push(sample);
    }

    /// Returns how many samples were dropped.
    pub(super) fn finish(self) -> u64 {
        self.queues.full.force_push(self.chunk);
        self.dropped
    }
}

#[cfg(test)]
mod tests {
    use nfsload_rpc::fs::Operation;

    use super::*;

    #[test]
    fn every_sample_arrives_in_order_or_is_counted_as_dropped() {
        let queues = Arc::new(RawQueues::default());
        let mut writer = RawWriter::new(queues.clone());
        let (kept, mut next_ns) = ((CHUNKS * CHUNK_SAMPLES) as u64, 0);
        for due_ns in 0..kept + 5 {
            writer.push(RawCall {
                op: Operation::Null,
                bytes: 0,
                due_ns,
                latency_ns: 0,
                service_ns: 0,
            });
        }
        assert_eq!(writer.finish(), 5);
        queues.drain(|chunk| {
            for sample in chunk {
                assert_eq!(sample.due_ns, next_ns);
                next_ns += 1;
            }
        });
        assert_eq!(next_ns, kept);
    }
}
