//! Holes, copies and extended attributes, by the numbers of RFC 7862 and RFC 8276.

use nfsload_server::{Backend, Config};

use crate::client::{BODY, Client};
use crate::{config, opaque};

const DATA: u32 = u32::from_be_bytes(*b"data");
const ANONYMOUS: &[u32] = &[0; 4];

/// With a PUTFH of a file that has a hole of two pages, and then four bytes.
fn sparse(config: &Config) -> (Client, Vec<u32>) {
    let mut client = Client::of(config);
    client.minor_version = 2;
    let (file, _) = client.open(b"a", 3).unwrap();
    client.on(&file, &[&[38], ANONYMOUS, &[0, 8192, 2, 4, DATA]]).unwrap();
    (client, file)
}

#[test]
fn holes_show_in_reads_and_seeks_and_can_be_filled_and_made() {
    let (mut client, file) = sparse(&Config { memory_limit_bytes: 1 << 20, ..Config::default() });
    let mut run = |number, rest: &[u32]| client.on(&file, &[&[number], ANONYMOUS, rest]);
    assert_eq!(run(68, &[0, 92, 9000]), Ok(vec![1, 2, 1, 0, 92, 0, 8100, 0, 0, 8192, 4, DATA]));
    assert_eq!(run(69, &[0, 5, 0]), Ok(vec![0, 0, 8192]));
    assert_eq!(run(69, &[0, 8192, 1]), Ok(vec![1, 0, 8196]));
    assert_eq!(run(69, &[0, 8196, 1]), Err(6));
    assert_eq!(run(59, &[0, 0, 1 << 20, 0]), Err(28));
    run(59, &[0, 0, 0, 9000]).unwrap();
    assert_eq!(run(69, &[0, 0, 1]), Ok(vec![1, 0, 9000]));
    run(62, &[0, 100, 0, 8094]).unwrap();
    assert_eq!(run(69, &[0, 0, 1]), Ok(vec![0, 0, 4096]));
    assert_eq!(run(25, &[0, 8192, 4]), Ok(vec![0, 4, DATA & 0xffff]));
}

#[test]
fn a_copy_and_a_clone_keep_the_holes_and_stay_within_their_source() {
    let (mut client, source) = sparse(&Config::default());
    let (target, open) = client.open(b"b", 3).unwrap();
    assert_eq!(client.write(&target, &open), 0);
    let mut run = |number, target: &[u32], rest: &[u32]| {
        client.next(&[&source, &[32], target, &[&[number], ANONYMOUS, ANONYMOUS, rest].concat()])
    };
    assert_eq!(run(60, &target, &[0, 8192, 0, 0, 0, 5, 1, 1, 0])[0], 22, "beyond the end");
    assert_eq!(run(60, &source, &[0, 0, 0, 9000, 0, 4, 1, 1, 0])[0], 22, "the same file");
    assert_eq!(run(71, &target, &[0, 1, 0, 0, 0, 0])[0], 22, "not aligned");
    assert_eq!(run(71, &source, &[0, 0, 0, 4096, 0, 0])[0], 22, "overlapping");
    assert_eq!(run(71, &target, &[0; 6])[0], 0);
    assert_eq!(run(60, &target, &[0, 8192, 0, 8196, 0, 0, 1, 1, 0])[BODY + 4..][..4], [0, 0, 4, 2]);
    let all = client.on(&target, &[&[68], ANONYMOUS, &[0, 0, 9000]]);
    assert_eq!(all, Ok(vec![1, 2, 1, 0, 0, 0, 8192, 0, 0, 8192, 8, DATA, DATA]));
}

#[test]
fn extended_attributes_are_set_listed_and_removed() {
    let (mut client, file) = sparse(&Config::default());
    let supported: &[u32] = &[9, 3, 0, 0, 1 << 18];
    assert_eq!(client.on(&file, &[supported]), Ok(vec![3, 0, 0, 1 << 18, 4, 1]));
    let (a, b) = (opaque(b"a"), opaque(b"b"));
    let mut set = |how, key: &[u32]| client.on(&file, &[&[73, how], key, &[4, DATA]]).map(drop);
    assert_eq!(
        [set(2, &a), set(1, &a), set(1, &a), set(0, &b)],
        [Err(10_095), Ok(()), Err(17), Ok(())]
    );
    assert_eq!(client.on(&file, &[&[72], &a]), Ok(vec![4, DATA]));
    assert_eq!(client.on(&file, &[&[74, 0, 0, 23]]), Err(10_005));
    assert_eq!(client.on(&file, &[&[74, 0, 0, 24]]), Ok(vec![0, 1, 1, 1, a[1], 0]));
    assert_eq!(client.on(&file, &[&[74, 0, 1, 99]]), Ok(vec![0, 2, 1, 1, b[1], 1]));
    client.on(&file, &[&[75], &a]).unwrap();
    assert_eq!([72, 75].map(|it| client.on(&file, &[&[it], &a])), [Err(10_095), Err(10_095)]);
    client.minor_version = 1;
    assert_eq!(client.on(&file, &[supported]), Ok(vec![0, 0]));
}

#[test]
fn null_has_data_everywhere() {
    let (mut client, file) = sparse(&config(Backend::Null));
    let read = client.on(&file, &[&[68], ANONYMOUS, &[0, 7, 5]]);
    assert_eq!(read, Ok(vec![0, 1, 0, 0, 7, 5, 0, 0]));
    assert_eq!(client.on(&file, &[&[69], ANONYMOUS, &[0, 7, 0]]), Ok(vec![0, 0, 7]));
}
