//! MPI as the carrier of messages. No other thread calls it.

use mpi::Threading;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, MatchedReceiveVec, Source};

use super::post::{Carrier, Office};

impl Carrier for SimpleCommunicator {
    fn send(&self, to: usize, bytes: &[u8], meanwhile: &mut dyn FnMut()) {
        mpi::request::scope(|scope| {
            let mut request = self.process_at_rank(to as i32).immediate_send(scope, bytes);
            while let Err(unfinished) = request.test() {
                request = unfinished;
                meanwhile();
            }
        });
    }

    fn try_receive(&self) -> Option<(usize, Vec<u8>)> {
        // A probe moves messages along only after it has looked, so one may show only to the next.
        let probe = || self.any_process().immediate_matched_probe();
        let (bytes, status) = probe().or_else(probe)?.matched_receive_vec();
        Some((status.source_rank() as usize, bytes))
    }
}

pub(super) fn carry(office: &Office) {
    let Some((universe, _)) = mpi::initialize_with_threading(Threading::Funneled) else {
        let _ = office.opened.send(Err("MPI could not be started".to_owned()));
        return;
    };
    let world = universe.world();
    if !office.work(&world, world.rank() as usize, world.size() as usize) {
        // Ending MPI would wait for the dead.
        std::mem::forget(universe);
    }
}
