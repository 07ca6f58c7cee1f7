//! Where the load goes: the built-in server, several targets, several shards and IPv6.

use nfsload_tests::{Tap, drivers, has_ipv6};

use crate::{LIGHT, NFSLOAD};

#[test]
fn with_no_target_the_built_in_server_is_measured() {
    let run = NFSLOAD.measure("run --warmup 500ms --duration 2s");
    run.assert_valid();
    let said = format!("{}{}", run.output.stdout, run.output.stderr).to_lowercase();
    for words in ["built-in server", "getattr", "valid"] {
        assert!(said.contains(words), "no `{words}`: {run}");
    }
}

#[test]
fn several_targets_share_the_load_evenly() {
    let servers = [(); 3].map(|()| NFSLOAD.serve(""));
    for shards in [1, 2] {
        let taps = servers.each_ref().map(|server| Tap::before(server.address));
        let targets = taps.each_ref().map(Tap::target).join(" ");
        let flags = "--mix access=100 --arrivals uniform --rate 1500 --duration 2s";
        let run = NFSLOAD.measure(&format!("run {targets} {LIGHT} --shards {shards} {flags}"));
        run.assert_valid();
        // Each also gets the calls that time its idle service, as many as it answers in that time.
        let counts = taps.each_ref().map(|tap| tap.count("access"));
        let share = 998u64.saturating_sub(run.count("calls/unsent"));
        assert!(counts.iter().all(|&count| count >= share), "{counts:?}: {run}");
        run.assert_within("calls/scheduled", 2994.0..=3006.0);
    }
}

#[test]
fn several_shards_share_one_file_set() {
    let server = NFSLOAD.serve("");
    let target = server.target();
    for driver in drivers() {
        let file_sets = [1, 3].map(|shards| {
            let flags = format!("--driver {driver} --shards {shards} --duration 1s --seed 1");
            let run = NFSLOAD.measure(&format!("run {target} {LIGHT} {flags}"));
            run.assert_valid();
            run.field("file_set").clone()
        });
        assert_eq!(file_sets[0], file_sets[1]);
    }
}

#[test]
fn ipv6_works() {
    if has_ipv6() {
        let server = NFSLOAD.serve_on("[::1]:0", "");
        assert!(server.address.is_ipv6());
        NFSLOAD.measure(&format!("run {} {LIGHT} --duration 1s", server.target())).assert_valid();
    }
}
