//! What a thread's sockets share: the responder, and what makes its replies late.

use super::delay::DelayQueue;
use super::overhead::Overhead;
use crate::headroom::Headroom;
use crate::{Config, Options, Responder};

/// Each thread has a clone.
#[derive(Clone)]
pub(super) struct Service {
    pub responder: Responder,
    pub delay: Option<DelayQueue>,
    pub overhead: Overhead,
}

impl Service {
    pub(super) fn new(config: &Config, options: &Options, headroom: Headroom) -> Self {
        let overhead = Overhead::default();
        let delay = config.service.as_ref().map(|model| DelayQueue::new(model, overhead.clone()));
        Self { responder: Responder::within(config, options, headroom), delay, overhead }
    }

    /// The queue in which an NFS reply must wait. Without one, this thread takes the overhead now.
    #[inline(always)]
    pub(super) fn queue_or_spin(&mut self) -> Option<&mut DelayQueue> {
        if self.delay.is_none() {
            self.overhead.spin();
        }
        self.delay.as_mut()
    }
}
