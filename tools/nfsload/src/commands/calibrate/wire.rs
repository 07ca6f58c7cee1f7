//! Counts a workload's bytes, with a relay in front of the null server.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use nfsload_engine::{Error, Poll, Session, Settings};
use nfsload_rpc::Transport;

use super::local::unmeasured;
use super::rig::Rig;

/// What a call sends and receives on average. Over UDP each is four bytes less.
pub(super) fn bytes_per_call(rig: &mut Rig, local: &Settings) -> Result<[f64; 2], Error> {
    let mut settings = local.clone();
    (settings.transport, settings.retries, settings.poll) = (Transport::Tcp, 0, Poll::Sleep);
    settings.connections = 1;
    let port = local.targets[0].nfs_port.expect("the built-in server's URL has its port");
    let relay = Relay::start((Ipv4Addr::LOCALHOST, port).into())
        .map_err(|error| Error::Failed(format!("cannot start a relay on 127.0.0.1: {error}")))?;
    settings.targets[0].nfs_port = Some(relay.address.port());
    rig.with_session(settings.clone(), |rig, session| {
        let totals = |session: &Session| {
            let bytes = relay.bytes.each_ref().map(|bytes| bytes.load(Ordering::Relaxed));
            (session.calls_sent().values().sum::<u64>(), bytes)
        };
        // The first trial makes the file set, whose bytes must not count.
        let mut trial = rig.trial(None);
        (trial.warmup, trial.duration) = (Duration::ZERO, Duration::from_millis(1));
        rig.measure(session, &settings, &trial)?;
        let (calls_before, bytes_before) = totals(session);
        trial.duration = rig.duration;
        let point = rig.measure(session, &settings, &trial)?.point;
        let (calls, bytes) = totals(session);
        if point.calls.ok == 0 {
            return Err(unmeasured(&point));
        }
        Ok([0, 1]
            .map(|way| (bytes[way] - bytes_before[way]) as f64 / (calls - calls_before) as f64))
    })
}

struct Relay {
    address: SocketAddr,
    /// To the server, and from it.
    bytes: [Arc<AtomicU64>; 2],
    is_over: Arc<AtomicBool>,
}

impl Relay {
    fn start(server: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let relay = Self {
            address: listener.local_addr()?,
            bytes: Default::default(),
            is_over: Arc::default(),
        };
        let ([up, down], is_over) = (relay.bytes.clone(), relay.is_over.clone());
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

fn forward(mut from: TcpStream, mut to: TcpStream, bytes: Arc<AtomicU64>) -> io::Result<()> {
    to.set_nodelay(true)?;
    let copy = move || {
        let mut buffer = vec![0; 1 << 18];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            bytes.fetch_add(length as u64, Ordering::Relaxed);
            if to.write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    };
    thread::Builder::new().spawn(copy).map(drop)
}
