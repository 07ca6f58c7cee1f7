//! A card with no hardware behind it, and the RDMA side of the server, in virtual time.
//!
//! It panics at whatever a card or a server would end a connection for.

mod echo;
mod memory;
mod responder;

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::ops::Range;
use std::rc::Rc;

use nfsload_engine::internals::verbs::{
    Access, CmEvent, Completion, Keys, QueuePairPlan, Receives, Sends, Sge, Verbs,
};
use nfsload_engine::internals::{ConnectionId, Endpoint, Telemetry, Wait};
use nfsload_rpc::Transport;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use self::memory::Memory;
use self::responder::Call;
use super::peer::{Event, Outbox, Peer};

const POLL_NS: u64 = 25_000;
const ACKNOWLEDGEMENT_NS: u64 = 5_000;
/// `IBV_WC_RETRY_EXC_ERR`.
const RETRIES_EXCEEDED: i32 = 12;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RdmaFault {
    /// The grant changes to any number from 0 to twice the usual.
    Credits,
    /// A message comes that answers nothing.
    Stray,
    Disconnect,
    /// The card finds the server gone, and the connection manager says nothing.
    FailedWork,
    ChunkError,
    /// One word of the reply's chunk lists is wrong, or they are cut short.
    BadChunkList,
}

impl RdmaFault {
    pub const HARMLESS: &[Self] = Self::ALL.split_at(2).0;
    #[rustfmt::skip]
    pub const ALL: &[Self] = &[
        Self::Credits, Self::Stray, Self::Disconnect, Self::FailedWork, Self::ChunkError,
        Self::BadChunkList,
    ];
}

pub struct RdmaControls {
    pub inline_bytes: usize,
    pub credits: u32,
    /// Each reply meets one of `faults` with this chance.
    pub chance: f64,
    pub faults: Vec<RdmaFault>,
    pub seen: RdmaSeen,
    /// For a benchmark: every call gets the last reply again, at once and with no data moved.
    pub repeats_last_reply: bool,
}

/// Counts of what the client has done.
#[derive(Debug, Clone, Copy, Default)]
pub struct RdmaSeen {
    pub calls: u64,
    pub signaled: u64,
    pub doorbells: u64,
    pub read_chunks: u64,
    pub write_chunks: u64,
    pub reply_chunks: u64,
    pub long_calls: u64,
    pub registrations: u64,
    pub looks_for_events: u64,
}

impl RdmaControls {
    /// Those of Linux nfsd.
    pub fn new() -> Rc<RefCell<Self>> {
        let (inline_bytes, credits) = (4096, 64);
        let (chance, faults, seen, repeats_last_reply) = Default::default();
        let controls = Self { inline_bytes, credits, chance, faults, seen, repeats_last_reply };
        Rc::new(RefCell::new(controls))
    }
}

struct QueuePair {
    address: IpAddr,
    number: u64,
    plan: QueuePairPlan,
    receives: VecDeque<(u64, Sge)>,
    /// Sends that no completion has yet freed from the queue, and how many of them are unsignalled.
    sends: usize,
    unsignaled: usize,
    /// By XID.
    calls: BTreeMap<u32, Call>,
    /// The next grant, and the last that the client has seen.
    credits: Option<u32>,
    granted: u32,
}

enum Happening {
    Established,
    Closed(ErrorKind),
    Acknowledged { id: u64, sends: usize },
    Reply(Vec<u8>),
}

pub(super) struct Fabric<P> {
    peer: Rc<RefCell<P>>,
    controls: Rc<RefCell<RdmaControls>>,
    random: Xoshiro256PlusPlus,
    now_ns: u64,
    /// By time, then in the order made.
    pending: BTreeMap<(u64, u64), (ConnectionId, Happening)>,
    made: u64,
    pairs: BTreeMap<ConnectionId, QueuePair>,
    memory: Memory,
    completions: VecDeque<Completion>,
    events: VecDeque<(ConnectionId, CmEvent)>,
    /// With the length of its header.
    last_reply: (Vec<u8>, usize),
}

impl<P: Peer> Fabric<P> {
    pub(super) fn new(
        peer: Rc<RefCell<P>>,
        controls: Rc<RefCell<RdmaControls>>,
        seed: u64,
    ) -> Self {
        let (pending, made, pairs, memory, completions, events, last_reply) = Default::default();
        let random = Xoshiro256PlusPlus::seed_from_u64(!seed);
        Self {
            peer,
            controls,
            random,
            now_ns: 1,
            pending,
            made,
            pairs,
            memory,
            completions,
            events,
            last_reply,
        }
    }

    fn schedule(&mut self, time_ns: u64, id: ConnectionId, happening: Happening) {
        self.made += 1;
        self.pending.insert((time_ns.max(self.now_ns), self.made), (id, happening));
    }

