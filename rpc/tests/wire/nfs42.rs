//! The operations of NFSv4.2, spelt out from the XDR of RFC 7863 and RFC 8276.

use std::ops::Range;

use nfsload_rpc::fs::*;
use nfsload_rpc::nfs41::v42::{Segment, V4Body};
use nfsload_rpc::nfs41::*;
use nfsload_rpc::xdr::{Decoder, Malformed};
use proptest::prelude::*;

use crate::common::{self, hex};

const FILE: &[u8] = &[0xf1];
const EXTENT: Extent<'_> =
    Extent { source: &[0xa1], source_offset: 1 << 32, file: FILE, offset: 2, len: 3 };

/// A comma ends an operation.
fn wire(head: &str, operations: &str) -> Vec<u8> {
    let count = operations.split(',').count();
    let text = (operations.replace(',', " ").replace("FILE", "16 1 f1000000"))
        .replace("SOURCE", "16 1 a1000000")
        .replace("CHANGES", "9 2 18 302000")
        .replace("NAME", "2 61620000");
    hex(&format!("{head} {count:x} {text}"))
}

fn stateid(word: u32) -> StateId {
    let opened = wire("0 0", &format!("16 0, 12 0 1 2 3 {word:x}  1 0 1 0 2  4 0 0"));
    Results::new(Decoder::new(&opened)).unwrap().opened().unwrap().unwrap().state
}

fn decode(
    operation: Operation,
    input: Decoder<'_>,
    asked: Range<u64>,
) -> Result<Reply<'_>, Malformed> {
    Results::new(input)?.v4_reply(operation, asked)
}

fn body(operation: Operation, bytes: &[u8]) -> V4Body<'_> {
    let reply = decode(operation, Decoder::new(bytes), 0..0).unwrap();
    assert_eq!(reply.status, Status::OK);
    V4Body::of(operation, &reply.body).unwrap()
}

#[test]
fn arguments() {
    let (file, name, offset) = (FILE, &b"ab"[..], 1 << 32);
    for (request, expected) in [
        (V4Request::ReadPlus { file, offset, len: 9 }, "FILE, 44 1 2 3 4  1 0  9"),
        (V4Request::Seek { file, offset, hole: false }, "FILE, 45 1 2 3 4  1 0  0"),
        (V4Request::Seek { file, offset, hole: true }, "FILE, 45 1 2 3 4  1 0  1"),
        (V4Request::Allocate { file, offset, len: 9 }, "FILE, 3b 1 2 3 4  1 0  0 9, CHANGES"),
        (V4Request::Deallocate { file, offset, len: 9 }, "FILE, 3e 1 2 3 4  1 0  0 9, CHANGES"),
        (
            V4Request::Copy(EXTENT),
            "SOURCE, 20, FILE, 3c 1 2 3 5  1 2 3 4  1 0  0 2  0 3  1 1 0, 5 0 2 3",
        ),
        (V4Request::Clone(EXTENT), "SOURCE, 20, FILE, 47 1 2 3 5  1 2 3 4  1 0  0 2  0 3, CHANGES"),
        (V4Request::Getxattr { file, name }, "FILE, 48 NAME"),
        (V4Request::Setxattr { file, name, value: &[7] }, "FILE, 49 0 NAME 1 07000000, CHANGES"),
        (V4Request::Listxattrs { file, cookie: 6, max_bytes: 9 }, "FILE, 4a 0 6 9"),
        (V4Request::Removexattr { file, name }, "FILE, 4b NAME"),
    ] {
        let states = [stateid(4), stateid(5)];
        let bytes =
            common::encoded(|out| Compound::of_minor_version(2, out).v4_request(&request, states));
        assert_eq!(bytes, wire("0 2", expected), "{request:?}");
    }
}

#[test]
fn a_copy_writes_its_file_and_reads_its_source() {
    let needed =
        V4Request::Copy(EXTENT).needed_stateids().map(|it| it.map(|it| (it.file, it.for_writing)));
    assert_eq!(needed, [Some((FILE, true)), Some((EXTENT.source, false))]);
}

