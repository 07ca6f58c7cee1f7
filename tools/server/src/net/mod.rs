//! The server on TCP and UDP: threads, sockets and timers around a [`Responder`](crate::Responder).

mod acceptor;
mod connection;
mod delay;
mod event_loop;
mod overhead;
mod recipient;
mod send_buffer;
mod service;
mod timer;
mod udp;

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::mpsc::channel;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use acceptor::{Acceptor, Message, ThreadHandle};
use core_affinity::CoreId;
use event_loop::EventLoop;
use mio::Token;
use mio::net::TcpListener;
use overhead::Overhead;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use service::Service;
use socket2::Socket;

use crate::headroom::Headroom;
use crate::queue::MAX_WORKERS;
use crate::{Config, Error};

const WAKER: Token = Token(0);
const LISTENER: Token = Token(1);
const TIMER: Token = Token(2);
const DATAGRAMS: Token = Token(3);
const FIRST_CONNECTION: usize = 4;

/// How many ports that are free for TCP to try for UDP.
const PORT_ATTEMPTS: usize = 100;

/// A running server. Dropping it closes its connections and waits for its threads.
#[derive(Debug)]
pub struct Server {
    address: SocketAddr,
    overhead: Overhead,
    handles: Vec<ThreadHandle>,
    threads: Vec<JoinHandle<()>>,
}

impl Server {
    /// Returns once the server listens. Raises the process's soft limit on open files.
    pub fn start(config: Config) -> Result<Server, Error> {
        Self::start_with(config, Headroom::default())
    }

    /// The same, but it refuses work while the process has few `available_bytes` of memory.
    #[doc(hidden)]
    pub fn start_within(config: Config, available_bytes: fn() -> u64) -> Result<Server, Error> {
        Self::start_with(config, Headroom::new(available_bytes))
    }

    fn start_with(config: Config, headroom: Headroom) -> Result<Server, Error> {
        check(&config)?;
        // The usual soft limit of 1,024 is too few. If this fails, accepting waits for room.
        let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        let cannot_listen = |cause| Error::Listen { address: config.listen, cause };
        let (listener, sockets) =
            listen(config.listen, config.cpus.len().max(1)).map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;

        let service = Service::new(&config, headroom);
        let new_loop = |udp| EventLoop::new(service.clone(), udp, config.spin);
        let loops: Result<(Vec<_>, Vec<_>), _> = sockets.into_iter().map(new_loop).collect();
        let (mut loops, handles) = loops.map_err(Error::Thread)?;
        loops[0].accept(Acceptor::new(listener, handles.clone())).map_err(Error::Thread)?;

        let mut server = Server { address, overhead: service.overhead, handles, threads: vec![] };
        for (index, event_loop) in loops.into_iter().enumerate() {
            server.threads.push(spawn(event_loop, config.cpus.get(index).copied())?);
        }
        Ok(server)
    }

    /// Where it listens, with the port that it was given if it asked for port 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// From now on, each NFS call and each reply keeps a thread busy for `time` more, or a worker
    /// if there is a service model.
    pub fn set_overhead(&self, time: Duration) {
        self.overhead.set(time);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        for handle in &self.handles {
            handle.send(Message::Stop);
        }
        for thread in self.threads.drain(..) {
            // A thread that panicked has said so already.
            let _ = thread.join();
        }
    }
}

/// A TCP listener, and a UDP socket for each thread on the same port.
fn listen(address: SocketAddr, threads: usize) -> io::Result<(TcpListener, Vec<Socket>)> {
    let attempts = if address.port() == 0 { PORT_ATTEMPTS } else { 1 };
    for _ in 0..attempts {
        let listener = acceptor::listen(address)?;
        match udp::bind(listener.local_addr()?, threads) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => {}
            sockets => return Ok((listener, sockets?)),
        }
    }
    Err(ErrorKind::AddrInUse.into())
}

fn check(config: &Config) -> Result<(), Error> {
    if let Some(model) = config.service
        && !(1..=MAX_WORKERS).contains(&model.workers)
    {
        return Err(Error::Workers { workers: model.workers, most: MAX_WORKERS });
    }
    let allowed = allowed_cpus();
    match config.cpus.iter().find(|cpu| !allowed.contains(cpu)) {
        Some(&cpu) => Err(Error::CpuNotAllowed { cpu, allowed }),
        None => Ok(()),
    }
}

fn allowed_cpus() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect()
}

fn spawn(event_loop: EventLoop, cpu: Option<usize>) -> Result<JoinHandle<()>, Error> {
    let (report, pinned) = channel();
    let serve = move || {
        let is_pinned = cpu.is_none_or(|id| core_affinity::set_for_current(CoreId { id }));
        let _ = report.send(is_pinned);
        if is_pinned && let Err(error) = event_loop.run() {
            eprintln!("error: a thread of the built-in server stopped: {error}");
        }
    };
    let thread = thread::Builder::new().name("nfs-server".into()).spawn(serve);
    let thread = thread.map_err(Error::Thread)?;
    match (cpu, pinned.recv()) {
        (Some(cpu), Ok(false)) => Err(Error::CpuNotAllowed { cpu, allowed: allowed_cpus() }),
        _ => Ok(thread),
    }
}
