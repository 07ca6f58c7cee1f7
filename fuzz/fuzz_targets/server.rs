//! Any calls to the built-in server. Most get a sound header and a real handle, to reach further.
#![no_main]

use nfsload_rpc::message::{CallHeader, Credential};
use nfsload_rpc::xdr::Encoder;
use nfsload_rpc::{NFS_PROGRAM, mount};
use nfsload_server::{Backend, Callback, Config, LayoutType, Options, Pnfs, Responder};

const CALLBACKS: [Callback; 4] = [
    Callback::RecallFile,
    Callback::RecallAll,
    Callback::DevicesChanged,
    Callback::RecallAny { keep: 0 },
];
const RESULTS_AT: usize = 24;
const FIRST_RESULT_AT: usize = RESULTS_AT + 20;
const HANDLE_BYTES: usize = 32;

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<(u8, u8, &[u8])>)| {
    let has = |bit: u8| input.0 >> bit & 1 == 1;
    let backend = if has(0) { Backend::Null } else { Backend::Memory };
    let config = Config { backend, memory_limit_bytes: 4 << 20, ..Config::default() };
    let mut pnfs = Pnfs::new(if has(1) { LayoutType::Files } else { LayoutType::FlexFiles });
    (pnfs.dense, pnfs.v4_data_servers) = (has(1) && has(2), has(2));
    pnfs.mirrors = if !has(1) && has(3) { 2 } else { 1 };
    let options = if has(4) { Options::from(pnfs) } else { Options::default() };
    let mut responder = Responder::with_options(&config, &options).unwrap();
    let caller = responder.clone();
    // 1 is the metadata server, and 2 the first data server.
    let mut answer_at = |host: u8, call: &[u8]| {
        let mut reply = Vec::new();
        assert_eq!(
            responder.answer_at([127, 0, 0, host].into(), 0, call, &mut reply),
            !reply.is_empty()
        );
        assert!(reply.is_empty() || (reply[..4] == call[..4] && reply.len() % 4 == 0));
        reply
    };
    let mut answer = |call: &[u8]| answer_at(1, call);
    let mounted =
        answer(&[&header(mount::PROGRAM, 1, mount::MNT)[..], b"\0\0\0\x01/\0\0\0"].concat());
    let mut handle = mounted[RESULTS_AT + 4..][..HANDLE_BYTES].to_vec();
    let id = answer(&compound(1, &[42, 0, 0, 0, 0, 0, 0], &[]))[FIRST_RESULT_AT..][..8].to_vec();
    let channel = [0, 1 << 20, 1 << 20, 4096, 16, 1, 0];
    let terms = bytes(&[&[1, 2][..], &channel, &channel, &[0, 0]].concat());
    let created = answer(&compound(1, &[43], &[&id, &terms]));
    let session = &created[FIRST_RESULT_AT..][..16];
    answer(&compound(2, &[53], &[session, &bytes(&[1, 0, 0, 0, 58, 0])]));
    let mut sequence = 1;
    for (kind, procedure, rest) in input.1 {
        let (operation, procedure) = (u32::from(procedure % 76), u32::from(procedure % 24));
        let start = match kind % 8 {
            // The start of the reply to a callback.
            0 if kind >= 128 => match caller.call_back(CALLBACKS[procedure as usize % 4]) {
                Some((_, call)) => [&call[..4], &bytes(&[1, 0, 0, 0, 0])].concat(),
                None => Vec::new(),
            },
            0 => Vec::new(),
            // NFSv4.0: PUTFH, then any operations.
            1 if kind >= 128 => {
                let start = bytes(&[0, 0, 2 + u32::from(kind / 8 % 4), 22, 32]);
                [header(NFS_PROGRAM, 4, 1), start, handle.clone(), bytes(&[operation])].concat()
            }
            1 => header(mount::PROGRAM, u32::from(kind / 8 % 4), procedure),
            2 => header(NFS_PROGRAM, u32::from(kind / 8 % 5), procedure),
            3 | 4 => [header(NFS_PROGRAM, 2, procedure), handle.clone()].concat(),
            // NFSv4.2: SEQUENCE, PUTFH and SAVEFH, then any operations. Some calls are retries.
            5 | 6 => {
                sequence += u32::from(kind < 240);
                let place = bytes(&[sequence, 0, 0, u32::from(kind % 8 == 5), 22, 32]);
                let count = 4 + u32::from(kind / 8 % 4);
                compound(count, &[53], &[session, &place, &handle, &bytes(&[32, operation])])
            }
            // The first data server's handle ends with a 1.
            _ if kind >= 128 => {
                let handle = [&handle[..HANDLE_BYTES - 1], &[1]].concat();
                answer_at(
                    2,
                    &[&header(NFS_PROGRAM, 3, procedure)[..], &bytes(&[32]), &handle, rest]
                        .concat(),
                );
                continue;
            }
            _ => [&header(NFS_PROGRAM, 3, procedure), &b"\0\0\0\x20"[..], &handle].concat(),
        };
        let reply = answer_at(1, &[&start, rest].concat());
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
    [header(NFS_PROGRAM, 4, 1), bytes(&[0, 2, count]), bytes(first), rest.concat()].concat()
}

fn header(program: u32, version: u32, procedure: u32) -> Vec<u8> {
    let mut bytes = vec![0; 40];
    let header = CallHeader::new(program, version, &Credential::None);
    header.encode(1, procedure, &mut Encoder::new(&mut bytes));
    bytes
}
