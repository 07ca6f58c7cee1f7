//! The tests of the `nfsload` binary that are quick enough for `cargo test`. `released` runs every
//! command.

mod common;
mod errors;
mod exports;
mod file_set;
mod habits;
mod later_results;
mod model;
mod released;
mod report;
mod targets;
mod users_files;
mod versions;
mod workload_files;

use common::{LIGHT, NFSLOAD};
