//! Sessions, state and leases, by the numbers of RFC 8881.

use std::time::Duration;

use nfsload_server::{Backend, Config, LayoutType, Options, Pnfs, StateCounts};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::client::{BODY, Client, GETFH, ROOT, THIRD, compound, create_session};
use crate::{NFS, call_of, config, opaque, reply};

fn mkdir(name: &[u8]) -> Vec<u32> {
    [&[6, 2], &opaque(name)[..], &[0, 0]].concat()
}

#[test]
fn a_slot_runs_each_call_once_and_in_order() {
    let mut client = Client::of(&nfsload_server::Config { slots: 64, ..config(Backend::Memory) });
    let made = client.at([1, 63, 1], &[ROOT, &mkdir(b"a")]);
    assert_eq!((made[0], &made[9..13]), (0, &[1, 63, 63, 63][..]));
    assert_eq!(client.at([1, 63, 1], &[ROOT, &mkdir(b"a")]), made, "from the cache");
    assert_eq!(client.at([2, 63, 0], &[ROOT, &mkdir(b"a")])[0], 17);
    assert_eq!(client.at([2, 63, 0], &[ROOT, &mkdir(b"b")])[14..], [24, 10_068]);
    for (place, status) in [([4, 63, 0], 10_063), ([0, 5, 0], 10_063), ([1, 64, 0], 10_053)] {
        assert_eq!(client.at(place, &[ROOT]), [status, 0, 1, 53, status]);
    }
    assert_eq!(client.at([3, 63, 0], &[ROOT; 8])[0], 10_070);
    assert_eq!(client.at([3, 63, 0], &[ROOT, &mkdir(&[b'a'; 4096])])[0], 10_065);
    let every_attribute: &[u32] = &[9, 2, u32::MAX, u32::MAX];
    assert_eq!(client.at([3, 63, 1], &[ROOT, every_attribute, every_attribute])[0], 10_067);
}

#[test]
fn what_is_out_of_place_or_not_served_is_refused() {
    let mut client = Client::of(&config(Backend::Memory));
    assert_eq!(compound(&mut client.server, &[ROOT])[0], 10_071);
    assert_eq!(compound(&mut client.server, &[&[57, 0, 0], ROOT])[0], 10_081);
    assert_eq!(reply(&mut client.server, &call_of(4, 9, NFS, 1, &[0, 3, 0]))[6..], [10_021, 0, 0]);
    for (operation, result) in [
        (&[19][..], &[19, 10_004][..]),
        (&[30, 0, 0], &[30, 10_004]),
        (&[68], &[10_044, 10_044]),
        (&[99], &[10_044, 10_044]),
        (&[53], &[53, 10_064]),
        (&[58, 0], &[58, 10_054]),
        (&[15, 1, 0x2e00_0000], &[15, 10_041]),
        (&[16], &[16, 2]),
        (&[34, 0, 0, 0, 0, 1, 1 << 12, 0], &[34, 10_032, 0]),
        (&[9], &[9, 10_036]),
    ] {
        assert_eq!(client.next(&[ROOT, operation])[THIRD..], *result);
    }
}

#[test]
fn stateids_are_checked_and_a_client_ends_only_when_it_holds_nothing() {
    let mut client = Client::of(&config(Backend::Memory));
    let [(file, first), (other, _)] = [b"a", b"b"].map(|name| client.open(name, 1).unwrap());
    assert_eq!([&first[..], &[0; 4]].map(|state| client.write(&file, state)), [10_038, 0]);
    let (_, second) = client.open(b"a", 3).unwrap();
    let latest = [&[0], &second[1..]].concat();
    assert_eq!([&first, &second, &latest].map(|state| client.write(&file, state)), [10_024, 0, 0]);
    assert_eq!(client.write(&other, &second), 10_025);
    let read = [&[25], &latest[..], &[0, 1, 9]].concat();
    let results = client.next(&[&file, &read, GETFH]);
    assert_eq!(results[BODY..][..4], [1, 3, u32::from_be_bytes(*b"ata\0"), 10]);
    let return_delegation = [&[8], &second[..]].concat();
    assert_eq!(client.next(&[&file, &return_delegation])[0], 10_025, "it is an open's");
    let close = [&[4, 0], &second[..]].concat();
    assert_eq!([(); 2].map(|()| client.next(&[&file, &close])[0]), [0, 10_025]);

    let Client { mut server, id, session, .. } = client;
    assert_eq!(compound(&mut server, &[&[&[44], &session[..]].concat()])[0], 0);
    let destroy = [&[57], &id[..]].concat();
    assert_eq!(compound(&mut server, &[&destroy])[0], 10_074);
    server.revoke_stateids();
    assert_eq!([(); 2].map(|()| compound(&mut server, &[&destroy])[0]), [0, 10_022]);
}

