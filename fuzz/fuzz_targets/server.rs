//! Any calls to the built-in server. Most get a sound header and a real handle, to reach further.
#![no_main]

use nfsload_rpc::message::{CallHeader, Credential};
use nfsload_rpc::xdr::Encoder;
use nfsload_rpc::{NFS_PROGRAM, mount};
use nfsload_server::{Backend, Config, Responder};

const RESULTS_AT: usize = 24;
const HANDLE_BYTES: usize = 32;

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<(u8, u8, &[u8])>)| {
    let backend = if input.0 { Backend::Null } else { Backend::Memory };
    let config = Config { backend, memory_limit_bytes: 4 << 20, ..Config::default() };
    let mut responder = Responder::new(&config);
    let mut answer = |call: &[u8]| {
        let mut reply = Vec::new();
        assert_eq!(responder.answer(call, &mut reply), !reply.is_empty());
        assert!(reply.is_empty() || (reply[..4] == call[..4] && reply.len() % 4 == 0));
        reply
    };
    let mounted =
        answer(&[&header(mount::PROGRAM, 1, mount::MNT)[..], b"\0\0\0\x01/\0\0\0"].concat());
    let mut handle = mounted[RESULTS_AT + 4..][..HANDLE_BYTES].to_vec();
    for (kind, procedure, rest) in input.1 {
        let procedure = u32::from(procedure % 24);
        let start = match kind % 8 {
            0 => Vec::new(),
            1 => header(mount::PROGRAM, u32::from(kind / 8 % 4), procedure),
            2 => header(NFS_PROGRAM, u32::from(kind / 8 % 5), procedure),
            3 | 4 => [header(NFS_PROGRAM, 2, procedure), handle.clone()].concat(),
            _ => [&header(NFS_PROGRAM, 3, procedure), &b"\0\0\0\x20"[..], &handle].concat(),
        };
        let reply = answer(&[&start, rest].concat());
        // NFSv2's LOOKUP, CREATE and MKDIR lead on to another file.
        if matches!((kind % 8, procedure), (3, 4 | 9 | 14)) && reply.len() > 100 {
            handle = reply[RESULTS_AT + 4..][..HANDLE_BYTES].to_vec();
        }
    }
});

fn header(program: u32, version: u32, procedure: u32) -> Vec<u8> {
    let mut bytes = vec![0; 40];
    let header = CallHeader::new(program, version, &Credential::None);
    header.encode(1, procedure, &mut Encoder::new(&mut bytes));
    bytes
}
