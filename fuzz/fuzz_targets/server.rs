//! Any calls to the built-in server. Most get a sound header and a real handle, to reach further.
#![no_main]

use nfsload_rpc::message::{CallHeader, Credential};
use nfsload_rpc::xdr::Encoder;
use nfsload_rpc::{NFS_PROGRAM, mount};
use nfsload_server::{Backend, Config, Responder};

const RESULTS_AT: usize = 24;
const FIRST_RESULT_AT: usize = RESULTS_AT + 20;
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
    let id = answer(&compound(1, &[42, 0, 0, 0, 0, 0, 0], &[]))[FIRST_RESULT_AT..][..8].to_vec();
    let channel = [0, 1 << 20, 1 << 20, 4096, 16, 1, 0];
    let terms = bytes(&[&[1, 0][..], &channel, &channel, &[0, 0]].concat());
    let created = answer(&compound(1, &[43], &[&id, &terms]));
    let session = &created[FIRST_RESULT_AT..][..16];
    answer(&compound(2, &[53], &[session, &bytes(&[1, 0, 0, 0, 58, 0])]));
    let mut sequence = 1;
    for (kind, procedure, rest) in input.1 {
        let (operation, procedure) = (u32::from(procedure % 60), u32::from(procedure % 24));
        let start = match kind % 8 {
            0 => Vec::new(),
            1 => header(mount::PROGRAM, u32::from(kind / 8 % 4), procedure),
            2 => header(NFS_PROGRAM, u32::from(kind / 8 % 5), procedure),
            3 | 4 => [header(NFS_PROGRAM, 2, procedure), handle.clone()].concat(),
            // NFSv4.1: SEQUENCE, PUTFH and SAVEFH, then any operations. Some calls are retries.
            5 | 6 => {
                sequence += u32::from(kind < 240);
                let place = bytes(&[sequence, 0, 0, u32::from(kind % 8 == 5), 22, 32]);
                let count = 4 + u32::from(kind / 8 % 4);
                compound(count, &[53], &[session, &place, &handle, &bytes(&[32, operation])])
            }
            _ => [&header(NFS_PROGRAM, 3, procedure), &b"\0\0\0\x20"[..], &handle].concat(),
        };
        let reply = answer(&[&start, rest].concat());
        // NFSv2's LOOKUP, CREATE and MKDIR lead on to another file.
        if matches!((kind % 8, procedure), (3, 4 | 9 | 14)) && reply.len() > 100 {
            handle = reply[RESULTS_AT + 4..][..HANDLE_BYTES].to_vec();
        }
    }
});

fn bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn compound(count: u32, first: &[u32], rest: &[&[u8]]) -> Vec<u8> {
    [header(NFS_PROGRAM, 4, 1), bytes(&[0, 1, count]), bytes(first), rest.concat()].concat()
}

fn header(program: u32, version: u32, procedure: u32) -> Vec<u8> {
    let mut bytes = vec![0; 40];
    let header = CallHeader::new(program, version, &Credential::None);
    header.encode(1, procedure, &mut Encoder::new(&mut bytes));
    bytes
}
