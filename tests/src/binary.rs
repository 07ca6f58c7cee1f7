//! The program under test.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::NamedTempFile;

use crate::{Measured, Output, Process, Restriction, Signal};

/// Loads take turns: each pins itself to the same cores, and would disturb the other.
static LOAD_LOCK: Mutex<()> = Mutex::new(());

/// The path of `nfsload`. Its methods split their arguments at white space.
pub struct Binary(pub &'static str);

/// A load in progress. A test can have only one at a time.
pub struct Load {
    pub process: Process,
    result_file: NamedTempFile,
    _lock: MutexGuard<'static, ()>,
}

/// A running `nfsload serve`.
pub struct Server {
    pub process: Process,
    pub address: SocketAddr,
}

impl Binary {
    /// Runs any command to its end.
    pub fn output(&self, arguments: &str) -> Output {
        let _lock = lock_load();
        Process::start(&mut self.command(arguments)).finish()
    }

    /// Starts a command that is too light to need a turn, so that others can run beside it.
    pub fn spawn(&self, arguments: &str) -> Process {
        Process::start(&mut self.command(arguments))
    }

    /// Runs a command to its end under these restrictions.
    pub fn restricted(&self, restrictions: &[Restriction], arguments: &str) -> Output {
        // From its own directory, since another user may not be let through those above.
        let path = Path::new(self.0);
        let mut command = Command::new(Path::new(".").join(path.file_name().expect("a name")));
        command.current_dir(path.parent().expect("a directory")).args(arguments.split_whitespace());
        restrictions.iter().for_each(|restriction| restriction.impose_on(&mut command));
        let _lock = lock_load();
        Process::start(&mut command).finish()
    }

    /// Starts a command that measures, and has it save its result.
    pub fn start(&self, arguments: &str) -> Load {
        let _lock = lock_load();
        let result_file = NamedTempFile::new().expect("a temporary file");
        let process = Process::start(self.command(arguments).arg("--json").arg(result_file.path()));
        Load { process, result_file, _lock }
    }

    /// Runs a command that measures to its end.
    pub fn measure(&self, arguments: &str) -> Measured {
        self.start(arguments).finish()
    }

    /// Starts the built-in server on a free port of 127.0.0.1.
    pub fn serve(&self, flags: &str) -> Server {
        self.serve_on("127.0.0.1:0", flags)
    }

    pub fn serve_on(&self, listen: &str, flags: &str) -> Server {
        self.serve_restricted(&[], listen, flags)
    }

    pub fn serve_restricted(
        &self,
        restrictions: &[Restriction],
        listen: &str,
        flags: &str,
    ) -> Server {
        let mut command = self.command(&format!("serve --listen {listen} {flags}"));
        restrictions.iter().for_each(|restriction| restriction.impose_on(&mut command));
        let mut process = Process::start(&mut command);
        process.wait_until("the server's line", |process| process.stdout().ends_with('\n'));
        let line = process.stdout();
        let address = address_in(&line).unwrap_or_else(|| panic!("no address in {line:?}"));
        Server { process, address }
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(self.0);
        command.args(arguments.split_whitespace());
        command
    }
}

impl Load {
    /// Presses Ctrl-C, and waits for the end.
    pub fn interrupt(mut self) -> Measured {
        self.process.signal(Signal::Interrupt);
        self.finish()
    }

    pub fn finish(self) -> Measured {
        let output = self.process.finish();
        let json = fs::read_to_string(self.result_file.path()).unwrap_or_default();
        Measured::new(output, &json)
    }
}

impl Server {
    pub fn target(&self) -> String {
        target(self.address, "/")
    }
}

/// A TARGET that names both ports, so that the machine's own portmapper is never asked.
pub fn target(address: SocketAddr, export: &str) -> String {
    let port = address.port();
    format!("nfs://{address}{export}?nfsport={port}&mountport={port}")
}

fn lock_load() -> MutexGuard<'static, ()> {
    // One failed test is no reason to fail the others.
    LOAD_LOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

fn address_in(line: &str) -> Option<SocketAddr> {
    line.split(|c: char| c.is_whitespace() || "/,;()".contains(c))
        .find_map(|word| word.trim_end_matches([':', '.']).parse().ok())
}
