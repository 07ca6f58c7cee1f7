//! The MPI job that this process may be a rank of: joining it, passing bytes, and leaving it.

mod channels;
mod cpu_share;
#[cfg(feature = "mpi")]
mod mpi;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;
use std::{env, thread};

use nfsload_engine::{Error, host};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use self::channels::Incoming;
use self::channels::{Channels, IS_URGENT, SILENCE};
use self::cpu_share::Affinity;
pub use self::cpu_share::CpuShare;

/// How Open MPI, MPICH and its kin, MVAPICH and srun give the number of ranks. A command that a
/// rank starts must not inherit them, or an nfsload in it would take itself for a rank.
pub const RANK_VARIABLES: [&str; 4] =
    ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];

/// How long the end of MPI is awaited, in case a rank dies just then.
const FINALIZE_TIMEOUT: Duration = Duration::from_secs(10);

static WORLD: OnceLock<World> = OnceLock::new();

pub(crate) struct World {
    pub(crate) rank: usize,
    pub(crate) ranks: usize,
    /// Of each rank's host. Only rank 0 knows them.
    names: Vec<String>,
    cpu_share: CpuShare,
    outgoing: Sender<Option<(usize, Vec<u8>)>>,
    /// For a message to this rank itself.
    loopback: Sender<Incoming>,
    inbox: Mutex<Inbox>,
}

pub(crate) struct Inbox {
    pub(crate) incoming: Receiver<Incoming>,
    pub(crate) lost: Vec<usize>,
    /// Is closed when the MPI thread has ended.
    started: Receiver<Result<(usize, usize), &'static str>>,
}

/// What each rank first sends to rank 0. Every version must be able to read the first two fields.
#[derive(Serialize, Deserialize)]
struct Handshake {
    version: String,
    host: String,
    affinity: Option<Affinity>,
}

/// How many ranks a launcher says that it has started, if one started this process.
pub fn launcher_size() -> Option<usize> {
    RANK_VARIABLES.into_iter().find_map(|name| env::var(name).ok()?.parse().ok())
}

/// `None` unless this is one of several ranks.
pub(crate) fn joined() -> Option<&'static World> {
    WORLD.get()
}

pub(crate) fn rank() -> u32 {
    joined().map_or(0, |world| world.rank as u32)
}

pub fn ranks() -> u32 {
    joined().map_or(1, |world| world.ranks as u32)
}

pub fn cpu_share() -> CpuShare {
    joined().map_or(CpuShare::ALONE, |world| world.cpu_share)
}

#[cfg(feature = "mpi")]
use self::mpi::run as run_mpi;

#[cfg(not(feature = "mpi"))]
fn run_mpi(channels: &Channels) {
    let refusal = "this nfsload was built without MPI, so each would measure a load of its own. \
                   Rebuild it with `cargo install --path tools/nfsload --features mpi`";
    let _ = channels.started.send(Err(refusal));
}

