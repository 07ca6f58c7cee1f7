//! Byte-range locks, with sessions.

use std::time::Duration;

use nfsload_server::Config;

use crate::client::{BODY, Client, MDS};

const SHARED: u32 = 1;
const EXCLUSIVE: u32 = 2;

/// For an owner that is new to the file.
fn lock(kind: u32, [offset, length]: [u32; 2], open: &[u32], owner: u32) -> Vec<u32> {
    [&[12, kind, 0, 0, offset, 0, length, 1, 0], open, &[0, 0, 0, 4, owner]].concat()
}

#[test]
fn locks_conflict_between_owners_and_between_clients_until_they_end() {
    let mut first = Client::of(&Config::default());
    let mut second = Client::join_at(first.server.clone(), MDS, [1, 1]);
    let ((file, open), (_, other)) = (first.open(b"a", 3).unwrap(), second.open(b"a", 1).unwrap());
    let held = first.on(&file, &[&lock(EXCLUSIVE, [10, 20], &open, 7)]).unwrap();
    let denial = [&[0, 10, 0, 20, EXCLUSIVE], &first.id[..], &[4, 7]].concat();
    let results = second.next(&[&file, &lock(SHARED, [29, 5], &other, 7)]);
    assert_eq!((results[0], &results[BODY..]), (10_010, &denial[..]));
    assert_eq!(first.on(&file, &[&lock(SHARED, [0, 11], &open, 8)]), Err(10_010));
    assert_eq!(second.on(&file, &[&lock(EXCLUSIVE, [0, 5], &other, 7)]), Err(10_038));
    assert_eq!(second.on(&file, &[&lock(SHARED, [0, 0], &other, 7)]), Err(22));

    first.on(&file, &[&[14, EXCLUSIVE, 0], &held, &[0, 15, 0, 5]]).unwrap();
    second.on(&file, &[&lock(SHARED, [15, 5], &other, 7)]).unwrap();
    first.on(&file, &[&lock(SHARED, [15, 5], &open, 8)]).unwrap();
    assert_eq!(first.server.locked_ranges(), 4);

    second.server.set_clock(Duration::from_secs(60));
    let test = [13, SHARED, 0, 0, !0, !0, 0, 0, 4, 7];
    assert_eq!(second.on(&file, &[&test]), Err(10_010));
    second.server.set_clock(Duration::from_secs(120));
    assert_eq!(second.on(&file, &[&test]), Ok(vec![]), "the other's lease has run out");
}

#[test]
fn a_file_closes_only_once_its_locks_are_gone() {
    let mut client = Client::of(&Config::default());
    let (file, open) = client.open(b"a", 3).unwrap();
    let held = client.on(&file, &[&lock(EXCLUSIVE, [0, 9], &open, 7)]).unwrap();
    assert_eq!(client.write(&file, &held), 0);
    assert_eq!(client.on(&file, &[&[4, 0], &open]), Err(10_037));
    assert_eq!(client.on(&file, &[&[45], &held]), Err(10_037));
    let free = client.on(&file, &[&[14, EXCLUSIVE, 0], &held, &[0, 0, !0, !0]]).unwrap();
    client.on(&file, &[&[4, 0], &open]).unwrap();
    assert_eq!((client.write(&file, &free), client.server.state_counts().opens), (10_025, 0));
}