    fn complete(&mut self, wr_id: u64, status: i32, len: usize) {
        let mut completion = Completion::default();
        (completion.wr_id, completion.status, completion.byte_len) = (wr_id, status, len as u32);
        self.completions.push_back(completion);
    }

    fn happen(&mut self, id: ConnectionId, happening: Happening) {
        match happening {
            Happening::Established => {
                let size = (self.controls.borrow().inline_bytes / 1024 - 1) as u8;
                let private_data = vec![0xf6, 0xab, 0x0e, 0x18, 1, 0, size, size];
                self.events.push_back((id, CmEvent::Established { private_data, copied_bytes: 0 }));
            }
            Happening::Closed(cause) => {
                self.pending.retain(|_, (other, _)| *other != id);
                self.events.push_back((id, CmEvent::Closed(cause.into())));
            }
            Happening::Acknowledged { id: wr_id, sends } => {
                self.pairs.get_mut(&id).expect("it is open").sends -= sends;
                self.complete(wr_id, 0, 0);
            }
            Happening::Reply(reply) => self.answer(id, &reply),
        }
    }

    fn answer(&mut self, id: ConnectionId, reply: &[u8]) {
        let controls = self.controls.clone();
        let (controls, random) = (controls.borrow(), &mut self.random);
        let happens = random.random_bool(controls.chance);
        let fault = controls.faults.choose(random).copied().filter(|_| happens);
        let pair = self.pairs.get_mut(&id).expect("it is open");
        let xid = reply.first_chunk().map(|it| u32::from_be_bytes(*it));
        // A server has chunks and a credit only for a call that it has yet to answer.
        let Some(call) = xid.and_then(|xid| pair.calls.remove(&xid)) else { return };
        if fault == Some(RdmaFault::Credits) {
            pair.credits = Some(random.random_range(0..=2 * controls.credits));
        }
        pair.granted = pair.credits.filter(|_| controls.chance > 0.0).unwrap_or(controls.credits);
        let (mut message, header_bytes) = call.answer(reply, pair.granted, &self.memory);
        assert!(message.len() <= controls.inline_bytes, "the client left its reply no room");
        match fault {
            Some(RdmaFault::Disconnect) => {
                return self.happen(id, Happening::Closed(ErrorKind::UnexpectedEof));
            }
            Some(RdmaFault::FailedWork) => {
                self.pending.retain(|_, (other, _)| *other != id);
                for (wr_id, _) in std::mem::take(&mut pair.receives) {
                    self.complete(wr_id, RETRIES_EXCEEDED, 0);
                }
                return;
            }
            Some(RdmaFault::ChunkError) => {
                message.splice(12.., [0, 0, 0, 4, 0, 0, 0, 2]);
            }
            Some(RdmaFault::BadChunkList) => match random.random_range(12..header_bytes) {
                at if random.random() => message.truncate(at.max(16)),
                at => message[at & !3] ^= 0x40,
            },
            Some(RdmaFault::Stray) if pair.receives.len() > pair.calls.len() + 1 => {
                let mut stray = message[..random.random_range(1..=message.len())].to_vec();
                stray[0] ^= 0x80;
                self.deliver(id, &stray);
            }
            _ => {}
        }
        self.deliver(id, &message);
        self.last_reply = (message, header_bytes);
    }

    fn deliver(&mut self, id: ConnectionId, message: &[u8]) {
        let pair = self.pairs.get_mut(&id).expect("it is open");
        let (wr_id, buffer) = pair.receives.pop_front().expect("a receive for each reply");
        assert!(message.len() <= buffer.length as usize);
        let place = (buffer.lkey, buffer.addr, message.len());
        self.memory.write(pair.address, Access::Receive, place, message);
        self.complete(wr_id, 0, message.len());
    }

    fn take_call(&mut self, id: ConnectionId, elements: &[Sge]) {
        let (pair, mut controls) = (self.pairs.get_mut(&id).unwrap(), self.controls.borrow_mut());
        let message = self.memory.gather(pair.address, elements);
        assert!(message.len() <= controls.inline_bytes, "a send is over the inline threshold");
        let (call, rpc) = Call::read(&message, pair.address, &self.memory, &mut controls.seen);
        drop(controls);
        assert!(pair.calls.len() < pair.granted.max(1) as usize, "a call has no credit");
        assert!(pair.calls.insert(call.xid, call).is_none(), "an XID is in use");
        let (transport, address, connection) = (Transport::Udp, pair.address, pair.number);
        let mut outbox = Outbox { transport, address, connection, events: Vec::new() };
        self.peer.borrow_mut().receive(&rpc, self.now_ns, &mut outbox);
        for (time_ns, event) in outbox.events {
            match event {
                Event::Bytes(reply) => self.schedule(time_ns, id, Happening::Reply(reply)),
                Event::Closed(cause) => self.schedule(time_ns, id, Happening::Closed(cause)),
                _ => {}
            }
        }
    }
}

