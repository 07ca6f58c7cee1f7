//! A server that has bad days, in an order that a seed decides.

mod compound;
mod nfs41;
mod referee;

use std::collections::HashSet;
use std::io::ErrorKind;
use std::net::IpAddr;
use std::time::Duration;

use nfsload_rpc::Transport;
use nfsload_server::{Backend, Config, Responder};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use self::referee::Referee;
use super::{Outbox, Peer};

const MS: u64 = 1_000_000;
/// Offsets in a call with no credential, and in its reply.
const VERSION_AT: usize = 16;
const PROCEDURE_AT: usize = 20;
const ARGUMENTS_AT: usize = 40;
const STATUS_AT: usize = 24;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// The reply is overtaken by later ones.
    Delay,
    /// The reply comes in fragments, some empty, or a byte at a time.
    Pieces,
    /// A READ or a WRITE moves only part of its data.
    Short,
    /// In NFSv4.1 it is DELAY, on any of a COMPOUND's operations.
    Jukebox,
    /// Every handle but the export's is stale until it has been looked up again.
    ForgetHandles,
    Duplicate,
    UnknownXid,
    LoseCall,
    LoseReply,
    LateReply,
    TruncateReply,
    Garbage,
    HugeRecord,
    Reset,
    HalfClose,
    /// Connections are reset, and refused for a while.
    Outage,
    /// A WRITE is answered as UNSTABLE, whatever it asked for.
    Unstable,
    /// The rest are those of NFSv4.1. This one ends the call's session.
    BadSession,
    ExpireLease,
    RevokeStateids,
    DelaySequence,
    /// Many a CREATE_SESSION gets DELAY or NOSPC.
    RefuseSession,
    /// The server wants fewer slots used, or more.
    TargetSlot,
    Restart,
}

impl Fault {
    /// Those that must fail no call.
    pub const HARMLESS: &[Fault] = Fault::ALL.split_at(7).0;

    #[rustfmt::skip]
    pub const ALL: &[Fault] = &[
        Fault::Delay, Fault::Pieces, Fault::Short, Fault::Jukebox, Fault::ForgetHandles,
        Fault::Duplicate, Fault::UnknownXid, Fault::LoseCall, Fault::LoseReply, Fault::LateReply,
        Fault::TruncateReply, Fault::Garbage, Fault::HugeRecord, Fault::Reset, Fault::HalfClose,
        Fault::Outage, Fault::Unstable,
    ];

    pub const HARMLESS_TO_SESSIONS: &[Fault] = Fault::OF_SESSIONS.split_at(6).0;

    #[rustfmt::skip]
    pub const OF_SESSIONS: &[Fault] = &[
        Fault::BadSession, Fault::ExpireLease, Fault::RevokeStateids, Fault::DelaySequence,
        Fault::RefuseSession, Fault::TargetSlot, Fault::Restart,
    ];
}

pub struct Faulty {
    /// Each call meets one of `faults` with this chance.
    pub chance: f64,
    pub faults: Vec<Fault>,
    pub down_until_ns: u64,
    /// Whether its replies may be lost after it has sent them.
    pub is_path_lossy: bool,
    /// In NFSv4.1: how many sessions it grants in all, and the highest slot that it wants used.
    pub max_sessions: usize,
    pub target_slot: u32,
    /// Set in every SEQUENCE, besides the server's own.
    pub status_flags: u32,
    random: Xoshiro256PlusPlus,
    responder: Responder,
    export: Option<Vec<u8>>,
    /// `None` while every handle is good.
    good_handles: Option<HashSet<Vec<u8>>>,
    forgot_ns: u64,
    referee: Referee,
    null: Responder,
    lease_time: Duration,
    /// How far the server's clock has been put forward, to end leases.
    skipped: Duration,
    lost_state_ns: u64,
}

impl Faulty {
    pub const ROUND_TRIP_NS: u64 = MS;

    pub fn new(seed: u64) -> Self {
        Self::with(seed, &Config::default())
    }

    pub fn with(seed: u64, config: &Config) -> Self {
        Self {
            chance: 0.0,
            faults: Vec::new(),
            down_until_ns: 0,
            is_path_lossy: false,
            max_sessions: usize::MAX,
            target_slot: u32::MAX,
            status_flags: 0,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            responder: Responder::new(config),
            export: None,
            good_handles: None,
            forgot_ns: 0,
            referee: Referee::default(),
            null: Responder::new(&Config { backend: Backend::Null, ..Config::default() }),
            lease_time: config.lease_time,
            skipped: Duration::ZERO,
            lost_state_ns: 0,
        }
    }

    fn is_stale(&mut self, handle: &[u8]) -> bool {
        let is_export = self.export.get_or_insert_with(|| handle.into()) == handle;
        !is_export && self.good_handles.as_ref().is_some_and(|good| !good.contains(handle))
    }

    fn answer(&mut self, call: &[u8]) -> Vec<u8> {
        let (is_v2, procedure) = (word(call, VERSION_AT) == 2, word(call, PROCEDURE_AT));
        let handle = |bytes: &[u8]| match is_v2 {
            true => bytes[..32].to_vec(),
            false => bytes[4..][..word(bytes, 0) as usize].to_vec(),
        };
        if procedure != 0 && self.is_stale(&handle(&call[ARGUMENTS_AT..])) {
            return refusal(call, 70);
        }
        let mut reply = Vec::new();
        assert!(self.responder.answer(call, &mut reply), "the client sent no RPC call");
        let is_lookup = procedure == if is_v2 { 4 } else { 3 };
        if let Some(good) = &mut self.good_handles
            && is_lookup
            && word(&reply, STATUS_AT) == 0
        {
            good.insert(handle(&reply[STATUS_AT + 4..]));
        }
        reply
    }

