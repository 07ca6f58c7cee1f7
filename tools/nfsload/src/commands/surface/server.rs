//! The user's command, which applies a sample's server settings.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nfsload_engine::Error;
use nfsload_fleet::{CommandError, UserCommand};

use super::study::Study;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);

pub(super) fn variable(factor: &str) -> String {
    format!("NFSLOAD_{}", factor.to_uppercase().replace('-', "_"))
}

/// The levels reach the command only through its environment, where no shell reads them as code.
pub(super) fn configure(study: &Study, sample: usize, stop: &AtomicBool) -> Result<(), Error> {
    let Some((program, arguments)) = study.command.split_first() else { return Ok(()) };
    let failed = |what: String| Error::Failed(format!("the server's command {what}"));
    let levels = study.levels(sample).map(|(name, level)| (variable(name), level));
    let mut command = Command::new(program);
    let command =
        UserCommand::spawn(command.args(arguments).envs(levels).current_dir(&study.directory))
            .map_err(|error| failed(format!("{program:?} cannot be started: {error}")))?;
    let timeout = study.command_timeout.unwrap_or(DEFAULT_TIMEOUT);
    let is_stopped = || stop.load(Ordering::Relaxed);
    command.wait(Instant::now() + timeout, is_stopped).map_err(|error| match error {
        _ if is_stopped() => Error::Interrupted,
        CommandError::Status(status) => failed(format!("ended with {status}")),
        CommandError::Killed => {
            failed(format!("took over {timeout:?}; raise timeout under [server]"))
        }
        CommandError::Wait(error) => failed(format!("cannot be waited for: {error}")),
    })
}
