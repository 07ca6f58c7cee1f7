use nfsload_server::{Backend, Responder};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::protocol::{mounted, results as results3};
use crate::{MOUNT, NFS, SLASH, call_of, opaque, reply, to_bytes};

const UNSET: u32 = u32::MAX;
const NO_CHANGES: [u32; 8] = [UNSET; 8];

/// A responder, and its root's handle from MOUNT version 1.
struct Client(Responder, Vec<u32>);

impl Client {
    fn new(backend: Backend) -> Self {
        let mut client = Self(mounted(backend).0, Vec::new());
        client.1 = client.results(MOUNT, 1, 1, &SLASH).split_off(1);
        client
    }

    fn results(&mut self, program: u32, version: u32, procedure: u32, args: &[u32]) -> Vec<u32> {
        let mut reply = reply(&mut self.0, &call_of(version, 9, program, procedure, args));
        assert_eq!(reply[..6], [9, 1, 0, 0, 0, 0]);
        reply.split_off(6)
    }

    fn nfs(&mut self, procedure: u32, arguments: &[&[u32]]) -> Vec<u32> {
        self.results(NFS, 2, procedure, &arguments.concat())
    }

    fn place(&self, name: &str) -> Vec<u32> {
        [&self.1[..], &opaque(name.as_bytes())].concat()
    }

    fn create(&mut self, name: &str) -> Vec<u32> {
        self.nfs(9, &[&self.place(name), &NO_CHANGES])[1..9].to_vec()
    }
}

#[test]
fn mount_versions_1_and_2_give_the_handle_of_version_3() {
    let mut client = Client::new(Backend::Memory);
    let root = client.results(MOUNT, 3, 1, &SLASH)[2..10].to_vec();
    for version in [1, 2] {
        assert_eq!(client.results(MOUNT, version, 1, &SLASH), [&[0], &root[..]].concat());
        assert_eq!(client.results(MOUNT, version, 1, &opaque(b"/x")), [2]);
        assert_eq!(client.results(MOUNT, version, 6, &[]), [1, SLASH[0], SLASH[1], 0, 0]);
    }
    assert_eq!(client.results(MOUNT, 2, 7, &SLASH)[3..], [255, 1024, 0, 0, 0, 0x100, 0]);
    assert_eq!(client.results(MOUNT, 2, 7, &opaque(b"/x"))[8], 0x101);
}

#[test]
fn every_procedure_has_results_of_the_size_in_rfc_1094() {
    let (mut null, mut memory) = (Client::new(Backend::Null), Client::new(Backend::Memory));
    for void in [0, 3, 7] {
        assert_eq!([null.nfs(void, &[]), memory.nfs(void, &[])], [[], []]);
    }
    #[rustfmt::skip]
    let shapes: [(u32, &[u32], usize); 15] = [
        // (procedure, arguments after the first handle, words on success from null)
        (1, &[], 18), (2, &[0; 8], 18), (4, &[0], 26), (5, &[], 4), (6, &[0, 5, 0], 21),
        (8, &[0, 0, 0, 3, 0], 18), (9, &[0; 9], 26), (10, &[0], 1), (11, &[0; 10], 1),
        (12, &[0; 9], 1), (13, &[0; 10], 1), (14, &[0; 9], 26), (15, &[0], 1),
        (16, &[0, 8192], 3 + 30 * 6), (17, &[], 6),
    ];
    for (procedure, rest, words) in shapes {
        let success = null.nfs(procedure, &[&[7; 8], rest]);
        assert_eq!((success[0], success.len()), (0, words), "{procedure}");
        assert_eq!(memory.nfs(procedure, &[&[7; 8], rest]), [70], "{procedure}");
    }
}

#[test]
fn a_file_made_over_version_3_is_the_same_file_over_version_2() {
    let mut client = Client::new(Backend::Memory);
    let create = [&[32], &client.place("a")[..], &[0, 1, 0o640, 0, 0, 0, 0, 0]].concat();
    let file3 = results3(&mut client.0, NFS, 8, &create)[2..11].to_vec();
    results3(&mut client.0, NFS, 7, &[&file3[..], &[0, 0, 5, 2], &opaque(b"hello")].concat());

    let found = client.nfs(4, &[&client.place("a")]);
    let (file, attributes) = found[1..].split_at(8);
    assert_eq!(file, &file3[1..]);
    assert_eq!(attributes[..6], [1, 0o100_640, 1, 65534, 65534, 5]);
    let of3 = results3(&mut client.0, NFS, 1, &file3);
    assert_eq!([10, 13, 14].map(|word| attributes[word]), [of3[15], of3[18], of3[19] / 1000]);
    assert_eq!(client.nfs(8, &[file, &[99, 4, 99], &opaque(b"!?")])[6], 6);
    assert_eq!(client.nfs(6, &[file, &[1, 100, 0]])[18..], opaque(b"ell!?"));
}

#[test]
fn setattr_changes_only_what_is_set() {
    let mut client = Client::new(Backend::Memory);
    let file = client.create("a");
    let set = client.nfs(2, &[&file, &[0o600, 5, UNSET, 9, 11, 12, 13, 14]]);
    assert_eq!(set[..7], [0, 1, 0o100_600, 1, 5, 65534, 9]);
    assert_eq!(set[12..16], [11, 12, 13, 14]);
    assert_eq!(client.nfs(2, &[&file, &NO_CHANGES])[..16], set[..16]);
    let touched = client.nfs(2, &[&file, &[UNSET; 6], &[0, 1_000_000]]);
    assert_eq!(touched[14..16], touched[16..]);
}

