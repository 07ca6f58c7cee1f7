//! A TCP relay that gives the built-in server the rules of a stricter one.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;

use crate::{PROCEDURES, target};

const NFS_PROGRAM: u32 = 100_003;
const MOUNT_PROGRAM: u32 = 100_005;
const AUTH_SYS: u32 = 1;
const LAST_FRAGMENT: u32 = 1 << 31;

pub struct InterceptedCall<'a> {
    /// The name of an NFSv3 procedure, "mnt", or "" for any other call.
    pub procedure: &'static str,
    pub source_port: u16,
    /// The user, the group and the further groups of an AUTH_SYS credential.
    pub ids: Vec<u32>,
    bytes: &'a [u8],
}

pub enum Answer {
    /// The server's.
    Relayed,
    /// A call that was accepted, with these words as its results.
    Results(&'static [u32]),
    /// AUTH_TOOWEAK.
    Rejected,
    Never,
    /// The server runs the call, and the connection ends in place of its reply.
    Lost,
}

impl InterceptedCall<'_> {
    pub fn mentions(&self, text: &str) -> bool {
        self.bytes.windows(text.len()).any(|window| window == text.as_bytes())
    }
}

/// Asks `rule` about each call, one at a time on a connection. Returns the TARGET.
pub fn intercept(
    server: SocketAddr,
    rule: impl Fn(&InterceptedCall<'_>) -> Answer + Send + Sync + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").expect("a free port");
    let (address, rule) = (listener.local_addr().expect("its address"), Arc::new(rule));
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let rule = rule.clone();
            thread::spawn(move || relay(&client, server, &*rule));
        }
    });
    target(address, "/")
}

fn relay(
    mut client: &TcpStream,
    server: SocketAddr,
    rule: &dyn Fn(&InterceptedCall<'_>) -> Answer,
) -> io::Result<()> {
    let (mut server, source_port) = (&TcpStream::connect(server)?, client.peer_addr()?.port());
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    loop {
        let call = read_record(client)?;
        let reply = match rule(&parse(&call, source_port)) {
            Answer::Relayed => server.write_all(&call).and_then(|()| read_record(server))?,
            Answer::Results(results) => reply_to(&call, &[&[0; 4], results].concat()),
            Answer::Rejected => reply_to(&call, &[1, 1, 5]),
            Answer::Never => continue,
            Answer::Lost => {
                return server.write_all(&call).and_then(|()| read_record(server)).map(drop);
            }
        };
        client.write_all(&reply)?;
    }
}

/// The words are: mark, XID, type, RPC version, program, version, procedure, flavour, length,
/// stamp, and the length of the machine's name.
fn parse(bytes: &[u8], source_port: u16) -> InterceptedCall<'_> {
    let procedure = match [4, 5, 6].map(|index| word(bytes, index)) {
        [NFS_PROGRAM, 3, number] => PROCEDURES[number as usize],
        [MOUNT_PROGRAM, _, 1] => "mnt",
        _ => "",
    };
    let mut ids = Vec::new();
    if word(bytes, 7) == AUTH_SYS {
        let uid_at = 11 + word(bytes, 10).div_ceil(4) as usize;
        let groups = (0..word(bytes, uid_at + 2) as usize).map(|group| uid_at + 3 + group);
        ids.extend([uid_at, uid_at + 1].into_iter().chain(groups).map(|at| word(bytes, at)));
    }
    InterceptedCall { procedure, source_port, ids, bytes }
}

fn reply_to(call: &[u8], body: &[u32]) -> Vec<u8> {
    let head = [LAST_FRAGMENT | (8 + 4 * body.len() as u32), word(call, 1), 1];
    head.iter().chain(body).flat_map(|word| word.to_be_bytes()).collect()
}

/// With its mark. Neither end splits a record into fragments.
fn read_record(mut stream: &TcpStream) -> io::Result<Vec<u8>> {
    let mut record = vec![0; 4];
    stream.read_exact(&mut record)?;
    record.resize(4 + (word(&record, 0) & !LAST_FRAGMENT) as usize, 0);
    stream.read_exact(&mut record[4..])?;
    Ok(record)
}

fn word(bytes: &[u8], index: usize) -> u32 {
    u32::from_be_bytes(bytes[4 * index..][..4].try_into().expect("four bytes"))
}
