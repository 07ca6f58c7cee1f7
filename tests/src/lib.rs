//! Support for the tests in `end_to_end/` and `in_process/`.
//!
//! The first are a test target of the `nfsload` package, so that Cargo builds the binary for them.
//! Whatever goes wrong here fails the test with a panic.

mod binary;
mod capture;
mod host;
mod intercept;
mod measured;
mod process;
pub mod proxy;
mod restriction;
pub mod simulation;
mod tap;

pub use binary::{Binary, Load, Server, target};
pub use capture::Capture;
pub use host::{drivers, has_ipv6, skip};
pub use intercept::{Answer, InterceptedCall, intercept};
pub use libc::O_DIRECT;
pub use measured::Measured;
pub use process::{Output, Process, Signal};
pub use restriction::{Restriction, in_own_network};
pub use tap::Tap;

/// NFSv3's procedures by number, from RFC 1813 and on purpose not from the code under test.
#[rustfmt::skip]
pub const PROCEDURES: [&str; 22] = [
    "null", "getattr", "setattr", "lookup", "access", "readlink", "read", "write",
    "create", "mkdir", "symlink", "mknod", "remove", "rmdir", "rename", "link",
    "readdir", "readdirplus", "fsstat", "fsinfo", "pathconf", "commit",
];