impl World {
    /// Meets the other ranks. `None` if rank 0 refuses this one, and so says why.
    pub(crate) fn join(launched: usize) -> Result<Option<&'static Self>, Error> {
        let mut world = Self::open(launched)?;
        match if world.rank == 0 { world.accept_all().map(Some) } else { world.register() } {
            Ok(Some(cpu_share)) => Ok(Some(WORLD.get_or_init(|| Self { cpu_share, ..world }))),
            refused => {
                world.leave();
                refused.map(|_| None)
            }
        }
    }

    fn open(launched: usize) -> Result<Self, Error> {
        let ((outgoing, to_send), (loopback, incoming)) = (mpsc::channel(), mpsc::channel());
        let (tell, started) = mpsc::channel();
        let channels = Channels { outgoing: to_send, incoming: loopback.clone(), started: tell };
        let refused = |why| Error::Usage(format!("started as one of {launched} ranks, but {why}"));
        let thread = thread::Builder::new().name("mpi".into()).spawn(move || run_mpi(&channels));
        thread.map_err(|error| Error::Failed(format!("cannot start a thread: {error}")))?;
        let (rank, ranks) = started.recv().unwrap_or(Err("MPI failed")).map_err(refused)?;
        let inbox = Mutex::new(Inbox { incoming, lost: Vec::new(), started });
        let (names, cpu_share) = (Vec::new(), CpuShare::ALONE);
        let world = Self { rank, ranks, names, cpu_share, outgoing, loopback, inbox };
        if ranks == 1 {
            world.leave();
            return Err(refused(
                "MPI finds no other. Use the launcher of the MPI that nfsload was built with, and \
                 give srun --mpi=pmix",
            ));
        }
        Ok(world)
    }

    /// Messages to one rank keep their order. They are dropped once the job has ended.
    pub(crate) fn send(&self, to: usize, bytes: Vec<u8>) {
        match to == self.rank {
            true => _ = self.loopback.send(Incoming::Message(to, bytes)),
            false => _ = self.outgoing.send(Some((to, bytes))),
        }
    }

    pub(crate) fn set_urgent(&self, is_urgent: bool) {
        IS_URGENT.store(is_urgent, Ordering::Relaxed);
    }

    pub(crate) fn inbox(&self) -> MutexGuard<'_, Inbox> {
        self.inbox.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn describe(&self, rank: usize) -> String {
        self.names.get(rank).map_or(format!("rank {rank}"), |host| format!("rank {rank} on {host}"))
    }

    pub(crate) fn lost(&self, rank: usize) -> Error {
        Error::Failed(format!(
            "{} has not been heard from for {} s. Check that host, and remove what it left with \
             `nfsload clean`",
            self.describe(rank),
            SILENCE.as_secs()
        ))
    }

    pub(crate) fn leave(&self) {
        let _ = self.outgoing.send(None);
        let _ended_or_not = self.inbox().started.recv_timeout(FINALIZE_TIMEOUT);
    }

    fn next_message<T: DeserializeOwned>(&self) -> Result<(usize, T), Error> {
        match self.inbox().incoming.recv().expect("the world holds a sender") {
            Incoming::Message(from, bytes) => Ok((from, from_json(&bytes)?)),
            Incoming::Lost(rank) => Err(self.lost(rank)),
        }
    }

    /// `None` if rank 0 refuses.
    fn register(&self) -> Result<Option<CpuShare>, Error> {
        self.send(0, to_json(&Handshake::here()));
        Ok(self.next_message()?.1)
    }

    fn accept_all(&mut self) -> Result<CpuShare, Error> {
        let affinities = self.gather_handshakes();
        for rank in 1..self.ranks {
            self.send(rank, to_json(&affinities.as_ref().ok().map(|all| CpuShare::of(rank, all))));
        }
        Ok(CpuShare::of(0, &affinities?))
    }

    fn gather_handshakes(&mut self) -> Result<Vec<Affinity>, Error> {
        let mut by_rank = BTreeMap::from([(0, Handshake::here())]);
        for _ in 1..self.ranks {
            by_rank.extend([self.next_message()?]);
        }
        let handshakes: Vec<Handshake> = by_rank.into_values().collect();
        check_versions(&handshakes)?;
        self.names = handshakes.iter().map(|it| it.host.clone()).collect();
        Ok(handshakes.into_iter().filter_map(|it| it.affinity).collect())
    }
}

impl Handshake {
    fn here() -> Self {
        let version = env!("CARGO_PKG_VERSION").to_owned();
        Self { version, host: host::host_name(), affinity: Some(Affinity::here()) }
    }
}

pub(crate) fn to_json(message: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(message).expect("a message is plain data")
}

pub(crate) fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    serde_json::from_slice(bytes).map_err(unreadable)
}

pub(crate) fn unreadable(error: impl std::fmt::Display) -> Error {
    Error::Failed(format!(
        "another rank's message makes no sense ({error}); give every host the same nfsload binary"
    ))
}

fn check_versions(handshakes: &[Handshake]) -> Result<(), Error> {
    let ours = &handshakes[0].version;
    match handshakes.iter().enumerate().find(|(_, it)| it.version != *ours) {
        None => Ok(()),
        Some((rank, Handshake { version, host, .. })) => Err(Error::Failed(format!(
            "rank {rank} on {host} runs nfsload {version}, and rank 0 runs {ours}; install one \
             version on every host"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rank_of_another_version_is_named() {
        let later =
            serde_json::from_str(r#"{ "version": "99.0.0", "host": "b", "more": 1 }"#).unwrap();
        assert_eq!(check_versions(&[Handshake::here(), Handshake::here()]), Ok(()));
        let error = check_versions(&[Handshake::here(), Handshake::here(), later]).unwrap_err();
        assert!(error.to_string().starts_with("rank 2 on b runs nfsload 99.0.0"), "{error}");
    }
}
