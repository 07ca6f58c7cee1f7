//! A server of any minor version, with its data servers if it has some. It calls its clients back,
//! loses state and loses whole machines, in an order that a seed decides.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::net::IpAddr;
use std::time::Duration;

use nfsload_rpc::Transport;
use nfsload_server::{Callback, Config, Options, Responder};
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Outbox, Peer};

const MS: u64 = 1_000_000;
/// A client that has no time to make its state again can't be blamed.
const RESPITE_NS: u64 = 1500 * MS;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ClusterFault {
    Delay,
    Recall,
    RecallSlots,
    NotifyDevices,
    /// It has another write verifier.
    RestartDataServer,
    /// Its connections are reset, and refused for a while.
    LoseDataServer,
    RevokeStateids,
    ExpireLease,
    Restart,
    Reset,
    LoseCall,
    LoseReply,
}

impl ClusterFault {
    /// Those that must fail no call.
    pub const HARMLESS: &[Self] = Self::ALL.split_at(8).0;

    #[rustfmt::skip]
    pub const ALL: &[Self] = &[
        Self::Delay, Self::Recall, Self::RecallSlots, Self::NotifyDevices, Self::RestartDataServer,
        Self::LoseDataServer, Self::RevokeStateids, Self::ExpireLease, Self::Restart, Self::Reset,
        Self::LoseCall, Self::LoseReply,
    ];
}

/// What is at one address.
#[derive(Default)]
pub struct Machine {
    pub down_until_ns: u64,
    /// Whether it then ignores calls, where otherwise it resets their connections.
    pub is_silent: bool,
    /// It serves one call at a time, for this long.
    pub service_ns: u64,
    free_ns: u64,
}

pub struct Cluster {
    /// Each call meets one of `faults` with this chance.
    pub chance: f64,
    pub faults: Vec<ClusterFault>,
    machines: BTreeMap<IpAddr, Machine>,
    connections: BTreeMap<u64, IpAddr>,
    outboxes: Vec<Outbox>,
    random: Xoshiro256PlusPlus,
    responder: Responder,
    lease_time: Duration,
    /// How far the server's clock has been put forward, to end leases.
    skipped: Duration,
    lost_state_ns: u64,
}

impl Cluster {
    pub const ROUND_TRIP_NS: u64 = MS;
    const METADATA_SERVER: [u8; 4] = [127, 0, 0, 1];

    pub fn new(seed: u64, config: &Config, options: &Options) -> Self {
        let (chance, faults, machines, connections, outboxes, skipped, lost_state_ns) =
            Default::default();
        Self {
            chance,
            faults,
            machines,
            connections,
            outboxes,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            responder: Responder::with_options(config, options).expect("options that agree"),
            lease_time: config.lease_time,
            skipped,
            lost_state_ns,
        }
    }

    pub fn machine(&mut self, address: impl Into<IpAddr>) -> &mut Machine {
        self.machines.entry(address.into()).or_default()
    }

    /// Sends a callback, if a client has a use for it.
    pub fn call_back(&mut self, kind: Callback, time_ns: u64) {
        if let Some((connection, message)) = self.responder.call_back(kind) {
            self.outbox_of(connection).reply(time_ns, &message);
        }
    }

    fn outbox_of(&mut self, connection: u64) -> &mut Outbox {
        let (transport, address) = (Transport::Tcp, self.connections[&connection]);
        self.outboxes.push(Outbox { transport, address, connection, events: Vec::new() });
        self.outboxes.last_mut().expect("it was added")
    }

    fn take_down(&mut self, address: IpAddr, now_ns: u64, longest_ns: u64) {
        self.machine(address).down_until_ns = now_ns + self.random.random_range(MS..longest_ns);
        for (connection, _) in self.connections.clone().into_iter().filter(|it| it.1 == address) {
            self.outbox_of(connection).close(now_ns + MS / 2, ErrorKind::ConnectionReset);
            self.responder.close_connection(connection);
        }
    }

