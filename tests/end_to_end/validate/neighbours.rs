//! Other runs and other people in the same export.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use nfsload_rpc::fs::{Attrs, FileKind};
use nfsload_tests::{Answer, Process, Server, Signal, Tap, intercept};

use super::export::Export;
use crate::NFSLOAD;

const SET: &str = "--poll sleep --shards 1 --files 6 --file-size 8k";
const WRITES: &str = "--mix write=100 --io-size 4k";
const BRIEF: &str = "--warmup 0 --duration 200ms";
const ACCESSES: &str = "--mix access=100";
const LONG: &str = "--rate 200 --warmup 0 --duration 100s";
const DEAD_OWNER: &str = "host = 'far'\npid = 7\nsystem = 'far'\nstart_ticks = 1\nlease_ends = 1\n";

/// A server that keeps one set, and that set's name.
fn kept_set(workload: &str) -> (Server, Export, String) {
    let server = NFSLOAD.serve("");
    NFSLOAD
        .spawn(&format!("populate {} {SET} {workload}", server.target()))
        .finish()
        .assert_exit_code(0);
    let export = Export::of(server.address);
    let name = export.tree().into_keys().next().unwrap();
    (server, export, name)
}

fn under(prefix: &str, export: &Export) -> BTreeMap<String, Attrs> {
    export.tree().into_iter().filter(|(path, _)| path.starts_with(prefix)).collect()
}

fn clean(server: &Server) {
    NFSLOAD.spawn(&format!("clean {}", server.target())).finish().assert_exit_code(0);
}

/// Starts a long run, and waits until it puts load on the server.
fn loading(server: &Server) -> Process {
    let tap = Tap::before(server.address);
    let mut run = NFSLOAD.spawn(&format!("run {} {SET} {ACCESSES} {LONG}", tap.target()));
    run.wait_until("the load", |_| tap.count("access") > 0);
    run
}

#[test]
fn a_foreign_directory_with_our_name_is_left_alone() {
    let (server, export, name) = kept_set(WRITES);
    clean(&server);
    export.mkdir(&name);
    export.mkdir(&format!("{name}/data"));
    export.write(&format!("{name}/data/thesis"), b"someone's work");
    let before = export.tree();
    for flags in ["--nfs 3", "--nfs 2", "--nfs 4.1", "--keep"] {
        NFSLOAD
            .measure(&format!("run {} {SET} {WRITES} {BRIEF} {flags}", server.target()))
            .assert_valid();
    }
    clean(&server);
    assert_eq!(export.tree(), before);
}

#[test]
fn no_planted_symlink_is_followed() {
    for version in ["3", "2", "4.1"] {
        let (server, export, name) = kept_set(WRITES);
        let run = format!("run {} {SET} {WRITES} {BRIEF} --nfs {version}", server.target());
        export.mkdir("theirs");
        let mut files = under(&format!("{name}/data/"), &export);
        files.retain(|_, attrs| attrs.kind == FileKind::Regular);
        for (number, path) in files.keys().enumerate() {
            let aside = format!("theirs/{number}");
            export.swap_for_symlink(path, &aside, &format!("/{aside}"));
        }
        export.mkdir(&format!("{name}/scratch"));
        export.swap_for_symlink(&format!("{name}/scratch"), "theirs/scratch", "../theirs");
        let theirs = under("theirs", &export);
        let measured = NFSLOAD.measure(&run);
        measured.assert_valid();
        assert!(measured.output.stdout.contains("Reusing"), "{measured}");
        assert_eq!(under("theirs", &export), theirs);

        export.swap_for_symlink(&format!("{name}/data"), "theirs/data", "../theirs/data");
        let theirs = under("theirs", &export);
        NFSLOAD.output(&run).assert_error(1, &["data", "nfsload clean"]);
        NFSLOAD.output(&format!("clean {} --nfs {version}", server.target())).assert_exit_code(0);
        assert_eq!(export.tree(), theirs);
    }
}

