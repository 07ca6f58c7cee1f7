//! Tests of the `nfsload` binary as a user runs it. They make one program, since linking is slow.
//!
//! `ganesha`, `guest`, `knfsd` and `rclone` are run by `tests/real-servers`, and `mpi` by
//! `tests/mpi`. The rest need neither root nor a server, and are run by `tests/slow`. The quick
//! ones are in `smoke.rs`.

mod calibrate;
mod checks;
mod common;
mod data_rates;
mod existing;
mod faults;
mod ganesha;
mod guest;
mod harmless;
mod interrupt;
mod knfsd;
mod latency;
mod limited_servers;
mod memory;
mod monitor;
mod mpi;
mod nfs41_checks;
mod pacing;
mod peak;
mod procedures;
mod proxied;
mod rclone;
mod result_file;
mod scale_out;
mod sensitivity;
mod setup_errors;
mod sfs;
mod sfs_workloads;
mod soak;
mod surface;
mod unusual_servers;
mod v4_checks;
mod validate;
mod writes;

use common::{LIGHT, NFSLOAD};