    fn some_data_server(&mut self) -> Option<IpAddr> {
        let all = self.machines.keys().filter(|&&it| it != IpAddr::from(Self::METADATA_SERVER));
        all.copied().choose(&mut self.random)
    }

    fn suffer(&mut self, fault: ClusterFault, now_ns: u64) {
        use ClusterFault as F;
        let has_rested = now_ns > self.lost_state_ns + RESPITE_NS;
        let number = self.random.random_range(0..8);
        // A callback may overtake replies that are on their way.
        let time_ns = now_ns + self.random.random_range(0..2 * MS);
        let callbacks = match (fault, self.some_data_server()) {
            (F::Recall, _) => {
                let (file, any) = (Callback::RecallFile, Callback::RecallAny { keep: number });
                vec![file, file, file, Callback::RecallAll, any]
            }
            (F::RecallSlots, _) => vec![Callback::RecallSlot { target_highest_slot: number }],
            (F::NotifyDevices, _) => vec![Callback::DevicesChanged, Callback::DevicesDeleted],
            (F::RestartDataServer, Some(address)) => {
                return self.responder.restart_data_server(address);
            }
            (F::LoseDataServer, Some(address)) if has_rested => {
                self.lost_state_ns = now_ns;
                return self.take_down(address, now_ns, 1200 * MS);
            }
            (F::RevokeStateids, _) if has_rested => {
                self.lost_state_ns = now_ns;
                return self.responder.revoke_stateids();
            }
            (F::ExpireLease, _) if has_rested => {
                (self.skipped, self.lost_state_ns) = (self.skipped + self.lease_time, now_ns);
                return;
            }
            (F::Restart, _) if has_rested => {
                self.lost_state_ns = now_ns;
                self.responder.restart();
                return self.take_down(Self::METADATA_SERVER.into(), now_ns, 300 * MS);
            }
            _ => return,
        };
        let kind = *callbacks.choose(&mut self.random).expect("there are some");
        self.call_back(kind, time_ns);
    }
}

impl Peer for Cluster {
    fn accepts(&mut self, address: IpAddr, now_ns: u64) -> bool {
        let machine = self.machine(address);
        machine.is_silent || now_ns >= machine.down_until_ns
    }

    fn receive(&mut self, message: &[u8], now_ns: u64, outbox: &mut Outbox) {
        use ClusterFault as F;
        let (address, connection) = (outbox.address, outbox.connection);
        self.connections.insert(connection, address);
        let is_call = message[4..8] == [0; 4];
        let happens = is_call && self.random.random_bool(self.chance);
        let fault = self.faults.choose(&mut self.random).copied().filter(|_| happens);
        fault.inspect(|&fault| self.suffer(fault, now_ns));
        let machine = self.machine(address);
        if now_ns < machine.down_until_ns {
            if !machine.is_silent {
                outbox.close(now_ns + Self::ROUND_TRIP_NS, ErrorKind::ConnectionReset);
            }
            return;
        }
        machine.free_ns = machine.free_ns.max(now_ns) + machine.service_ns;
        let (time_ns, mut reply) = (machine.free_ns + Self::ROUND_TRIP_NS, Vec::new());
        self.responder.set_clock(Duration::from_nanos(now_ns) + self.skipped);
        if fault == Some(F::LoseCall)
            || !self.responder.answer_at(address, connection, message, &mut reply)
        {
            return;
        }
        match fault {
            Some(F::LoseReply) => {}
            Some(F::Reset) => outbox.close(time_ns, ErrorKind::ConnectionReset),
            Some(F::Delay) => outbox.reply(time_ns + self.random.random_range(0..20 * MS), &reply),
            _ => outbox.reply(time_ns, &reply),
        }
    }

    fn closed(&mut self, connection: u64) {
        self.responder.close_connection(connection);
    }

    fn take_outboxes(&mut self) -> Vec<Outbox> {
        std::mem::take(&mut self.outboxes)
    }

    fn responder(&mut self) -> &mut Responder {
        &mut self.responder
    }
}
