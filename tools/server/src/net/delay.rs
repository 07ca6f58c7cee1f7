//! Replies held until the service-time queue lets them depart.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::overhead::Overhead;
use super::recipient::Recipient;
use crate::config::ServiceModel;
use crate::queue::Queue;
use crate::responder::lock;

#[derive(Clone)]
pub(super) struct HeldReply {
    pub to: Recipient,
    pub message: Vec<u8>,
    pub trailing_zeros: usize,
}

impl HeldReply {
    pub(super) fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.message.len()
    }
}

/// One thread's held replies. Clones share the queue and its clock.
#[derive(Clone)]
pub(super) struct DelayQueue {
    queue: Arc<Mutex<Queue>>,
    epoch: Instant,
    overhead: Overhead,
    /// By departure, then by order of arrival.
    held: BTreeMap<(u64, u64), HeldReply>,
    arrivals: u64,
}

impl DelayQueue {
    pub(super) fn new(model: &ServiceModel, overhead: Overhead) -> Self {
        let queue = Arc::new(Mutex::new(Queue::new(model, rand::random())));
        Self { queue, epoch: Instant::now(), overhead, held: BTreeMap::new(), arrivals: 0 }
    }

    fn now_ns(&self) -> u64 {
        self.epoch.elapsed().as_nanos() as u64
    }

    /// Returns the memory that the reply takes meanwhile.
    pub(super) fn hold(&mut self, reply: HeldReply) -> usize {
        let memory_bytes = reply.memory_bytes();
        let mut queue = lock(&self.queue);
        // The clock is read under the lock, so that arrivals from all threads are in order.
        let departure_ns = queue.admit(self.now_ns(), self.overhead.exchange_ns());
        drop(queue);
        self.arrivals += 1;
        self.held.insert((departure_ns, self.arrivals), reply);
        memory_bytes
    }

    pub(super) fn until_next(&self) -> Option<Duration> {
        let (&(departure_ns, _), _) = self.held.first_key_value()?;
        Some(Duration::from_nanos(departure_ns.saturating_sub(self.now_ns())))
    }

    pub(super) fn pop_due(&mut self) -> Option<HeldReply> {
        self.until_next().filter(Duration::is_zero)?;
        self.held.pop_first().map(|(_, reply)| reply)
    }
}
