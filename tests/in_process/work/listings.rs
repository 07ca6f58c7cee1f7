//! Listings, against a server that writes its own pages.

use std::time::Duration;

use nfsload_engine::TrialStats;
use nfsload_rpc::Version;
use nfsload_rpc::fs::Op;
use nfsload_rpc::record::mark;
use nfsload_server::{Backend, Responder};
use nfsload_tests::simulation::{Outbox, Peer, Setup, Simulation, Steady};

use super::wire::{Call, long, set_word, word};
use super::{assert_no_call_failed, ok_calls};

const BAD_COOKIE: u32 = 10_003;
const VERSIONS: [(Version, Op); 5] = [
    (Version::V2, Op::Readdir),
    (Version::V3, Op::Readdir),
    (Version::V3, Op::Readdirplus),
    (Version::V41, Op::Readdir),
    (Version::V41, Op::Readdirplus),
];

/// Every directory has `entries` names, whose cookies count from 1.
struct Lister {
    server: Steady,
    entries: u64,
    page_entries: u64,
    /// The directories change after each so many pages, and with them the verifier.
    changes_every: u64,
    /// Answers each call with the first page.
    ignores_cookies: bool,
    cookies: Vec<u64>,
    ends: u64,
    bad_cookies: u64,
}

impl Lister {
    fn of(entries: u64, page_entries: u64) -> Self {
        let (server, cookies) = (Steady::new(Backend::Memory), Vec::new());
        let (changes_every, ignores_cookies) = (u64::MAX, false);
        Self {
            server,
            entries,
            page_entries,
            changes_every,
            ignores_cookies,
            cookies,
            ends: 0,
            bad_cookies: 0,
        }
    }

    fn page(&mut self, call: &Call, cookie: u64, verifier: u64) -> Vec<u32> {
        let now = 0x0102_0304_0506_0708 + self.cookies.len() as u64 / self.changes_every;
        self.cookies.push(cookie);
        if call.version > 2 && cookie != 0 && verifier != now {
            self.bad_cookies += 1;
            return if call.version == 3 { vec![BAD_COOKIE, 0] } else { vec![BAD_COOKIE] };
        }
        let verifier = [(now >> 32) as u32, now as u32];
        let mut words = [&[0][..], &[0, 0], &[0]][call.version as usize - 2].to_vec();
        words.extend(verifier.iter().filter(|_| call.version > 2));
        let first = if self.ignores_cookies { 0 } else { cookie };
        let last = self.entries.min(first + self.page_entries);
        for cookie in first as u32 + 1..=last as u32 {
            let name = u32::from_be_bytes(*b"name");
            words.extend(match (call.version, call.number) {
                (2, _) => vec![1, 7, 4, name, cookie],
                (3, 16) => vec![1, 0, 7, 4, name, 0, cookie],
                (3, _) => vec![1, 0, 7, 4, name, 0, cookie, 0, 0],
                _ => vec![1, 0, cookie, 4, name, 0, 0],
            });
        }
        self.ends += u64::from(last == self.entries);
        words.extend([0, u32::from(last == self.entries)]);
        words
    }
}

impl Peer for Lister {
    fn receive(&mut self, bytes: &[u8], now_ns: u64, outbox: &mut Outbox) {
        let lists =
            |call: &Call| matches!((call.version, call.number), (2, 16) | (3, 16 | 17) | (4, 26));
        let Some(call) = Call::parse(bytes).filter(lists) else {
            return self.server.receive(bytes, now_ns, outbox);
        };
        let at = call.rest_at;
        let words = match call.version {
            2 => self.page(&call, word(bytes, at).into(), 0),
            _ => self.page(&call, long(bytes, at), long(bytes, at + 8)),
        };
        // The built-in server gives the header, and in version 4 the operations before READDIR.
        let (mut first_page, mut reply) = (bytes.to_vec(), Vec::new());
        first_page[at..][..if call.version == 2 { 4 } else { 16 }].fill(0);
        self.server.responder().answer(&first_page, &mut reply);
        set_word(&mut reply, 24, words[0]);
        reply.truncate(if call.version == 4 { 92 } else { 24 });
        reply.extend(words.iter().flat_map(|word| word.to_be_bytes()));
        // In two pieces, so that the client has to keep the page to read it.
        let record = [&mark(reply.len()).to_be_bytes()[..], &reply].concat();
        let (head, tail) = record.split_at(record.len() / 2);
        outbox.deliver(now_ns + 200_000, head);
        outbox.deliver(now_ns + 200_000, tail);
    }

