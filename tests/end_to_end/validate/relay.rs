//! A TCP relay that spoils one byte of data on its way back to the client.

use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;

const NFS_PROGRAM: u32 = 100_003;
const READ: u32 = 6;
/// More than any reply's header and attributes, and than a marker.
const DATA_REPLY_BYTES: usize = 1024;

/// Flips a bit in the `nth` reply to a READ that carries a fair amount of data. Returns the TARGET.
pub(super) fn corrupting(server: SocketAddr, nth: usize) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let target = nfsload_tests::target(listener.local_addr().unwrap(), "/");
    let replies = Arc::new(AtomicUsize::new(0));
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let replies = replies.clone();
            thread::spawn(move || relay(&client, server, &replies, nth));
        }
    });
    target
}

fn relay(
    client: &TcpStream,
    server: SocketAddr,
    replies: &AtomicUsize,
    nth: usize,
) -> io::Result<()> {
    let server = &TcpStream::connect(server)?;
    let reads = Mutex::new(HashSet::new());
    thread::scope(|scope| {
        scope.spawn(|| {
            let _ = forward(client, server, |call| {
                // The words are: mark, XID, message type, RPC version, program, version, procedure.
                if word(call, 4) == NFS_PROGRAM && word(call, 6) == READ {
                    reads.lock().unwrap().insert(word(call, 1));
                }
            });
            server.shutdown(Shutdown::Both)
        });
        let _ = forward(server, client, |reply| {
            let has_data =
                reads.lock().unwrap().remove(&word(reply, 1)) && reply.len() > DATA_REPLY_BYTES;
            if has_data && replies.fetch_add(1, Ordering::Relaxed) + 1 == nth {
                reply[reply.len() / 2] ^= 1;
            }
        });
        client.shutdown(Shutdown::Both)
    })
}

fn forward(from: &TcpStream, mut to: &TcpStream, mut see: impl FnMut(&mut [u8])) -> io::Result<()> {
    to.set_nodelay(true)?;
    loop {
        let mut record = read_record(from)?;
        see(&mut record);
        to.write_all(&record)?;
    }
}

/// With its mark. Neither end of these tests splits a record into fragments.
pub(super) fn read_record(mut stream: &TcpStream) -> io::Result<Vec<u8>> {
    let mut record = vec![0; 4];
    stream.read_exact(&mut record)?;
    record.resize(4 + (word(&record, 0) & !(1 << 31)) as usize, 0);
    stream.read_exact(&mut record[4..])?;
    Ok(record)
}

fn word(bytes: &[u8], index: usize) -> u32 {
    u32::from_be_bytes(bytes[4 * index..][..4].try_into().unwrap())
}
