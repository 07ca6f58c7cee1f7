//! Each COMPOUND's arguments and results, spelt out from the XDR of RFC 5662.

use crate::common::{self, hex};
use nfsload_rpc::fs::*;
use nfsload_rpc::nfs41::*;
use nfsload_rpc::xdr::{Decoder, Malformed};
use proptest::prelude::*;

/// Like [`hex`], with these names for what recurs. A comma ends an operation.
fn wire(text: &str) -> Vec<u8> {
    // Type, change, size, fsid, fileid, mode, links, owner, group, rawdev, space used, three times
    // and the fileid mounted on.
    let values = "1  0 7  1 5  0 b 0 a  c d  81a4  2  1 30000000  1 30000000  0 0  0 2000 \
                  0 11 12  0 31 32  0 21 22  c d";
    hex(&text
        .replace(',', " ")
        .replace("DESCRIBED", "9 0 STAT 80 VALUES")
        .replace("VALUES", values)
        .replace("STAT", "2 10011a b0a23a")
        .replace("OPENED", "12 0 SID CINFO 4 1 10")
        .replace("CINFO", "1 0 1 0 2")
        .replace("SESSION", "51 52 53 54")
        .replace("SID", "1 e1 e2 e3")
        .replace("DIR", "1 d1000000")
        .replace("NAME", "2 61620000")
        .replace("FH", "5 01020304 05000000"))
}

/// An empty tag, minor version 1, and the operations.
fn call(operations: &str) -> Vec<u8> {
    wire(&format!("0 1 {:x} {operations}", operations.split(',').count()))
}

/// The status, an empty tag, and the results.
fn answer(status: u32, results: &str) -> Vec<u8> {
    wire(&format!("{status:x} 0 {:x} {results}", results.split(',').count()))
}

fn encoded(operations: impl FnOnce(&mut Compound<'_, '_>)) -> Vec<u8> {
    common::encoded(|out| operations(&mut Compound::new(out)))
}

fn results(bytes: &[u8]) -> Results<'_> {
    Results::new(Decoder::new(bytes)).unwrap()
}

fn decode(op: Op, bytes: &[u8]) -> Result<Reply<'_>, Malformed> {
    Results::new(Decoder::new(bytes))?.reply(op)
}

fn opened(delegation: &str) -> Result<Opened, Malformed> {
    results(&answer(0, &format!("16 0, OPENED {delegation}"))).opened().map(Result::unwrap)
}

fn granted(slots: u32) -> Result<Granted, Malformed> {
    let text = format!("2b 0 SESSION 1 0  0 1000 2000 800 10 {slots:x} 0  0 1000 1000 0 2 1 0");
    results(&answer(0, &text)).granted().map(Result::unwrap)
}

const FILE: &[u8] = &[1, 2, 3, 4, 5];
const AT: Name<'_> = Name { dir: &[0xd1], name: b"ab" };
const CLIENT: u64 = 0xc1_0000_00c2;
const ATTRS: Attrs = Attrs {
    kind: FileKind::Regular,
    mode: 0o644,
    links: 2,
    size: 0x1_0000_0005,
    file_system: 0xa_0000_000b,
    file_id: 0xc_0000_000d,
    modified_seconds: 0x21,
};

