//! The built-in server: NFS versions 2 and 3 and MOUNT versions 1 to 3, over TCP and UDP on one
//! port number, and NFS versions 4.0 to 4.2 over TCP on that port, exporting `/`. Every version sees the
//! same files by the same 32-byte handles.
//!
//! [`Responder`] turns a call's bytes into its reply's, through a module for each protocol version
//! and a version-neutral file system. [`Server`] puts threads, sockets and timers around it.
//!
//! | | Largest READ or WRITE |
//! |---|---|
//! | Versions 3 and 4 over TCP | 1 MiB |
//! | Version 3 over UDP | 32 KiB |
//! | Version 2 | 8 KiB |
//!
//! Version 2 shows a size of 4 GiB or more as 4 GiB less one byte, and reports an error that it has
//! no number for, such as INVAL, as IO.
//!
//! Version 4 has sessions, opens, locks and leases on the memory back end, and answers NOTSUPP to
//! share denials. The null back end keeps no state and accepts any. It drops the end of a long
//! WRITE's call unseen, and takes an operation there for the GETATTR that Linux sends.
//!
//! With [`Pnfs`] in its [`Options`] it is a metadata server, and the data servers too. The address
//! that a connection was made to says which of them answers.
//!
//! Each thread has a UDP socket, and the kernel deals clients to them by address and port, so one
//! client socket uses one thread. On the memory back end, a thread keeps its last 131,072 replies
//! to UDP calls that change files, for two minutes, and answers a retry from those. A retry waits
//! in the service-time queue like any other call.
#![deny(unsafe_code)]

mod backend;
mod config;
mod counts;
mod error;
mod headroom;
mod net;
mod options;
mod output;
mod protocol;
mod queue;
mod responder;

pub use config::{Backend, Config, ServiceDist, ServiceModel};
pub use counts::{IoCounts, PnfsCounts};
pub use error::Error;
pub use net::Server;
pub use options::{LayoutType, Options, Pnfs};
pub use protocol::nfs4::{Callback, StateCounts};
pub use responder::Responder;
