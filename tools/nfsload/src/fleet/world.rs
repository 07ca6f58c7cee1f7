//! Joining an MPI job, and leaving it.

use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;
use std::time::Duration;

use nfsload_engine::{Error, host};
use serde::{Deserialize, Serialize};

use super::launch::ranks_launched;
use super::message::{Order, unreadable};
use super::post::{Event, Office, Outbox, SILENCE};
use super::seat::{Room, Seat};

/// How long the end of MPI is awaited, in case a rank dies just then.
const FAREWELL: Duration = Duration::from_secs(10);

static WORLD: OnceLock<World> = OnceLock::new();

pub(super) struct World {
    pub(super) rank: usize,
    /// Of each rank's host. Only rank 0 knows them.
    pub(super) names: Vec<String>,
    pub(super) ranks: usize,
    seat: Seat,
    pub(super) outbox: Outbox,
    /// For this rank's own agent to post to.
    pub(super) inbox: Sender<Event>,
    mail: Mutex<Mail>,
}

pub(super) struct Mail {
    pub(super) events: Receiver<Event>,
    pub(super) lost: Vec<usize>,
    /// Is closed when the post thread has ended.
    opened: Receiver<Result<(usize, usize), String>>,
}

pub(crate) enum Role {
    /// This process runs the command.
    Leader,
    /// It was another rank, and its work is over.
    Follower,
}

/// Every version must be able to read the first two fields.
#[derive(Serialize, Deserialize)]
struct Hello {
    version: String,
    host: String,
    room: Option<Room>,
}

/// `None` turns the rank away.
type Welcome = Option<Seat>;

pub(crate) fn ranks() -> u32 {
    WORLD.get().map_or(1, |world| world.ranks as u32)
}

pub(crate) fn seat() -> Seat {
    WORLD.get().map_or(Seat::ALONE, |world| world.seat)
}

pub(super) fn led() -> Option<&'static World> {
    WORLD.get().filter(|world| world.rank == 0)
}

/// If this is one of several ranks, meets the others. Any but rank 0 then follows its orders.
pub(crate) fn join() -> Result<Role, Error> {
    let Some(launched) = ranks_launched() else { return Ok(Role::Leader) };
    let mut world = World::open(launched)?;
    let greeted = if world.rank == 0 { world.welcome_all() } else { world.say_hello() };
    if greeted != Ok(true) {
        world.leave();
        return greeted.map(|_| Role::Follower);
    }
    let world = WORLD.get_or_init(|| world);
    if world.rank == 0 {
        return Ok(Role::Leader);
    }
    let followed = super::agent::follow(world);
    world.leave();
    followed.map(|()| Role::Follower)
}

/// Lets the other ranks go.
pub(crate) fn dismiss() {
    if let Some(world) = led() {
        (1..world.ranks).for_each(|rank| world.outbox.send(rank, Order::Dismiss.encode()));
        world.leave();
    }
}

#[cfg(feature = "mpi")]
use super::mpi::carry;

#[cfg(not(feature = "mpi"))]
fn carry(office: &Office) {
    let refusal = "this nfsload was built without MPI, so each would measure a load of its own. \
                   Rebuild it with `cargo install --path tools/nfsload --features mpi`";
    let _ = office.opened.send(Err(refusal.to_owned()));
}

impl World {
    fn open(launched: usize) -> Result<Self, Error> {
        let ((letters, to_send), (inbox, events)) = (mpsc::channel(), mpsc::channel());
        let ((tell, opened), is_urgent) = (mpsc::channel(), Arc::<AtomicBool>::default());
        let office = Office {
            letters: to_send,
            events: inbox.clone(),
            is_urgent: is_urgent.clone(),
            opened: tell,
        };
        let refused =
            |why: String| Error::Usage(format!("started as one of {launched} ranks, but {why}"));
        let thread = thread::Builder::new().name("mpi".into()).spawn(move || carry(&office));
        thread.map_err(|error| Error::Failed(format!("cannot start a thread: {error}")))?;
        let (rank, ranks) =
            opened.recv().unwrap_or(Err("MPI failed".to_owned())).map_err(refused)?;
        let mail = Mutex::new(Mail { events, lost: Vec::new(), opened });
        let outbox = Outbox { letters, is_urgent };
        let world = Self { rank, ranks, names: Vec::new(), seat: Seat::ALONE, outbox, inbox, mail };
        if ranks == 1 {
            world.leave();
            return Err(refused(
                "MPI finds no other. Use the launcher of the MPI that nfsload was built with, and \
                 give srun --mpi=pmix"
                    .to_owned(),
            ));
        }
        Ok(world)
    }

