//! The built-in server: NFSv3 and MOUNT on one TCP port, exporting `/`.
//!
//! [`Responder`] turns a call's bytes into its reply's, through a module for each protocol version
//! and a version-neutral file system. [`Server`] puts threads, sockets and timers around it.
#![deny(unsafe_code)]

mod backend;
mod config;
mod error;
mod net;
mod output;
mod protocol;
mod queue;
mod responder;

pub use config::{Backend, Config, ServiceDist, ServiceModel};
pub use error::Error;
pub use net::Server;
pub use responder::Responder;
