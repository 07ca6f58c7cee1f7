//! `--transport rdma`, over Soft-RoCE.

mod errors;
mod sizes;
mod system_calls;
mod wire;

use std::collections::{BTreeSet, HashSet};
use std::fs;
use std::time::Duration;

use nfsload_tests::{Measured, PROCEDURES};

use self::wire::{Form, Traffic};
use super::{KeptFiles, VERSIONS, export, restart_nfsd, shell, variable};
use crate::proxied::{kinds, only_outage};
use crate::{NFSLOAD, checks};

const PORTMAP: u32 = 100_000;
const MOUNT: u32 = 100_005;

/// A load that takes little time to set up.
const SMALL: &str = "--shards 1 --warmup 0 --files 8 --file-size 32k";

/// A TARGET and the flags that reach it over RDMA.
fn target(version: &str) -> String {
    format!("{} --transport rdma --nfs {version}", export())
}

/// The run is valid, and says that it used RDMA.
#[track_caller]
fn assert_valid(run: &Measured) {
    run.assert_valid();
    assert_eq!(run.count("wrong_data"), 0, "{run}");
    assert_eq!(run.result["config"]["transport"], "rdma", "{run}");
    assert_eq!(run.result["config"]["driver"], "verbs", "{run}");
    assert_eq!(run.field("client/driver"), "verbs", "{run}");
}

fn has_warning(run: &Measured, code: &str) -> bool {
    run.field("warnings").as_array().expect("a list").iter().any(|it| it["code"] == code)
}