#[test]
fn arguments() {
    let (file, at, state) = (FILE, AT, opened("0").unwrap().state);
    let page = Page { dir: FILE, cookie: 7, verifier: 8, max_bytes: 9 };
    let change = Change { mode: Some(0o600), size: Some(1 << 32), touch: true };
    let (offset, len) = (0x2_0000_0003, 5);
    let create = |how| {
        format!("16 DIR, 12 0 403 0 c1 c2 6 63726561 74650000 1 {how} 0 NAME, a, 3 2d, 9 STAT")
    };
    let (guarded, unchecked) = (create("1 2 0 2 4 1a4"), create("0 2 10 2 c 0 0 1a4"));
    #[rustfmt::skip]
    let vectors = [
        (Request::Getattr { file }, "16 FH, 9 STAT"),
        (Request::Setattr { file, change }, "16 FH, 22 0 0 0 0 2 10 400002 10 1 0 180 0, 9 STAT"),
        (Request::Lookup(at), "16 DIR, f NAME, a, 9 STAT"),
        (Request::Lookup(Name { name: b".", ..at }), "16 DIR, a, 9 STAT"),
        (Request::Lookup(Name { name: b"..", ..at }), "16 DIR, 10, a, 9 STAT"),
        (Request::Access { file }, "16 FH, 3 3f, 9 2 18 302000"),
        (Request::Readlink { file }, "16 FH, 1b"),
        (Request::Read { file, offset, len }, "16 FH, 19 SID 2 3 5"),
        // The data and the last operation are the sender's to add.
        (Request::Write { file, offset, len, stability: Stability::DataSync }, "16 FH, 26 SID 2 3 1 5,"),
        (Request::Create { at, guarded: true }, &guarded),
        (Request::Create { at, guarded: false }, &unchecked),
        (Request::Mkdir(at), "16 DIR, 6 2 NAME 2 0 2 4 1ed, a, 9 STAT"),
        (Request::Symlink { at, target: b"t" }, "16 DIR, 6 5 1 74000000 NAME 2 0 2 4 1ff, a, 9 STAT"),
        (Request::Mknod(at), "16 DIR, 6 7 NAME 2 0 2 4 1a4, a, 9 STAT"),
        (Request::Remove(at), "16 DIR, 1c NAME"),
        (Request::Rmdir(at), "16 DIR, 1c NAME"),
        (Request::Rename { from: at, to: Name { dir: FILE, name: b"t" } }, "16 DIR, 20, 16 FH, 1d NAME 1 74000000"),
        (Request::Link { file, at }, "16 FH, 20, 16 DIR, b NAME, 1f, 9 STAT"),
        (Request::Readdir(page), "16 FH, 1a 0 7 0 8 9 9 2 800 800000"),
        (Request::Readdirplus(page), "16 FH, 1a 0 7 0 8 9 9 2 18091a b0a23a"),
        (Request::Fsstat { file }, "16 FH, 9 2 e00000 1c00"),
        (Request::Fsinfo { file }, "16 FH, 9 2 c8000400 0"),
        (Request::Pathconf { file }, "16 FH, 9 2 30000000 0"),
        (Request::Commit { file, offset, len }, "16 FH, 5 2 3 5"),
    ];
    for (request, expected) in vectors {
        let bytes = encoded(|it| it.request(&request, CLIENT, state));
        assert_eq!(bytes, call(expected), "{request:?}");
    }
    assert_eq!(WRITE_TRAILER.to_vec(), hex("9 2 18 302000"));
}

