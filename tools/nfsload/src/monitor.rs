//! The user's program that is run as each measurement starts and ends.

use std::ffi::OsString;
use std::io;
use std::ops::Range;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nfsload_engine::Error;
use nfsload_fleet::{CommandError, UserCommand};

/// How long both calls may go on after the measurement has ended.
const TIMEOUT: Duration = Duration::from_secs(60);

static MONITOR: OnceLock<(PathBuf, Vec<OsString>)> = OnceLock::new();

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
pub(crate) struct MonitorCalls {
    /// Dropping it says that the load is over, perhaps early.
    running: Sender<()>,
    thread: JoinHandle<Result<(), String>>,
}

impl MonitorCalls {
    /// `None` if there is no monitor.
    pub(crate) fn over(time: Range<Instant>) -> Option<io::Result<Self>> {
        let (program, arguments) = MONITOR.get()?;
        let (running, ended) = mpsc::channel();
        let calls = move || {
            let lasts_until = |end: Instant| {
                let wait = end.saturating_duration_since(Instant::now());
                ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout)
            };
            let call = |word| UserCommand::spawn(Command::new(program).arg(word).args(arguments));
            if !lasts_until(time.start) {
                return Ok(());
            }
            let start = call("START");
            lasts_until(time.end);
            let (done, deadline) = (call("DONE"), Instant::now() + TIMEOUT);
            finish("START", start, deadline).and(finish("DONE", done, deadline))
        };
        let thread = thread::Builder::new().name("monitor".into()).spawn(calls);
        Some(thread.map(|thread| Self { running, thread }))
    }

    /// Waits for both calls to end.
    pub(crate) fn end(self) -> Result<(), String> {
        drop(self.running);
        self.thread.join().unwrap_or(Ok(()))
    }
}

fn finish(word: &str, call: io::Result<UserCommand>, deadline: Instant) -> Result<(), String> {
    let what = match call.map(|call| call.wait(deadline, || false)) {
        Ok(Ok(())) => return Ok(()),
        Ok(Err(CommandError::Status(status))) => format!("ended with {status}"),
        Ok(Err(_)) => format!("was killed {} s after the measurement", TIMEOUT.as_secs()),
        Err(error) => format!("could not be made ({error})"),
    };
    Err(format!("The monitor's {word} call {what}, so its data may be missing."))
}
