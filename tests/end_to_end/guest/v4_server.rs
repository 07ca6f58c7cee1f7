//! The built-in server's NFSv4.0, locks and NFSv4.2, as Linux's client uses them.

use std::fs::{self, File, TryLockError};

use nfsload_server::Options;
use rustix::fs::{self as system, FallocateFlags, SeekFrom, XattrFlags};
use rustix::io::Errno;

use super::KernelMount;
use super::served::{Served, assert_has_pattern, pattern, write_pattern};

/// How many calls of this kind the mount has made, and how many of them failed.
fn calls(mount: &KernelMount, name: &str) -> (u64, u64) {
    let all = fs::read_to_string("/proc/self/mountstats").unwrap();
    let own = all.split_once(&format!("mounted on {} ", mount.path().display())).unwrap().1;
    let row = own.lines().find_map(|line| line.trim().strip_prefix(&format!("{name}: "))).unwrap();
    let numbers: Vec<u64> = row.split(' ').map(|number| number.parse().unwrap()).collect();
    (numbers[0], numbers[8])
}

#[track_caller]
fn assert_served(mount: &KernelMount, names: &[&str]) {
    for name in names {
        assert!(matches!(calls(mount, name), (1.., 0)), "{name}: {:?}", calls(mount, name));
    }
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn linux_falls_back_to_4_0_and_works_in_it() {
    let mut options = Options::default();
    options.minor_versions = vec![0];
    let server = Served::start(options);
    let mount = server.mount("4");
    let (old, new) = (mount.path().join("old"), mount.path().join("new"));
    let writer = write_pattern(&old);
    let reader = File::open(&old).unwrap();
    drop(writer);
    fs::rename(&old, &new).unwrap();
    drop(reader);
    assert_has_pattern(&server.mount("4.0").path().join("new"));
    fs::remove_file(&new).unwrap();
    assert_served(&mount, &["OPEN_CONFIRM", "WRITE", "CLOSE", "RENAME", "REMOVE"]);
    assert_eq!(server.0.state_counts().sessions, 0);
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn locks_conflict_across_minor_versions() {
    let server = Served::start(Options::default());
    // Each is a client of its own, so only the server can know of a conflict.
    let mounts = ["4.0", "4.1", "4.2"].map(|version| server.mount(version));
    let open = |mount: &KernelMount| {
        File::options().read(true).append(true).create(true).open(mount.path().join("a")).unwrap()
    };
    let files = mounts.each_ref().map(open);
    for (holder, other) in [(0, 1), (1, 2), (2, 0)].map(|(a, b)| (&files[a], &files[b])) {
        holder.try_lock().unwrap();
        assert!(matches!(other.try_lock_shared(), Err(TryLockError::WouldBlock)));
        holder.unlock().unwrap();
        [holder, other].iter().for_each(|file| file.try_lock_shared().unwrap());
        [holder, other].iter().for_each(|file| file.unlock().unwrap());
    }
    drop(files);
    mounts.iter().for_each(|mount| assert_served(mount, &["LOCKU", "CLOSE"]));
    assert_eq!(server.0.state_counts().opens, 0);
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn linux_uses_holes_copies_and_extended_attributes() {
    let server = Served::start(Options::default());
    let mount = server.mount("4.2");
    let path = |name| mount.path().join(name);
    let (file, mut expected) = (write_pattern(&path("a")), pattern());
    let punch = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    system::fallocate(&file, punch, 4000, 9000).unwrap();
    system::fallocate(&file, FallocateFlags::empty(), 0x10_0000, 100).unwrap();
    expected[4000..13_000].fill(0);
    expected.resize(0x10_0000 + 100, 0);

    let source = File::open(path("a")).unwrap();
    let [copy, clone] = ["copy", "clone"].map(|name| File::create(path(name)).unwrap());
    system::ioctl_ficlone(&clone, &source).unwrap();
    // Linux tries CLONE first, which an offset that is not aligned rules out.
    let copied = system::copy_file_range(&source, Some(&mut 1), &copy, Some(&mut 1), 2 << 20);
    assert_eq!(copied, Ok(expected.len() - 1));
    assert_eq!(system::seek(&source, SeekFrom::Hole(0)), Ok(4096));
    assert_eq!(system::seek(&source, SeekFrom::Data(4096)), Ok(12_288));
    for key in ["user.kept", "user.gone"] {
        system::fsetxattr(&file, key, b"value", XattrFlags::CREATE).unwrap();
    }
    system::fremovexattr(&file, "user.gone").unwrap();
    assert_served(&mount, &["ALLOCATE", "DEALLOCATE", "COPY", "SEEK", "SETXATTR", "REMOVEXATTR"]);

    let other = server.mount("4.2");
    for name in ["a", "copy", "clone"] {
        assert!(fs::read(other.path().join(name)).unwrap() == expected, "{name} differs");
    }
    let (file, buffer) = (File::open(other.path().join("a")).unwrap(), &mut [0; 64]);
    let len = system::flistxattr(&file, &mut *buffer).unwrap();
    assert_eq!(&buffer[..len], b"user.kept\0");
    let len = system::fgetxattr(&file, "user.kept", &mut *buffer).unwrap();
    assert_eq!(&buffer[..len], b"value");
    assert_eq!(system::fgetxattr(&file, "user.gone", buffer), Err(Errno::NODATA));
    assert_served(&other, &["READ_PLUS", "LISTXATTRS"]);
}
