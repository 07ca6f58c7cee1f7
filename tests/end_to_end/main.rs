//! Tests of the `nfsload` binary as a user runs it. They make one program, since linking is slow.
//!
//! `ganesha` and `knfsd` are run by `tests/real-servers`. The rest need neither root nor a server.

mod calibrate;
mod checks;
mod errors;
mod exports;
mod faults;
mod file_set;
mod ganesha;
mod harmless;
mod interrupt;
mod knfsd;
mod latency;
mod later_results;
mod model;
mod monitor;
mod mpi;
mod nfs41_checks;
mod pacing;
mod peak;
mod procedures;
mod proxied;
mod released;
mod report;
mod result_file;
mod scale_out;
mod sensitivity;
mod setup_errors;
mod sfs;
mod sfs_workloads;
mod soak;
mod surface;
mod targets;
mod unusual_servers;
mod validate;
mod workload_files;
mod writes;

use nfsload_tests::Binary;

const NFSLOAD: Binary = Binary(env!("CARGO_BIN_EXE_nfsload"));

/// Flags for a load that asks little of the machine.
const LIGHT: &str = "--warmup 0 --poll sleep --files 50 --file-size 64k";
