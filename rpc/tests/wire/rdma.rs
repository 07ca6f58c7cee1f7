use nfsload_rpc::rdma::{Body, CallHeader, Chunks, Received, Segment, Thresholds};
use nfsload_rpc::xdr::Encoder;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

const ROOM: Segment = Segment { handle: 0xa1, length: 8192, offset: 0x1_0000_0002 };

fn bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn encoded(header: &CallHeader<'_>) -> Vec<u8> {
    let mut buffer = vec![0xff; header.encoded_bytes()];
    let mut out = Encoder::new(&mut buffer);
    header.encode(&mut out);
    assert_eq!(out.position(), header.encoded_bytes());
    buffer
}

fn body(words: &[u32]) -> Body<'static> {
    Received::decode(bytes(&[&[7, 1, 64], words].concat()).leak()).unwrap().body
}

#[test]
fn calls_have_the_layout_of_the_rfc() {
    let plain =
        CallHeader { xid: 7, credits: 32, read: &[], position: 0, chunks: Chunks::default() };
    let (write, reply) = (Some(ROOM), Some(ROOM));
    for (header, words) in [
        (plain, &[0, 0, 0, 0][..]),
        (
            CallHeader { read: &[ROOM], position: 96, ..plain },
            &[0, 1, 96, 0xa1, 8192, 1, 2, 0, 0, 0],
        ),
        (
            CallHeader { read: &[ROOM; 2], ..plain },
            &[1, 1, 0, 0xa1, 8192, 1, 2, 1, 0, 0xa1, 8192, 1, 2, 0, 0, 0],
        ),
        (
            CallHeader { chunks: Chunks { write, reply }, ..plain },
            &[0, 0, 1, 1, 0xa1, 8192, 1, 2, 0, 1, 1, 0xa1, 8192, 1, 2],
        ),
    ] {
        assert_eq!(encoded(&header), bytes(&[&[7, 1, 32], words].concat()));
    }
}

#[test]
fn each_kind_of_reply_is_told_apart() {
    let (none, used) = (Chunks::default(), Some(Segment { length: 5, ..ROOM }));
    let inline = &[0, 0, 0, 7][..];
    for (words, expected) in [
        (&[0, 0, 0, 0, 7][..], Body::Message { inline, chunks: none }),
        (
            &[0, 0, 1, 1, 0xa1, 5, 1, 2, 0, 0, 7],
            Body::Message { inline, chunks: Chunks { write: used, reply: None } },
        ),
        // An unused chunk comes back with no length, or from some servers with no segment.
        (&[0, 0, 1, 1, 0xa1, 0, 1, 2, 0, 0, 7], Body::Message { inline, chunks: none }),
        (&[0, 0, 1, 0, 0, 1, 0, 7], Body::Message { inline, chunks: none }),
        (
            &[1, 0, 0, 1, 1, 0xa1, 5, 1, 2],
            Body::Message { inline: &[], chunks: Chunks { write: None, reply: used } },
        ),
        (&[4, 2], Body::ChunkError),
        (&[4, 1, 2, 3], Body::VersionError { low: 2, high: 3 }),
    ] {
        assert_eq!(body(words), expected);
    }
    for words in [
        &[0, 1, 0, 0xa1, 5, 1, 2, 0, 0, 0][..],
        &[0, 0, 1, 2, 0xa1, 5, 1, 2, 0xa1, 5, 1, 2, 0, 0],
        &[0, 0, 1, 0, 1, 0, 0, 0],
        &[0, 0, 0, 1, 1, 0xa1, 5, 1, 2],
        &[1, 0, 0, 0],
        &[2, 0, 0, 0],
        &[4, 3],
        &[0, 0, 0],
    ] {
        assert_eq!(body(words), Body::Malformed, "{words:?}");
    }
    assert_eq!(Received::decode(&bytes(&[7, 2, 1, 0, 0, 0, 0])).unwrap().body, Body::Malformed);
    assert!(Received::decode(&[0; 15]).is_err());
}

#[test]
fn a_reply_may_use_only_the_room_that_it_was_offered() {
    let write = |segment| Chunks { write: Some(segment), reply: None };
    assert!(write(Segment { length: 1, ..ROOM }).are_within(&write(ROOM)));
    for used in [
        write(Segment { length: 8193, ..ROOM }),
        write(Segment { handle: 0, ..ROOM }),
        write(Segment { offset: 2, ..ROOM }),
        Chunks { write: None, reply: Some(ROOM) },
    ] {
        assert!(!used.are_within(&write(ROOM)), "{used:?}");
    }
}

#[test]
fn the_private_data_is_that_of_linux_and_may_be_missing() {
    let both = |bytes| Thresholds { send_bytes: bytes, receive_bytes: bytes };
    let linux = [0xf6, 0xab, 0x0e, 0x18, 1, 0, 3, 3];
    assert_eq!(both(4096).private_data(), linux);
    assert_eq!(both(8192).agreed_with(&linux), both(4096));
    for other in [&[][..], &linux[..7], &[0xf6, 0xab, 0x0e, 0x18, 2, 0, 3, 3]] {
        assert_eq!(both(8192).agreed_with(other), both(1024));
    }
}

fn segment() -> impl Strategy<Value = Option<Segment>> {
    let any = (any::<u32>(), 1u32.., any::<u64>());
    proptest::option::of(any.prop_map(|(handle, length, offset)| Segment {
        handle,
        length,
        offset,
    }))
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_header_reads_back_and_no_part_of_one_does(xid: u32, credits: u32, write in segment(), inline: Vec<u8>) {
        let chunks = Chunks { write, reply: None };
        let header = encoded(&CallHeader { xid, credits, read: &[], position: 0, chunks });
        let body = Body::Message { inline: &inline, chunks };
        let message = [&header[..], &inline].concat();
        prop_assert_eq!(Received::decode(&message), Ok(Received { xid, credits, body }));
        for len in 16..header.len() {
            prop_assert_eq!(Received::decode(&header[..len]).unwrap().body, Body::Malformed);
        }
    }

    #[test]
    fn both_ends_agree_on_the_thresholds(sizes in [1..=256usize, 1..=256, 1..=256, 1..=256], before in 0..9usize) {
        let [a, b, c, d] = sizes.map(|size| size << 10);
        let ours = Thresholds { send_bytes: a, receive_bytes: b };
        let theirs = Thresholds { send_bytes: c, receive_bytes: d };
        let agreed = ours.agreed_with(&[&vec![0xf6; before][..], &theirs.private_data(), &[0; 9]].concat());
        prop_assert_eq!(agreed, Thresholds { send_bytes: a.min(d), receive_bytes: b.min(c) });
        prop_assert_eq!(theirs.agreed_with(&ours.private_data()).receive_bytes, agreed.send_bytes);
    }
}
