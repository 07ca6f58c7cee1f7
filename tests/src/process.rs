//! A child process that cannot hang a test or outlive it.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fmt, fs, thread};

use rustix::process::{self, Pid};
use tempfile::TempDir;

/// Far longer than anything that a test waits for takes, even on a busy machine.
const DEADLINE: Duration = Duration::from_secs(120);

#[derive(Debug, Clone, Copy)]
pub enum Signal {
    HangUp,
    Interrupt,
    Terminate,
    Stop,
    Continue,
}

/// Killed when dropped. Its output goes to files, so that no full pipe can block it.
pub struct Process {
    command_line: String,
    child: Child,
    output_dir: TempDir,
}

/// How a process ended. Displays as everything needed to understand a failed test.
pub struct Output {
    command_line: String,
    /// `None` if a signal ended it.
    pub exit_code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    pub fn start(command: &mut Command) -> Process {
        let command_line = format!("{command:?}");
        let output_dir = TempDir::new().expect("a temporary directory");
        let create = |name| fs::File::create(output_dir.path().join(name)).expect("an output file");
        command.stdin(Stdio::null()).stdout(create("stdout")).stderr(create("stderr"));
        // SAFETY: the hook makes one system call, which is allowed between fork and exec.
        unsafe { command.pre_exec(die_with_parent) };
        let child =
            command.spawn().unwrap_or_else(|error| panic!("cannot start {command_line}: {error}"));
        Process { command_line, child, output_dir }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn stdout(&self) -> String {
        self.read("stdout")
    }

    pub fn stderr(&self) -> String {
        self.read("stderr")
    }

    pub fn signal(&mut self, signal: Signal) {
        assert!(!self.has_ended(), "ended before {signal:?}: {}", self.output());
        let number = match signal {
            Signal::HangUp => process::Signal::HUP,
            Signal::Interrupt => process::Signal::INT,
            Signal::Terminate => process::Signal::TERM,
            Signal::Stop => process::Signal::STOP,
            Signal::Continue => process::Signal::CONT,
        };
        // The child is not reaped, so the id is still its own.
        process::kill_process(Pid::from_child(&self.child), number)
            .unwrap_or_else(|error| panic!("cannot send {signal:?}: {error}"));
    }

    /// Waits for `condition`, and fails the test if the process ends first.
    pub fn wait_until(&mut self, what: &str, mut condition: impl FnMut(&Process) -> bool) {
        self.poll(what, |process| {
            let met = condition(process);
            assert!(met || !process.has_ended(), "ended before {what}: {}", process.output());
            met
        });
    }

    pub fn finish(mut self) -> Output {
        self.poll("its end", Process::has_ended);
        self.output()
    }

    fn poll(&mut self, what: &str, mut done: impl FnMut(&mut Process) -> bool) {
        let start = Instant::now();
        while !done(self) {
            assert!(start.elapsed() < DEADLINE, "gave up waiting for {what}: {}", self.output());
            thread::sleep(Duration::from_millis(10));
        }
    }

    fn has_ended(&mut self) -> bool {
        self.child.try_wait().expect("the child's status").is_some()
    }

    fn output(&mut self) -> Output {
        Output {
            command_line: self.command_line.clone(),
            exit_code: self.child.try_wait().expect("the child's status").and_then(|s| s.code()),
            stdout: self.stdout(),
            stderr: self.stderr(),
        }
    }

    fn read(&self, name: &str) -> String {
        let bytes = fs::read(self.output_dir.path().join(name)).expect("an output file");
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Both fail only if the child is gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Covers a test program that is killed, and so drops nothing.
fn die_with_parent() -> io::Result<()> {
    Ok(process::set_parent_process_death_signal(Some(process::Signal::KILL))?)
}

impl Output {
    #[track_caller]
    pub fn assert_exit_code(&self, expected: i32) {
        assert_eq!(self.exit_code, Some(expected), "{self}");
    }

    /// Checks for this exit code and a message that holds all the `words`, in any letter case.
    #[track_caller]
    pub fn assert_error(&self, exit_code: i32, words: &[&str]) {
        self.assert_exit_code(exit_code);
        let message = self.stderr.to_lowercase();
        assert!(!message.contains("panicked"), "{self}");
        for word in words {
            assert!(message.contains(&word.to_lowercase()), "no `{word}` in the message: {self}");
        }
    }
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Output { command_line, exit_code, stdout, stderr } = self;
        writeln!(f, "{command_line}\nexit code {exit_code:?}")?;
        write!(f, "--- stdout\n{stdout}--- stderr\n{stderr}")
    }
}