#[test]
fn state_ends_with_its_lease_or_when_its_owner_starts_afresh() {
    let mut client = Client::of(&Config { grants_delegations: true, ..Config::default() });
    client.open(b"a", 3).unwrap();
    let repeated = compound(&mut client.server, &[&create_session(&client.id, 1)]);
    assert_eq!(repeated[5..9], client.session);
    assert_eq!(compound(&mut client.server, &[&create_session(&client.id, 3)])[0], 10_063);
    let held = StateCounts { clients: 1, sessions: 1, opens: 1, delegations: 1, revoked: 0 };
    for seconds in [89, 178] {
        client.server.set_clock(Duration::from_secs(seconds));
        assert_eq!((client.next(&[])[0], client.server.state_counts()), (0, held));
    }
    let mut afresh = Client::join(client.server.clone(), 2);
    assert_eq!(client.next(&[])[0], 10_052);
    assert_eq!(afresh.server.state_counts(), StateCounts { opens: 0, delegations: 0, ..held });
    afresh.server.set_clock(Duration::from_secs(178 + 90));
    assert_eq!(
        (afresh.next(&[])[0], afresh.server.state_counts()),
        (10_052, StateCounts::default())
    );
}

#[test]
fn no_file_opens_in_the_grace_period() {
    let grace_time = Duration::from_secs(5);
    let mut client = Client::of(&Config { grace_time, ..Config::default() });
    assert_eq!((client.open(b"a", 3), client.next(&[ROOT, GETFH])[0]), (Err(10_013), 0));
    client.server.set_clock(grace_time);
    assert!(client.open(b"a", 3).is_ok());
}

#[test]
fn null_echoes_the_place_and_the_counts() {
    let mut client = Client::of(&Config { slots: 7, ..config(Backend::Null) });
    let results = client.at([77, 5, 0], &[&[22, 0], &[25, 1, 2, 3, 4, 0, 0, 5]]);
    assert_eq!(results[5..13], [&client.session[..], &[77, 5, 6, 6]].concat());
    assert_eq!(results[BODY..], [0, 5, 0, 0]);
    let write = [&[38, 0, 0, 0, 0, 0, 0, 1], &opaque(b"abc")[..]].concat();
    let results = client.next(&[ROOT, &write, &[9, 1, 2]]);
    assert_eq!((&results[BODY..][..2], results.last()), (&[3, 1][..], Some(&1)));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn garbage_gets_a_reply_and_no_panic(calls in vec(
        (0..78u32, any::<bool>(),
         vec(prop_oneof![8 => 0..3u32, 1 => 0..9u32, 1 => Just(u32::MAX), 1 => any::<u32>()], 0..24)),
        1..60,
    )) {
        for (backend, minor_version) in [(Backend::Memory, 1), (Backend::Memory, 2), (Backend::Null, 2)] {
            let mut client = Client::with(&config(backend), &Options::from(Pnfs::new(LayoutType::FlexFiles)));
            client.minor_version = minor_version;
            let (file, _) = client.open(b"a", 3).unwrap();
            for (number, on_file, rest) in &calls {
                let start = if *on_file { &file } else { ROOT };
                let results = client.next(&[start, &[32], &[&[*number], &rest[..]].concat()]);
                prop_assert_eq!((results[2], results[0]), (4, results[BODY + 1]));
            }
        }
    }
}