#[test]
fn results() {
    let sought = wire("0 0", "16 0, 45 0 1  1 2");
    assert!(matches!(
        body(Operation::Seek, &sought),
        V4Body::Sought { offset: 0x1_0000_0002, eof: true }
    ));
    let value = wire("0 0", "16 0, 48 0 NAME");
    assert!(matches!(body(Operation::Getxattr, &value), V4Body::Value(b"ab")));
    let listed = wire("0 0", "16 0, 4a 0  0 7  2 NAME 1 63000000  0");
    let V4Body::Names { names, cookie: 7, eof: false } = body(Operation::Listxattrs, &listed)
    else {
        panic!()
    };
    assert_eq!(names.collect::<Vec<_>>(), [&b"ab"[..], b"c"]);
    for (operation, results) in [
        (Operation::Allocate, "16 0, 3b 0, 9 5"),
        (Operation::Deallocate, "16 0, 3e 0, 9 5"),
        (Operation::Clone, "16 0, 20 0, 16 0, 47 0, 9 5"),
        (Operation::Setxattr, "16 0, 49 0 1 0 1 0 2, 9 5"),
    ] {
        assert!(matches!(body(operation, &wire("5 0", results)), V4Body::None), "{operation}");
    }
    let refused = wire("276f 0", "16 0, 4b 276f");
    let reply = decode(Operation::Removexattr, Decoder::new(&refused), 0..0);
    assert_eq!(reply.unwrap().status, Status::NOXATTR);
}

#[test]
fn a_copy_is_done_only_with_its_commit() {
    let copy = |status, response: &str, commit: &str| {
        wire(status, &format!("16 0, 20 0, 16 0, 3c 0 {response} 1 1, 5 {commit}"))
    };
    for (committed, commit, is_stable) in
        [(0, "0 a b", true), (0, "0 a c", false), (2, "0 a c", true)]
    {
        let bytes = copy("0 0", &format!("0  0 9  {committed}  a b"), commit);
        assert!(
            matches!(body(Operation::Copy, &bytes), V4Body::Copied { len: 9, stable } if stable == is_stable)
        );
    }
    let status =
        |bytes: Vec<u8>| decode(Operation::Copy, Decoder::new(&bytes), 0..0).map(|it| it.status);
    assert_eq!(status(copy("1c 0", "0  0 9  0  a b", "1c")), Ok(Status::NOSPC));
    assert_eq!(status(copy("0 0", "1 1 2 3 4  0 9  0  a b", "0 a b")), Err(Malformed));
}

/// The length that a READ_PLUS of 16..48 has read, with its reply's last `skipped` bytes not kept.
fn read(segments: &str, skipped: usize) -> Result<u32, Malformed> {
    let bytes = wire("0 0", &format!("16 0, 44 0 0 {segments}"));
    let input = Decoder::with_skipped(&bytes[..bytes.len() - skipped], skipped);
    let Body::Read { len, .. } = decode(Operation::ReadPlus, input, 16..48)?.body else { panic!() };
    Ok(len)
}

#[test]
fn read_plus_counts_data_and_holes_within_its_range() {
    const MIXED: &str = "3  1 0 0 0 14  0 0 14 5 61626364 65000000  1 0 19 1 0";
    let bytes = wire("0 0", &format!("16 0, 44 0 0 {MIXED}"));
    let reply = decode(Operation::ReadPlus, Decoder::new(&bytes), 16..48).unwrap();
    let Ok(V4Body::Segments(segments)) = V4Body::of(Operation::ReadPlus, &reply.body) else {
        panic!()
    };
    let segment = |offset, len, data| Segment { offset, len, data };
    let expected =
        [segment(0, 20, None), segment(20, 5, Some(&b"abcde"[..])), segment(25, 1 << 32, None)];
    assert_eq!(segments.collect::<Vec<_>>(), expected);

    assert_eq!(read(MIXED, 0), Ok(32));
    assert_eq!(read(MIXED, 26), Ok(32), "only the head is kept");
    assert_eq!(read("1  0 0 10 8 1 2", 6), Ok(8), "a short read shows in the head");
    assert_eq!(read("0", 0), Ok(0));
    assert_eq!(read("1  0 0 10 9 1 2", 6), Err(Malformed), "data that never arrived");
    assert_eq!(read("1  0 0 14 4 1", 0), Err(Malformed), "a gap");
    assert_eq!(read("2  0 0 10 4 1", 0), Err(Malformed), "a segment is missing");
}

proptest! {
    #![proptest_config(common::seeded())]

    #[test]
    fn whatever_is_accepted_can_be_read(garbage in common::garbage(), skipped in 0..2usize) {
        for (operation, head) in [
            (Operation::ReadPlus, "16 0, 44 0"),
            (Operation::Listxattrs, "16 0, 4a 0"),
            (Operation::Copy, "16 0, 20 0, 16 0, 3c 0"),
        ] {
            let bytes = [wire("0 0", head), garbage.clone()].concat();
            if let Ok(reply) = decode(operation, Decoder::with_skipped(&bytes, skipped), 0..64) {
                prop_assert!(V4Body::of(operation, &reply.body).is_ok());
            }
        }
    }
}