#[test]
fn arguments_for_state_and_sessions() {
    let (state, Granted { session, channel }) = (opened("0").unwrap().state, granted(64).unwrap());
    let (client, place) =
        (ClientId { id: CLIENT, sequence: 3 }, Sequence { session, number: 4, slot: 5 });
    let session_arguments = "2b c1 c2 3 0  0 1000 2000 800 10 40 0  0 1000 1000 800 2 1 0 \
                             40000000 1 0";
    #[rustfmt::skip]
    let vectors = [
        (encoded(|it| it.open(FILE, CLIENT, true)), "16 FH, 12 0 403 0 c1 c2 2 696f0000 0 4, 3 2d, 9 STAT"),
        (encoded(|it| it.open(FILE, CLIENT, false)), "16 FH, 12 0 401 0 c1 c2 2 696f0000 0 4, 3 2d, 9 STAT"),
        (encoded(|it| it.open_name(AT, CLIENT)), "16 DIR, 12 0 401 0 c1 c2 2 696f0000 0 0 NAME"),
        (encoded(|it| it.close(FILE, state)), "16 FH, 4 0 SID"),
        (encoded(|it| it.return_delegation(FILE, state.latest())), "16 FH, 8 0 e1 e2 e3"),
        (encoded(|it| it.find_root()), "18, a, 9 STAT"),
        (encoded(|it| it.exchange_id(b"ab", 7)), "2a 0 7 NAME 10000 0 0"),
        (encoded(|it| it.create_session(client, channel)), session_arguments),
        (encoded(|it| it.sequence(&place, 6, true)), "35 SESSION 4 5 6 1"),
        (encoded(|it| it.reclaim_complete()), "3a 0"),
        (encoded(|it| it.bind_connection(session)), "29 SESSION 1 0"),
        (encoded(|it| it.destroy_session(session)), "2c SESSION"),
        (encoded(|it| it.destroy_client(CLIENT)), "39 c1 c2"),
    ];
    for (bytes, expected) in vectors {
        assert_eq!(bytes, call(expected), "{expected}");
    }
}

/// Successful results after PUTFH's and as far as they are read, whether they hold `ATTRS`, and
/// their body.
#[rustfmt::skip]
fn successes() -> Vec<(Op, Vec<u8>, bool, Body<'static>)> {
    let space = Space { total_bytes: 6, free_bytes: 4, free_files: Some(1) };
    let limits = TransferLimits { read_bytes: 3, write_bytes: u32::MAX };
    let made = "6 0 CINFO 2 0 2, a 0 FH, DESCRIBED";
    let vectors = [
        (Op::Getattr, "DESCRIBED", true, Body::None),
        (Op::Setattr, "22 0 1 10, DESCRIBED", true, Body::None),
        (Op::Lookup, "f 0, a 0 FH, DESCRIBED", true, Body::Handle(FILE)),
        (Op::Lookup, "a 0 FH, 9 0 0 0", false, Body::Handle(FILE)),
        (Op::Access, "3 0 3f 2d", false, Body::Access { granted: 0x2d }),
        (Op::Readlink, "1b 0 4 61626364", false, Body::Target(b"abcd")),
        (Op::Read, "19 0 1 4 61626364", false, Body::Read { len: 4, eof: true, data: b"abcd" }),
        (Op::Write, "26 0 5 2 0 9", false, Body::Written { len: 5, stable: true, verifier: 9 }),
        (Op::Write, "26 0 5 0 0 9", false, Body::Written { len: 5, stable: false, verifier: 9 }),
        (Op::Create, "OPENED 0, a 0 FH, 3 0 2d 2d, DESCRIBED", true, Body::Handle(FILE)),
        (Op::Mkdir, made, true, Body::Handle(FILE)),
        (Op::Symlink, made, true, Body::Handle(FILE)),
        (Op::Mknod, made, true, Body::Handle(FILE)),
        (Op::Remove, "1c 0 CINFO", false, Body::None),
        (Op::Rmdir, "1c 0 CINFO", false, Body::None),
        (Op::Rename, "20 0, 16 0, 1d 0 CINFO", false, Body::None),
        (Op::Link, "20 0, 16 0, b 0 CINFO, 1f 0, DESCRIBED", true, Body::None),
        (Op::Fsstat, "9 0 2 e00000 1c00 30 0 1 0 2 0 3 0 4 0 5 0 6", false, Body::Space(space)),
        (Op::Fsinfo, "9 0 1 c8000400 1c 5a 0 2 0 3 1 0", false, Body::Limits(limits)),
        (Op::Pathconf, "9 0 3 30000000 0 0 8 7d00 ff", false, Body::PathLimits { name_max: 255, link_max: 32_000 }),
        (Op::Commit, "5 0 1 2", false, Body::Committed { verifier: 0x1_0000_0002 }),
    ];
    vectors.map(|(op, text, has_attrs, body)| (op, answer(0, &format!("16 0, {text}")), has_attrs, body)).into()
}

