//! A host, a path and a server of known capacities, behind a driver in virtual time.
//!
//! Unlike [`super::network`], work takes time here, and sockets answer as `TCP_INFO` would.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};
use std::io;
use std::rc::Rc;

use nfsload_engine::internals::{
    Batch, ConnectionId, Driver, Endpoint, Events, SocketState, Telemetry, Usage, Wait,
};
use nfsload_rpc::record::RecordReader;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Peer;
use super::peer::answer;

const MS: u64 = 1_000_000;
const POLL_NS: u64 = 200;
const RETRANSMISSION_NS: u64 = 200 * MS;
const DELAYED_ACK_NS: u64 = 40 * MS;
/// TCP lets a bottleneck queue this much, and keeps the rest in the sender's socket.
const BOTTLENECK_QUEUE_NS: u64 = 5 * MS;
const WIDE_WINDOW_BYTES: u32 = 16 << 20;
const OUT: usize = 0;
const BACK: usize = 1;

#[derive(Debug, Clone, Copy, Default)]
pub struct Capacities {
    /// The shard's CPU time for each turn that has work, and for each call.
    pub turn_ns: u64,
    pub call_ns: u64,
    /// How long a poll that finds nothing may take.
    pub poll_ns: u64,
    pub pauses: Option<Pauses>,
    pub round_trip_ns: u64,
    pub narrow: Option<Narrow>,
    /// The chance that a message is lost, and sent again after a timeout.
    pub loss: f64,
    pub workers: usize,
    pub service_ns: u64,
    pub is_exponential: bool,
    /// From this time on, service takes that many times as long.
    pub slowdown: Option<(u64, u64)>,
}

/// The shard does not run in the first `length_ns` of each period.
#[derive(Debug, Clone, Copy)]
pub struct Pauses {
    pub period_ns: u64,
    pub length_ns: u64,
    /// Whether the kernel counts them as waits for a CPU. It doesn't for a stopped process.
    pub are_queued: bool,
}

/// What limits each connection's bytes.
#[derive(Debug, Clone, Copy)]
pub enum Narrow {
    Link { ns_per_byte: f64 },
    ReceiveBuffer { bytes: u32 },
    SendBuffer { bytes: u32 },
}

/// What a test can change and see while the shard holds the driver.
#[derive(Debug, Default)]
pub struct Controls {
    pub capacities: Capacities,
    /// The sum of the times from each call's leaving to its reply's arrival.
    pub away_ns: u64,
}

enum Event {
    AtServer { reply: Vec<u8>, left_ns: u64 },
    Served { reply: Vec<u8>, left_ns: u64 },
    Arrived(Vec<u8>),
    Sent,
}

#[derive(Default)]
struct Link {
    /// By direction: when the last message has been put on the wire, and when it arrives.
    free_ns: [u64; 2],
    arrival_ns: [u64; 2],
    /// When the oldest call left that no reply has acknowledged.
    unacked_ns: Option<u64>,
    ack_delay_ns: f64,
    unread: Vec<u8>,
    unread_replies: u64,
    low_water: usize,
    tcp: SocketState,
}

impl Link {
    fn is_readable(&self) -> bool {
        self.unread.len() >= self.low_water.max(1)
    }
}

pub(super) struct Testbed<P> {
    server: Rc<RefCell<P>>,
    controls: Rc<RefCell<Controls>>,
    limits: Capacities,
    now_ns: u64,
    usage: Usage,
    links: BTreeMap<ConnectionId, Link>,
    connecting: Vec<ConnectionId>,
    to_send: VecDeque<(ConnectionId, Vec<u8>)>,
    sent: Vec<ConnectionId>,
    /// By time, then in the order made.
    events: BTreeMap<(u64, u64), (ConnectionId, Event)>,
    events_made: u64,
    calls: u64,
    workers_free_ns: BinaryHeap<Reverse<u64>>,
    random: Xoshiro256PlusPlus,
}

