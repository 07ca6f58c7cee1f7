//! The user's program that is run as each measurement starts and ends.

use std::ffi::{OsStr, OsString};
use std::io;
use std::ops::Range;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nfsload_engine::Error;

use crate::fleet::RANK_VARIABLES;

/// How long both calls may go on after the measurement has ended.
const PATIENCE: Duration = Duration::from_secs(60);

static MONITOR: OnceLock<(PathBuf, Vec<OsString>)> = OnceLock::new();

/// It gets no input, and its output stays out of a result on standard output.
pub(crate) fn user_command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(program);
    command.stdin(Stdio::null()).stdout(io::stderr());
    RANK_VARIABLES.into_iter().for_each(|name| _ = command.env_remove(name));
    command
}

/// The first that is set stands.
pub(crate) fn set(program: &Path, arguments: Vec<OsString>) -> Result<(), Error> {
    let can_run = |path: &PathBuf| {
        path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
    };
    let directories = std::env::var_os("PATH").unwrap_or_default();
    let on_path = std::env::split_paths(&directories).map(|directory| directory.join(program));
    let found = [Path::new(".").join(program)].into_iter().chain(on_path).find(can_run);
    let found = found.ok_or_else(|| {
        Error::Usage(format!(
            "the monitor {program:?} is no program; check its path, and chmod +x it"
        ))
    })?;
    MONITOR.get_or_init(|| (found, arguments));
    Ok(())
}

/// The monitor's calls for one measurement.
pub(crate) struct Watch {
    /// Dropping it says that the load is over, perhaps early.
    running: Sender<()>,
    thread: JoinHandle<Result<(), String>>,
}

impl Watch {
    /// `None` if there is no monitor.
    pub(crate) fn over(time: Range<Instant>) -> Option<io::Result<Self>> {
        let (program, arguments) = MONITOR.get()?;
        let (running, ended) = mpsc::channel();
        let watch = move || {
            let lasts_until = |end: Instant| {
                let wait = end.saturating_duration_since(Instant::now());
                ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout)
            };
            let call = |word| user_command(program).arg(word).args(arguments).spawn();
            if !lasts_until(time.start) {
                return Ok(());
            }
            let start = call("START");
            lasts_until(time.end);
            let (done, deadline) = (call("DONE"), Instant::now() + PATIENCE);
            finish("START", start, deadline).and(finish("DONE", done, deadline))
        };
        let thread = thread::Builder::new().name("monitor".into()).spawn(watch);
        Some(thread.map(|thread| Self { running, thread }))
    }

    /// Waits for both calls to end.
    pub(crate) fn end(self) -> Result<(), String> {
        drop(self.running);
        self.thread.join().unwrap_or(Ok(()))
    }
}

fn finish(word: &str, child: io::Result<Child>, deadline: Instant) -> Result<(), String> {
    let failed =
        |what: String| format!("The monitor's {word} call {what}, so its data may be missing.");
    let mut child = child.map_err(|error| failed(format!("could not be made ({error})")))?;
    while Instant::now() < deadline {
        match child.try_wait() {
            Ok(Some(status)) if status.success() => return Ok(()),
            Ok(Some(status)) => return Err(failed(format!("ended with {status}"))),
            _ => thread::sleep(Duration::from_millis(10)),
        }
    }
    // Both fail only if it has ended already.
    let _ = (child.kill(), child.wait());
    Err(failed(format!("was killed {} s after the measurement", PATIENCE.as_secs())))
}
