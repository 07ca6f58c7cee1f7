//! What each host decides for itself: its CPUs, its connections and its built-in server.

use std::net::{IpAddr, UdpSocket};

use nfsload_engine::{Error, Poll, Settings, Share, Target, host, lane_count};
use nfsload_rpc::message::Credential;
use nfsload_server::{Backend, Server};
use serde::{Deserialize, Serialize};

use crate::flags::PollChoice;
use crate::placement::{self, Placement, Request};
use crate::values::cpus;
use crate::{built_in, fleet};

/// What the user asked of every host.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Wishes {
    pub(crate) cpus: Option<Vec<usize>>,
    pub(crate) shards: Option<usize>,
    pub(crate) connections: Option<usize>,
    pub(crate) poll: PollChoice,
    pub(crate) busy_polls: bool,
    pub(crate) built_in_server: bool,
    /// Of all the targets together, with `--spread`.
    pub(crate) addresses: usize,
    pub(crate) sources: Vec<IpAddr>,
}

pub(crate) struct Local {
    rank: u32,
    pub(crate) placement: Placement,
    poll: Poll,
    sources: Vec<IpAddr>,
    pub(crate) server: Option<Server>,
    pub(crate) notes: Vec<String>,
}

impl Wishes {
    /// Starts the built-in server if that is wanted, and then only counts the `targets`.
    pub(crate) fn grant(&self, targets: &[Target], rank: u32) -> Result<Local, Error> {
        let (topology, seat) = (host::Topology::of_this_host(), fleet::seat());
        let remote = if self.built_in_server { &[] } else { targets };
        let allowed = placement::cpus_toward(remote, &topology);
        let shared_cpus = self.cpus.as_ref().unwrap_or(&allowed);
        placement::check_allowed(shared_cpus, &allowed)?;
        let own_cpus = seat.part_of(shared_cpus, &topology);
        // Ranks on one host are taken to share their cgroup as they do the CPUs.
        let quota =
            host::cpu_quota().map(|all| all * own_cpus.len() as f64 / shared_cpus.len() as f64);
        let request = Request {
            quota,
            allowed: if self.cpus.is_some() { &allowed } else { &own_cpus },
            cpus: self.cpus.as_ref().map(|_| own_cpus.as_slice()),
            shards: self.shards,
            connections: self.connections,
            targets: targets.len(),
            built_in_server: self.built_in_server,
        };
        let (mut placement, sources) = (request.place(&topology)?, self.own_sources()?);
        placement.connections = self.cover(&placement, targets.len(), sources.len())?;
        let crowding = match seat.is_crowded(shared_cpus.len()) {
            true => Some("Ranks on this host share CPUs and will wait for each other, which adds to the latency. Start fewer on it.".to_owned()),
            false => crowding(&placement, remote, &allowed),
        };
        let threads = (placement.shard_cpus.len() + usize::from(self.built_in_server)) as f64;
        // Spinning uses the quota up, and the control thread needs a little too.
        let fits_quota = quota.is_none_or(|quota| threads < quota);
        let poll = self.poll.resolve(crowding.is_none() && fits_quota && !self.busy_polls);
        let over_quota = quota.filter(|&quota| threads > quota).map(|quota| {
            format!("This process's cgroup allows it only {quota:.2} CPUs, so a heavy load will be throttled. Raise its quota.")
        });
        let notes = crowding.into_iter().chain(over_quota).collect();
        let server =
            placement.server_cpu.map(|cpu| start_server(cpu, poll, Backend::Memory)).transpose()?;
        Ok(Local { rank, placement, poll, sources, server, notes })
    }

    /// One list serves all hosts, and each takes the addresses that it has.
    fn own_sources(&self) -> Result<Vec<IpAddr>, Error> {
        let is_ours =
            |&source: &IpAddr| fleet::ranks() == 1 || UdpSocket::bind((source, 0)).is_ok();
        let ours: Vec<_> = self.sources.iter().copied().filter(is_ours).collect();
        if ours.is_empty() && !self.sources.is_empty() {
            return Err(Error::Usage(
                "--bind has no address of this host; list those of every host".into(),
            ));
        }
        Ok(ours)
    }

    /// The connections that load each address, and each source, equally.
    fn cover(&self, placement: &Placement, targets: usize, sources: usize) -> Result<usize, Error> {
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

impl Local {
    pub(crate) fn apply(&self, settings: &mut Settings) -> Result<(), Error> {
        settings.shard_cpus.clone_from(&self.placement.shard_cpus);
        settings.sources.clone_from(&self.sources);
        (settings.connections, settings.poll) = (self.placement.connections, self.poll);
        let (rank, has_common_servers) = (self.rank, self.server.is_none());
        settings.share = Share { rank, ranks: fleet::ranks(), has_common_servers };
        if let Credential::Sys { machine, .. } = &mut settings.credential {
            *machine = host::host_name();
        }
        for target in &mut settings.targets {
            if let Some(server) = &self.server {
                let own: Target = built_in::url(server.address()).parse().map_err(Error::Failed)?;
                (target.host, target.nfs_port, target.mount_port) =
                    (own.host, own.nfs_port, own.mount_port);
            }
            if let Some(machine) = target.machine.as_mut().filter(|_| rank > 0) {
                *machine = format!("{machine:.240}-r{rank}");
            }
        }
        Ok(())
    }
}

/// Why a shard has no core to itself, if one hasn't.
fn crowding(placement: &Placement, targets: &[Target], allowed: &[usize]) -> Option<String> {
    let is_local = |target: &Target| {
        let address = target.host.parse::<IpAddr>();
        target.host == "localhost" || address.is_ok_and(|address| address.is_loopback())
    };
    let online = cpus::online();
    if placement.shares_a_cpu() {
        let mut note =
            "Threads share a CPU and will wait for each other, which adds to the latency."
                .to_owned();
        if fleet::ranks() > 1 && online.is_some_and(|all| allowed.len() < all) {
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

pub(crate) fn start_server(cpu: usize, poll: Poll, backend: Backend) -> Result<Server, Error> {
    built_in::start(nfsload_server::Config {
        cpus: vec![cpu],
        backend,
        memory_limit_bytes: built_in::default_memory_bytes(),
        spin: poll == Poll::Spin,
        ..Default::default()
    })
}
