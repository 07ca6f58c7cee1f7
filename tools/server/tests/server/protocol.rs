use nfsload_rpc::fs::Op;
use nfsload_server::{Backend, Responder};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{MOUNT, NFS, SLASH, call, config, reply, to_bytes};

pub(crate) fn results(
    responder: &mut Responder,
    program: u32,
    procedure: u32,
    args: &[u32],
) -> Vec<u32> {
    let mut reply = reply(responder, &call(9, program, procedure, args));
    assert_eq!(reply[..6], [9, 1, 0, 0, 0, 0]);
    reply.split_off(6)
}

/// A responder and its root's handle, with the length in front.
pub(crate) fn mounted(backend: Backend) -> (Responder, Vec<u32>) {
    let mut responder = Responder::new(&config(backend));
    let root = results(&mut responder, MOUNT, 1, &SLASH)[1..10].to_vec();
    (responder, root)
}

#[test]
fn calls_that_cannot_run_get_the_errors_of_rfc_5531() {
    let mut responder = Responder::new(&config(Backend::Null));
    for (call, expected) in [
        (&[3, NFS, 3, 0, 0, 0, 0, 0][..], &[1, 0, 2, 2][..]),
        (&[2, NFS, 3, 0, 6, 0, 0, 0], &[1, 1, 1]),
        (&[2, NFS, 3, 0, 1, 0, 0, 0], &[1, 1, 1]),
        (&[2, 100_000, 2, 0, 0, 0, 0, 0], &[0, 0, 0, 1]),
        (&[2, NFS, 9, 0, 0, 0, 0, 0], &[0, 0, 0, 2, 2, 4]),
        (&[2, MOUNT, 4, 0, 0, 0, 0, 0], &[0, 0, 0, 2, 1, 3]),
        (&[2, NFS, 2, 18, 0, 0, 0, 0], &[0, 0, 0, 3]),
        (&[2, NFS, 2, 1, 0, 0, 0, 0, 7], &[0, 0, 0, 4]),
        (&[2, MOUNT, 1, 7, 0, 0, 0, 0], &[0, 0, 0, 3]),
        (&[2, NFS, 3, 22, 0, 0, 0, 0], &[0, 0, 0, 3]),
        (&[2, MOUNT, 3, 6, 0, 0, 0, 0], &[0, 0, 0, 3]),
        (&[2, NFS, 3, 1, 0, 0, 0, 0, 32], &[0, 0, 0, 4]),
    ] {
        let reply = reply(&mut responder, &to_bytes(&[&[9, 0], call].concat()));
        assert_eq!(reply, [&[9, 1], expected].concat());
    }
    assert!(!responder.answer(&to_bytes(&[9, 1]), &mut Vec::new()));
}

#[test]
fn mounts_are_listed_until_they_are_undone() {
    let (mut responder, _) = mounted(Backend::Memory);
    let mut mount = |procedure, args: &[u32]| results(&mut responder, MOUNT, procedure, args);
    assert_eq!(mount(5, &[]), [1, SLASH[0], SLASH[1], 0, 0]);
    assert_eq!(mount(1, &[2, 0x2f78_0000]), [2]);
    for undo in [3, 4] {
        mount(1, &SLASH);
        assert!(mount(2, &[]).ends_with(&[SLASH[0], SLASH[1], 0]));
        mount(undo, &SLASH);
        assert_eq!(mount(2, &[]), [0]);
    }
}

