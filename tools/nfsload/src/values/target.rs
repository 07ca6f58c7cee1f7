//! TARGET: an export by its name, or by a directory where it is mounted.

use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::mpsc;
use std::time::Duration;
use std::{fs, thread};

use nfsload_engine::Target;

use super::mount_table::{self, Mount};

const MOUNTS: &str = "/proc/self/mounts";
/// Enough for an automounter.
const PATIENCE: Duration = Duration::from_secs(15);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct GivenTarget {
    pub(crate) target: Target,
    pub(crate) mount: Option<Mount>,
}

impl From<Target> for GivenTarget {
    fn from(target: Target) -> Self {
        Self { target, mount: None }
    }
}

impl Deref for GivenTarget {
    type Target = Target;

    fn deref(&self) -> &Target {
        &self.target
    }
}

impl FromStr for GivenTarget {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let path = Path::new(text);
        if !(text.starts_with(['/', '.']) || !text.contains(':') && path.is_dir()) {
            let hint = if text.contains(':') { "" } else { ". A path for --existing follows an =" };
            return text.parse::<Target>().map(Self::from).map_err(|why| why + hint);
        }
        let (target, mount) = mounted_at(path).map_err(|cause| {
            format!("{cause}; give a directory in an NFS mount, or the export as host:/export")
        })?;
        Ok(Self { target, mount: Some(mount) })
    }
}

fn mounted_at(path: &Path) -> Result<(Target, Mount), String> {
    let read = || fs::read(MOUNTS).map_err(|error| format!("cannot read {MOUNTS}: {error}"));
    let table = read()?;
    // That needs no look at the mount, which may be stale or closed to this user.
    if mount_table::is_nfs_mount_point(&table, path) {
        return mount_table::find(&table, path);
    }
    let directory = real_directory(path)?;
    // The look may have set off an automounter.
    mount_table::find(&read()?, &directory)
}

/// A hard mount whose server is away never answers, so a slow look is left behind.
fn real_directory(path: &Path) -> Result<PathBuf, String> {
    let ((sender, receiver), inside) = (mpsc::channel(), path.join("."));
    let look = move || sender.send(fs::metadata(&inside).and_then(|_| inside.canonicalize()));
    thread::Builder::new()
        .spawn(look)
        .map_err(|error| format!("cannot start a thread: {error}"))?;
    match receiver.recv_timeout(PATIENCE) {
        Ok(found) => found.map_err(|error| format!("cannot enter it: {error}")),
        Err(_) => Err(format!("its file system does not answer within {PATIENCE:?}")),
    }
}
