//! `populate` and `clean`, judged by what is in the export afterwards.

use std::collections::BTreeMap;
use std::process::Command;

use nfsload_rpc::fs::{Attrs, FileKind};
use nfsload_tests::{Output, Process, Server, Signal, Tap};

use super::export::Export;
use crate::NFSLOAD;

const SMALL: &str = "--poll sleep --shards 1 --file-size 2k";
const SAMPLE_MARKER: &str = include_str!("../../samples/kept-set/nfsload-marker");
const SAMPLE_FILES: &str = include_str!("../../samples/kept-set/files.txt");

fn serve(flags: &str) -> (Server, Export) {
    let server = NFSLOAD.serve(flags);
    let export = Export::of(server.address);
    (server, export)
}

/// Is light enough not to wait for a turn, so a test can run other commands beside it.
fn start(arguments: &str) -> Process {
    Process::start(Command::new(NFSLOAD.0).args(arguments.split_whitespace()))
}

#[track_caller]
fn succeeds(arguments: &str, words: &[&str]) -> Output {
    let output = start(arguments).finish();
    output.assert_exit_code(0);
    let text = output.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words.iter().all(|word| text.contains(word)), "no {words:?}: {output}");
    output
}

fn data_files(export: &Export) -> BTreeMap<String, Attrs> {
    let mut tree = export.tree();
    tree.retain(|path, attrs| path.contains("/data/") && attrs.kind == FileKind::Regular);
    tree
}

fn only_set(export: &Export) -> String {
    export.tree().into_keys().next().expect("a set")
}

#[test]
fn both_commands_need_a_target() {
    for command in ["populate", "clean"] {
        start(command).finish().assert_error(2, &["HOST:/EXPORT"]);
    }
}

#[test]
fn a_set_is_reused_and_grown_and_then_cleaned_on_each_version() {
    for version in [3, 2] {
        let (server, export) = serve("");
        let target = format!("{} --nfs {version}", server.target());
        succeeds(&format!("populate {target} {SMALL} --files 40"), &["40 files"]);
        let first = data_files(&export);
        assert_eq!(first.len(), 40);
        succeeds(&format!("populate {target} {SMALL} --files 40"), &["Reusing the 40"]);
        assert_eq!(data_files(&export), first);

        succeeds(&format!("populate {target} {SMALL} --files 100"), &["Reusing the 40"]);
        let grown = data_files(&export);
        assert_eq!(grown.len(), 100);
        assert!(first.iter().all(|(path, attrs)| grown[path] == *attrs));

        let before = export.tree();
        succeeds(&format!("clean {target} --dry-run"), &["To remove", "100 data files"]);
        assert_eq!(export.tree(), before);
        succeeds(&format!("clean {target}"), &["Removed"]);
        assert!(export.tree().is_empty());
    }
}

#[test]
fn the_highest_rate_sizes_a_scaling_set() {
    let files_for = |rates: &str| {
        let (server, export) = serve("");
        let workload = "--workload laddis --poll sleep --shards 1";
        succeeds(&format!("populate {} {workload} --rate {rates}", server.target()), &[]);
        data_files(&export).len()
    };
    let (low, high) = (files_for("1"), files_for("2"));
    assert!(low < high);
    assert_eq!(files_for("1,2,1"), high);
}

#[test]
fn populating_goes_on_after_ctrl_c_and_after_a_kill() {
    let (server, export) = serve("--service-time 1ms");
    succeeds(&format!("populate {} {SMALL} --files 20", server.target()), &[]);
    let first = data_files(&export);
    for is_killed in [false, true] {
        let tap = Tap::before(server.address);
        let slowly = "--connections 1 --depth 1 --files 20k";
        let mut populate = start(&format!("populate {} {SMALL} {slowly}", tap.target()));
        populate.wait_until("some files", |_| tap.count("write") > 10);
        if !is_killed {
            populate.signal(Signal::Interrupt);
            populate.finish().assert_exit_code(130);
        }
    }
    succeeds(&format!("populate {} {SMALL} --files 200", server.target()), &["Reusing the 20"]);
    let all = data_files(&export);
    assert_eq!(all.values().filter(|attrs| attrs.size == 2048).count(), 200);
    assert!(first.iter().all(|(path, attrs)| all[path] == *attrs));
}

