//! A program of the user's, such as a monitor: starting it, and waiting for it.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{io, thread};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::signals::process_groups;
use crate::world::RANK_VARIABLES;

/// It leads a process group, so that its children can be killed with it.
pub struct UserCommand(Child);

#[derive(Debug)]
pub enum CommandError {
    Status(ExitStatus),
    /// It was killed at its deadline, or when it was cancelled.
    Killed,
    Wait(io::Error),
}

impl UserCommand {
    /// It gets no input, and its output stays out of a result on standard output.
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        RANK_VARIABLES.into_iter().for_each(|name| _ = command.env_remove(name));
        let mut groups = process_groups();
        let child = command.stdin(Stdio::null()).stdout(io::stderr()).process_group(0).spawn()?;
        groups.push(Pid::from_child(&child));
        Ok(Self(child))
    }

    /// One that ends by itself may leave children running, as a monitor does until its next call.
    pub fn wait(
        mut self,
        deadline: Instant,
        is_cancelled: impl Fn() -> bool,
    ) -> Result<(), CommandError> {
        let error = loop {
            match self.0.try_wait() {
                _ if is_cancelled() => break CommandError::Killed,
                Ok(Some(status)) if status.success() => return Ok(()),
                Ok(Some(status)) => return Err(CommandError::Status(status)),
                Ok(None) if Instant::now() < deadline => thread::sleep(Duration::from_millis(10)),
                Ok(None) => break CommandError::Killed,
                Err(error) => break CommandError::Wait(error),
            }
        };
        // These fail only if it has ended already.
        let _ = kill_process_group(Pid::from_child(&self.0), Signal::KILL);
        let _ = (self.0.kill(), self.0.wait());
        Err(error)
    }
}

impl Drop for UserCommand {
    fn drop(&mut self) {
        process_groups().retain(|&group| group != Pid::from_child(&self.0));
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Read};

    use super::*;

    /// Starts a child that says `survived` after `seconds`, and goes on with `rest`.
    fn with_child(seconds: u32, rest: &str) -> (UserCommand, impl Read + use<>) {
        let script = format!("(echo started; sleep {seconds}; echo survived) >&2 & {rest}");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script]).stderr(Stdio::piped());
        let mut command = UserCommand::spawn(&mut shell).unwrap();
        let mut output = BufReader::new(command.0.stderr.take().unwrap());
        output.read_line(&mut String::new()).unwrap();
        (command, output)
    }

    #[test]
    fn its_children_end_with_it_at_the_deadline_or_when_it_is_cancelled() {
        for (seconds, is_cancelled) in [(0, false), (60, true)] {
            let (command, output) = with_child(20, "wait");
            let ended =
                command.wait(Instant::now() + Duration::from_secs(seconds), || is_cancelled);
            assert!(matches!(ended, Err(CommandError::Killed)), "{ended:?}");
            assert_eq!(io::read_to_string(output).unwrap(), "");
        }
    }

    #[test]
    fn the_children_of_one_that_succeeds_go_on() {
        let (command, output) = with_child(1, "exit 0");
        command.wait(Instant::now() + Duration::from_secs(60), || false).unwrap();
        assert_eq!(io::read_to_string(output).unwrap(), "survived\n");
    }
}
