//! Against `rclone serve nfs`, inside `tests/servers/with-rclone`, one test at a time.

use std::net::TcpStream;
use std::process::Command;
use std::{env, fs};

use nfsload_tests::{Measured, Process};
use tempfile::TempDir;

use crate::NFSLOAD;

/// rclone 1.73 crashes when two connections change its cache of handles at once.
const TARGET: &str = "nfs://127.0.0.1:2049/ --shards 1 --connections 1 --poll sleep";

struct Rclone {
    _process: Process,
    export: TempDir,
    _cache: TempDir,
}

impl Rclone {
    fn serve(flags: &str) -> Self {
        let program = env::var_os("RCLONE").expect("run this test through tests/real-servers");
        let [export, cache] = [(); 2].map(|()| TempDir::new().unwrap());
        let mut command = Command::new(program);
        command.args(["serve", "nfs", "--addr", "127.0.0.1:2049", "--config", "/dev/null"]);
        command.arg(export.path()).arg("--cache-dir").arg(cache.path());
        let mut process = Process::start(command.args(flags.split_whitespace()));
        process.wait_until("rclone listens", |_| TcpStream::connect("127.0.0.1:2049").is_ok());
        Self { _process: process, export, _cache: cache }
    }

    #[track_caller]
    fn run(&self, flags: &str) -> Measured {
        let run = NFSLOAD.measure(&format!("run {TARGET} --warmup 0 --duration 2s {flags}"));
        assert!(run.count("calls/ok") > 100, "{run}");
        run
    }

    #[track_caller]
    fn assert_empty(&self) {
        assert_eq!(fs::read_dir(self.export.path()).unwrap().count(), 0);
    }
}

#[test]
#[ignore = "needs rclone: run tests/real-servers"]
fn the_default_workload_runs_without_symlinks_and_leaves_nothing() {
    let rclone = Rclone::serve("--vfs-cache-mode full");
    let run = rclone.run("--files 3000 --file-size 16k --verify");
    run.assert_valid();
    run.assert_no_call_failed();
    assert!(run.result["notes"].to_string().contains("goes without readlink"), "{run}");
    rclone.assert_empty();
    let chosen = NFSLOAD.output(&format!("run {TARGET} --workload mixed"));
    chosen.assert_error(1, &["SYMLINK", "--workload"]);
    rclone.assert_empty();
}

#[test]
#[ignore = "needs rclone: run tests/real-servers"]
fn directories_of_many_pages_are_removed_though_their_cookies_go_bad() {
    let rclone = Rclone::serve("--vfs-cache-mode writes");
    let workload = tempfile::NamedTempFile::with_suffix(".toml").unwrap();
    fs::write(&workload, "name = 'flat'\nmix.getattr = 1\nfiles.per_directory = 3000").unwrap();
    rclone.run(&format!("--workload {} --files 3000 --file-size 1k", workload.path().display()));
    rclone.assert_empty();
}

#[test]
#[ignore = "needs rclone: run tests/real-servers"]
fn a_small_cache_of_handles_is_named_as_the_cause_and_keeps_no_file_there() {
    let rclone = Rclone::serve("--vfs-cache-mode full --nfs-cache-handle-limit 200");
    let run = rclone.run("--files 1000 --file-size 4k");
    assert!(run.field("warnings").to_string().contains("smaller than the file set"), "{run}");
    rclone.assert_empty();
    drop(rclone);

    let rclone = Rclone::serve("--vfs-cache-mode full --nfs-cache-handle-limit 10");
    NFSLOAD.output(&format!("run {TARGET}")).assert_error(1, &["STALE", "cache of handles"]);
    rclone.assert_empty();
}

#[test]
#[ignore = "needs rclone: run tests/real-servers"]
fn existing_files_are_read() {
    let rclone = Rclone::serve("--read-only");
    (0..300)
        .for_each(|it| fs::write(rclone.export.path().join(it.to_string()), [7; 9000]).unwrap());
    let run = rclone.run("--existing");
    run.assert_no_call_failed();
    assert_eq!(run.count("file_set/files"), 300, "{run}");
}