impl<P: Peer> Testbed<P> {
    pub(super) fn new(server: Rc<RefCell<P>>, controls: Rc<RefCell<Controls>>, seed: u64) -> Self {
        Self {
            server,
            controls,
            limits: Capacities::default(),
            now_ns: 1,
            usage: Usage::default(),
            links: BTreeMap::new(),
            connecting: Vec::new(),
            to_send: VecDeque::new(),
            sent: Vec::new(),
            events: BTreeMap::new(),
            events_made: 0,
            calls: 0,
            workers_free_ns: BinaryHeap::new(),
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    fn post(&mut self, time_ns: u64, link: ConnectionId, event: Event) {
        self.events_made += 1;
        self.events.insert((time_ns, self.events_made), (link, event));
    }

    /// Waits out a pause that is under way, and returns how long the shard may then run.
    fn get_cpu(&mut self) -> u64 {
        let Some(Pauses { period_ns, length_ns, are_queued }) = self.limits.pauses else {
            return u64::MAX;
        };
        let wait_ns = length_ns.saturating_sub(self.now_ns % period_ns);
        self.now_ns += wait_ns;
        self.usage.queued_ns += if are_queued { wait_ns } else { 0 };
        period_ns - self.now_ns % period_ns
    }

    fn work(&mut self, mut cpu_ns: u64) {
        self.usage.cpu_ns += cpu_ns;
        while cpu_ns > 0 {
            let slice_ns = cpu_ns.min(self.get_cpu());
            (self.now_ns, cpu_ns) = (self.now_ns + slice_ns, cpu_ns - slice_ns);
        }
    }

    /// Returns when the message's first byte and its last one arrive.
    fn carry(&mut self, id: ConnectionId, way: usize, bytes: usize, now_ns: u64) -> [u64; 2] {
        let Capacities { round_trip_ns, narrow, loss, .. } = self.limits;
        let ns_per_byte = match (narrow, way) {
            (Some(Narrow::Link { ns_per_byte }), _) => ns_per_byte,
            (Some(Narrow::ReceiveBuffer { bytes }), BACK)
            | (Some(Narrow::SendBuffer { bytes }), OUT) => round_trip_ns as f64 / f64::from(bytes),
            _ => 0.0,
        };
        let is_lost = loss > 0.0 && self.random.random_bool(loss);
        let link = self.links.get_mut(&id).expect("a connected link");
        let start_ns = link.free_ns[way].max(now_ns);
        link.free_ns[way] = start_ns + (bytes as f64 * ns_per_byte) as u64;
        let way_ns = round_trip_ns / 2 + if is_lost { RETRANSMISSION_NS } else { 0 };
        let first_ns = link.arrival_ns[way].max(start_ns + way_ns);
        let is_behind_loss = link.arrival_ns[way] > link.free_ns[way] + way_ns;
        link.arrival_ns[way] = link.arrival_ns[way].max(link.free_ns[way] + way_ns);
        if way == OUT {
            link.tcp.segments_out += 1;
            link.tcp.retransmits += u32::from(is_lost);
            link.tcp.bytes_acked += bytes as u64;
            link.unacked_ns.get_or_insert(now_ns);
            if let Some(Narrow::SendBuffer { .. }) = narrow {
                link.tcp.send_buffer_limited_ns += link.free_ns[way] - start_ns;
            }
        } else {
            link.tcp.segments_in += 1;
            link.tcp.out_of_order += u32::from(is_behind_loss);
        }
        [first_ns, link.arrival_ns[way]]
    }

    fn serve(&mut self, now_ns: u64) -> u64 {
        let Capacities { workers, service_ns, is_exponential, slowdown, .. } = self.limits;
        let slowdown = slowdown.filter(|&(from_ns, _)| now_ns >= from_ns).map_or(1, |it| it.1);
        let spread = if is_exponential { -(1.0 - self.random.random::<f64>()).ln() } else { 1.0 };
        let is_all_taken = self.workers_free_ns.len() >= workers;
        let free_ns =
            is_all_taken.then(|| self.workers_free_ns.pop()).flatten().map_or(0, |it| it.0);
        let end_ns = now_ns.max(free_ns) + ((slowdown * service_ns) as f64 * spread) as u64;
        self.workers_free_ns.push(Reverse(end_ns));
        end_ns
    }

    /// Lets the next thing happen outside the shard, if it does by `limit_ns`, and returns when.
    fn step(&mut self, limit_ns: u64) -> Option<u64> {
        let entry = self.events.first_entry().filter(|entry| entry.key().0 <= limit_ns)?;
        let ((now_ns, _), (id, event)) = entry.remove_entry();
        match event {
            Event::AtServer { reply, left_ns } => {
                let end_ns = self.serve(now_ns);
                self.post(end_ns, id, Event::Served { reply, left_ns });
            }
            Event::Served { mut reply, left_ns } => {
                let [first_ns, last_ns] = self.carry(id, BACK, reply.len(), now_ns);
                self.controls.borrow_mut().away_ns += last_ns - left_ns;
                if first_ns < last_ns {
                    self.post(first_ns, id, Event::Arrived(reply.drain(..8).collect()));
                }
                self.post(last_ns, id, Event::Arrived(reply));
            }
            Event::Arrived(bytes) => {
                let link = self.links.get_mut(&id)?;
                // The server holds its ACK until a reply can carry it.
                if let Some(left_ns) = link.unacked_ns.take() {
                    let delay_ns = now_ns.saturating_sub(left_ns + self.limits.round_trip_ns);
                    link.ack_delay_ns +=
                        (delay_ns.min(DELAYED_ACK_NS) as f64 - link.ack_delay_ns) / 8.0;
                }
                link.tcp.bytes_received += bytes.len() as u64;
                link.unread_replies += u64::from(bytes.len() > 8);
                link.unread.extend(bytes);
            }
            Event::Sent => self.sent.push(id),
        }
        Some(now_ns)
    }

    fn has_news(&self) -> bool {
        !self.sent.is_empty() || self.links.values().any(|link| link.is_readable())
    }

    fn send_batch(&mut self, id: ConnectionId, mut bytes: &[u8], events: &mut dyn Events) {
        let mut reader = RecordReader::new(0, usize::MAX);
        while let Some(call) = reader.next(&mut bytes).expect("whole calls") {
            // The peer only supplies the bytes, so by its own clock no two calls overlap.
            self.calls += 1;
            let reply =
                answer(&mut *self.server.borrow_mut(), call.rest(), id as u64, self.calls * MS);
            self.work(self.limits.call_ns / 2);
            let left_ns = self.now_ns;
            let [_, arrival_ns] = self.carry(id, OUT, call.rest().len(), left_ns);
            self.post(arrival_ns, id, Event::AtServer { reply, left_ns });
        }
        match self.limits.narrow {
            Some(Narrow::SendBuffer { .. }) => {
                self.post(self.links[&id].free_ns[OUT], id, Event::Sent)
            }
            _ => events.sent(id, self.now_ns),
        }
    }
}

impl<P: Peer> Telemetry for Testbed<P> {
    fn now_ns(&self) -> u64 {
        self.now_ns
    }

    fn socket_state(&self, id: ConnectionId) -> Option<SocketState> {
        let (link, Capacities { round_trip_ns, narrow, .. }) = (self.links.get(&id)?, self.limits);
        let backlog_ns = link.free_ns.map(|free_ns| free_ns.saturating_sub(self.now_ns));
        let mut tcp = SocketState {
            min_rtt_ns: round_trip_ns,
            rtt_ns: round_trip_ns + link.ack_delay_ns as u64,
            unread_bytes: link.unread.len() as u32,
            receive_window_bytes: WIDE_WINDOW_BYTES,
            peer_window_bytes: WIDE_WINDOW_BYTES,
            ..link.tcp
        };
        match narrow {
            Some(Narrow::Link { .. }) => {
                let queue_ns = backlog_ns[OUT].max(backlog_ns[BACK]);
                tcp.rtt_ns = round_trip_ns + queue_ns.min(BOTTLENECK_QUEUE_NS);
                tcp.unsent_bytes = u32::from(backlog_ns[OUT] > BOTTLENECK_QUEUE_NS);
            }
            Some(Narrow::ReceiveBuffer { bytes }) => tcp.receive_window_bytes = bytes,
            Some(Narrow::SendBuffer { .. }) => {
                tcp.send_buffer_limited_ns -= backlog_ns[OUT].min(tcp.send_buffer_limited_ns)
            }
            None => {}
        }
        Some(tcp)
    }

    fn usage(&self, _: bool) -> Usage {
        self.usage
    }
}

impl<P: Peer> Driver for Testbed<P> {
    fn connect(&mut self, link: ConnectionId, _: &Endpoint) -> io::Result<()> {
        self.links.insert(link, Link::default());
        self.connecting.push(link);
        Ok(())
    }

    fn close(&mut self, link: ConnectionId) {
        panic!("link {link} was closed, though nothing fails here");
    }

    fn send(&mut self, link: ConnectionId, batch: &mut Batch) {
        self.to_send.push_back((link, batch.segments().collect::<Vec<_>>().concat()));
        batch.clear();
    }

    fn set_low_water(&mut self, link: ConnectionId, bytes: usize) -> bool {
        self.links.get_mut(&link).map(|link| link.low_water = bytes).is_some()
    }

    fn turn(&mut self, mut wait: Wait, events: &mut dyn Events) -> io::Result<()> {
        self.limits = self.controls.borrow().capacities;
        while let Some(link) = self.connecting.pop() {
            events.connected(link, self.now_ns);
            wait = Wait::Poll;
        }
        let has_sent = !self.to_send.is_empty();
        while let Some((id, bytes)) = self.to_send.pop_front() {
            wait = if events.awaits_sent(id) { Wait::Poll } else { wait };
            self.send_batch(id, &bytes, events);
        }
        while self.step(self.now_ns).is_some() {}
        let has_work = has_sent || self.has_news();
        match wait {
            Wait::Until(limit_ns) => {
                while !self.has_news() && self.now_ns < limit_ns {
                    self.now_ns = self.step(limit_ns).unwrap_or(limit_ns);
                }
            }
            Wait::Poll if has_work => {}
            Wait::Poll => {
                // One long poll stands for many. A short one follows, as the next event is near.
                let next_ns = self.events.first_key_value().map_or(u64::MAX, |(key, _)| key.0);
                let gap_ns = (next_ns - self.now_ns).saturating_sub(POLL_NS);
                self.work(gap_ns.min(self.limits.poll_ns).max(POLL_NS));
                return Ok(());
            }
        }
        self.work(self.limits.turn_ns.max(1));
        while self.step(self.now_ns).is_some() {}
        self.sent.drain(..).for_each(|id| events.sent(id, self.now_ns));
        let take = |(&id, link): (&ConnectionId, &mut Link)| {
            (id, std::mem::take(&mut link.unread), std::mem::take(&mut link.unread_replies))
        };
        let pieces: Vec<_> =
            self.links.iter_mut().filter(|(_, link)| link.is_readable()).map(take).collect();
        // A signal stops a process as it returns from a read, before it takes the time.
        if let Some(Pauses { period_ns, are_queued: false, .. }) = self.limits.pauses
            && let left_ns = period_ns - self.now_ns % period_ns
            && left_ns < 8 * self.limits.poll_ns
        {
            self.work(left_ns + 1);
        }
        for (id, bytes, replies) in pieces {
            events.received(id, &bytes, self.now_ns);
            self.work(replies * self.limits.call_ns / 2);
        }
        Ok(())
    }
}
