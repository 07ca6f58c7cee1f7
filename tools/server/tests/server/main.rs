//! The server through its public interface, with calls spelled out word by word.

mod callbacks;
mod client;
mod locks;
mod network;
mod nfs2;
mod nfs40;
mod nfs41;
mod nfs42;
mod pnfs;
mod protocol;
mod udp;

use nfsload_server::{Backend, Config, Responder};

const NFS: u32 = 100_003;
const MOUNT: u32 = 100_005;
const SLASH: [u32; 2] = [1, 0x2f00_0000];

fn config(backend: Backend) -> Config {
    Config { backend, ..Config::default() }
}

fn to_bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn to_words(bytes: &[u8]) -> Vec<u32> {
    let (words, rest) = bytes.as_chunks();
    assert!(rest.is_empty(), "a reply of {} bytes is not XDR", bytes.len());
    words.iter().map(|word| u32::from_be_bytes(*word)).collect()
}

/// A call of version 3, with AUTH_NONE.
fn call(xid: u32, program: u32, procedure: u32, arguments: &[u32]) -> Vec<u8> {
    call_of(3, xid, program, procedure, arguments)
}

fn call_of(version: u32, xid: u32, program: u32, procedure: u32, arguments: &[u32]) -> Vec<u8> {
    to_bytes(&[&[xid, 0, 2, program, version, procedure, 0, 0, 0, 0], arguments].concat())
}

fn reply(responder: &mut Responder, call: &[u8]) -> Vec<u32> {
    let mut reply = Vec::new();
    assert!(responder.answer(call, &mut reply));
    to_words(&reply)
}

fn opaque(bytes: &[u8]) -> Vec<u32> {
    let mut padded = bytes.to_vec();
    padded.resize(bytes.len().next_multiple_of(4), 0);
    [vec![bytes.len() as u32], to_words(&padded)].concat()
}