    pub(super) fn mail(&self) -> MutexGuard<'_, Mail> {
        self.mail.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn describe(&self, rank: usize) -> String {
        self.names.get(rank).map_or(format!("rank {rank}"), |host| format!("rank {rank} on {host}"))
    }

    pub(super) fn lost(&self, rank: usize) -> Error {
        Error::Failed(format!(
            "{} has not been heard from for {} s. Check that host, and remove what it left with \
             `nfsload clean`",
            self.describe(rank),
            SILENCE.as_secs()
        ))
    }

    fn next_message(&self) -> Result<(usize, Vec<u8>), Error> {
        match self.mail().events.recv().expect("the world holds a sender") {
            Event::Message(from, bytes) => Ok((from, bytes)),
            Event::Lost(rank) => Err(self.lost(rank)),
        }
    }

    /// Returns whether it was let in.
    fn say_hello(&mut self) -> Result<bool, Error> {
        self.outbox.send(0, serde_json::to_vec(&Hello::here()).expect("it is plain data"));
        let welcome: Welcome =
            serde_json::from_slice(&self.next_message()?.1).map_err(unreadable)?;
        Ok(welcome.map(|seat| self.seat = seat).is_some())
    }

    fn welcome_all(&mut self) -> Result<bool, Error> {
        let rooms = self.hear_all();
        for rank in 1..self.ranks {
            let welcome: Welcome = rooms.as_ref().ok().map(|rooms| Seat::of(rank, rooms));
            self.outbox.send(rank, serde_json::to_vec(&welcome).expect("it is plain data"));
        }
        self.seat = Seat::of(0, &rooms?);
        Ok(true)
    }

    fn hear_all(&mut self) -> Result<Vec<Room>, Error> {
        let mut hellos = vec![(0, Hello::here())];
        for _ in 1..self.ranks {
            let (rank, bytes) = self.next_message()?;
            hellos.push((rank, serde_json::from_slice(&bytes).map_err(unreadable)?));
        }
        hellos.sort_by_key(|&(rank, _)| rank);
        let hellos: Vec<Hello> = hellos.into_iter().map(|(_, hello)| hello).collect();
        check_versions(&hellos)?;
        self.names = hellos.iter().map(|hello| hello.host.clone()).collect();
        Ok(hellos.into_iter().filter_map(|hello| hello.room).collect())
    }

    fn leave(&self) {
        let _ = self.outbox.letters.send(None);
        let _ended_or_not = self.mail().opened.recv_timeout(FAREWELL);
    }
}

impl Hello {
    fn here() -> Self {
        let version = env!("CARGO_PKG_VERSION").to_owned();
        Self { version, host: host::host_name(), room: Some(Room::here()) }
    }
}

fn check_versions(hellos: &[Hello]) -> Result<(), Error> {
    let ours = &hellos[0].version;
    match hellos.iter().enumerate().find(|(_, hello)| hello.version != *ours) {
        None => Ok(()),
        Some((rank, Hello { version, host, .. })) => Err(Error::Failed(format!(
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
        assert_eq!(check_versions(&[Hello::here(), Hello::here()]), Ok(()));
        let error = check_versions(&[Hello::here(), Hello::here(), later]).unwrap_err();
        assert!(error.to_string().starts_with("rank 2 on b runs nfsload 99.0.0"), "{error}");
    }
}
