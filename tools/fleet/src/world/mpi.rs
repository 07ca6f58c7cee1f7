//! The one thread that calls MPI. It passes messages, and notices a rank that has died.
//!
//! It sleeps between polls, since MPI's own waiting spins.

use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::mpsc::RecvTimeoutError;
use std::thread;
use std::time::{Duration, Instant};

use mpi::Threading;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, MatchedReceiveVec, Source};

use super::channels::{Channels, IS_URGENT, Incoming, SILENCE};

const IDLE_POLL: Duration = Duration::from_millis(20);
const SENDING_POLL: Duration = Duration::from_millis(1);
const URGENT_POLL: Duration = Duration::from_micros(50);
const HEARTBEAT: Duration = Duration::from_secs(2);

struct Peers<'a> {
    world: SimpleCommunicator,
    channels: &'a Channels,
    /// Rank 0 talks to all the others, and they only to it.
    ranks: Range<usize>,
    /// By rank. `None` for one that is lost.
    last_heard: Vec<Option<Instant>>,
}

pub(super) fn run(channels: &Channels) {
    let Some((universe, _)) = mpi::initialize_with_threading(Threading::Funneled) else {
        let _ = channels.started.send(Err("MPI could not be started"));
        return;
    };
    let world = universe.world();
    let (rank, size) = (world.rank() as usize, world.size() as usize);
    let _ = channels.started.send(Ok((rank, size)));
    let ranks = if rank == 0 { 1..size } else { 0..1 };
    let last_heard = vec![Some(Instant::now()); ranks.end];
    let (mut peers, mut last_beat) = (Peers { world, channels, ranks, last_heard }, Instant::now());
    loop {
        match channels.outgoing.recv_timeout(poll_interval(IDLE_POLL)) {
            Ok(Some((to, bytes))) => peers.send(to, &bytes),
            Err(RecvTimeoutError::Timeout) => {}
            Ok(None) | Err(RecvTimeoutError::Disconnected) => break,
        }
        peers.receive();
        if last_beat.elapsed() > HEARTBEAT {
            last_beat = Instant::now();
            peers.ranks.clone().for_each(|peer| peers.send(peer, &[]));
        }
    }
    if peers.last_heard.contains(&None) {
        // Ending MPI would wait for the dead.
        std::mem::forget(universe);
    }
}

fn poll_interval(usual: Duration) -> Duration {
    if IS_URGENT.load(Ordering::Relaxed) { URGENT_POLL } else { usual }
}

impl Peers<'_> {
    /// Receives until the message has left, and never returns if it can't.
    fn send(&mut self, to: usize, bytes: &[u8]) {
        if self.last_heard[to].is_none() {
            return;
        }
        mpi::request::scope(|scope| {
            let mut request = self.world.process_at_rank(to as i32).immediate_send(scope, bytes);
            while let Err(unfinished) = request.test() {
                request = unfinished;
                self.receive();
                thread::sleep(poll_interval(SENDING_POLL));
            }
        });
    }

    fn receive(&mut self) {
        // A probe moves messages along only after it has looked, so one may show only to the next.
        let probe = || self.world.any_process().immediate_matched_probe();
        while let Some(message) = probe().or_else(probe) {
            let (bytes, status) = message.matched_receive_vec::<u8>();
            let from = status.source_rank() as usize;
            if let Some(time) = &mut self.last_heard[from] {
                *time = Instant::now();
                // An empty message is a heartbeat.
                if !bytes.is_empty() {
                    let _ = self.channels.incoming.send(Incoming::Message(from, bytes));
                }
            }
        }
        for peer in self.ranks.clone() {
            if self.last_heard[peer].take_if(|time| time.elapsed() > SILENCE).is_some() {
                let _ = self.channels.incoming.send(Incoming::Lost(peer));
            }
        }
    }
}