/// NFSv4.1's REMOVE would take it for the directory.
#[test]
fn what_takes_the_name_of_a_runs_directory_is_left_alone() {
    for version in ["3", "4.1"] {
        let server = NFSLOAD.serve("");
        let (export, target) = (Export::of(server.address), server.target());
        let mut run = NFSLOAD.spawn(&format!(
            "run {target} --nfs {version} {SET} --rate 200 --warmup 1ms {ACCESSES}"
        ));
        run.wait_until("the load", |run| run.stdout().contains("\nwarm-up"));
        let name = export.tree().into_keys().next().unwrap();
        export.swap_for_symlink(&name, "aside", "theirs");
        run.signal(Signal::Interrupt);
        let output = run.finish();
        assert!(output.to_string().contains("NOTDIR"), "{output}");
        assert_eq!(export.tree()[&name].kind, FileKind::Symlink, "{output}");
    }
}

#[test]
fn two_runs_at_once_get_a_directory_each() {
    let (server, export, name) = kept_set(ACCESSES);
    let runs = [(); 2].map(|()| loading(&server));
    let owners = export.tree().into_keys().filter(|path| path.ends_with("/nfsload-owner"));
    assert_eq!(owners.count(), 2);
    for mut run in runs {
        run.signal(Signal::Interrupt);
        let output = run.finish();
        output.assert_exit_code(130);
        assert!(!output.stdout.contains("Files may remain"), "{output}");
    }
    assert_eq!(export.tree(), under(&name, &export));
}

#[test]
fn of_two_runs_that_find_the_owner_dead_only_one_takes_the_set() {
    // The first run is held up just before one of its steps, while the second goes all the way.
    for (procedure, file) in [("mkdir", "lock"), ("remove", "owner"), ("create", "owner")] {
        let (server, export, name) = kept_set(ACCESSES);
        export.write(&format!("{name}/nfsload-owner"), DEAD_OWNER.as_bytes());
        let flags = Arc::new([(); 3].map(|()| AtomicBool::new(false)));
        let shared = flags.clone();
        let target = intercept(server.address, move |call| {
            let [is_held, is_released, is_loading] = &*shared;
            if call.procedure == procedure && call.mentions(&format!("nfsload-{file}")) {
                is_held.store(true, Relaxed);
                while !is_released.load(Relaxed) {
                    thread::sleep(Duration::from_millis(5));
                }
            }
            is_loading.fetch_or(call.procedure == "access", Relaxed);
            Answer::Relayed
        });
        let [is_held, is_released, is_loading] = &*flags;
        let mut first = NFSLOAD.spawn(&format!("run {target} {SET} {ACCESSES} {LONG}"));
        first.wait_until(procedure, |_| is_held.load(Relaxed));
        let second = loading(&server);
        is_released.store(true, Relaxed);
        first.wait_until("the load", |_| is_loading.load(Relaxed));
        let heirs = [first, second].into_iter().filter(|run| run.stdout().contains("Reusing"));
        assert_eq!(heirs.count(), 1, "held at {procedure}");
        assert!(export.tree().keys().all(|path| !path.contains("nfsload-lock")));
    }
}

#[test]
fn the_lock_of_a_run_that_died_long_ago_is_stepped_over() {
    let (server, export, name) = kept_set(ACCESSES);
    export.mkdir(&format!("{name}/nfsload-lock-1"));
    // A handle, and the attributes of a directory that was made in 1970.
    const ANCIENT: [u32; 26] =
        [0, 4, 0, 1, 2, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    let later = intercept(server.address, |call| match call.procedure {
        "lookup" if call.mentions("nfsload-lock-1") => Answer::Results(&ANCIENT),
        _ => Answer::Relayed,
    });
    NFSLOAD.spawn(&format!("clean {}", server.target())).finish().assert_exit_code(1);
    NFSLOAD.spawn(&format!("clean {later}")).finish().assert_exit_code(0);
    assert!(export.tree().is_empty());
}
