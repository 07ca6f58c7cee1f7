//! In which directories names come and go.

use std::collections::HashMap;
use std::time::Duration;

use nfsload_rpc::fs::Op;
use nfsload_server::{Backend, Responder};
use nfsload_tests::simulation::{Outbox, Peer, Setup, Simulation, Steady};

use super::assert_no_call_failed;
use super::wire::{Call, Handle, word};

const CREATE: u32 = 8;
const MKDIR: u32 = 9;
const RENAME: u32 = 14;
const LINK: u32 = 15;

struct Witness {
    server: Steady,
    /// How far below the export each directory is.
    depths: HashMap<Handle, u32>,
    /// The changes in each directory.
    changes: HashMap<Handle, u64>,
}

impl Peer for Witness {
    fn receive(&mut self, bytes: &[u8], now_ns: u64, outbox: &mut Outbox) {
        self.server.receive(bytes, now_ns, outbox);
        let Some(call) = Call::parse(bytes).filter(|call| (CREATE..=LINK).contains(&call.number))
        else {
            return;
        };
        let handle_at = |bytes: &[u8], at: usize| Handle::try_from(&bytes[at..][..32]).unwrap();
        let directory = if call.number == LINK { handle_at(bytes, 80) } else { call.handle };
        *self.changes.entry(directory).or_default() += 1;
        if call.number == MKDIR {
            let depth = self.depths.get(&directory).unwrap_or(&0) + 1;
            self.depths.insert(handle_at(self.server.last_reply(), 36), depth);
        } else if call.number == RENAME {
            let to_at = 84 + word(bytes, 76).next_multiple_of(4) as usize;
            assert_eq!(handle_at(bytes, to_at), directory, "a RENAME left its directory");
        }
    }

    fn responder(&mut self) -> &mut Responder {
        self.server.responder()
    }
}

/// For each directory in which the load changed names: its depth, and how often.
fn changes(files: u64, lanes: u32, shared_directory: bool) -> Vec<(u32, u64)> {
    let mut setup = Setup { lanes, depth: 32 / lanes as usize, ..Setup::of("metadata") };
    setup.workload.mix.retain(|op: &Op, _| op.changes_names());
    (setup.workload.files.count, setup.workload.names.shared_directory) = (files, shared_directory);
    let (depths, changes) = Default::default();
    let witness = Witness { server: Steady::new(Backend::Memory), depths, changes };
    let mut simulation = Simulation::new(&setup, witness);
    simulation.measure(None, Duration::ZERO);
    simulation.peer().changes.clear();
    assert_no_call_failed(&simulation.measure(None, Duration::from_millis(150)));
    let witness = simulation.peer();
    witness.changes.iter().map(|(directory, &count)| (witness.depths[directory], count)).collect()
}

#[test]
fn they_spread_evenly_over_a_tree_like_that_of_the_data_whatever_the_shards() {
    // 20 files to a directory, and never fewer than 16 directories.
    for (files, directories) in [(2000, 100), (20, 16)] {
        for lanes in [1, 3, 16] {
            let changes = changes(files, lanes, false);
            assert_eq!(changes.len(), directories, "with {lanes} lanes");
            let mean = changes.iter().map(|change| change.1).sum::<u64>() / directories as u64;
            for &(depth, count) in &changes {
                // `scratch`, and the workload's four levels.
                assert!(depth == 5 && (mean / 2..mean * 3 / 2).contains(&count), "{changes:?}");
            }
        }
    }
}

#[test]
fn one_shared_directory_takes_those_of_every_shard() {
    assert_eq!(changes(2000, 4, true).len(), 1);
}
