//! A transport without sockets, a flavour that seals and a protocol that mirrors, each made outside
//! the engine: the shard must run them unchanged.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::rc::Rc;
use std::time::Duration;

use nfsload_engine::internals::{
    Auth, Bulk, Call, ConnectionId, Encoded, Endpoint, Message, Protocol, Rpc, SendQueue, Sizes,
    Stateless, Sys, Telemetry, Transport, TransportEvents, Wait, assemble,
};
use nfsload_rpc::fs::{Op, Request};
use nfsload_rpc::message::{Credential, Refusal};
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::xdr::{Decoder, Encoder, Malformed};
use nfsload_rpc::{Codec, Netid};
use nfsload_server::Backend;
use nfsload_tests::simulation::{Peer, Setup, Simulation, Steady};

const ROUND_TRIP_NS: u64 = 100_000;
const WRITE: u32 = 7;

#[derive(Default)]
struct Seen {
    writes: BTreeMap<ConnectionId, u64>,
    inline_bytes: u64,
    reply_bytes: u64,
}

type Posted = (Vec<u8>, Bulk);

/// Hands whole messages to the server, as a queue pair would. All after the XID is XORed with `key`.
struct InMemory {
    server: Rc<RefCell<Steady>>,
    seen: Rc<RefCell<Seen>>,
    key: u8,
    now_ns: u64,
    connecting: Vec<ConnectionId>,
    posted: Vec<(ConnectionId, Vec<Posted>)>,
}

#[derive(Default)]
struct Messages {
    spare: Vec<u8>,
    all: Vec<(Vec<u8>, Bulk)>,
}

impl SendQueue for Messages {
    fn reserve(&mut self, bytes: usize) {
        self.spare.resize(bytes, 0);
    }

    fn has_room(&self, bytes: usize) -> bool {
        bytes <= self.spare.len()
    }

    fn spare(&mut self) -> &mut [u8] {
        &mut self.spare
    }

    fn push(&mut self, call: &Message) {
        self.all.push((self.spare[..call.len].to_vec(), call.bulk.clone()));
    }

    fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    fn clear(&mut self) {
        self.all.clear();
    }
}

impl Telemetry for InMemory {
    fn now_ns(&self) -> u64 {
        self.now_ns
    }
}

impl Transport for InMemory {
    type Queue = Messages;

    const IS_RELIABLE: bool = true;

    fn new_queue(&mut self, _: ConnectionId, _: Netid, _: usize) -> Messages {
        Messages::default()
    }

    fn size_buffers(&mut self, _: &Sizes<'_>) {}

    fn connect(&mut self, id: ConnectionId, _: &Endpoint) -> io::Result<()> {
        self.connecting.push(id);
        Ok(())
    }

    fn close(&mut self, id: ConnectionId) {
        panic!("connection {id} has answered every call");
    }

    fn send(&mut self, id: ConnectionId, queue: &mut Messages) {
        self.posted.push((id, std::mem::take(&mut queue.all)));
    }

    fn turn(&mut self, _: Wait, events: &mut impl TransportEvents) -> io::Result<()> {
        self.now_ns += ROUND_TRIP_NS;
        self.connecting.drain(..).for_each(|id| events.connected(id, self.now_ns));
        for (id, calls) in self.posted.drain(..) {
            events.sent(id, self.now_ns);
            for (mut call, bulk) in calls {
                let (mut reply, mut seen) = (Vec::new(), self.seen.borrow_mut());
                xor(&mut call[4..], self.key);
                *seen.writes.entry(id).or_default() +=
                    u64::from(call[20..24] == WRITE.to_be_bytes());
                match bulk {
                    Bulk::Inline { len, .. } => seen.inline_bytes += len as u64,
                    Bulk::InReply { len } => seen.reply_bytes += len as u64,
                    _ => {}
                }
                assert!(self.server.borrow_mut().responder().answer(&call, &mut reply));
                xor(&mut reply[4..], self.key);
                events.received(reply.len(), self.now_ns);
                assert!(events.reply(id, Decoder::new(&reply), self.now_ns));
            }
            events.answered(id, self.now_ns);
        }
        Ok(())
    }

    fn telemetry(&self) -> &dyn Telemetry {
        self
    }
}

fn xor(bytes: &mut [u8], key: u8) {
    bytes.iter_mut().for_each(|byte| *byte ^= key);
}

struct Sealed(Sys);

impl Sealed {
    const KEY: u8 = 0x5a;
}

impl Auth for Sealed {
    fn new(program: u32, version: u32, credential: &Credential) -> Self {
        Self(Sys::new(program, version, credential))
    }

    fn sign(&mut self, xid: u32, procedure: u32, out: &mut Encoder<'_>) {
        self.0.sign(xid, procedure, out);
    }

