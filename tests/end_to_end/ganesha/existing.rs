//! `--existing` on Ganesha's read-only export, whose directory the tests can fill.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use super::require_ganesha;
use crate::NFSLOAD;

const RUN: &str = "run 127.0.0.1:/ro --poll sleep --warmup 0 --duration 1s --uid 1000 --gid 1000";

/// Makes 404 files that can be read, and all that a walk has to pass over.
fn make_tree(top: &Path) {
    let write = |path: &Path, len| {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, vec![1; len]).unwrap();
    };
    (0..400).for_each(|it| write(&top.join(format!("a/{}/{it}", it % 2)), 20_000));
    for name in [&b"\x1b[31m \n?*"[..], "é\u{202e}".as_bytes(), &[b'x'; 255], b"-"] {
        write(&top.join(OsStr::from_bytes(name)), 1);
    }
    for name in ["secret", "closed/file", ".snapshot/file"] {
        write(&top.join(name), 10);
    }
    write(&top.join("empty"), 0);
    for name in ["secret", "closed"] {
        fs::set_permissions(top.join(name), Permissions::from_mode(0o700)).unwrap();
    }
    symlink("..", top.join("a/up")).unwrap();
    symlink("loop", top.join("loop")).unwrap();
    fs::hard_link(top.join("a/0/0"), top.join("again")).unwrap();
}

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn an_untidy_tree_is_read_with_no_failure() {
    make_tree(&require_ganesha().with_file_name("ro").join("data"));
    for flags in ["--nfs 3", "--nfs 3 --transport udp --depth 2", "--nfs 4.1"] {
        let run = NFSLOAD.measure(&format!("{RUN} --existing=data {flags}"));
        run.assert_valid();
        run.assert_no_call_failed();
        assert_eq!((run.count("file_set/files"), run.count("file_set/bytes")), (404, 8_000_004));
        assert!(run.count("ops/read/ok") > 0 && run.count("ops/readlink/ok") > 0, "{run}");
        let notes = run.result["notes"].to_string();
        for kind in
            ["empty files", "unreadable files", "unreadable directories", "snapshot directories"]
        {
            assert!(notes.contains(&format!("{kind} 1")), "{kind}: {run}");
        }
    }
    for (flags, files) in [("=/data/a/1/", 200), ("=data/a/1/7", 1), (" --files 33", 33)] {
        let run = NFSLOAD.measure(&format!("{RUN} --workload seq-read --existing{flags}"));
        run.assert_no_call_failed();
        assert_eq!(run.count("file_set/files"), files, "{run}");
    }
    for (path, cause) in [
        ("absent", "starts at the export"),
        ("data/loop", "follows no symlink"),
        ("data/closed", "ACCES"),
    ] {
        NFSLOAD.output(&format!("{RUN} --existing={path}")).assert_error(1, &["--existing", cause]);
    }
}
