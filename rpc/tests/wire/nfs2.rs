//! Every procedure's arguments and results, spelt out from the definitions in RFC 1094.

use crate::common::{self, encoded, hex};
use nfsload_rpc::fs::*;
use nfsload_rpc::nfs2::Nfs2;
use nfsload_rpc::xdr::{Decoder, Malformed};
use nfsload_rpc::{Codec, Version};
use proptest::prelude::*;

/// Like [`hex`], with these names for the structures that recur. `-` leaves an attribute alone.
fn wire(text: &str) -> Vec<u8> {
    hex(&text
        .replace("ATTR", "1 81a4 2 3e8 3e9 80000005 1000 7 8 a c 11 12 21 22 31 32")
        .replace("AT", &("d1d1d1d1 ".repeat(8) + "2 61620000"))
        .replace("FH", &"f1f1f1f1 ".repeat(8))
        .replace('-', "ffffffff"))
}

const FILE: &[u8] = &[0xf1; 32];
const AT: Name<'_> = Name { dir: &[0xd1; 32], name: b"ab" };
const ATTRS: Attrs = Attrs {
    kind: FileKind::Regular,
    mode: 0o644,
    links: 2,
    size: 0x8000_0005,
    file_system: 0xa,
    file_id: 0xc,
    modified_seconds: 0x21,
};

#[test]
fn arguments() {
    let (file, at, offset, len) = (FILE, AT, 3, 5);
    let page = Page { dir: FILE, cookie: 7, verifier: 8, max_bytes: 9 };
    let change = Change { mode: Some(0o600), size: Some(6), touch: true };
    let huge = Change { size: Some(1 << 32), ..Change::default() };
    #[rustfmt::skip]
    let vectors = [
        (0, Request::Null, ""),
        (1, Request::Getattr { file }, "FH"),
        (2, Request::Setattr { file, change }, "FH 180 - - 6 0 f4240 0 f4240"),
        (2, Request::Setattr { file, change: Change::default() }, "FH - - - - - - - -"),
        (2, Request::Setattr { file, change: huge }, "FH - - - fffffffe - - - -"),
        (4, Request::Lookup(at), "AT"),
        (5, Request::Readlink { file }, "FH"),
        (6, Request::Read { file, offset, len }, "FH 3 5 5"),
        (6, Request::Read { file, offset: 1 << 32, len }, "FH fffffffe 5 5"),
        (8, Request::Write { file, offset, len, stability: Stability::Unstable }, "FH 3 3 5 5"),
        (9, Request::Create { at, guarded: true }, "AT 81a4 - - - - - - -"),
        (9, Request::Create { at, guarded: false }, "AT 81a4 - - 0 - - - -"),
        (10, Request::Remove(at), "AT"),
        (11, Request::Rename { from: at, to: Name { dir: FILE, name: b"t" } }, "AT FH 1 74000000"),
        (12, Request::Link { file, at }, "FH AT"),
        (13, Request::Symlink { at, target: b"t" }, "AT 1 74000000 a1ff - - - - - - -"),
        (14, Request::Mkdir(at), "AT 41ed - - - - - - -"),
        (15, Request::Rmdir(at), "AT"),
        (16, Request::Readdir(page), "FH 7 9"),
        (16, Request::Readdir(Page { max_bytes: 8193, ..page }), "FH 7 2000"),
        (17, Request::Fsstat { file }, "FH"),
    ];
    for (procedure, request, expected) in vectors {
        assert_eq!(Nfs2::procedure(request.op()), procedure);
        assert_eq!(encoded(|out| Nfs2::encode(&request, out)), wire(expected), "{request:?}");
    }
}

fn decode(op: Op, bytes: &[u8]) -> Result<Reply<'_>, Malformed> {
    Nfs2::decode(op, &mut Decoder::new(bytes))
}

#[test]
fn what_the_version_lacks_is_sent_as_null_and_never_succeeds() {
    assert_eq!(encoded(|out| Nfs2::encode(&Request::Mknod(AT), out)), b"");
    for op in Op::ALL.into_iter().filter(|&op| !Version::V2.has(op)) {
        assert_eq!((Nfs2::procedure(op), decode(op, &[]).unwrap().status), (0, Status::NOTSUPP));
    }
}