    fn seal(&mut self, buffer: &mut [u8], call: &mut Message) {
        xor(&mut buffer[4..call.len], Self::KEY);
    }

    fn verify<'a>(
        &mut self,
        _: u32,
        reply: &mut Decoder<'a>,
        plaintext: &'a mut Vec<u8>,
    ) -> Result<(), Refusal> {
        *plaintext = reply.rest().iter().map(|byte| byte ^ Self::KEY).collect();
        *reply = Decoder::new(plaintext);
        nfsload_rpc::message::accept_reply(reply)
    }
}

/// Sends each WRITE to both of two addresses at once, and ends it when both have answered.
#[derive(Default)]
struct Mirrored {
    unsent: VecDeque<Call<Option<u32>>>,
    /// By the number that both copies carry as their state.
    unanswered: BTreeMap<u32, u8>,
    writes: u32,
}

impl Protocol for Mirrored {
    type State = Option<u32>;

    const VERSION: u32 = 3;

    fn procedure(call: &Call<Option<u32>>) -> u32 {
        Nfs3::procedure(call.ticket.op)
    }

    fn encode(
        &mut self,
        call: &mut Call<Option<u32>>,
        request: Request<'_>,
        out: &mut Encoder<'_>,
        _: u64,
    ) -> Encoded {
        if call.ticket.op == Op::Write && call.state.is_none() {
            self.writes += 1;
            self.unanswered.insert(self.writes, 2);
            let state = Some(self.writes);
            self.unsent.extend([0, 1].map(|connection| Call { connection, state, ..*call }));
            return Encoded::Held;
        }
        Nfs3::encode(&request, out);
        Encoded::Request { trailer: &[] }
    }

    fn decode(
        &mut self,
        call: &Call<Option<u32>>,
        mut results: Decoder<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        if let Some(number) = call.state {
            let left = self.unanswered.remove(&number).unwrap() - 1;
            if left > 0 {
                self.unanswered.insert(number, left);
                return Ok(());
            }
        }
        let reply =
            Nfs3::decode_stable_from(call.ticket.op, call.ticket.stable_from(), &mut results)?;
        rpc.complete(call, &reply, now_ns);
        Ok(())
    }

    fn poll(&mut self, rpc: &mut impl Rpc<Self>, now_ns: u64) -> u64 {
        while let Some(&call) = self.unsent.front().filter(|it| rpc.has_room(it.connection())) {
            self.unsent.pop_front();
            rpc.send(self, call, now_ns);
        }
        u64::MAX
    }

    fn held(&self) -> usize {
        self.unanswered.len()
    }
}

/// The ok READs and WRITEs of a verified load, and what the transport saw of it.
fn run<P: Protocol, A: Auth>(protocol: P, key: u8) -> ([u64; 2], Seen) {
    let mut setup = Setup { nodes: 2, verify: true, ..Setup::of("mixed") };
    setup.workload.files.count = 50;
    let seen = Rc::<RefCell<Seen>>::default();
    let mut simulation =
        Simulation::with_shard(&setup, Steady::new(Backend::Memory), |plan, server| {
            let (seen, connecting, posted) = (seen.clone(), Vec::new(), Vec::new());
            let transport = InMemory { server, seen, key, now_ns: 1, connecting, posted };
            assemble::<_, A, _>(protocol, (transport, Netid::Tcp), plan)
        });
    seen.take();
    let stats = simulation.measure(Some(5_000.0), Duration::from_secs(1));
    assert_eq!((stats.wrong_data, &stats.failures), (0, &BTreeMap::new()));
    assert!(simulation.is_at_rest());
    let done = [Op::Read, Op::Write].map(|op| stats.ops[&op.into()].outcomes.ok);
    assert!(done.iter().all(|&calls| calls > 100), "{done:?}");
    (done, seen.take())
}

#[test]
fn a_transport_without_sockets_gets_whole_messages_and_their_bulk_data() {
    let ([reads, writes], seen) = run::<_, Sys>(Stateless::<Nfs3>::default(), 0);
    assert_eq!(seen.writes.values().sum::<u64>(), writes);
    assert!(seen.reply_bytes >= reads && seen.inline_bytes >= writes);
}

#[test]
fn a_flavour_may_rewrite_every_call_and_reply() {
    let sealed = run::<_, Sealed>(Stateless::<Nfs3>::default(), Sealed::KEY);
    assert_eq!(sealed.0, run::<_, Sys>(Stateless::<Nfs3>::default(), 0).0);
}

#[test]
fn a_protocol_may_send_one_operation_to_several_servers() {
    let ([_, writes], seen) = run::<_, Sys>(Mirrored::default(), 0);
    assert_eq!(seen.writes, BTreeMap::from([(0, writes), (1, writes)]));
}