#[test]
fn successful_results_are_read_and_refused_when_cut() {
    for (op, bytes, has_attrs, body) in successes() {
        let reply = decode(op, &bytes).unwrap_or_else(|_| panic!("{op}"));
        assert_eq!((reply.status, reply.attrs), (Status::OK, has_attrs.then_some(ATTRS)), "{op}");
        assert_eq!(format!("{:?}", reply.body), format!("{body:?}"), "{op}");
        assert!((0..bytes.len()).all(|len| decode(op, &bytes[..len]).is_err()), "{op}");
        let short_cut = |len| Results::new(Decoder::new(&bytes[..len])).ok()?.whole_stat();
        assert_eq!(short_cut(bytes.len()), (op == Op::Getattr).then_some(ATTRS), "{op}");
        assert!((0..bytes.len()).all(|len| short_cut(len).is_none()), "{op}");
    }
}

#[test]
fn a_call_fails_only_if_its_work_was_not_done() {
    let status = |op, status, text| decode(op, &answer(status, text)).map(|reply| reply.status);
    for &op in &Op::ALL[1..] {
        assert_eq!(status(op, 70, "16 46"), Ok(Status::STALE));
        assert_eq!(status(op, 10_014, "16 271e"), Ok(Status::STALE), "an expired handle");
        assert_eq!(status(op, 0, "16 0"), Err(Malformed), "success with nothing done");
        assert_eq!(status(op, 0, "16 0, 21 0"), Err(Malformed), "another operation's result");
    }
    assert_eq!(status(Op::Mkdir, 17, "16 0, 6 11"), Ok(Status::EXIST));
    assert_eq!(status(Op::Mkdir, 5, "16 0, 6 0 CINFO 0, a 0 FH, 9 5"), Ok(Status::OK));
    assert_eq!(
        status(Op::Getattr, 0, "16 0, 9 0 1 13 10 0 1 0 5"),
        Err(Malformed),
        "not asked for"
    );
}

#[test]
fn space_that_is_left_out_is_unknown_and_not_full() {
    for (attributes, total_bytes, free_bytes, free_files) in [
        ("0 0", 0, 0, None),
        ("2 800000 1000 10 0 3 0 6", 0, 0, None),
        ("2 c00000 1800 20 0 2 0 3 0 5 0 6", 6, 5, Some(2)),
        ("2 200000 400 10 0 1 0 4", 4, 4, Some(1)),
        ("2 a00000 1400 20 0 0 0 0 0 0 0 6", 6, 0, None),
    ] {
        let bytes = answer(0, &format!("16 0, 9 0 {attributes}"));
        let Body::Space(space) = decode(Op::Fsstat, &bytes).unwrap().body else { panic!() };
        assert_eq!(space, Space { total_bytes, free_bytes, free_files }, "{attributes}");
    }
}

#[test]
fn handles_have_1_to_128_bytes() {
    for len in 0..=129usize {
        let text = format!("16 0, f 0, a 0 {len:x} {}, 9 0 0 0", "0 ".repeat(len.div_ceil(4)));
        assert_eq!(decode(Op::Lookup, &answer(0, &text)).is_ok(), (1..=128).contains(&len));
    }
}

#[test]
fn a_listing_has_entries_with_attributes_and_without() {
    let full = "1 0 7 1 74000000 2 180812 a 2c  1  1 5  0  FH  c d  1a4  2";
    let bytes = answer(0, &format!("16 0, 1a 0 0 9 {full}  1 0 8 NAME 1 800 4 2723  0 1"));
    let Body::Listing(mut page) = decode(Op::Readdirplus, &bytes).unwrap().body else { panic!() };
    let attrs = Some(Attrs { file_system: 0, modified_seconds: 0, ..ATTRS });
    let expected = [
        Listed::Entry(DirEntry { name: b"t", cookie: 7, attrs, handle: Some(FILE) }),
        Listed::Entry(DirEntry { name: b"ab", cookie: 8, attrs: None, handle: None }),
        Listed::End { eof: true },
    ];
    assert_eq!((page.verifier, [(); 3].map(|()| page.read().unwrap())), (9, expected));
}