#[test]
fn successful_results_are_read_whole_and_refused_when_cut() {
    let space = Space { total_bytes: 0x5_0000_0000, free_bytes: 0x3000, free_files: None };
    let mut vectors = vec![
        (Op::Readlink, "4 61626364", Body::Target(b"abcd")),
        (Op::Read, "ATTR 4 61626364", Body::Read { len: 4, eof: false, data: b"abcd" }),
        (Op::Read, "ATTR 0", Body::Read { len: 0, eof: true, data: b"" }),
        (Op::Write, "ATTR", Body::Written { len: 0, stable: true, verifier: 0 }),
        (Op::Fsstat, "2000 1000 500000 4 3", Body::Space(space)),
    ];
    vectors.extend([Op::Getattr, Op::Setattr].map(|op| (op, "ATTR", Body::None)));
    vectors
        .extend([Op::Lookup, Op::Create, Op::Mkdir].map(|op| (op, "FH ATTR", Body::Handle(FILE))));
    vectors.extend(
        [Op::Remove, Op::Rename, Op::Link, Op::Symlink, Op::Rmdir].map(|op| (op, "", Body::None)),
    );
    for (op, text, body) in vectors {
        let bytes = wire(&format!("0 {text}"));
        let mut input = Decoder::new(&bytes);
        let reply = Nfs2::decode(op, &mut input).unwrap();
        let attrs = text.contains("ATTR").then_some(ATTRS);
        assert_eq!((reply.status, reply.attrs), (Status::OK, attrs), "{op}");
        assert_eq!(format!("{:?}", reply.body), format!("{body:?}"), "{op}");
        assert_eq!(input.rest(), b"", "{op}");
        assert!((0..bytes.len()).all(|len| decode(op, &bytes[..len]).is_err()), "{op}");
    }
}

#[test]
fn a_failure_needs_only_its_status_and_null_not_even_that() {
    assert_eq!(decode(Op::Null, &[]).unwrap().status, Status::OK);
    for &op in Op::ALL[1..].iter().filter(|&&op| Version::V2.has(op)) {
        let reply = decode(op, &[0, 0, 0, 70]).unwrap();
        assert!(matches!(reply, Reply { status: Status::STALE, attrs: None, body: Body::None }));
    }
}

#[test]
fn a_fifo_is_known_by_its_mode() {
    use FileKind::*;
    for (head, kind) in
        [("2 41ed", Directory), ("5 a1ff", Symlink), ("4 11a4", Fifo), ("4 21a4", Other)]
    {
        let bytes = hex(&format!("0 {head} {}", "0 ".repeat(15)));
        assert_eq!(decode(Op::Getattr, &bytes).unwrap().attrs.unwrap().kind, kind);
    }
}

#[test]
fn a_read_must_bring_the_bytes_that_it_counts() {
    let head = wire("0 ATTR 1000 61626364");
    let with = |skipped| Nfs2::decode(Op::Read, &mut Decoder::with_skipped(&head, skipped));
    assert!(matches!(with(4092).unwrap().body, Body::Read { len: 4096, data: b"abcd", .. }));
    assert!(with(4091).is_err());
}

#[test]
fn listings_are_read_as_far_as_they_were_kept() {
    let entry = Ok(Listed::Entry(DirEntry { name: b"t", cookie: 7, attrs: None, handle: None }));
    let bytes = hex("0  1 3 1 74000000 7  0 1");
    for (cut, end) in [(0, Ok(Listed::End { eof: true })), (4, Err(Malformed))] {
        let Body::Listing(mut page) =
            decode(Op::Readdir, &bytes[..bytes.len() - cut]).unwrap().body
        else {
            panic!("not a listing")
        };
        assert_eq!([page.read(), page.read()], [entry, end]);
    }
    assert!(decode(Op::Readdir, &hex("0 0")).is_err());
}

proptest! {
    #![proptest_config(common::seeded())]

    #[test]
    fn garbage_never_panics_or_yields_more_than_it_holds(bytes in common::garbage()) {
        for op in Op::ALL {
            match decode(op, &bytes).map(|reply| reply.body) {
                Ok(Body::Read { len, eof, data }) => {
                    prop_assert_eq!((len as usize, eof), (data.len(), data.is_empty()));
                }
                Ok(Body::Handle(handle)) => prop_assert_eq!(handle.len(), 32),
                Ok(Body::Listing(mut page)) => {
                    let ends = (0..bytes.len()).any(|_| !matches!(page.read(), Ok(Listed::Entry(_))));
                    prop_assert!(ends);
                }
                _ => {}
            }
        }
    }
}
