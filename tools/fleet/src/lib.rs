//! Planning a load for each host, and running it on this host alone or on every rank of an MPI job.
//!
//! It serves only the `nfsload` command, and changes without notice. A command makes a [`Plan`],
//! opens a [`Fleet`] with it, and measures trials on that.

#![doc(hidden)]
#![forbid(unsafe_code)]

pub mod built_in;
pub mod cpus;
mod fleet;
mod host_options;
mod placement;
mod plan;
mod ranks;
pub mod signals;
mod step;
mod summary;
mod user_command;
pub mod world;

pub use fleet::Fleet;
pub use host_options::{HostOptions, resolve_poll};
pub use placement::cpus_toward;
pub use plan::{Plan, command_line, this_host};
pub use ranks::{Role, join, release_ranks};
pub use step::Step;
pub use summary::{Measured, Summary, add_calls};
pub use user_command::{CommandError, UserCommand};

#[cfg(test)]
mod tests {
    use proptest::test_runner::{Config, RngSeed};

    pub(crate) fn seeded() -> Config {
        Config { rng_seed: RngSeed::Fixed(2), ..Config::default() }
    }
}
