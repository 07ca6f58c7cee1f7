//! The server's side of a simulation.

use std::net::IpAddr;
use std::ops::Range;

use nfsload_server::{Backend, Config, Responder};

use super::Outbox;

pub trait Peer: 'static {
    fn accepts(&mut self, _address: IpAddr, _now_ns: u64) -> bool {
        true
    }

    /// Takes one call, without its record mark.
    fn receive(&mut self, call: &[u8], now_ns: u64, outbox: &mut Outbox);

    /// Answers what is no part of the simulation, such as MOUNT.
    fn responder(&mut self) -> &mut Responder;
}

/// The built-in server, a fixed time away.
pub struct Steady {
    pub round_trip_ns: u64,
    /// Calls sent within this time are answered as if sent at its end.
    pub stall_ns: Range<u64>,
    responder: Responder,
    reply: Vec<u8>,
}

impl Steady {
    pub fn new(backend: Backend) -> Self {
        let config = Config { backend, memory_limit_bytes: 8 << 30, ..Config::default() };
        let responder = Responder::new(&config);
        Self { round_trip_ns: 200_000, stall_ns: 0..0, responder, reply: Vec::new() }
    }

    pub fn last_reply(&self) -> &[u8] {
        &self.reply
    }
}

impl Peer for Steady {
    fn receive(&mut self, call: &[u8], now_ns: u64, outbox: &mut Outbox) {
        self.reply.clear();
        assert!(self.responder.answer(call, &mut self.reply), "the client sent no RPC call");
        let start_ns = if self.stall_ns.contains(&now_ns) { self.stall_ns.end } else { now_ns };
        outbox.reply(start_ns + self.round_trip_ns, &self.reply);
    }

    fn responder(&mut self) -> &mut Responder {
        &mut self.responder
    }
}
