//! A session on every rank of an MPI job.
//!
//! Only rank 0 reads the command line and runs the command. It sends requests to an agent on each
//! rank, its own included, and merges their events.

mod agent;
mod clock_sync;
mod leader;
mod merge;
mod message;

use nfsload_engine::Error;

pub(crate) use self::leader::Leader;
use self::message::Request;
use crate::world::{self, World, to_json};

pub enum Role {
    /// This process runs the command.
    Leader,
    /// It was another rank, and its work is over.
    Follower,
}

/// If this is one of several ranks, meets the others. Any but rank 0 then serves its requests.
pub fn join() -> Result<Role, Error> {
    let Some(launched @ 2..) = world::launcher_size() else { return Ok(Role::Leader) };
    let Some(world) = World::join(launched)? else { return Ok(Role::Follower) };
    if world.rank == 0 {
        return Ok(Role::Leader);
    }
    let followed = agent::follow(world);
    world.leave();
    followed.map(|()| Role::Follower)
}

/// Lets the other ranks go.
pub fn release_ranks() {
    if let Some(world) = world::joined().filter(|world| world.rank == 0) {
        (1..world.ranks).for_each(|rank| world.send(rank, to_json(&Request::Exit)));
        world.leave();
    }
}
