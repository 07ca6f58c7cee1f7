//! The user's command, which applies a sample's server settings.

use std::os::unix::process::CommandExt as _;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use nfsload_engine::Error;
use rustix::process::{Pid, Signal, kill_process_group};

use super::study::Study;
use crate::monitor::user_command;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);

pub(super) fn variable(factor: &str) -> String {
    format!("NFSLOAD_{}", factor.to_uppercase().replace('-', "_"))
}

/// The levels reach the command only through its environment, where no shell reads them as code.
pub(super) fn configure(study: &Study, sample: usize, stop: &AtomicBool) -> Result<(), Error> {
    let Some((program, arguments)) = study.command.split_first() else { return Ok(()) };
    let failed = |what: String| Error::Failed(format!("the server's command {what}"));
    let mut child = user_command(program)
        .args(arguments)
        .envs(study.levels(sample).map(|(name, level)| (variable(name), level)))
        .current_dir(&study.directory)
        // Its children must end with it, or they would change the server under a later sample.
        .process_group(0)
        .spawn()
        .map_err(|error| failed(format!("{program:?} cannot be started: {error}")))?;
    let (started, timeout) = (Instant::now(), study.command_timeout.unwrap_or(DEFAULT_TIMEOUT));
    let error = loop {
        match child.try_wait() {
            _ if stop.load(Ordering::Relaxed) => break Error::Interrupted,
            Ok(Some(status)) if status.success() => return Ok(()),
            Ok(Some(status)) => return Err(failed(format!("ended with {status}"))),
            Ok(None) if started.elapsed() < timeout => thread::sleep(Duration::from_millis(10)),
            Ok(None) => {
                break failed(format!("took over {timeout:?}; raise timeout under [server]"));
            }
            Err(error) => break failed(format!("cannot be waited for: {error}")),
        }
    };
    // These fail only if it has ended already.
    let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
    let _ = child.kill();
    let _ = child.wait();
    Err(error)
}