impl<P: Peer> Telemetry for Fabric<P> {
    fn now_ns(&self) -> u64 {
        self.now_ns
    }
}

impl<P: Peer> Verbs for Fabric<P> {
    fn connect(&mut self, id: ConnectionId, to: &Endpoint, plan: &QueuePairPlan) -> io::Result<()> {
        let (receives, sends, unsignaled, calls, credits) = Default::default();
        let (address, number, plan) = (to.address.ip(), self.made, *plan);
        let pair = QueuePair {
            address,
            number,
            plan,
            receives,
            sends,
            unsignaled,
            calls,
            credits,
            granted: 1,
        };
        assert!(self.pairs.insert(id, pair).is_none(), "it was not closed");
        let connecting = self.pending.values().filter(|it| matches!(it.1, Happening::Established));
        assert!(connecting.count() < 4, "a server takes only a few connections at once");
        let happening = match self.peer.borrow_mut().accepts(address, self.now_ns) {
            true => Happening::Established,
            false => Happening::Closed(ErrorKind::ConnectionRefused),
        };
        self.schedule(self.now_ns + POLL_NS, id, happening);
        Ok(())
    }

    fn close(&mut self, id: ConnectionId) {
        self.pairs.remove(&id);
        self.pending.retain(|_, (other, _)| *other != id);
        self.events.retain(|(other, _)| *other != id);
    }

    fn next_event(&mut self) -> Option<(ConnectionId, CmEvent)> {
        self.controls.borrow_mut().seen.looks_for_events += 1;
        self.events.pop_front()
    }

    unsafe fn register(
        &mut self,
        id: ConnectionId,
        memory: Range<u64>,
        access: Access,
    ) -> io::Result<Keys> {
        let (key, is_new) = self.memory.register(self.pairs[&id].address, memory, access);
        self.controls.borrow_mut().seen.registrations += u64::from(is_new);
        Ok(Keys { local: key, remote: key })
    }

    fn deregister(&mut self, memory: Range<u64>) {
        self.memory.deregister(&memory);
    }

    fn post_receives(&mut self, id: ConnectionId, chain: &mut Receives) -> io::Result<()> {
        let pair = self.pairs.get_mut(&id).expect("it is open");
        pair.receives.extend(chain.drain());
        assert!(pair.receives.len() <= pair.plan.receives, "the receive queue overflows");
        Ok(())
    }

    unsafe fn post_sends(&mut self, id: ConnectionId, chain: &mut Sends) -> io::Result<()> {
        if self.controls.borrow().repeats_last_reply {
            self.repeat_last_reply(id, chain);
            return Ok(());
        }
        self.controls.borrow_mut().seen.doorbells += 1;
        let is_gone = self.events.iter().any(|(other, _)| *other == id);
        for (wr_id, is_signaled, elements) in chain.drain().filter(|_| !is_gone) {
            let pair = self.pairs.get_mut(&id).expect("it is open");
            (pair.sends, pair.unsignaled) = (pair.sends + 1, pair.unsignaled + 1);
            assert!(pair.sends <= pair.plan.sends, "the send queue overflows");
            if is_signaled {
                let sends = std::mem::take(&mut pair.unsignaled);
                let acknowledged = Happening::Acknowledged { id: wr_id, sends };
                self.schedule(self.now_ns + ACKNOWLEDGEMENT_NS, id, acknowledged);
                self.controls.borrow_mut().seen.signaled += 1;
            }
            self.take_call(id, elements);
        }
        Ok(())
    }

    fn poll(&mut self, completions: &mut [Completion]) -> io::Result<usize> {
        let now_ns = self.now_ns;
        while let Some(entry) = self.pending.first_entry().filter(|it| it.key().0 <= now_ns) {
            let (id, happening) = entry.remove();
            self.happen(id, happening);
        }
        let count = completions.len().min(self.completions.len());
        completions.iter_mut().zip(self.completions.drain(..count)).for_each(|(to, it)| *to = it);
        Ok(count)
    }

    fn request_notification(&mut self) -> io::Result<bool> {
        Ok(false)
    }

    fn wait(&mut self, wait: Wait) -> io::Result<bool> {
        let (limit_ns, sees_events) = match wait {
            Wait::Poll => (self.now_ns + POLL_NS, false),
            Wait::Until(_) if !self.events.is_empty() => return Ok(true),
            Wait::Until(time_ns) => (time_ns, true),
        };
        let next_ns = self.pending.first_key_value().map_or(u64::MAX, |(key, _)| key.0);
        self.now_ns = limit_ns.min(next_ns).max(self.now_ns);
        self.poll(&mut [])?;
        Ok(sees_events && !self.events.is_empty())
    }
}