fn validate(version: &str, flags: &str) {
    let output = NFSLOAD.output(&format!("validate {} {flags}", target(version)));
    output.assert_exit_code(0);
    assert!(output.stdout.contains(" passed, 0 failed, 0 not supported"), "{output}");
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn validate_passes() {
    for version in VERSIONS {
        validate(version, "");
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn validate_passes_with_long_calls_and_replies() {
    let (traffic, ()) = Traffic::during(|| {
        for version in VERSIONS {
            validate(version, "--rdma-inline 1K");
        }
    });
    traffic.assert_well_formed();
    for version in VERSIONS {
        let has = |wanted: fn(&wire::Call) -> bool| traffic.calls_in(version).any(wanted);
        assert!(has(|call| call.form.is_long_call()), "no Position-Zero Read chunk in v{version}");
        assert!(
            has(|call| call.reply.is_some_and(Form::is_long_reply)),
            "no long reply in v{version}"
        );
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn mixed_is_verified_when_spinning_and_when_sleeping() {
    for version in VERSIONS {
        for (poll, shards) in [("spin", 1), ("sleep", 2)] {
            let run = checks::valid_run(&format!(
                "run {} --workload mixed --verify --files 30 --warmup 200ms --poll {poll} \
                 --shards {shards} --connections 2 --depth 4",
                target(version)
            ));
            assert_valid(&run);
            assert_eq!(run.result["config"]["poll"], poll, "{run}");
            assert!(!has_warning(&run, "credits_limited"), "{run}");
        }
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn tshark_decodes_all_procedures_and_counts_the_same_calls() {
    let load = "--poll sleep --connections 2 --depth 4 --rate 300 --duration 2s --verify";
    let mix = checks::every_procedure();
    let (traffic, runs) = Traffic::during(|| {
        VERSIONS
            .map(|it| NFSLOAD.measure(&format!("run {} {SMALL} {load} --mix {mix}", target(it))))
    });
    for run in &runs {
        run.assert_no_call_failed();
        for procedure in PROCEDURES {
            assert!(run.count(&format!("ops/{procedure}/ok")) > 0, "{procedure}: {run}");
        }
    }
    traffic.assert_well_formed();
    assert_eq!(traffic.programs_over_tcp, [PORTMAP, MOUNT].into());

    let names = |version| traffic.calls_in(version).map(|call| call.name).collect::<Vec<_>>();
    checks::calls_sent_match(&runs[0], &names("3"));
    let seen = names("4.1");
    for procedure in ["read", "write", "commit", "link", "rename", "readlink"] {
        let count = seen.iter().filter(|name| **name == procedure).count() as u64;
        assert_eq!(count, runs[1].calls_sent(procedure), "{procedure}: {}", runs[1]);
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn pooled_data_arrives_with_no_block_repeated() {
    for version in VERSIONS {
        let kept = KeptFiles;
        let load = "--data pooled --mix write=100 --io-size 16k --connections 1 --depth 4 --keep";
        let run =
            checks::valid_run(&format!("run {} {SMALL} --poll sleep {load}", target(version)));
        assert_valid(&run);
        let data: Vec<u8> = kept.paths().iter().flat_map(|path| fs::read(path).unwrap()).collect();
        let blocks: HashSet<_> = data.chunks(4096).collect();
        assert!(blocks.len() >= 64 && blocks.len() == data.len().div_ceil(4096), "{run}");
        // One byte in 256 of noise is zero.
        assert!(data.iter().filter(|&&byte| byte == 0).count() < data.len() / 50, "{run}");
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn connections_are_spread_and_bound() {
    let [servers, clients] =
        ["SERVER", "CLIENT"].map(|it| [variable(it), variable(&format!("SECOND_{it}"))]);
    let flags = format!(
        "{SMALL} --poll sleep --connections 4 --depth 2 --mix read=50,write=50 --io-size 8k \
         --verify --rate 100 --duration 100s --spread={} --bind {}",
        servers.join(","),
        clients.join(",")
    );
    for version in VERSIONS {
        let mut load = NFSLOAD.start(&format!("run {} {flags}", target(version)));
        load.process.wait_until("a second of load", |load| load.stdout().contains("\n1s "));
        let listed = shell("rdma resource show cm_id | grep -E 'comm (shard|nfsload)'").stdout;
        let run = load.interrupt();
        run.assert_no_call_failed();
        assert_eq!(run.count("wrong_data"), 0, "{run}");
        let seen = |label| -> BTreeSet<_> {
            listed.split(label).skip(1).map(|it| it.split(':').next().unwrap().to_owned()).collect()
        };
        assert_eq!(seen("src-addr "), clients.clone().into(), "{listed}");
        assert_eq!(seen("dst-addr "), servers.clone().into(), "{listed}");
    }
}

/// RDMA is chosen by mount options here. A WRITE's Read chunk is a second round trip.
#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn added_latency_counts_in_each_round_trip() {
    for version in VERSIONS {
        let run = NFSLOAD.measure(&format!(
            "sensitivity {} -o vers={version},proto=rdma,port=20049 {SMALL} --poll sleep \
             --mix write=100 --io-size 8k --add-latency 0,10ms --connections 1 \
             --depth 8 --rate 50 --arrivals uniform --duration 500ms",
            export()
        ));
        run.output.assert_exit_code(0);
        let sweep = &run.result["sensitivity"]["sweeps"][0];
        assert_eq!(sweep["transport"], "rdma", "{run}");
        // A busy machine only adds to it.
        assert!(sweep["curves"][1]["base_us"].as_f64().unwrap() >= 40e3, "{run}");
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn a_depth_beyond_the_credits_is_reported() {
    // The latency keeps the emulated client from being the limit, and the sessions the slots.
    let load = "--poll sleep --mix getattr=100 --connections 1 --depth 100 --add-latency 50ms";
    for (version, sessions) in [("3", ""), ("4.1", "--sessions 4")] {
        let run = NFSLOAD
            .measure(&format!("run {} {SMALL} {load} {sessions} --duration 1s", target(version)));
        assert_valid(&run);
        assert_eq!(run.count("credits"), 64, "{run}");
        assert!(has_warning(&run, "credits_limited"), "{run}");
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn a_restart_of_nfsd_is_survived() {
    for (version, poll) in [("3", "spin"), ("4.1", "sleep")] {
        let flags = "--verify --connections 2 --depth 4 --rate 200 --duration 100s";
        let mut load =
            NFSLOAD.start(&format!("run {} {SMALL} {flags} --poll {poll}", target(version)));
        load.process.wait_until("a second of load", |load| load.stdout().contains("\n1s "));
        restart_nfsd(Duration::from_secs(1));
        // A second of I/O shows rates in KiB or MiB, and one of the outage or of grace in B.
        let shown = load.process.stdout().len();
        load.process.wait_until("three seconds of I/O", |load| {
            let has_io = |line: &&str| line.matches("iB ").count() == 2;
            load.stdout()[shown..].lines().filter(has_io).count() >= 3
        });
        let run = load.interrupt();
        run.output.assert_exit_code(130);

        let (start, seconds) = only_outage(&run);
        assert!(start >= 0.9 && seconds >= 1.0, "{run}");
        let outcomes = ["ok", "failed", "timed_out", "unsent"];
        let accounted: u64 = outcomes.iter().map(|it| run.count(&format!("calls/{it}"))).sum();
        assert_eq!(run.count("calls/scheduled"), accounted, "{run}");
        assert_eq!((run.count("calls/timed_out"), run.count("wrong_data")), (0, 0), "{run}");
        assert!(kinds(&run, "failures").iter().all(|&it| it == "connection_lost"), "{run}");
        assert!(run.count("incidents/write_verifier_changed") > 0, "{run}");
        assert!(version == "3" || run.count("incidents/session_lost") > 0, "{run}");
        assert!(!run.result["warnings"].to_string().contains("cleanup_failed"), "{run}");
    }
}
