//! Messages between ranks, and noticing a rank that has died.
//!
//! One thread owns the carrier and sleeps between looks at it, since MPI's own waiting spins.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

const NAP: Duration = Duration::from_millis(20);
/// While a message is on its way out, and while the ranks compare their clocks.
const SHORT_NAP: Duration = Duration::from_millis(1);
const SHORTEST_NAP: Duration = Duration::from_micros(50);
const HEARTBEAT: Duration = Duration::from_secs(2);
pub(super) const SILENCE: Duration = Duration::from_secs(20);

/// Messages from one rank to another keep their order.
pub(super) trait Carrier {
    /// Calls `meanwhile` until the message has left, and never returns if it can't.
    fn send(&self, to: usize, bytes: &[u8], meanwhile: &mut dyn FnMut());

    fn try_receive(&self) -> Option<(usize, Vec<u8>)>;
}

pub(super) enum Event {
    Message(usize, Vec<u8>),
    Lost(usize),
}

/// A rank's end of its post thread.
#[derive(Clone)]
pub(super) struct Outbox {
    /// `None` ends the thread.
    pub(super) letters: Sender<Option<(usize, Vec<u8>)>>,
    pub(super) is_urgent: Arc<AtomicBool>,
}

impl Outbox {
    pub(super) fn send(&self, to: usize, bytes: Vec<u8>) {
        let _gone_with_the_job = self.letters.send(Some((to, bytes)));
    }

    pub(super) fn set_urgent(&self, is_urgent: bool) {
        self.is_urgent.store(is_urgent, Ordering::Relaxed);
    }
}

/// The thread's own end.
pub(super) struct Office {
    pub(super) letters: Receiver<Option<(usize, Vec<u8>)>>,
    pub(super) events: Sender<Event>,
    pub(super) is_urgent: Arc<AtomicBool>,
    /// Is told the rank and the number of ranks, or why there is no carrier.
    pub(super) opened: Sender<Result<(usize, usize), String>>,
}

#[cfg_attr(not(feature = "mpi"), allow(dead_code, reason = "MPI is the only carrier"))]
impl Office {
    /// Rank 0 talks to all the others, and they only to it. Returns whether all were alive at the end.
    pub(super) fn work(&self, carrier: &dyn Carrier, rank: usize, ranks: usize) -> bool {
        let _ = self.opened.send(Ok((rank, ranks)));
        let peers = if rank == 0 { 1..ranks } else { 0..1 };
        // `None` for a rank that is lost.
        let mut heard = vec![Some(Instant::now()); peers.end];
        let mut last_beat = Instant::now();
        let collect = |heard: &mut [Option<Instant>]| {
            while let Some((from, bytes)) = carrier.try_receive() {
                if let Some(time) = &mut heard[from] {
                    *time = Instant::now();
                    // An empty message is a heartbeat.
                    if !bytes.is_empty() {
                        let _ = self.events.send(Event::Message(from, bytes));
                    }
                }
            }
            for peer in peers.clone() {
                if heard[peer].take_if(|time| time.elapsed() > SILENCE).is_some() {
                    let _ = self.events.send(Event::Lost(peer));
                }
            }
        };
        let send = |heard: &mut [Option<Instant>], to: usize, bytes: &[u8]| {
            if heard[to].is_some() {
                carrier.send(to, bytes, &mut || {
                    collect(heard);
                    thread::sleep(self.nap().min(SHORT_NAP));
                });
            }
        };
        loop {
            match self.letters.recv_timeout(self.nap()) {
                Ok(Some((to, bytes))) => send(&mut heard, to, &bytes),
                Err(RecvTimeoutError::Timeout) => {}
                Ok(None) | Err(RecvTimeoutError::Disconnected) => {
                    return peers.clone().all(|peer| heard[peer].is_some());
                }
            }
            collect(&mut heard);
            if last_beat.elapsed() > HEARTBEAT {
                last_beat = Instant::now();
                peers.clone().for_each(|peer| send(&mut heard, peer, &[]));
            }
        }
    }

    fn nap(&self) -> Duration {
        if self.is_urgent.load(Ordering::Relaxed) { SHORTEST_NAP } else { NAP }
    }
}
