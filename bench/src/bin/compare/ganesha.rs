//! The NFS-Ganesha that `tests/servers/with-ganesha` has started around this program.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::{env, io};

use crate::SERVER_CPU;

pub(crate) const PORT: u16 = 2049;
pub(crate) const EXPORT: &str = "/vfs";
/// The file that libnfs reads. nfsload makes its own, of the same size.
pub(crate) const FILE: &str = "libnfs-peer";
/// Small, since nfsload writes its file anew for each measurement.
pub(crate) const FILE_BYTES: usize = 16 << 20;

/// Why no load can run against it, if so.
pub(crate) fn obstacle() -> Option<&'static str> {
    let (Ok(pid), Some(_)) = (env::var("SERVER_PID"), env::var_os("GANESHA")) else {
        return Some("no NFS-Ganesha; bench/compare starts one");
    };
    let Ok(status) = fs::read_to_string(format!("/proc/{pid}/status")) else {
        return Some("NFS-Ganesha has ended");
    };
    let cpus = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
    (cpus.map(str::trim) != Some(SERVER_CPU))
        .then_some("NFS-Ganesha is not pinned; give with-ganesha SERVER_CPU=1")
}

pub(crate) fn make_file() -> io::Result<()> {
    let directory = env::var("EXPORT_DIR").map_err(io::Error::other)?;
    let mut file = File::create(Path::new(&directory).join(FILE))?;
    file.write_all(&vec![0x5a; FILE_BYTES])?;
    // Or it would be written back during a measurement.
    file.sync_all()
}
