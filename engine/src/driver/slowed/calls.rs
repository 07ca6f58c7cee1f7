//! Calls on their way out through the emulated network.

use std::collections::VecDeque;

use super::ByteQueue;
use crate::buffer::{Batch, PoolSlice};
use crate::driver::{Driver, Events, LinkId};

struct Message {
    link: LinkId,
    /// Which of the link's connections it was meant for.
    generation: u32,
    head_bytes: usize,
    data: Option<PoolSlice>,
    tail_bytes: usize,
    /// Until it is launched, when it was taken.
    due_ns: u64,
}

#[derive(Default)]
struct Outlet {
    generation: u32,
    /// Calls that have come through, and wait for the inner driver.
    batch: Batch,
    batch_calls: usize,
    /// Those, and the ones still on their way.
    held_calls: usize,
    is_sending: bool,
}

pub(super) struct Calls {
    depth: usize,
    is_stream: bool,
    outlets: Vec<Outlet>,
    bytes: ByteQueue,
    messages: VecDeque<Message>,
    /// How many of `messages`, from the front, have paid their overhead and have a due time.
    launched: usize,
    /// Links whose batch the shard has not been told of, and links with a batch to send.
    unreported: Vec<LinkId>,
    waiting: Vec<LinkId>,
}

impl Calls {
    pub(super) fn new(links: usize, depth: usize, is_stream: bool) -> Self {
        let outlet = |_| Outlet { batch: Batch::new(0, 2 * depth + 2), ..Outlet::default() };
        Self {
            depth,
            is_stream,
            outlets: (0..links).map(outlet).collect(),
            bytes: ByteQueue::default(),
            messages: VecDeque::with_capacity(links * depth),
            launched: 0,
            unreported: Vec::with_capacity(links),
            waiting: Vec::with_capacity(links),
        }
    }

    pub(super) fn forget(&mut self, link: LinkId) {
        let outlet = &mut self.outlets[link];
        outlet.generation = outlet.generation.wrapping_add(1);
        outlet.batch.clear();
        (outlet.batch_calls, outlet.held_calls, outlet.is_sending) = (0, 0, false);
        self.unreported.retain(|&other| other != link);
        self.waiting.retain(|&other| other != link);
    }

    pub(super) fn take(&mut self, link: LinkId, batch: &mut Batch, now_ns: u64) {
        let outlet = &mut self.outlets[link];
        for (head, data, tail) in batch.messages(self.is_stream) {
            self.bytes.push(head);
            self.bytes.push(tail);
            outlet.held_calls += 1;
            self.messages.push_back(Message {
                link,
                generation: outlet.generation,
                head_bytes: head.len(),
                data: data.cloned(),
                tail_bytes: tail.len(),
                due_ns: now_ns,
            });
        }
        batch.clear();
        self.unreported.push(link);
    }

    /// Its length.
    pub(super) fn next_to_launch(&self) -> Option<usize> {
        let Message { head_bytes, data, tail_bytes, .. } = self.messages.get(self.launched)?;
        Some(head_bytes + data.as_ref().map_or(0, |data| data.len()) + tail_bytes)
    }

    /// Returns when it was taken.
    pub(super) fn launch(&mut self, due_ns: u64) -> u64 {
        self.launched += 1;
        std::mem::replace(&mut self.messages[self.launched - 1].due_ns, due_ns)
    }

    /// When there is next something to do.
    pub(super) fn due_ns(&self) -> u64 {
        match self.messages.front() {
            Some(_) if self.launched < self.messages.len() => 0,
            Some(message) => message.due_ns,
            None => u64::MAX,
        }
    }

    /// Gives the inner driver the calls that have come through, and returns whether it took any.
    pub(super) fn release(&mut self, now_ns: u64, inner: &mut dyn Driver) -> bool {
        while self.launched > 0 && self.messages[0].due_ns <= now_ns {
            self.launched -= 1;
            let message = self.messages.pop_front().expect("it was just looked at");
            self.stage(message);
        }
        let waiting = self.waiting.len();
        self.waiting.retain(|&link| {
            let outlet = &mut self.outlets[link];
            if outlet.is_sending {
                return true;
            }
            // The shard learns of a closed link only when the news has come through.
            if inner.is_connected(link) {
                inner.send(link, &mut outlet.batch);
                outlet.is_sending = true;
            }
            outlet.batch.clear();
            outlet.held_calls -= std::mem::take(&mut outlet.batch_calls);
            false
        });
        self.waiting.len() < waiting
    }

    fn stage(&mut self, message: Message) {
        let bytes = self.bytes.pop(message.head_bytes + message.tail_bytes);
        let outlet = &mut self.outlets[message.link];
        if outlet.generation != message.generation {
            return;
        }
        if outlet.batch_calls == 0 {
            self.waiting.push(message.link);
        }
        outlet.batch_calls += 1;
        let (head, tail) = bytes.split_at(message.head_bytes);
        outlet.batch.append(head);
        message.data.into_iter().for_each(|data| outlet.batch.push_pooled(data));
        outlet.batch.append(tail);
        if !self.is_stream {
            outlet.batch.end_datagram();
        }
    }

    /// A link that holds more than its window, since calls time out, has to wait: that bounds the
    /// memory. Returns whether the shard has more to send.
    pub(super) fn report_sent(&mut self, shard: &mut dyn Events, now_ns: u64) -> bool {
        let mut has_more = false;
        self.unreported.retain(|&link| {
            let has_room = self.outlets[link].held_calls <= self.depth;
            if has_room {
                has_more |= shard.awaits_sent(link);
                shard.sent(link, now_ns);
            }
            !has_room
        });
        has_more
    }

    pub(super) fn inner_sent(&mut self, link: LinkId) {
        self.outlets[link].is_sending = false;
    }

    pub(super) fn is_waiting(&self, link: LinkId) -> bool {
        self.outlets[link].batch_calls > 0
    }
}
