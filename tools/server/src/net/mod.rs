//! The server on TCP and UDP: threads, sockets and timers around a [`Responder`](crate::Responder).

mod acceptor;
mod connection;
mod delay;
mod event_loop;
mod overhead;
mod recaller;
mod recipient;
mod send_buffer;
mod service;
mod timer;
mod udp;

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::mpsc::{Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use acceptor::{Acceptor, Message};
use core_affinity::CoreId;
use event_loop::EventLoop;
use mio::Token;
use mio::net::TcpListener;
use overhead::Overhead;
use recaller::Recaller;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use service::Service;
use socket2::Socket;

use crate::headroom::Headroom;
use crate::queue::MAX_WORKERS;
use crate::{Callback, Config, Error, Options, PnfsCounts, Responder, StateCounts};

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
    recaller: Recaller,
    /// Dropping it ends the thread that recalls layouts.
    recalls: Option<Sender<()>>,
    threads: Vec<JoinHandle<()>>,
}

impl Server {
    /// Returns once the server listens. Raises the process's soft limit on open files.
    pub fn start(config: Config) -> Result<Server, Error> {
        Self::start_with_options(config, &Options::default())
    }

    /// The same. Data servers listen for TCP on their own addresses, at the same port.
    pub fn start_with_options(config: Config, options: &Options) -> Result<Server, Error> {
        Self::start_with(config, options, Headroom::default())
    }

    /// The same, but it refuses work while the process has few `available_bytes` of memory.
    #[doc(hidden)]
    pub fn start_within(
        config: Config,
        options: &Options,
        available_bytes: fn() -> u64,
    ) -> Result<Server, Error> {
        Self::start_with(config, options, Headroom::new(available_bytes))
    }

    fn start_with(
        mut config: Config,
        options: &Options,
        headroom: Headroom,
    ) -> Result<Server, Error> {
        check(&config)?;
        Responder::check(&config, options)?;
        // The usual soft limit of 1,024 is too few. If this fails, accepting waits for room.
        let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
        let (address, listeners, sockets) = listen(&config, options)?;
        config.listen = address;

        let service = Service::new(&config, options, headroom);
        let new_loop = |udp| EventLoop::new(service.clone(), udp, config.spin);
        let loops: Result<(Vec<_>, Vec<_>), _> = sockets.into_iter().map(new_loop).collect();
        let (mut loops, handles) = loops.map_err(Error::Thread)?;
        loops[0].accept(Acceptor::new(listeners, handles.clone())).map_err(Error::Thread)?;

        let (overhead, recaller) =
            (service.overhead, Recaller { responder: service.responder, handles });
        let mut server = Server { address, overhead, recaller, recalls: None, threads: vec![] };
        for (index, event_loop) in loops.into_iter().enumerate() {
            server.threads.push(spawn(event_loop, config.cpus.get(index).copied())?);
        }
        if let Some(gap) = options.recall_every {
            let (recalls, thread) = server.recaller.clone().spawn(gap).map_err(Error::Thread)?;
            server.recalls = Some(recalls);
            server.threads.push(thread);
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

/// For this project's tests. These change without notice.
#[doc(hidden)]
impl Server {
    /// Returns whether there was a client to call.
    pub fn call_back(&self, kind: Callback) -> bool {
        self.recaller.call_back(kind)
    }

    pub fn pnfs_counts(&self) -> PnfsCounts {
        self.recaller.responder.pnfs_counts()
    }

    pub fn state_counts(&self) -> StateCounts {
        self.recaller.responder.state_counts()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.recalls = None;
        for handle in &self.recaller.handles {
            handle.send(Message::Stop);
        }
        for thread in self.threads.drain(..) {
            // A thread that panicked has said so already.
            let _ = thread.join();
        }
    }
}

/// The address with its port, the TCP listeners, and a UDP socket for each thread.
type Sockets = (SocketAddr, Vec<TcpListener>, Vec<Socket>);

fn listen(config: &Config, options: &Options) -> Result<Sockets, Error> {
    let mut attempts = if config.listen.port() == 0 { PORT_ATTEMPTS } else { 1 };
    loop {
        attempts -= 1;
        match listen_once(config, options) {
            Err(Error::Listen { cause, .. })
                if attempts > 0 && cause.kind() == ErrorKind::AddrInUse => {}
            outcome => return outcome,
        }
    }
}

fn listen_once(config: &Config, options: &Options) -> Result<Sockets, Error> {
    let cannot_listen = |address| move |cause| Error::Listen { address, cause };
    let first = acceptor::listen(config.listen).map_err(cannot_listen(config.listen))?;
    let address = first.local_addr().map_err(cannot_listen(config.listen))?;
    let sockets =
        udp::bind(address, config.cpus.len().max(1)).map_err(cannot_listen(config.listen))?;
    let mut listeners = vec![first];
    // A listener on every address has those of the data servers too.
    if let Some(pnfs) = options.pnfs.filter(|_| !address.ip().is_unspecified()) {
        for ip in (0..pnfs.data_servers).flat_map(|server| pnfs.addresses(server)) {
            let address = SocketAddr::from((ip, address.port()));
            listeners.push(acceptor::listen(address).map_err(cannot_listen(address))?);
        }
    }
    Ok((address, listeners, sockets))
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
