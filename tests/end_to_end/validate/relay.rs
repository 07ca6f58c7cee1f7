//! Spoiling one byte of data on its way back to the client.

use std::io::{self, Read};
use std::net::{SocketAddr, TcpStream};

use nfsload_tests::proxy::{Call, Proxy, Rewriter};

const NFS_PROGRAM: u32 = 100_003;
const READ: u32 = 6;
/// More than any reply's attributes, and than a marker.
const DATA_REPLY_BYTES: usize = 996;

struct Spoiler {
    reads: usize,
    nth: usize,
}

impl Rewriter for Spoiler {
    fn results(&mut self, call: &Call, results: &mut Vec<u8>) {
        let len = results.len();
        if (call.program, call.procedure) == (NFS_PROGRAM, READ) && len > DATA_REPLY_BYTES {
            self.reads += 1;
            results[len / 2] ^= u8::from(self.reads == self.nth);
        }
    }
}

/// Flips a bit in the `nth` reply to a READ that carries a fair amount of data. Returns the TARGET.
pub(super) fn corrupting(server: SocketAddr, nth: usize) -> String {
    let proxy = Proxy::before(server, 0);
    proxy.rewrite_with(Spoiler { reads: 0, nth });
    proxy.target()
}

/// With its mark. The built-in server never splits a record into fragments.
pub(super) fn read_record(mut stream: &TcpStream) -> io::Result<Vec<u8>> {
    let mut mark = [0; 4];
    stream.read_exact(&mut mark)?;
    let mut record = mark.to_vec();
    record.resize(4 + (u32::from_be_bytes(mark) & !(1 << 31)) as usize, 0);
    stream.read_exact(&mut record[4..])?;
    Ok(record)
}