    fn deliver_in_pieces(&mut self, mut reply: &[u8], time_ns: u64, outbox: &mut Outbox) {
        let mut stream = Vec::new();
        while !reply.is_empty() {
            let len = self.random.random_range(0..=reply.len()) * self.random.random_range(0..2);
            stream.extend((len as u32).to_be_bytes());
            stream.extend(reply.split_off(..len).expect("it is that long"));
        }
        stream.extend((1u32 << 31).to_be_bytes());
        let (head, tail) = stream.split_at(stream.len().min(200));
        head.chunks(1).chain(tail.chunks(999)).for_each(|piece| outbox.deliver(time_ns, piece));
    }
}

impl Peer for Faulty {
    fn accepts(&mut self, _: IpAddr, now_ns: u64) -> bool {
        now_ns >= self.down_until_ns
    }

    fn receive(&mut self, call: &[u8], now_ns: u64, outbox: &mut Outbox) {
        let (time_ns, is_tcp) = (now_ns + Self::ROUND_TRIP_NS, outbox.transport == Transport::Tcp);
        if now_ns < self.down_until_ns {
            self.referee.excuse_deafness();
            return outbox.close(time_ns, ErrorKind::ConnectionReset);
        }
        let happens = self.random.random_bool(self.chance);
        let fault = self.faults.choose(&mut self.random).copied().filter(|_| happens);
        let is_v3 = word(call, VERSION_AT) == 3 && word(call, PROCEDURE_AT) != 0;
        let is_compound = word(call, VERSION_AT) == 4 && word(call, PROCEDURE_AT) != 0;
        if is_compound {
            self.referee.see_call(call, outbox.connection, now_ns);
            self.lose_state(call, fault, now_ns);
        }
        let mut reply = match fault {
            Some(Fault::LoseCall) => return,
            _ if is_compound => self.answer_compound(call, fault, outbox.connection),
            Some(Fault::Jukebox) if is_v3 => refusal(call, 10_008),
            Some(Fault::Short) if is_v3 => self.answer(&shortened(call)),
            _ => self.answer(call),
        };
        let random = &mut self.random;
        let time_ns = match fault {
            Some(Fault::Delay) => time_ns + random.random_range(0..20 * MS),
            Some(Fault::LateReply) => time_ns + 4000 * MS,
            Some(Fault::LoseReply) => u64::MAX,
            _ => time_ns,
        };
        let is_harmful = |it| Fault::ALL.contains(&it) && !Fault::HARMLESS.contains(&it);
        if self.is_path_lossy || fault.is_some_and(is_harmful) {
            self.referee.excuse_deafness();
        }
        if is_compound {
            self.referee.see_reply(call, &reply, outbox.connection, time_ns);
        }
        match fault {
            Some(Fault::LoseReply) => return,
            Some(Fault::Pieces) if is_tcp => {
                return self.deliver_in_pieces(&reply, time_ns, outbox);
            }
            // A client that has no time to look its handles up again can't be blamed.
            Some(Fault::ForgetHandles) if now_ns > self.forgot_ns + 1000 * MS => {
                (self.good_handles, self.forgot_ns) = (Some(HashSet::new()), now_ns);
            }
            Some(Fault::Duplicate) => outbox.reply(time_ns, &reply),
            Some(Fault::UnknownXid) => {
                outbox.reply(time_ns, &[&[reply[0] ^ 0x80], &reply[1..]].concat());
            }
            Some(Fault::TruncateReply) => {
                reply.truncate(random.random_range(0..reply.len()));
            }
            Some(Fault::Garbage) => {
                let len = random.random_range(0..300);
                outbox.deliver(time_ns, &random.random_iter().take(len).collect::<Vec<u8>>());
            }
            Some(Fault::HugeRecord) => outbox.deliver(time_ns, &[0xff; 8]),
            Some(Fault::Reset) => outbox.close(time_ns, ErrorKind::ConnectionReset),
            Some(Fault::HalfClose) => {
                outbox.deliver(time_ns, &[0x80, 0]);
                outbox.close(time_ns, ErrorKind::UnexpectedEof);
            }
            Some(Fault::Unstable)
                if is_v3 && word(call, PROCEDURE_AT) == 7 && word(&reply, STATUS_AT) == 0 =>
            {
                let committed_at = reply.len() - 12;
                reply[committed_at..][..4].fill(0);
            }
            Some(Fault::Outage) => self.down_until_ns = now_ns + random.random_range(0..1500 * MS),
            _ => {}
        }
        outbox.reply(time_ns, &reply);
    }

    fn responder(&mut self) -> &mut Responder {
        &mut self.responder
    }
}

fn word(bytes: &[u8], offset: usize) -> u32 {
    u32::from_be_bytes(bytes[offset..][..4].try_into().expect("four bytes"))
}

/// A reply with this status, and zeros enough for the absent attributes of any procedure.
fn refusal(call: &[u8], status: u32) -> Vec<u8> {
    let words = [word(call, 0), 1, 0, 0, 0, 0, status, 0, 0, 0, 0];
    words.map(u32::to_be_bytes).concat()
}

/// An NFSv3 call that asks for about half the data, if it is a READ or a WRITE.
fn shortened(call: &[u8]) -> Vec<u8> {
    let mut call = call.to_vec();
    let count_at = ARGUMENTS_AT + 4 + (word(&call, ARGUMENTS_AT) as usize).next_multiple_of(4) + 8;
    let places: &[usize] = match word(&call, PROCEDURE_AT) {
        6 => &[count_at],
        7 => &[count_at, count_at + 8],
        _ => &[],
    };
    for &at in places {
        let half = word(&call, at).div_ceil(2);
        call[at..at + 4].copy_from_slice(&half.to_be_bytes());
    }
    call
}
