//! The servers that the clients are measured against.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use crate::ganesha;
use crate::{Result, SERVER_CPU};

/// The calls a second that `CAP` allows.
pub(crate) const CAPACITY: f64 = 200_000.0;
const CAP: &str = "--service-time 5us --service-dist fixed --workers 1";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Server {
    Null,
    /// The null server at a fixed capacity, so that its replies trickle as a filer's do.
    Capped,
    /// The null server with layouts. It has one data server, so that one connection has all the load.
    Pnfs,
    Ganesha,
}

/// All stay up, since an idle one stops spinning after 10 ms.
pub(crate) struct Servers {
    null: BuiltIn,
    capped: BuiltIn,
    pnfs: BuiltIn,
}

impl Servers {
    pub(crate) fn start(nfsload: &Path) -> Result<Servers> {
        let start = |options| BuiltIn::start(nfsload, options);
        let pnfs = start("--pnfs flexfiles --data-servers 1")?;
        Ok(Servers { null: start("")?, capped: start(CAP)?, pnfs })
    }

    pub(crate) fn port(&self, server: Server) -> u16 {
        match server {
            Server::Null => self.null.port,
            Server::Capped => self.capped.port,
            Server::Pnfs => self.pnfs.port,
            Server::Ganesha => ganesha::PORT,
        }
    }

    /// As `nfsload run` takes it.
    pub(crate) fn target(&self, server: Server) -> String {
        let port = self.port(server);
        match server {
            Server::Ganesha => format!("127.0.0.1:{}", ganesha::EXPORT),
            _ => format!("nfs://127.0.0.1/?nfsport={port}&mountport={port}"),
        }
    }
}

/// Stops when dropped.
struct BuiltIn {
    child: Child,
    port: u16,
}

impl BuiltIn {
    fn start(nfsload: &Path, options: &str) -> Result<BuiltIn> {
        let mut child = Command::new(nfsload)
            .args(["serve", "--listen", "127.0.0.1:0", "--backend", "null", "--cpus", SERVER_CPU])
            .args(options.split_whitespace())
            .stdout(Stdio::piped())
            .spawn()
            .map_err(|error| format!("cannot start {}: {error}", nfsload.display()))?;
        let stdout = child.stdout.take().expect("standard output is piped");
        let mut server = BuiltIn { child, port: 0 };
        let mut line = String::new();
        BufReader::new(stdout).read_line(&mut line)?;
        server.port = port_in(&line).ok_or("the server did not start")?;
        Ok(server)
    }
}

impl Drop for BuiltIn {
    fn drop(&mut self) {
        // Both fail only if the server is gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn port_in(line: &str) -> Option<u16> {
    let (_, rest) = line.split_once("127.0.0.1:")?;
    rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}