    fn responder(&mut self) -> &mut Responder {
        self.server.responder()
    }
}

/// 300 listing calls, a quarter of the mix. A depth of 1 makes their order plain.
fn list(
    (version, op): (Version, Op),
    depth: usize,
    lister: Lister,
) -> (Simulation<Lister>, TrialStats) {
    let mut setup = Setup { version, depth, ..Setup::of("metadata") };
    setup.workload.mix = [(op, 1.0), (Op::Getattr, 3.0)].into();
    setup.workload.files.count = 40;
    let mut simulation = Simulation::new(&setup, lister);
    let rate = 4000.0 * depth as f64;
    let measured = simulation.measure_evenly(rate, Duration::from_secs_f64(1200.0 / rate));
    assert_no_call_failed(&measured);
    assert!(ok_calls(&measured, op).abs_diff(300) <= 2 && simulation.is_at_rest());
    (simulation, measured)
}

fn assert_repeats(cookies: &[u64], round: &[u64]) {
    assert!(cookies.iter().eq(round.iter().cycle().take(cookies.len())), "{cookies:?}");
}

#[test]
fn each_page_is_one_call_and_the_last_ends_the_listing() {
    for kind in VERSIONS {
        let (simulation, measured) = list(kind, 1, Lister::of(900, 200));
        assert_repeats(&simulation.peer().cookies, &[0, 200, 400, 600, 800]);
        assert_eq!(simulation.peer().cookies.len() as u64, ok_calls(&measured, kind.1));

        let (simulation, _) = list(kind, 16, Lister::of(900, 200));
        let lister = simulation.peer();
        let starts = lister.cookies.iter().filter(|&&cookie| cookie == 0).count() as u64;
        assert!(
            (55..=60).contains(&lister.ends) && starts <= lister.ends + 8,
            "{starts} {}",
            lister.ends
        );
        assert_eq!(lister.bad_cookies, 0);
    }
}

#[test]
fn a_directory_that_changes_is_read_again_and_no_call_fails() {
    for kind in &VERSIONS[1..] {
        let (simulation, _) = list(*kind, 1, Lister { changes_every: 13, ..Lister::of(50, 10) });
        let lister = simulation.peer();
        assert!(lister.bad_cookies > 10 && lister.ends > 40, "{}", lister.ends);
        let (simulation, _) = list(*kind, 1, Lister { changes_every: 1, ..Lister::of(50, 10) });
        assert_repeats(&simulation.peer().cookies, &[0, 10, 0, 10, 0, 10, 0]);
    }
}

#[test]
fn a_listing_without_end_is_left() {
    for kind in VERSIONS {
        // Its directories should have 20 entries, so it is left after 1,040.
        let (simulation, _) = list(kind, 1, Lister::of(u64::MAX, 200));
        assert_repeats(&simulation.peer().cookies, &[0, 200, 400, 600, 800, 1000]);
        let (simulation, _) = list(kind, 1, Lister { ignores_cookies: true, ..Lister::of(99, 9) });
        assert_repeats(&simulation.peer().cookies, &[0, 9]);
        let (simulation, _) = list(kind, 1, Lister::of(99, 0));
        assert_repeats(&simulation.peer().cookies, &[0]);
    }
}

#[test]
fn a_page_that_is_longer_than_was_asked_for_goes_on_from_what_was_kept() {
    for kind in VERSIONS {
        let (simulation, _) = list(kind, 1, Lister::of(1000, 900));
        let lister = simulation.peer();
        assert!(
            (200..900).contains(&lister.cookies[1]) && lister.ends > 70,
            "{:?}",
            lister.cookies
        );
    }
}
