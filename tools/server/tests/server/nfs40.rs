//! Client IDs and owners' sequence numbers, by the numbers of RFC 7530.

use std::time::Duration;

use nfsload_server::{Backend, Config, Options, Responder};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::client::{GETFH, ROOT, compound_of};
use crate::{config, opaque};

/// Where the results of the operation after a PUTFH start.
const BODY: usize = 3 + 2 + 2;
const CONFIRM: u32 = 2;

struct Client {
    server: Responder,
    id: Vec<u32>,
}

impl Client {
    fn of(backend: Backend) -> Self {
        let mut server = Responder::new(&config(backend));
        server.set_clock(Duration::ZERO);
        let granted = compound_of(0, &mut server, &[&[35, 0, 1, 4, 5, 0, 0, 0, 0]]).split_off(5);
        let mut client = Self { server, id: granted[..2].into() };
        assert_eq!(client.run(&[&[&[36], &granted[..]].concat()])[0], 0);
        client
    }

    fn run(&mut self, operations: &[&[u32]]) -> Vec<u32> {
        compound_of(0, &mut self.server, operations)
    }

    fn on(&mut self, file: &[u32], operation: &[&[u32]]) -> Result<Vec<u32>, u32> {
        let mut results = self.run(&[file, &operation.concat()]);
        if results[0] == 0 { Ok(results.split_off(BODY)) } else { Err(results[0]) }
    }

    /// Makes a file that must not exist. Returns a PUTFH of it, its stateid and OPEN's flags.
    fn create(&mut self, sequence: u32, name: &[u8]) -> Result<(Vec<u32>, Vec<u32>, u32), u32> {
        let open =
            [&[18, sequence, 3, 0], &self.id[..], &[0, 1, 1, 0, 0, 0], &opaque(name)].concat();
        match self.run(&[ROOT, &open, GETFH]) {
            it if it[0] != 0 => Err(it[0]),
            it => Ok(([&[22], &it[it.len() - 9..]].concat(), it[BODY..][..4].into(), it[BODY + 9])),
        }
    }

    /// The owner's next number is 2.
    fn confirmed(&mut self) -> (Vec<u32>, Vec<u32>) {
        let (file, state, _) = self.create(0, b"a").unwrap();
        let state = self.on(&file, &[&[20], &state, &[1]]).unwrap();
        (file, state)
    }

    fn read(&mut self, file: &[u32], state: &[u32]) -> Result<(), u32> {
        self.on(file, &[&[25], state, &[0, 0, 4]]).map(drop)
    }

    fn renew(&mut self) -> u32 {
        self.run(&[&[30, self.id[0], self.id[1]]])[0]
    }
}

#[test]
fn an_owner_is_confirmed_once_and_then_each_call_runs_once_and_in_order() {
    let mut client = Client::of(Backend::Memory);
    let (file, first, flags) = client.create(7, b"a").unwrap();
    assert_eq!((flags & CONFIRM, client.read(&file, &first)), (CONFIRM, Err(10_025)));
    assert_eq!(client.on(&file, &[&[20], &first, &[9]]), Err(10_026));
    let state = client.on(&file, &[&[20], &first, &[8]]).unwrap();
    assert_eq!([&first, &state].map(|it| client.read(&file, it)), [Err(10_024), Ok(())]);

    let other = client.create(9, b"b").unwrap();
    assert_eq!((other.2 & CONFIRM, client.create(9, b"b")), (0, Ok(other)), "from the cache");
    assert_eq!([9, 11].map(|number| client.create(number, b"c")), [Err(10_026), Err(10_026)]);
    assert_eq!(client.create(10, b"b"), Err(17), "which uses up its number");
    let closes = [11, 11, 12].map(|number| client.on(&file, &[&[4, number], &state]).map(drop));
    assert_eq!(closes, [Ok(()), Ok(()), Err(10_025)]);
    assert!(client.create(12, b"c").is_ok(), "BAD_STATEID uses up none");
}

#[test]
fn an_open_that_was_never_confirmed_gives_way_to_the_next() {
    let mut client = Client::of(Backend::Memory);
    client.create(7, b"a").unwrap();
    assert_eq!(client.create(50, b"b").unwrap().2 & CONFIRM, CONFIRM);
    assert_eq!(client.server.state_counts().opens, 1);
}

#[test]
fn a_lock_owner_has_its_own_numbers_and_is_released_when_it_holds_nothing() {
    let mut client = Client::of(Backend::Memory);
    let ((file, open), id) = (client.confirmed(), client.id.clone());
    let lock = |number| [&[12, 2, 0, 0, 0, 0, 9, 1, number], &open[..], &[40], &id, &[0]].concat();
    let held = client.on(&file, &[&lock(2)]).unwrap();
    assert_eq!([2, 3].map(|it| client.on(&file, &[&lock(it)])), [Ok(held.clone()), Err(10_026)]);
    let release: [&[u32]; 3] = [&[39], &id, &[0]];
    assert_eq!(client.on(&file, &release), Err(10_037));
    let mut unlock = |number| client.on(&file, &[&[14, 2, number], &held, &[0, 0, 0, 9]]);
    assert_eq!(unlock(42), Err(10_026));
    let free = unlock(41).unwrap();
    assert_eq!(client.on(&file, &release), Ok(vec![]));
    assert_eq!(client.read(&file, &free), Err(10_025));
}

#[test]
fn a_lease_that_ran_out_is_told_from_a_restart() {
    let mut client = Client::of(Backend::Memory);
    let (file, state) = client.confirmed();
    for seconds in [89, 178] {
        client.server.set_clock(Duration::from_secs(seconds));
        assert_eq!(client.read(&file, &state), Ok(()), "I/O renews the lease");
    }
    client.server.set_clock(Duration::from_secs(178 + 90));
    assert_eq!((client.renew(), client.read(&file, &state)), (10_011, Err(10_011)));
    client.server.restart();
    assert_eq!((client.renew(), client.read(&file, &state)), (10_022, Err(10_023)));
}

#[test]
fn what_came_with_later_minor_versions_is_refused() {
    let mut client = Client::of(Backend::Memory);
    let ((file, _), id) = (client.confirmed(), client.id.clone());
    assert_eq!(client.on(&file, &[&[18, 2, 3, 0], &id, &[0, 0, 4]]), Err(10_036), "CLAIM_FH");
    assert_eq!(client.on(&file, &[&[53]]), Err(10_044));
    assert_eq!(client.on(&file, &[&[36], &id, &[0, 0]]), Err(10_022));
}

#[test]
fn only_the_chosen_minor_versions_are_served() {
    let mut options = Options::default();
    options.minor_versions = vec![0, 2];
    let server = &mut Responder::with_options(&Config::default(), &options).unwrap();
    assert_eq!(
        [0, 1, 2, 3].map(|minor| compound_of(minor, server, &[])[0]),
        [0, 10_021, 0, 10_021]
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn garbage_around_a_real_stateid_gets_a_reply_and_no_panic(calls in vec(
        (3..41u32, vec(0..4u32, 0..9), vec(prop_oneof![8 => 0..3u32, 1 => Just(u32::MAX)], 0..16)),
        1..60,
    )) {
        for backend in [Backend::Memory, Backend::Null] {
            let mut client = Client::of(backend);
            let (file, state) = client.confirmed();
            for (number, before, after) in &calls {
                let results = client.run(&[&file, &[&[*number], &before[..], &state, after].concat()]);
                prop_assert_eq!((results[2], results[0]), (2, results[BODY - 1]));
            }
        }
    }
}
