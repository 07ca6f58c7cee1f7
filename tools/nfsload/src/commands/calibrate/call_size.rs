//! Counts a workload's bytes, with a relay in front of the null server.

use std::io::{self, BufReader, BufWriter, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use nfsload_engine::{Error, Poll, Settings};
use nfsload_rpc::Transport;

use super::runner::{Runner, unmeasured};

/// The relay keeps a size for each call, and a longer trial would add little.
const LONGEST_TRIAL: Duration = Duration::from_secs(1);
const LAST_FRAGMENT: u32 = 1 << 31;

/// The bytes of each RPC record that went one way, in order.
type Sizes = Arc<Mutex<Vec<u32>>>;

/// What a call sends and receives on average. Over UDP each is four bytes less.
pub(super) fn bytes_per_call(runner: &mut Runner, local: &Settings) -> Result<[f64; 2], Error> {
    let mut settings = local.clone();
    (settings.transport, settings.retries, settings.poll) = (Transport::Tcp, 0, Poll::Sleep);
    settings.connections = 1;
    let port = local.targets[0].nfs_port.expect("the built-in server's URL has its port");
    let relay = Relay::start((Ipv4Addr::LOCALHOST, port).into())
        .map_err(|error| Error::Failed(format!("cannot start a relay on 127.0.0.1: {error}")))?;
    settings.targets[0].nfs_port = Some(relay.address.port());
    runner.with_session(settings, |runner, session| {
        let mut trial = runner.trial(None);
        (trial.warmup, trial.duration) = (Duration::ZERO, trial.duration.min(LONGEST_TRIAL));
        let point = runner.measure(session, &trial)?.point;
        if point.calls.ok == 0 {
            return Err(unmeasured(&point));
        }
        // The trial's records are the last. Those of the file set and its marker must not count.
        let calls = point.calls.scheduled - point.calls.unsent;
        let records = (calls + point.upkeep_calls) as usize;
        Ok(relay.sizes.each_ref().map(|sizes| {
            let sizes = sizes.lock().expect("the relay doesn't panic");
            sizes.iter().rev().take(records).copied().map(f64::from).sum::<f64>() / calls as f64
        }))
    })
}

struct Relay {
    address: SocketAddr,
    /// To the server, and from it.
    sizes: [Sizes; 2],
    is_over: Arc<AtomicBool>,
}

impl Relay {
    fn start(server: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let relay = Self {
            address: listener.local_addr()?,
            sizes: Default::default(),
            is_over: Arc::default(),
        };
        let ([up, down], is_over) = (relay.sizes.clone(), relay.is_over.clone());
        // After an error the listener closes, and the session reports that.
        thread::Builder::new().spawn(move || -> io::Result<()> {
            for client in listener.incoming().take_while(|_| !is_over.load(Ordering::Relaxed)) {
                let (client, server) = (client?, TcpStream::connect(server)?);
                forward(client.try_clone()?, server.try_clone()?, up.clone())?;
                forward(server, client, down.clone())?;
            }
            Ok(())
        })?;
        Ok(relay)
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.is_over.store(true, Ordering::Relaxed);
        // Wakes the thread that accepts.
        let _ = TcpStream::connect(self.address);
    }
}

fn forward(from: TcpStream, to: TcpStream, sizes: Sizes) -> io::Result<()> {
    to.set_nodelay(true)?;
    let copy = move || {
        // It ends with the connection.
        let _ = copy_records(&from, &to, &sizes);
        let _ = to.shutdown(Shutdown::Both);
    };
    thread::Builder::new().spawn(copy).map(drop)
}

fn copy_records(from: impl Read, to: impl Write, sizes: &Sizes) -> io::Result<()> {
    const BUFFER_BYTES: usize = 1 << 18;
    let mut from = BufReader::with_capacity(BUFFER_BYTES, from);
    let mut to = BufWriter::with_capacity(BUFFER_BYTES, to);
    let (mut mark, mut fragment, mut size) = ([0; 4], Vec::new(), 0);
    loop {
        from.read_exact(&mut mark)?;
        let length = u32::from_be_bytes(mark) & !LAST_FRAGMENT;
        size += 4 + length;
        if u32::from_be_bytes(mark) & LAST_FRAGMENT != 0 {
            sizes.lock().expect("the relay doesn't panic").push(std::mem::take(&mut size));
        }
        fragment.clear();
        from.by_ref().take(length.into()).read_to_end(&mut fragment)?;
        to.write_all(&mark)?;
        to.write_all(&fragment)?;
        if from.buffer().is_empty() {
            to.flush()?;
        }
    }
}
