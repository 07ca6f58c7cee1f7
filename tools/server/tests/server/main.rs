//! The server through its public interface, with calls spelled out word by word.

mod network;
mod protocol;

use nfsload_server::{Backend, Config};

const NFS: u32 = 100_003;
const MOUNT: u32 = 100_005;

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
    to_bytes(&[&[xid, 0, 2, program, 3, procedure, 0, 0, 0, 0], arguments].concat())
}
