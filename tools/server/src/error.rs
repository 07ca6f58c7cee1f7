use std::io;
use std::net::SocketAddr;

/// Why the server could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot listen on {address}: {}", explain_listen(.cause))]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("the server may not run on CPU {cpu}: choose among CPUs {}", list(.allowed))]
    CpuNotAllowed { cpu: usize, allowed: Vec<usize> },
    #[error("the service-time queue cannot have {workers} workers: choose from 1 to {most}")]
    Workers { workers: usize, most: usize },
    #[error("cannot serve these layouts: {0}")]
    Layouts(&'static str),
    #[error("cannot start a server thread: {0}; check the limits on open files and processes")]
    Thread(io::Error),
}

fn explain_listen(cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::AddrInUse => {
            "the port is in use for TCP or UDP; choose another, or 0 for any free port"
        }
        io::ErrorKind::AddrNotAvailable => "this host has no such address; choose one of its own",
        io::ErrorKind::PermissionDenied => "permission denied; ports below 1024 need root",
        _ => return cause.to_string(),
    }
    .to_owned()
}

fn list(cpus: &[usize]) -> String {
    cpus.iter().map(usize::to_string).collect::<Vec<_>>().join(",")
}
