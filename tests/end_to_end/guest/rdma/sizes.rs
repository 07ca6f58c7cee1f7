//! READ and WRITE at the sizes where a transport goes wrong.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;

use nfsload_tests::{Measured, O_DIRECT};
use tempfile::NamedTempFile;

use super::target;
use super::wire::{Form, Traffic};
use crate::NFSLOAD;
use crate::guest::{KeptFiles, KernelMount, VERSIONS, export, server_count};

const MIB: u32 = 1 << 20;

#[rustfmt::skip]
const SMALLER: [u32; 17] = [
    1, 2, 3, 4, 1023, 3001, 3701, 3802, 3903, 3950, 4001, 4095, 4096, 4097, 8190, 65_536, 65_539,
];
const LARGEST: [u32; 2] = [MIB - 1, MIB];

/// Where either client turns to chunks. Linux allows for larger headers, and so does it sooner.
const THRESHOLDS: Range<u32> = 3600..4096;

fn sizes() -> impl Iterator<Item = u32> {
    SMALLER.into_iter().chain(LARGEST)
}

/// A workload with a file or two of each size, which one call reads or writes whole.
struct WholeFiles {
    workload: NamedTempFile,
    bytes: u64,
}

impl WholeFiles {
    fn of(sizes: &[u32]) -> WholeFiles {
        // Sizes are dealt by the golden ratio, which is most even over a Fibonacci number of files.
        let count = [2, 21, 89].into_iter().find(|count| 6 * sizes.len() / 5 <= *count).unwrap();
        let percent = 100.0 / sizes.len() as f64;
        let rows: Vec<_> =
            sizes.iter().map(|size| format!("{{ percent = {percent}, size = {size} }}")).collect();
        let rows = rows.join(", ");
        let whole = "{ access = 'sequential', block = '1MiB' }";
        let workload = NamedTempFile::new().unwrap();
        let text = format!(
            "name = 'sizes'\nmix = {{ read = 1, write = 1 }}\nread = {whole}\nwrite = {whole}\n\
             files = {{ count = {count}, sizes = [{rows}] }}\n"
        );
        fs::write(&workload, text).unwrap();
        let bytes = u64::from(sizes.iter().sum::<u32>()) * count as u64 / sizes.len() as u64;
        WholeFiles { workload, bytes }
    }

    /// Runs until each file was read so many `times` on average, however slow the machine is.
    fn run(&self, target: &str, times: u64, flags: &str) -> Measured {
        let mut load = NFSLOAD.start(&format!(
            "run {target} --workload {} --verify --seed 1 --shards 1 --connections 1 --depth 2 \
             --poll sleep --warmup 0 --duration 100s {flags}",
            self.workload.path().display()
        ));
        // The probes before the load read too.
        load.process.wait_until("a second of load", |load| load.stdout().contains("\n1s "));
        let goal = server_count("io") + times * self.bytes;
        load.process.wait_until("enough READs", |_| server_count("io") >= goal);
        load.interrupt()
    }
}

#[track_caller]
fn assert_right(run: &Measured) {
    run.assert_no_call_failed();
    assert_eq!(run.count("wrong_data"), 0, "{run}");
}