/// Each procedure's arguments after the first handle, and the words in its results by RFC 1813.
#[rustfmt::skip]
const SHAPES: [(Op, &[u32], usize, usize); 21] = [
    // (procedure, arguments, words on success from null, words on failure without attributes)
    (Op::Getattr, &[], 22, 1), (Op::Setattr, &[0; 7], 30, 3), (Op::Lookup, &[0], 54, 2),
    (Op::Access, &[1], 24, 2), (Op::Readlink, &[], 26, 2), (Op::Read, &[0, 0, 5], 28, 2),
    (Op::Write, &[0, 0, 3, 1, 3, 0], 34, 3), (Op::Create, &[0; 8], 62, 3),
    (Op::Mkdir, &[0; 7], 62, 3), (Op::Symlink, &[0; 8], 62, 3),
    (Op::Mknod, &[0, 7, 0, 0, 0, 0, 0, 0], 62, 3), (Op::Remove, &[0], 30, 3),
    (Op::Rmdir, &[0], 30, 3), (Op::Rename, &[0; 3], 59, 5), (Op::Link, &[0; 2], 52, 4),
    (Op::Readdir, &[0, 0, 0, 0, 8192], 27 + 30 * 8, 2),
    (Op::Readdirplus, &[0, 0, 0, 0, 8192, 8192], 27 + 30 * 40, 2),
    (Op::Fsstat, &[], 36, 2), (Op::Fsinfo, &[], 35, 2), (Op::Pathconf, &[], 29, 2),
    (Op::Commit, &[0; 3], 32, 3),
];

#[test]
fn every_procedure_has_results_of_the_right_size() {
    let (mut null, foreign) = mounted(Backend::Null);
    let (mut memory, _) = mounted(Backend::Memory);
    for (op, rest, success_words, failure_words) in SHAPES {
        let arguments = [&foreign, rest].concat();
        let success = results(&mut null, NFS, op as u32, &arguments);
        assert_eq!((success[0], success.len()), (0, success_words), "{op}");
        let failure = results(&mut memory, NFS, op as u32, &arguments);
        assert_eq!((failure[0], failure.len()), (70, failure_words), "{op}");
    }
}

#[test]
fn null_echoes_counts_and_each_start_has_its_own_verifier() {
    let [mut first, mut second] = [(); 2].map(|()| mounted(Backend::Null).0);
    assert_eq!(results(&mut first, NFS, 6, &[0, 0, 0, 5])[23..26], [5, 0, 5]);
    let write = |responder| results(responder, NFS, 7, &[0, 0, 0, 3, 1, 3, 0]).split_off(30);
    let (first, second) = (write(&mut first), write(&mut second));
    assert_eq!(first[..2], [3, 1]);
    assert_ne!(first[2..], second[2..]);
}

#[test]
fn listings_fit_the_count() {
    let (mut null, _) = mounted(Backend::Null);
    for count in (300..5000).step_by(4) {
        let len =
            4 * (results(&mut null, NFS, 17, &[0, 0, 0, 0, 0, count, count]).len() - 1) as u32;
        assert!(len <= count && len + 160 > count, "{len} bytes for {count}");
    }
    let (mut memory, root) = mounted(Backend::Memory);
    let mut list =
        |count| results(&mut memory, NFS, 16, &[&root[..], &[0, 0, 0, 0, count]].concat());
    assert_eq!(list(131)[0], 10005);
    assert_eq!([132, 160].map(|count| list(count).pop()), [Some(0), Some(1)]);
}

#[test]
fn setattr_obeys_its_guard() {
    let (mut memory, root) = mounted(Backend::Memory);
    let changed = results(&mut memory, NFS, 1, &root).split_off(20);
    let arguments = [&root[..], &[1, 0o700, 0, 0, 0, 0, 0, 1], &changed].concat();
    assert_eq!([(); 2].map(|()| results(&mut memory, NFS, 2, &arguments)[0]), [0, 10002]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn garbage_gets_a_reply_and_no_panic(calls in vec(
        (0..23u32, any::<bool>(), 0..400usize,
         vec(prop_oneof![8 => 0..3u32, 1 => 0..9u32, 1 => Just(u32::MAX), 1 => any::<u32>()], 0..16)),
        1..60,
    )) {
        for backend in [Backend::Memory, Backend::Null] {
            let (mut responder, root) = mounted(backend);
            let create = [&root[..], &[1, 0x6100_0000], &[0; 7]].concat();
            let file = results(&mut responder, NFS, 8, &create)[2..11].to_vec();
            for (procedure, on_file, keep, rest) in &calls {
                let handle = if *on_file { &file } else { &root };
                let mut call = call(9, NFS, *procedure, &[&handle[..], rest].concat());
                call.truncate(8 + keep);
                prop_assert_eq!(&reply(&mut responder, &call)[..2], [9, 1]);
            }
        }
    }
}
