//! Every procedure's arguments and results, spelt out from the definitions in RFC 1813.

use crate::common::{self, hex};
use nfsload_rpc::Codec;
use nfsload_rpc::fs::*;
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::xdr::{Decoder, Encoder, Malformed};
use proptest::prelude::*;

/// Like [`hex`], with these names for the structures that recur.
fn wire(text: &str) -> Vec<u8> {
    let fattr = "1 81a4 2 3e8 3e9 1 5 0 2000 8 9 a b c d 11 12 21 22 31 32";
    let other = "2 1ed 3 0 0 0 1000 0 1000 0 0 a b 0 1 0 0 0 0 0 0";
    hex(&text
        .replace("WCC", "1 0 4 5 6 7 8 1 ATTR")
        .replace("PARENT", "1 0 4 5 6 7 8 1 OTHER")
        .replace("ATTR", fattr)
        .replace("OTHER", other)
        .replace("AT", "1 d1000000 2 61620000")
        .replace("FH", "5 01020304 05000000"))
}

const FILE: &[u8] = &[1, 2, 3, 4, 5];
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
    let (file, at) = (FILE, Name { dir: &[0xd1], name: b"ab" });
    let page = Page { dir: FILE, cookie: 7, verifier: 8, max_bytes: 9 };
    let change = Change { mode: Some(0o600), size: Some(1 << 32), touch: true };
    let (offset, len) = (0x2_0000_0003, 5);
    #[rustfmt::skip]
    let vectors = [
        (0, Request::Null, ""),
        (1, Request::Getattr { file }, "FH"),
        (2, Request::Setattr { file, change }, "FH 1 180 0 0 1 1 0 0 1 0"),
        (2, Request::Setattr { file, change: Change::default() }, "FH 0 0 0 0 0 0 0"),
        (3, Request::Lookup(at), "AT"),
        (4, Request::Access { file }, "FH 3f"),
        (5, Request::Readlink { file }, "FH"),
        (6, Request::Read { file, offset, len }, "FH 2 3 5"),
        (7, Request::Write { file, offset, len, stability: Stability::DataSync }, "FH 2 3 5 1 5"),
        (8, Request::Create { at, guarded: true }, "AT 1 1 1a4 0 0 0 0 0"),
        (8, Request::Create { at, guarded: false }, "AT 0 1 1a4 0 0 1 0 0 0 0"),
        (9, Request::Mkdir(at), "AT 1 1ed 0 0 0 0 0"),
        (10, Request::Symlink { at, target: b"t" }, "AT 1 1ff 0 0 0 0 0 1 74000000"),
        (11, Request::Mknod(at), "AT 7 1 1a4 0 0 0 0 0"),
        (12, Request::Remove(at), "AT"),
        (13, Request::Rmdir(at), "AT"),
        (14, Request::Rename { from: at, to: Name { dir: FILE, name: b"t" } }, "AT FH 1 74000000"),
        (15, Request::Link { file, at }, "FH AT"),
        (16, Request::Readdir(page), "FH 0 7 0 8 9"),
        (17, Request::Readdirplus(page), "FH 0 7 0 8 9 9"),
        (18, Request::Fsstat { file }, "FH"),
        (19, Request::Fsinfo { file }, "FH"),
        (20, Request::Pathconf { file }, "FH"),
        (21, Request::Commit { file, offset, len }, "FH 2 3 5"),
    ];
    for (procedure, request, expected) in vectors {
        assert_eq!(Nfs3::procedure(request.op()), procedure);
        assert_eq!(
            common::encoded(|out: &mut Encoder| Nfs3::encode(&request, out)),
            wire(expected),
            "{request:?}"
        );
    }
}

/// Successful results after their status, whether they hold `ATTRS`, and their body.
#[rustfmt::skip]
fn results() -> Vec<(Op, &'static str, bool, Body<'static>)> {
    let space = Space { total_bytes: 1, free_bytes: 3, free_files: Some(6) };
    let limits = TransferLimits { read_bytes: 1, write_bytes: 4 };
    let mut vectors = vec![
        (Op::Getattr, "ATTR", true, Body::None),
        (Op::Setattr, "WCC", true, Body::None),
        (Op::Setattr, "0 0", false, Body::None),
        (Op::Lookup, "FH 1 ATTR 1 OTHER", true, Body::Handle(FILE)),
        (Op::Lookup, "1 d1000000 0 1 OTHER", false, Body::Handle(&[0xd1])),
        (Op::Access, "1 ATTR 2d", true, Body::Access { granted: 0x2d }),
        (Op::Readlink, "0 4 61626364", false, Body::Target(b"abcd")),
        (Op::Read, "1 ATTR 4 1 4 61626364", true, Body::Read { len: 4, eof: true, data: b"abcd" }),
        (Op::Read, "0 0 0 0", false, Body::Read { len: 0, eof: false, data: b"" }),
        (Op::Write, "WCC 5 2 0 9", true, Body::Written { len: 5, stable: true, verifier: 9 }),
        (Op::Write, "0 0 5 0 0 9", false, Body::Written { len: 5, stable: false, verifier: 9 }),
        (Op::Remove, "PARENT", false, Body::None),
        (Op::Rmdir, "0 0", false, Body::None),
        (Op::Rename, "PARENT PARENT", false, Body::None),
        (Op::Link, "1 ATTR PARENT", true, Body::None),
        (Op::Fsstat, "1 ATTR 0 1 0 2 0 3 0 4 0 5 0 6 7", true, Body::Space(space)),
        (Op::Fsstat, "0 0 1 0 2 0 3 0 0 0 0 0 0 7", false, Body::Space(Space { free_files: None, ..space })),
        (Op::Fsinfo, "1 ATTR 1 2 3 4 5 6 7 0 8 0 1 1b", true, Body::Limits(limits)),
        (Op::Pathconf, "1 ATTR 7d00 ff 1 1 0 1", true, Body::PathLimits { name_max: 255, link_max: 32_000 }),
        (Op::Commit, "WCC 1 2", true, Body::Committed { verifier: 0x1_0000_0002 }),
    ];
    for op in [Op::Create, Op::Mkdir, Op::Symlink, Op::Mknod] {
        vectors.push((op, "1 FH 1 ATTR PARENT", true, Body::Handle(FILE)));
        vectors.push((op, "0 0 0 0", false, Body::None));
    }
    vectors
}