/// The forms of the calls of one kind and size, and of their replies.
fn forms(traffic: &Traffic, version: &str, name: &str, bytes: Option<u32>) -> BTreeSet<[Form; 2]> {
    let calls = traffic.calls_in(version).filter(|call| call.name == name);
    let calls = calls.filter(|call| bytes.is_none() || call.bytes == bytes);
    calls.map(|call| [call.form, call.reply.expect("a reply")]).collect()
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn each_size_goes_inline_or_in_a_chunk_as_with_linux() {
    let (ours, ()) = Traffic::during(|| {
        for version in VERSIONS {
            assert_right(&WholeFiles::of(&SMALLER).run(&target(version), 10, "--rate 400"));
            assert_right(&WholeFiles::of(&LARGEST).run(&target(version), 2, "--rate 10"));
        }
    });
    ours.assert_well_formed();
    let (linux, ()) = Traffic::during(|| VERSIONS.into_iter().for_each(linux_reads_and_writes));

    let pulled = [Form { read_chunk: true, ..Form::INLINE }, Form::INLINE];
    let pushed = [Form { write_chunk: true, ..Form::INLINE }; 2];
    for version in VERSIONS {
        for (name, chunked) in [("write", pulled), ("read", pushed)] {
            for size in sizes() {
                let [ours, linux] = [&ours, &linux].map(|it| forms(it, version, name, Some(size)));
                let what = format!("v{version} {name} of {size} bytes");
                let inline = [Form::INLINE; 2];
                if THRESHOLDS.contains(&size) {
                    assert!(
                        ours == [inline].into() || ours == [chunked].into(),
                        "{what}: {ours:?}"
                    );
                } else {
                    assert_eq!(
                        ours,
                        [if size < THRESHOLDS.start { inline } else { chunked }].into(),
                        "{what}"
                    );
                    assert_eq!(ours, linux, "{what}");
                }
            }
        }
        let [ours_listing, linux_listing] = [&ours, &linux].map(|it| {
            forms(it, version, if version == "3" { "readdirplus" } else { "readdir" }, None)
        });
        assert!(!ours_listing.is_empty());
        assert_eq!(ours_listing, linux_listing, "v{version} listing");
        for name in ["getattr", "lookup", "remove"] {
            let [ours, linux] = [&ours, &linux].map(|it| forms(it, version, name, None));
            // Our calls for mounting offer a Reply chunk besides.
            assert_eq!(linux, [[Form::INLINE; 2]].into(), "v{version} {name}");
            assert!(ours.is_superset(&linux), "v{version} {name}: {ours:?}");
        }
    }
}

fn linux_reads_and_writes(version: &str) {
    let mount = KernelMount::new(&format!("vers={version},proto=rdma,port=20049"));
    let path = mount.path().join("linux");
    assert!(!path.exists());
    // Direct I/O makes one call of just the size that was asked for.
    let mut options = File::options();
    options.read(true).write(true).create(true).custom_flags(O_DIRECT);
    let file = options.open(&path).unwrap();
    let mut memory = vec![7; MIB as usize + 4096];
    // A call holds at most 256 pages.
    let start = memory.as_ptr().align_offset(4096);
    for size in sizes() {
        let data = &mut memory[start..][..size as usize];
        file.write_all_at(data, 0).unwrap();
        file.read_exact_at(data, 0).unwrap();
    }
    drop(file);
    assert!(fs::read_dir(mount.path()).unwrap().count() > 0);
    fs::remove_file(path).unwrap();
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn data_written_over_rdma_reads_back_over_tcp() {
    // One for each length in words, so that some message fills its buffer to the last byte.
    let near = (3780..4000).step_by(4).map(|size| size - size / 4 % 4);
    let sizes: BTreeSet<_> = sizes().chain(near).collect();
    let files = WholeFiles::of(&Vec::from_iter(sizes.clone()));
    let size_of = |path: &PathBuf| path.metadata().unwrap().len() as u32;
    let read_back = || {
        let run = files.run(&export(), 8, "--mix read=100 --keep");
        assert!(run.output.stdout.contains("Reusing the 89 files"), "{run}");
        assert_eq!(run.result["config"]["transport"], "tcp", "{run}");
        run
    };
    let written = |version| {
        let kept = KeptFiles;
        assert_right(&files.run(&target(version), 4, "--keep"));
        assert_eq!(kept.paths().iter().map(size_of).collect::<BTreeSet<_>>(), sizes);
        assert_right(&read_back());
        kept
    };
    drop(written("3"));
    let kept = written("4.1");

    // The check can fail: one wrong byte, next to XDR's padding, is enough.
    let path = kept.paths().into_iter().find(|path| size_of(path) == 4097).unwrap();
    let mut data = fs::read(&path).unwrap();
    data[4096] ^= 1;
    fs::write(&path, data).unwrap();
    let spoiled = read_back();
    assert!(spoiled.count("wrong_data") > 0, "{spoiled}");
}
