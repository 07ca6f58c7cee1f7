//! Building the programs that are compared.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::Result;

const BENCH_DIR: &str = env!("CARGO_MANIFEST_DIR");

pub(crate) struct Programs {
    pub(crate) nfsload: PathBuf,
    pub(crate) before: Option<PathBuf>,
    pub(crate) release: Option<PathBuf>,
    pub(crate) libnfs_peer: PathBuf,
    pub(crate) wire_floor: PathBuf,
}

impl Programs {
    /// Builds nfsload too, unless it is given.
    pub(crate) fn build(
        nfsload: Option<PathBuf>,
        before: Option<PathBuf>,
        release: Option<PathBuf>,
    ) -> Result<Programs> {
        Ok(Programs {
            libnfs_peer: build_baseline("libnfs_peer", "-lnfs")?,
            wire_floor: build_baseline("wire_floor", "-luring")?,
            nfsload: nfsload.map_or_else(build_nfsload, Ok)?,
            before,
            release,
        })
    }
}

/// The library has no call that gives its version.
pub(crate) fn libnfs_version() -> String {
    let output = Command::new("pkg-config").args(["--modversion", "libnfs"]).output();
    output.ok().filter(|output| output.status.success()).map_or_else(
        || "of a version that pkg-config could not give".into(),
        |output| String::from_utf8_lossy(&output.stdout).trim().into(),
    )
}

fn build_baseline(name: &str, library: &str) -> Result<PathBuf> {
    let program = env::current_exe()?.with_file_name(name);
    let source = Path::new(BENCH_DIR).join(format!("baselines/{name}.c"));
    let built = Command::new("cc")
        .arg("-O2")
        .arg(source)
        .args([library, "-lm", "-o"])
        .arg(&program)
        .status();
    if !built.is_ok_and(|status| status.success()) {
        return Err(format!(
            "cannot build {name}.c. The baselines need a C compiler, libnfs and liburing; \
             on Debian: apt-get install gcc libnfs-dev liburing-dev"
        )
        .into());
    }
    Ok(program)
}

fn build_nfsload() -> Result<PathBuf> {
    let output = Command::new(env!("CARGO"))
        .args([
            "build",
            "--release",
            "--package=nfsload",
            "--message-format=json-render-diagnostics",
        ])
        .current_dir(BENCH_DIR)
        .stderr(Stdio::inherit())
        .output()?;
    String::from_utf8(output.stdout)?
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(line).ok())
        .find_map(|message| message["executable"].as_str().map(PathBuf::from))
        .filter(|_| output.status.success())
        .ok_or_else(|| "cannot build nfsload".into())
}