fn decode(op: Op, bytes: &[u8]) -> Result<Reply<'_>, Malformed> {
    Nfs3::decode(op, &mut Decoder::new(bytes))
}

#[test]
fn successful_results_are_read_whole_and_refused_when_cut() {
    for (op, text, has_attrs, body) in results() {
        let bytes = wire(&format!("0 {text}"));
        let mut input = Decoder::new(&bytes);
        let reply = Nfs3::decode(op, &mut input).unwrap();
        assert_eq!((reply.status, reply.attrs), (Status::OK, has_attrs.then_some(ATTRS)), "{op}");
        assert_eq!(format!("{:?}", reply.body), format!("{body:?}"), "{op}");
        assert_eq!(input.rest(), b"", "{op}");
        assert!((0..bytes.len()).all(|len| decode(op, &bytes[..len]).is_err()), "{op}");
    }
}

#[test]
fn a_failure_needs_only_its_status_and_null_not_even_that() {
    assert_eq!(decode(Op::Null, &[]).unwrap().status, Status::OK);
    for &op in &Op::ALL[1..] {
        let reply = decode(op, &[0, 0, 0, 70]).unwrap();
        assert!(matches!(reply, Reply { status: Status::STALE, attrs: None, body: Body::None }));
    }
}

#[test]
fn handles_have_1_to_64_bytes() {
    for len in 0..=65usize {
        let bytes = hex(&format!("0 {len:x} {} 0 0", "0 ".repeat(len.div_ceil(4))));
        assert_eq!(decode(Op::Lookup, &bytes).is_ok(), (1..=64).contains(&len));
    }
}

#[test]
fn a_read_must_bring_the_bytes_that_it_counts() {
    assert!(decode(Op::Read, &hex("0 0 8 0 4 61626364")).is_err());
    let head = hex("0 0 1000 0 1000 61626364");
    let with = |skipped| Nfs3::decode(Op::Read, &mut Decoder::with_skipped(&head, skipped));
    assert!(matches!(with(4092).unwrap().body, Body::Read { len: 4096, data: b"abcd", .. }));
    assert!(with(4091).is_err());
}

fn listing(op: Op, bytes: &[u8]) -> Listing<'_> {
    match decode(op, bytes).unwrap().body {
        Body::Listing(listing) => listing,
        body => panic!("{body:?}"),
    }
}

#[test]
fn listings_are_read_as_far_as_they_were_kept() {
    let bare = DirEntry { name: b"t", cookie: 7, attrs: None, handle: None };
    let bytes = wire("0 1 OTHER 0 9  1 0 3 1 74000000 0 7  0 1");
    let mut page = listing(Op::Readdir, &bytes);
    assert_eq!((page.verifier, page.read()), (9, Ok(Listed::Entry(bare))));
    assert_eq!(page.read(), Ok(Listed::End { eof: true }));

    let bytes = wire("0 0 0 9  1 0 3 1 74000000 0 7 1 ATTR 1 FH  1 0 3 1 74000000 0 7 0 0  0 0");
    let full = Ok(Listed::Entry(DirEntry { attrs: Some(ATTRS), handle: Some(FILE), ..bare }));
    let mut page = listing(Op::Readdirplus, &bytes);
    let expected = [full, Ok(Listed::Entry(bare)), Ok(Listed::End { eof: false })];
    assert_eq!([page.read(), page.read(), page.read()], expected);
    let mut page = listing(Op::Readdirplus, &bytes[..bytes.len() - 12]);
    assert_eq!([page.read(), page.read()], [full, Err(Malformed)]);
}

proptest! {
    #![proptest_config(common::seeded())]

    #[test]
    fn garbage_never_panics_or_yields_more_than_it_holds(bytes in common::garbage()) {
        for op in Op::ALL {
            match decode(op, &bytes).map(|reply| reply.body) {
                Ok(Body::Read { len, data, .. }) => prop_assert_eq!(len as usize, data.len()),
                Ok(Body::Handle(handle)) => prop_assert!((1..=64).contains(&handle.len())),
                Ok(Body::Listing(mut page)) => {
                    let ends = (0..bytes.len()).any(|_| !matches!(page.read(), Ok(Listed::Entry(_))));
                    prop_assert!(ends);
                }
                _ => {}
            }
        }
    }
}
