//! What each shard finds out about itself, its connections and its host.
//!
//! Shards are kept apart, so that one that is held back does not vanish among the others.

use serde::{Deserialize, Serialize};

/// One shard's part in a trial.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ShardStats {
    /// The CPU that it is pinned to.
    pub cpu: usize,
    /// User and system time, polling included.
    pub cpu_ns: u64,
    /// Time at work or waiting for a CPU, without idle polling.
    pub busy_ns: u64,
    /// Time in which it had work, and was not running.
    pub off_cpu_ns: u64,
    /// The part of that in stretches of over a millisecond.
    pub paused_ns: u64,
    pub syscalls: u64,
    /// Every call that it sent meanwhile.
    pub calls: u64,
    /// Its part of the counts of [`crate::TrialStats`].
    pub scheduled: u64,
    pub ok: u64,
    pub completed: u64,
    pub unsent: u64,
    /// The time of `--batch`.
    #[doc(hidden)]
    #[serde(default)]
    pub hold_ns: u64,
    #[doc(hidden)]
    pub time: CallTime,
    #[doc(hidden)]
    pub tcp: TcpTotals,
    #[doc(hidden)]
    pub host: HostLoad,
}

/// The time that calls held a place in the window, summed over the calls, and its parts.
/// What no part claims is the server's.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CallTime {
    pub total_ns: f64,
    /// How many calls were answered in it.
    pub answered: u64,
    /// Due but unsent, or answered but unread.
    pub client_ns: f64,
    /// The part of that in which replies awaited a lazy wake-up.
    #[serde(default)]
    pub batched_ns: f64,
    /// The client's part of the idle service time.
    pub idle_client_share: f64,
    /// Behind a socket buffer that is too small: this host's two, and the server's.
    pub send_buffer_ns: f64,
    pub receive_buffer_ns: f64,
    pub peer_buffer_ns: f64,
    /// In or behind a queue on the path.
    pub congested_ns: f64,
    /// On connections that seemed to be recovering a segment. It counts only if some were lost.
    pub recovering_ns: f64,
    /// In the emulated network.
    pub emulated_ns: f64,
    /// The part of that in which a server fetched a Read chunk.
    #[serde(default)]
    pub emulated_fetch_ns: f64,
    /// Awaiting replies that never came, and how many such waits there were.
    pub unanswered_ns: f64,
    pub unanswered: u64,
}

/// From `TCP_INFO`, over a shard's connections.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TcpTotals {
    /// The mean of the connections' least round trips.
    pub min_rtt_ns: f64,
    pub segments_out: u64,
    /// Without those that the peer reported as needless.
    pub retransmits: u64,
    pub segments_in: u64,
    pub out_of_order: u64,
}

/// What else went on around a shard, in shares of the time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HostLoad {
    /// Its cgroup was throttled.
    pub throttled: f64,
    /// Other tasks and interrupts ran on its CPU.
    pub cpu_taken: f64,
    /// The use of the fullest interface toward the targets, in its busier direction.
    pub interface_use: f64,
}
