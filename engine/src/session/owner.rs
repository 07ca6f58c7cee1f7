//! Who is using a marked directory, and whether they still live.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::host;

/// Allows for the hosts' clocks to differ, and for a step to overrun.
const LEASE_MARGIN: Duration = Duration::from_secs(15 * 60);

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Owner {
    pub(super) host: String,
    pub(super) pid: u32,
    /// The boot and the PID namespace, within which `pid` means something.
    system: String,
    /// Tells the process from a later one with its PID.
    start_ticks: u64,
    /// Other systems can't see the process, so they go by this Unix time.
    lease_ends: u64,
}

impl Owner {
    /// This process, which expects to be heard from again within `busy_for`.
    pub(super) fn me(busy_for: Duration) -> Self {
        let pid = std::process::id();
        Self {
            host: host::host_name(),
            pid,
            system: this_system().unwrap_or_default(),
            start_ticks: start_ticks(pid).unwrap_or_default(),
            lease_ends: unix_seconds() + (busy_for + LEASE_MARGIN).as_secs(),
        }
    }

    /// Whether this process can look for it, and need not go by its lease.
    pub(super) fn is_local(&self) -> bool {
        // Process 1 is visible unless /proc hides other users' processes.
        this_system().as_ref() == Some(&self.system) && start_ticks(1).is_some()
    }

    pub(super) fn is_alive(&self) -> bool {
        if self.is_local() {
            return start_ticks(self.pid) == Some(self.start_ticks);
        }
        unix_seconds() < self.lease_ends
    }
}

pub(super) fn unix_seconds() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

fn this_system() -> Option<String> {
    let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    Some(format!("{} {}", boot.trim(), std::fs::read_link("/proc/self/ns/pid").ok()?.display()))
}

/// `None` for a process that is gone, or dead and not yet reaped.
fn start_ticks(pid: u32) -> Option<u64> {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    fields.next().filter(|&state| state != "Z")?;
    fields.nth(18)?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_local_owner_lives_as_long_as_its_process_and_a_remote_one_as_its_lease() {
        let me = Owner::me(Duration::ZERO);
        assert!(Owner { lease_ends: 0, ..me.clone() }.is_alive());
        assert!(!Owner { start_ticks: me.start_ticks + 1, ..me.clone() }.is_alive());
        let remote = Owner { system: "elsewhere".into(), ..me };
        assert!(remote.is_alive());
        assert!(!Owner { lease_ends: unix_seconds() - 1, ..remote }.is_alive());
    }
}
