//! Servers that lack something, or limit it, as those that users have do.

use std::collections::{HashMap, HashSet};

use nfsload_tests::proxy::nfs3::{NOTSUPP, Quirk};
use nfsload_tests::proxy::{Call, Rewriter};

use crate::NFSLOAD;
use crate::proxied::Rig;

const SHORT: &str = "--shards 1 --poll sleep --files 20 --warmup 0 --duration 500ms";
const INVAL: u32 = 22;
const MLINK: u32 = 31;
const DELAY: u32 = 10_008;
const STALE_CLIENTID: u32 = 10_022;
const CREATE_SESSION: u32 = 43;
const RECLAIM_COMPLETE: u32 = 58;

fn word(bytes: &[u8], at: usize) -> u32 {
    bytes.get(at..at + 4).map_or(0, |word| u32::from_be_bytes(word.try_into().unwrap()))
}

fn set_word(bytes: &mut [u8], at: usize, word: u32) {
    bytes[at..at + 4].copy_from_slice(&word.to_be_bytes());
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// The handle of this NFSv3 procedure, and the arguments after it.
fn on_file(call: &Call, procedure: u32) -> Option<(&[u8], &[u8])> {
    let is_wanted = (call.program, call.version, call.procedure) == (100_003, 3, procedure);
    is_wanted.then(|| call.arguments.split_at(4 + word(&call.arguments, 0) as usize))
}

fn behind(rewriter: impl Rewriter + 'static) -> Rig {
    let rig = Rig::new("auto", 0);
    rig.proxy.rewrite_with(rewriter);
    rig
}

#[test]
fn the_default_mix_goes_without_what_the_server_lacks() {
    let rig = Rig::new("auto", 0);
    rig.nfs3.quirks.set(&[(Quirk::Refuse("symlink", NOTSUPP), 1.0)]);
    let run = NFSLOAD.measure(&format!("run {} {SHORT}", rig.target));
    run.assert_valid();
    run.assert_no_call_failed();
    assert!(run.result["notes"].to_string().contains("goes without readlink"), "{run}");
    let mix = &run.result["config"]["workload"]["mix"];
    assert!(mix["readlink"].is_null() && mix["lookup"] == 27.0, "{mix}");
    assert_eq!(rig.proxy.count("readlink"), 0);
}

#[test]
fn a_chosen_mix_is_refused_before_any_data_is_made() {
    for (flags, procedure, named) in [
        ("--workload mixed", "symlink", ["READLINK", "SYMLINK", "--workload"]),
        ("--mix getattr=3,link=1", "link", ["LINK", "of --mix", "--mix getattr=75"]),
        ("--mix mknod=1", "mknod", ["MKNOD", "NOTSUPP", "--mix"]),
        ("--mix getattr=99,readdirplus=1", "readdirplus", ["READDIRPLUS", "NOTSUPP", "--mix"]),
    ] {
        let rig = Rig::new("auto", 0);
        rig.nfs3.quirks.set(&[(Quirk::Refuse(procedure, NOTSUPP), 1.0)]);
        NFSLOAD.output(&format!("run {} {SHORT} {flags}", rig.target)).assert_error(1, &named);
        assert!(rig.proxy.count("create") < 5, "{flags}");
        rig.assert_export_is_empty();
    }
}

/// A WRITE counts only once it is answered, so any that could have overtaken another is refused.
#[derive(Default)]
struct NoGaps(HashMap<Vec<u8>, u32>);

impl Rewriter for NoGaps {
    fn call(&mut self, call: &mut Call) -> Option<Vec<u8>> {
        let (file, rest) = on_file(call, 7)?;
        (word(rest, 4) > self.0.get(file).copied().unwrap_or(0)).then(|| words(&[INVAL, 0, 0]))
    }

    fn results(&mut self, call: &Call, _: &mut Vec<u8>) {
        if let Some((file, rest)) = on_file(call, 7) {
            let size = self.0.entry(file.into()).or_default();
            *size = (word(rest, 4) + word(rest, 8)).max(*size);
        }
    }
}

#[test]
fn files_grow_in_order_where_a_write_may_leave_no_gap() {
    let rig = behind(NoGaps::default());
    let run = NFSLOAD.measure(&format!("run {} {SHORT} --file-size 1M --verify", rig.target));
    run.assert_no_call_failed();
    assert!(run.count("ops/write/ok") > 20 && run.count("wrong_data") == 0, "{run}");
    assert!(run.result["notes"].to_string().contains("one WRITE at a time"), "{run}");
}

/// Allows a file four names.
#[derive(Default)]
struct FewLinks(HashMap<Vec<u8>, u32>);

impl Rewriter for FewLinks {
    fn call(&mut self, call: &mut Call) -> Option<Vec<u8>> {
        let links = self.0.entry(on_file(call, 15)?.0.into()).or_insert(1);
        *links += 1;
        (*links > 4).then(|| words(&[MLINK, 0, 0, 0]))
    }

    fn results(&mut self, call: &Call, results: &mut Vec<u8>) {
        if on_file(call, 20).is_some() {
            let link_max_at = results.len() - 24;
            set_word(results, link_max_at, 4);
        }
    }
}

#[test]
fn no_file_gets_more_links_than_link_max() {
    let rig = behind(FewLinks::default());
    let mut running = rig.start("--mix link=100");
    running.until("many LINKs", || rig.proxy.count("link") > 2000);
    let run = running.load.interrupt();
    run.assert_no_call_failed();
    assert!(run.count("upkeep_calls") > 100, "{run}");
}

#[test]
fn cleaning_ends_on_a_server_that_lists_and_removes_for_ever() {
    let rig = Rig::new("auto", 0);
    NFSLOAD.output(&format!("populate {} --files 2", rig.target)).assert_exit_code(0);
    /// Spares the first listing, which is the export's.
    struct Endless(u32);
    impl Rewriter for Endless {
        fn call(&mut self, call: &mut Call) -> Option<Vec<u8>> {
            if on_file(call, 12).is_some() {
                return Some(words(&[0, 0, 0]));
            }
            let (dir, _) = on_file(call, 17)?;
            let mut page = words(&[0, 0, 0, 0]);
            for _ in 0..40 {
                self.0 += 1;
                page.extend(words(&[1, 0, self.0, 8]));
                page.extend(format!("{:08x}", self.0).bytes());
                // Its cookie, the attributes of a regular file, and a handle.
                page.extend(
                    [words(&[0, self.0, 1, 1]), vec![0; 80], words(&[1]), dir.into()].concat(),
                );
            }
            Some([page, words(&[0, 0])].concat())
        }

        fn results(&mut self, _: &Call, _: &mut Vec<u8>) {}
    }
    rig.proxy.rewrite_with(Endless(0));
    let output = NFSLOAD.output(&format!("clean {}", rig.target));
    output.assert_exit_code(1);
    assert!(format!("{output}").contains("seems endless"), "{output}");
}

/// The number of a COMPOUND's first operation, which has no tag.
fn first_operation(call: &Call) -> Option<u32> {
    ((call.version, call.procedure) == (4, 1)).then(|| word(&call.arguments, 12))
}

/// Answers a client's second CREATE_SESSION with STALE_CLIENTID, as FreeBSD does. Past
/// `most_clients`, it answers the first so too.
struct OneSession {
    clients: HashSet<Vec<u8>>,
    most_clients: usize,
}

impl Rewriter for OneSession {
    fn call(&mut self, call: &mut Call) -> Option<Vec<u8>> {
        let is_refused = first_operation(call)? == CREATE_SESSION
            && (!self.clients.insert(call.arguments[16..24].into())
                || self.clients.len() > self.most_clients);
        is_refused.then(|| words(&[STALE_CLIENTID, 0, 1, CREATE_SESSION, STALE_CLIENTID]))
    }

    fn results(&mut self, _: &Call, _: &mut Vec<u8>) {}
}

#[test]
fn one_session_serves_every_connection_and_more_are_asked_for_only_on_request() {
    for (flags, is_noted) in [("", false), ("--sessions 3", true)] {
        let rig = behind(OneSession { clients: HashSet::new(), most_clients: usize::MAX });
        let run = NFSLOAD.measure(&format!("run {} {SHORT} --nfs 4.1 {flags}", rig.target));
        run.assert_valid();
        run.assert_no_call_failed();
        assert_eq!(run.count("slots"), 128, "{run}");
        assert_eq!(run.result["config"]["sessions"], if is_noted { 3 } else { 1 });
        assert_eq!(run.result["notes"].to_string().contains("only 1 of the 3"), is_noted, "{run}");
        assert!(run.field("wire_calls")["exchange_id"].is_null(), "{run}");
    }
}

#[test]
fn a_server_that_forgets_every_client_is_given_up_after_a_few_tries() {
    // Mounting takes the one.
    let rig = behind(OneSession { clients: HashSet::new(), most_clients: 1 });
    let output = NFSLOAD.output(&format!("run {} {SHORT} --nfs 4.1", rig.target));
    output.assert_error(1, &["lost this client's state 10 times", "STALE_CLIENTID"]);
    assert!(rig.proxy.with_calls(<[u32]>::len) < 60);
}

/// Puts off every other RECLAIM_COMPLETE, and grants just the sizes that Linux asks for 1 MiB.
struct Strict(bool);

impl Strict {
    const SECOND_OPERATION_AT: usize = 48;
}

impl Rewriter for Strict {
    fn call(&mut self, call: &mut Call) -> Option<Vec<u8>> {
        if first_operation(call)? == CREATE_SESSION {
            set_word(&mut call.arguments, 36, (1 << 20) + 1044);
            set_word(&mut call.arguments, 40, (1 << 20) + 904);
        } else if word(&call.arguments, Self::SECOND_OPERATION_AT) == RECLAIM_COMPLETE {
            self.0 = !self.0;
            set_word(&mut call.arguments, 8, if self.0 { 1 } else { 2 });
        }
        None
    }

    fn results(&mut self, call: &Call, results: &mut Vec<u8>) {
        let [count, second] = [8, Self::SECOND_OPERATION_AT].map(|at| word(&call.arguments, at));
        if first_operation(call) == Some(53) && (count, second) == (1, RECLAIM_COMPLETE) {
            set_word(results, 0, DELAY);
            set_word(results, 8, 2);
            results.extend(words(&[RECLAIM_COMPLETE, DELAY]));
        }
    }
}

#[test]
fn reclaim_complete_is_repeated_after_delay_and_a_mebibyte_stays_one_call() {
    let rig = behind(Strict(false));
    let flags = "--nfs 4.1 --mix read=1,write=1 --io-size 1M --connections 1 --depth 2";
    let run = NFSLOAD.measure(&format!("run {} {SHORT} {flags}", rig.target));
    run.assert_no_call_failed();
    let notes = run.result["notes"].to_string();
    assert!(!notes.contains("split") && !notes.contains("grace"), "{run}");
    assert!(run.count("ops/read/ok") > 0 && run.count("ops/write/ok") > 0, "{run}");
}