#[test]
fn every_kind_of_delegation_is_read_to_its_end() {
    let state = opened("0").unwrap().state;
    let (reading, writing) = ("1 SID 0  0 0 1 NAME", "2 SID 0  1 0 9  0 0 1 NAME");
    for (text, is_granted) in
        [("0", false), ("3 0", false), ("3 1 0", false), (reading, true), (writing, true)]
    {
        let bytes = answer(0, &format!("16 0, OPENED {text}, a 0 FH, 3 0 0 0, DESCRIBED"));
        let (opened, reply) = results(&bytes).created().unwrap().unwrap();
        assert_eq!(opened, Opened { state, delegation: is_granted.then_some(state) }, "{text}");
        assert_eq!(reply.attrs, Some(ATTRS), "{text}");
    }
    assert_eq!(opened("4"), Err(Malformed));
}

#[test]
fn results_for_sessions() {
    let client = answer(0, "2a 0 c1 c2 3 10000 0  0 0 NAME  NAME  0");
    assert_eq!(results(&client).client_id(), Ok(Ok(ClientId { id: CLIENT, sequence: 3 })));
    let Granted { session, channel } = granted(64).unwrap();
    let expected =
        Channel { max_call_bytes: 4096, max_reply_bytes: 8192, max_operations: 16, slots: 64 };
    assert_eq!((channel, granted(0)), (expected, Err(Malformed)));
    assert_eq!(results(&answer(0, "16 0, 9 0 1 400 4 5a")).lease(), Ok(Ok(90)));

    let sent = Sequence { session, number: 4, slot: 5 };
    let sequence = |status, text| results(&answer(status, text)).sequence(&sent);
    let hints = SlotHints { highest: 7, target_highest: 6 };
    assert_eq!(sequence(0, "35 0 SESSION 4 5 7 6 0"), Ok(Ok(hints)));
    assert_eq!(sequence(10_052, "35 2744"), Ok(Err(Status::BADSESSION)));
    for other in ["35 0 0 0 0 0 4 5 7 6 0", "35 0 SESSION 3 5 7 6 0", "35 0 SESSION 4 0 7 6 0"] {
        assert_eq!(sequence(0, other), Err(Malformed), "{other}");
    }
}

proptest! {
    #![proptest_config(common::seeded())]

    /// Garbage alone would never get past the first operation's number.
    #[test]
    fn a_good_start_and_garbage_never_panic_or_yield_more_than_they_hold(
        which in any::<prop::sample::Index>(),
        cut in any::<prop::sample::Index>(),
        garbage in common::garbage(),
    ) {
        let listing = (Op::Readdirplus, answer(0, "16 0, 1a 0 0 9 1 0 7 NAME STAT 80 VALUES"));
        let starts: Vec<_> = successes().into_iter().map(|it| (it.0, it.1)).chain([listing]).collect();
        let (op, start) = which.get(&starts);
        let bytes = [&start[..12 + cut.index(start.len() - 12) / 4 * 4], &garbage].concat();
        match decode(*op, &bytes).map(|reply| reply.body) {
            Ok(Body::Read { len, data, .. }) => prop_assert_eq!(len as usize, data.len()),
            Ok(Body::Handle(handle)) => prop_assert!((1..=128).contains(&handle.len())),
            Ok(Body::Listing(mut page)) => {
                let ends = (0..bytes.len()).any(|_| !matches!(page.read(), Ok(Listed::Entry(_))));
                prop_assert!(ends);
            }
            _ => {}
        }
        let _ = (results(&bytes).created(), results(&bytes).lease());
    }
}