#[test]
fn clean_spares_a_living_run_and_removes_a_killed_one() {
    let (server, export) = serve("");
    let (target, tap) = (server.target(), Tap::before(server.address));
    let load = "--files 20 --mix access=100 --rate 50 --warmup 0 --duration 60s";
    let mut run = start(&format!("run {} {SMALL} {load}", tap.target()));
    run.wait_until("the load", |_| tap.count("access") > 2);
    let before = export.tree();
    succeeds(&format!("clean {target} --force"), &["Spared", "in use by process"]);
    assert_eq!(export.tree(), before);
    drop(run);
    succeeds(&format!("clean {target}"), &["Removed"]);
    assert!(export.tree().is_empty());
}

#[test]
fn clean_spares_what_is_not_ours() {
    let (server, export) = serve("");
    export.mkdir("nfsload-results");
    export.write("nfsload-results/notes", b"someone's notes");
    export.write("nfsload-file", b"someone's file");
    export.mkdir("nfsload-copy");
    export.write("nfsload-copy/nfsload-marker", SAMPLE_MARKER.as_bytes());
    let before = export.tree();
    succeeds(&format!("populate {} {SMALL} --files 5", server.target()), &[]);
    let output = succeeds(&format!("clean {} --force", server.target()), &["Removed"]);
    assert_eq!(output.stdout.matches("Spared").count(), 3, "{output}");
    assert_eq!(export.tree(), before);
}

#[test]
fn only_force_ends_the_lease_of_another_host() {
    let (server, export) = serve("");
    let target = server.target();
    succeeds(&format!("populate {target} {SMALL} --files 5"), &[]);
    let owner =
        "host = 'far'\npid = 7\nsystem = 'far'\nstart_ticks = 1\nlease_ends = 99999999999\n";
    export.write(&format!("{}/nfsload-owner", only_set(&export)), owner.as_bytes());
    succeeds(&format!("clean {target}"), &["Spared", "--force"]);
    assert_eq!(data_files(&export).len(), 5);
    succeeds(&format!("clean {target} --force"), &["Removed"]);
    assert!(export.tree().is_empty());
}

#[test]
fn no_note_is_written_through_a_link() {
    for version in [3, 2] {
        let (server, export) = serve("");
        let populate = format!("populate {} --nfs {version} {SMALL} --files 5", server.target());
        succeeds(&populate, &[]);
        let set = only_set(&export);
        let dead = "host = 'far'\npid = 7\nsystem = 'far'\nstart_ticks = 1\nlease_ends = 1\n";
        export.write("outside", dead.as_bytes());
        export.link("outside", &format!("{set}/nfsload-owner"));
        succeeds(&format!("{populate}0"), &["Reusing the 5"]);
        assert_eq!(export.read("outside"), dead);
    }
}

/// If this fails, the sets that users have kept no longer fit. That needs a new marker format.
#[test]
fn a_set_of_format_1_is_still_made_and_reused() {
    let flags = "--poll sleep --shards 1 --files 12";
    let listing = |export: &Export| -> String {
        data_files(export).iter().map(|(path, attrs)| format!("{path} {}\n", attrs.size)).collect()
    };
    let (server, export) = serve("");
    succeeds(&format!("populate {} {flags}", server.target()), &[]);
    assert_eq!(listing(&export), SAMPLE_FILES);

    let (server, export) = serve("");
    for (path, size) in SAMPLE_FILES.lines().filter_map(|line| line.split_once(' ')) {
        let parents = path.match_indices('/').map(|(end, _)| &path[..end]);
        parents.filter(|dir| !export.tree().contains_key(*dir)).for_each(|dir| export.mkdir(dir));
        export.write(path, &vec![0; size.parse().unwrap()]);
    }
    export.write(&format!("{}/nfsload-marker", only_set(&export)), SAMPLE_MARKER.as_bytes());
    let planted = data_files(&export);
    let load = "--mix read=100 --rate 100 --warmup 0 --duration 200ms";
    let run = start(&format!("run {} {flags} {load}", server.target())).finish();
    assert!(run.stdout.contains("Reusing the 12 files"), "{run}");
    assert_eq!(data_files(&export), planted);
}