#[test]
fn names_are_linked_renamed_and_removed() {
    let mut client = Client::new(Backend::Memory);
    let file = client.create("a");
    let [a, b, c, d, s] = ["a", "b", "c", "d", "s"].map(|name| client.place(name));
    assert_eq!(client.nfs(12, &[&file, &b]), [0]);
    assert_eq!(client.nfs(11, &[&b, &c]), [0]);
    assert_eq!(client.nfs(4, &[&b]), [2]);
    assert_eq!(client.nfs(4, &[&c])[9..12], [1, 0o100_644, 2]);
    assert_eq!([&a, &c, &c].map(|name| client.nfs(10, &[name])), [[0], [0], [2]]);
    assert_eq!(client.nfs(1, &[&file]), [70]);
    assert_eq!(client.nfs(14, &[&d, &NO_CHANGES])[9..11], [2, 0o040_755]);
    assert_eq!([10, 15, 15].map(|procedure| client.nfs(procedure, &[&d])), [[21], [0], [2]]);
    assert_eq!(client.nfs(13, &[&s, &opaque(b"there"), &NO_CHANGES]), [0]);
    let link = client.nfs(4, &[&s]);
    assert_eq!(client.nfs(5, &[&link[1..9]])[1..], opaque(b"there"));
    let device = client.nfs(9, &[&a, &[0o020_600, UNSET, UNSET, 0x0103], &[UNSET; 4]]);
    assert_eq!([9, 10, 14, 16].map(|word| device[word]), [4, 0o020_600, 0, 0x0103]);
}

#[test]
fn what_version_2_cannot_express_is_cut_or_refused() {
    let mut client = Client::new(Backend::Memory);
    let file = client.create("a");
    results3(&mut client.0, NFS, 2, &[&[32], &file[..], &[0, 0, 0, 1, 1, 5, 0, 0, 0]].concat());
    let read = client.nfs(6, &[&file, &[0, 1 << 20, 0]]);
    assert_eq!((read[6], read[18], read.len()), (u32::MAX, 8192, 19 + 2048));
    assert_eq!(client.nfs(8, &[&file, &[0, u32::MAX - 1, 0], &opaque(b"ab")]), [27]);
    assert_eq!(client.nfs(13, &[&client.place("s"), &opaque(&[b'x'; 1025]), &NO_CHANGES]), [63]);
    assert_eq!(client.nfs(5, &[&file]), [5]);
    let write = [&file[..], &[0; 3], &opaque(&[0; 8193])].concat();
    assert_eq!(reply(&mut client.0, &call_of(2, 9, NFS, 8, &write))[5..], [4]);
    for (backend, bytes) in [(Backend::Memory, 2 << 30), (Backend::Null, 1 << 60)] {
        let mut client = Client::new(backend);
        let space = client.nfs(17, &[&client.1.clone()]);
        assert_eq!((space[1], u64::from(space[2]) * u64::from(space[3])), (8192, bytes));
    }
}

#[test]
fn a_listing_in_pieces_has_every_name_once() {
    let mut client = Client::new(Backend::Memory);
    let names: Vec<_> = (1..200).map(|len| "n".repeat(len)).collect();
    names.iter().for_each(|name| _ = client.create(name));
    let root = client.1.clone();
    for count in [224, 1000, u32::MAX] {
        let (mut listed, mut cookie, mut eof) = (Vec::new(), 0, false);
        while !eof {
            let results = client.nfs(16, &[&root, &[cookie, count]]);
            assert!(results[0] == 0 && 4 * (results.len() as u32 - 1) <= count.min(8192));
            let mut rest = &results[1..];
            while let [1, _id, len, tail @ ..] = rest {
                let (name, tail) = tail.split_at(len.div_ceil(4) as usize);
                listed.push(String::from_utf8(to_bytes(name)[..*len as usize].to_vec()).unwrap());
                (cookie, rest) = (tail[0], &tail[1..]);
            }
            eof = rest == [0, 1];
        }
        assert_eq!(listed[2..], names);
    }
    assert_eq!(client.nfs(16, &[&root, &[0, 27]]), [5]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn garbage_gets_a_refusal_or_a_status_of_version_2(calls in vec(
        (0..19u32, any::<bool>(), 0..400usize,
         vec(prop_oneof![8 => 0..3u32, 3 => Just(UNSET), 2 => any::<u32>()], 0..20)),
        1..60,
    )) {
        const STATUSES: [u32; 18] = [0, 1, 2, 5, 6, 13, 17, 19, 20, 21, 27, 28, 30, 63, 66, 69, 70, 99];
        for backend in [Backend::Memory, Backend::Null] {
            let mut client = Client::new(backend);
            let file = client.create("a");
            for (procedure, on_file, keep, rest) in &calls {
                let handle = if *on_file { &file } else { &client.1 };
                let mut call = call_of(2, 9, NFS, *procedure, &[&handle[..], rest].concat());
                call.truncate(8 + keep);
                let reply = reply(&mut client.0, &call);
                prop_assert_eq!(&reply[..2], [9, 1]);
                prop_assert!(reply.get(6).is_none_or(|status| STATUSES.contains(status)));
            }
        }
    }
}
