//! `--pnfs`, against Linux's server, and against the built-in one with Linux's client as the judge.

use std::fs;
use std::path::Path;

use nfsload_server::{LayoutType, Pnfs};

use super::served::Served;
use super::{KernelMount, export, shell, variable};
use crate::NFSLOAD;

const SMALL: &str = "--shards 1 --warmup 0 --files 8 --file-size 32k --connections 2 --depth 4";

fn with_layouts() -> String {
    format!("{}:/pnfs", variable("SERVER"))
}

/// nfsd's counts of READs and of WRITEs: in NFSv3, which is its data server, and in NFSv4.
fn server_io() -> [[u64; 2]; 2] {
    let counters = fs::read_to_string("/proc/net/rpc/nfsd").unwrap();
    [("proc3", [6, 7]), ("proc4ops", [25, 38])].map(|(row, numbers)| {
        let line = counters.lines().find(|it| it.split(' ').next() == Some(row)).expect("the row");
        numbers.map(|number| line.split(' ').nth(2 + number).unwrap().parse().unwrap())
    })
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn nfsd_counts_the_io_at_its_data_server_and_none_at_its_metadata_server() {
    for (flags, port) in [("--nfs 4.1", 2049), ("--nfs 4.2", 2049), ("--transport rdma", 20049)] {
        let [at_data_server, at_metadata_server] = server_io();
        let target = with_layouts();
        let load = format!("--workload mixed --verify --duration 1s {SMALL}");
        let run = NFSLOAD.measure(&format!("run {target} --pnfs {flags} {load}"));
        run.assert_no_call_failed();
        let [data, metadata] = server_io();
        assert_eq!((metadata, run.count("fallback_calls")), (at_metadata_server, 0), "{run}");
        assert!(run.count("ops/read/ok") > 0 && run.count("wrong_data") == 0, "{run}");
        let counted = [0, 1].map(|at| data[at] - at_data_server[at]);
        assert_eq!(counted, ["read", "write"].map(|it| run.calls_sent(it)), "{run}");
        let address = format!("{}:{port}", variable("SERVER"));
        assert_eq!(run.field("data_servers/0/address"), &address, "{run}");
        assert_eq!(fs::read_dir("/pnfs").unwrap().count(), 0);
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn validate_passes_through_layouts() {
    let before = server_io();
    let output = NFSLOAD.output(&format!("validate {} --pnfs", with_layouts()));
    output.assert_exit_code(0);
    assert!(server_io()[0][1] > before[0][1], "{output}");
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn the_user_is_told_whether_an_export_has_layouts() {
    let load = format!("--mix getattr=1 --duration 200ms {SMALL}");
    for (target, has_layouts) in [(with_layouts(), true), (export(), false)] {
        let output = NFSLOAD.output(&format!("run {target} --nfs 4 {load}"));
        assert_eq!(output.to_string().contains("--pnfs"), has_layouts, "{output}");
    }
    NFSLOAD.output(&format!("run {} --pnfs {load}", export())).assert_error(1, &["no layouts"]);
}

/// The files of the one set below `root`, by name.
fn data_files(root: &Path) -> Vec<(String, Vec<u8>)> {
    let script = format!("cd {} && find . -type f -path '*/data/*' | sort", root.display());
    let read = |name: &str| (name.into(), fs::read(root.join(name)).unwrap());
    shell(&script).stdout.lines().map(read).collect()
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn what_we_write_through_stripes_reads_back_through_linux() {
    let mut striped = Pnfs::new(LayoutType::Files);
    (striped.data_servers, striped.stripe_unit_bytes) = (3, 16 << 10);
    let (mut dense, mut flexible) = (striped, Pnfs::new(LayoutType::FlexFiles));
    dense.dense = true;
    (flexible.data_servers, flexible.mirrors, flexible.stripe_unit_bytes) = (4, 2, 16 << 10);
    // Linux 6.12 can't use the stripes of flexible files, and NFSv4.0 has no layouts.
    for (pnfs, version) in [(striped, "4.2"), (dense, "4.1"), (flexible, "4.0")] {
        let server = Served::start(pnfs);
        let target = nfsload_tests::target(server.0.address(), "/");
        let set = "--shards 1 --warmup 0 --duration 1s --files 3 --file-size 200k --verify --keep";
        let run = NFSLOAD
            .measure(&format!("run {target} --pnfs --workload rand-write --io-size 40k {set}"));
        run.assert_no_call_failed();
        let written = server.0.pnfs_counts();
        assert!(written.data_servers.iter().all(|it| it.writes > 0 && it.refused == 0));
        assert_eq!(written.metadata_server.writes, 0);

        let mount = server.mount(version);
        let files = data_files(mount.path());
        assert!(files.len() == 3 && files.iter().all(|(_, data)| data.len() == 200 << 10));
        let has_read_stripes = server.0.pnfs_counts().data_servers.iter().all(|it| it.reads > 0);
        assert_eq!(has_read_stripes, version != "4.0");
        // Linux copies the set to nfsd, where `--verify` checks each byte that it read.
        let (_kept, copy) = (super::KeptFiles, KernelMount::new("vers=3"));
        shell(&format!("cp -a {}/. {}", mount.path().display(), copy.path().display()));
        let check =
            NFSLOAD.measure(&format!("run {} --workload rand-read --io-size 40k {set}", export()));
        check.assert_no_call_failed();
        assert!(
            check.count("ops/read/ok") >= 50 && check.output.stdout.contains("Reusing"),
            "{check}"
        );
        assert!(data_files(Path::new(super::EXPORT)) == files, "the set was made anew");
    }
}
