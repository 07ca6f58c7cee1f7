//! A TCP relay that notes the NFS calls passing through: a witness that shares no code with
//! the client.

use std::io::{self, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::{PROCEDURES, target};

const NFS_PROGRAM: u32 = 100_003;
const LAST_FRAGMENT: u32 = 1 << 31;

type Log = Arc<Mutex<Vec<&'static str>>>;

/// Relays until the test program ends.
pub struct Tap {
    pub address: SocketAddr,
    log: Log,
}

impl Tap {
    pub fn before(server: SocketAddr) -> Tap {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
        let tap = Tap { address: listener.local_addr().expect("its address"), log: Log::default() };
        let log = tap.log.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let log = log.clone();
                thread::spawn(move || relay(&client, server, &log));
            }
        });
        tap
    }

    /// The TARGET for a built-in server behind this tap.
    pub fn target(&self) -> String {
        target(self.address, "/")
    }

    /// The procedure of each call so far, in order of arrival.
    pub fn calls(&self) -> Vec<&'static str> {
        self.log.lock().unwrap().clone()
    }

    pub fn count(&self, procedure: &str) -> u64 {
        self.log.lock().unwrap().iter().filter(|name| **name == procedure).count() as u64
    }
}

fn relay(client: &TcpStream, server: SocketAddr, log: &Log) -> io::Result<()> {
    let server = &TcpStream::connect(server)?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    // Each direction ends with an error or an end of file, and passes that on.
    thread::scope(|scope| {
        scope.spawn(|| {
            let _ = io::copy(&mut { server }, &mut { client });
            client.shutdown(Shutdown::Both)
        });
        let _ = forward_calls(client, server, log);
        server.shutdown(Shutdown::Both)
    })
}

fn forward_calls(client: &TcpStream, mut server: &TcpStream, log: &Log) -> io::Result<()> {
    let mut client = BufReader::new(client);
    let mut starts_record = true;
    loop {
        let mut fragment = vec![0; 4];
        client.read_exact(&mut fragment)?;
        let mark = word(&fragment, 0);
        fragment.resize(4 + (mark & !LAST_FRAGMENT) as usize, 0);
        client.read_exact(&mut fragment[4..])?;
        // The words are: mark, XID, message type, RPC version, program, version, procedure.
        if starts_record && word(&fragment, 4) == NFS_PROGRAM {
            log.lock().unwrap().push(PROCEDURES[word(&fragment, 6) as usize]);
        }
        starts_record = mark & LAST_FRAGMENT != 0;
        server.write_all(&fragment)?;
    }
}

fn word(bytes: &[u8], index: usize) -> u32 {
    u32::from_be_bytes(bytes[4 * index..][..4].try_into().expect("four bytes"))
}
