//! What each host decides for itself: its CPUs, its connections and its source addresses.

use std::net::{IpAddr, UdpSocket};

use nfsload_engine::{Error, Poll, Settings, Target, host, lane_count};
use serde::{Deserialize, Serialize};

use crate::placement::{self, Constraints, Placement};
use crate::{cpus, world};

/// The flags whose effect depends on the host. Any other reaches the ranks in [`Settings`].
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct HostOptions {
    pub cpus: Option<Vec<usize>>,
    pub shards: Option<usize>,
    pub connections: Option<usize>,
    pub poll: Option<Poll>,
    /// If so, the targets are only counted.
    pub built_in_server: bool,
    /// Of all the targets together, with `--spread`.
    pub addresses: usize,
    pub sources: Vec<IpAddr>,
}

/// `None` spins if that takes nobody's CPU.
pub fn resolve_poll(chosen: Option<Poll>, has_own_cores: bool) -> Poll {
    chosen.unwrap_or(if has_own_cores { Poll::Spin } else { Poll::Sleep })
}

impl HostOptions {
    /// Fits `settings` to this host. Returns the built-in server's CPU, and notes for the user.
    pub(crate) fn apply(
        &self,
        settings: &mut Settings,
    ) -> Result<(Option<usize>, Vec<String>), Error> {
        self.cpus.as_deref().map(cpus::check_allowed).transpose()?;
        let (topology, targets) = (host::Topology::of_this_host(), &settings.targets);
        let remote = if self.built_in_server { &[] } else { targets.as_slice() };
        let allowed = placement::cpus_toward(remote, &topology);
        let shared_cpus = self.cpus.as_ref().unwrap_or(&allowed);
        let own_cpus = world::cpu_share().part_of(shared_cpus, &topology);
        // Ranks on one host are taken to share their cgroup as they do the CPUs.
        let quota =
            host::cpu_quota().map(|all| all * own_cpus.len() as f64 / shared_cpus.len() as f64);
        let constraints = Constraints {
            quota,
            allowed: if self.cpus.is_some() { &allowed } else { &own_cpus },
            cpus: self.cpus.as_ref().map(|_| own_cpus.as_slice()),
            shards: self.shards,
            connections: self.connections,
            targets: targets.len(),
            built_in_server: self.built_in_server,
        };
        let placement = constraints.place(&topology)?;
        settings.sources = self.own_sources()?;
        settings.connections =
            self.even_connections(&placement, targets.len(), settings.sources.len())?;
        let contention = match world::cpu_share().is_contended(shared_cpus.len()) {
            true => Some("Ranks on this host share CPUs and will wait for each other, which adds to the latency. Start fewer on it.".to_owned()),
            false => contention(&placement, remote, &allowed),
        };
        let threads = (placement.shard_cpus.len() + usize::from(self.built_in_server)) as f64;
        // Spinning uses the quota up, and the control thread needs a little too.
        let fits_quota = quota.is_none_or(|quota| threads < quota);
        let may_spin = contention.is_none() && fits_quota && settings.busy_poll.is_none();
        (settings.poll, settings.shard_cpus) =
            (resolve_poll(self.poll, may_spin), placement.shard_cpus);
        let over_quota = quota.filter(|&quota| threads > quota).map(|quota| {
            format!("This process's cgroup allows it only {quota:.2} CPUs, so a heavy load will be throttled. Raise its quota.")
        });
        Ok((placement.server_cpu, contention.into_iter().chain(over_quota).collect()))
    }

    /// One list serves all hosts, and each takes the addresses that it has.
    fn own_sources(&self) -> Result<Vec<IpAddr>, Error> {
        let is_ours =
            |&source: &IpAddr| world::ranks() == 1 || UdpSocket::bind((source, 0)).is_ok();
        let ours: Vec<_> = self.sources.iter().copied().filter(is_ours).collect();
        if ours.is_empty() && !self.sources.is_empty() {
            return Err(Error::Usage(
                "--bind has no address of this host; list those of every host".into(),
            ));
        }
        Ok(ours)
    }

    /// The connections that load each address, and each source, equally.
    fn even_connections(
        &self,
        placement: &Placement,
        targets: usize,
        sources: usize,
    ) -> Result<usize, Error> {
        let least = self.addresses.max(sources).max(1);
        match self.connections {
            Some(given) if given < least => Err(Error::Usage(format!(
                "--connections {given} is too few for every address of --spread and --bind: give \
                 at least {least}"
            ))),
            Some(given) => Ok(given),
            None => {
                let lanes = lane_count(placement.shard_cpus.len(), targets);
                // Sources may be loaded unequally, rather than open a vast number.
                let step = lane_count(lanes, self.addresses.max(1));
                Ok(placement.connections.max(least).next_multiple_of(step))
            }
        }
    }
}

/// Why a shard has no core to itself, if one hasn't.
fn contention(placement: &Placement, targets: &[Target], allowed: &[usize]) -> Option<String> {
    let is_local = |target: &Target| {
        let address = target.host.parse::<IpAddr>();
        target.host == "localhost" || address.is_ok_and(|address| address.is_loopback())
    };
    let online = cpus::online();
    if placement.shares_a_cpu() {
        let mut note =
            "Threads share a CPU and will wait for each other, which adds to the latency."
                .to_owned();
        if world::ranks() > 1 && online.is_some_and(|all| allowed.len() < all) {
            note += &format!(
                " The launcher bound this rank to CPU {}: give it more, as with mpirun --bind-to none.",
                cpus::format(allowed)
            );
        }
        Some(note)
    } else if targets.iter().any(is_local)
        && online.is_some_and(|all| placement.shard_cpus.len() >= all)
    {
        let note = "The server is on this host and the shards take every CPU, so they will slow each \
                    other. Leave it some with --cpus.";
        Some(note.to_owned())
    } else {
        None
    }
}
