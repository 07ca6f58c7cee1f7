//! Several ranks. The ignored tests are run by `tests/mpi`, beside Ganesha and one at a time.

mod commands;
mod failures;
mod load;
mod namespaces;

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use nfsload_tests::{Measured, Output, Process};
use serde_json::Value;
use tempfile::TempDir;

use crate::monitor::write_script;

const VFS: &str = "127.0.0.1:/vfs";
const THREE: &str = "--hosts localhost,localhost,localhost";
const SMALL: &str = "--warmup 0 --poll sleep --files 30 --file-size 4k";

/// Only the script names it, so this also keeps the tests inside its namespaces.
fn binary() -> String {
    env::var("NFSLOAD_WITH_MPI").expect("run this test through tests/mpi")
}

/// Our directories in the export.
fn file_sets() -> Vec<PathBuf> {
    let entries = fs::read_dir(env::var_os("EXPORT_DIR").unwrap()).unwrap();
    entries.map(|entry| entry.unwrap().path()).collect()
}

/// A working directory for commands, whose arguments are split at white space.
struct Job(TempDir);

impl Job {
    fn new() -> Self {
        let job = Self(TempDir::new().unwrap());
        write_script(job.0.path(), "mark", r#"echo "$1" >>marks"#);
        job
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap_or_default()
    }

    fn command(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace()).current_dir(&self.0);
        // Looking for fast networks takes Open MPI longer than a test.
        command.env("OMPI_MCA_pml", "ob1").env("OMPI_MCA_btl", "self,vader");
        // Or mpirun waits 2 s after any exit code but 0.
        command.env("OMPI_MCA_odls_base_sigkill_timeout", "0");
        command
    }

    fn start(&self, arguments: &str) -> Process {
        Process::start(&mut self.command(&binary(), arguments))
    }

    fn output(&self, arguments: &str) -> Output {
        self.start(arguments).finish()
    }

    fn measure(&self, arguments: &str) -> Measured {
        self.result(self.start(&format!("{arguments} --json result")))
    }

    /// `nfsload` stands for the binary.
    fn mpirun(&self, arguments: &str) -> Process {
        let arguments = arguments.replace("nfsload ", &format!("{} ", binary()));
        let arguments = format!("--allow-run-as-root --oversubscribe {arguments}");
        Process::start(&mut self.command("mpirun", &arguments))
    }

    /// Of a command with `--json result`.
    fn result(&self, process: Process) -> Measured {
        Measured::new(process.finish(), &self.read("result"))
    }

    /// Waits until `--monitor mark` has been called so often.
    fn await_marks(&self, process: &mut Process, count: usize) {
        process.wait_until("the monitor", |_| self.read("marks").lines().count() >= count);
    }

    /// The directories in /proc of its ranks that still run, in order.
    fn ranks(&self) -> Vec<PathBuf> {
        let rank = |path: PathBuf| {
            fs::read_link(path.join("cwd")).ok().filter(|it| it == self.0.path())?;
            fs::read_link(path.join("exe"))
                .ok()
                .filter(|it| it.as_os_str() == binary().as_str())?;
            let variables = fs::read_to_string(path.join("environ")).ok()?;
            let mut variables = variables.split('\0');
            let number = variables.find_map(|it| it.strip_prefix("OMPI_COMM_WORLD_RANK="))?;
            Some((number.to_owned(), path))
        };
        let processes = fs::read_dir("/proc").unwrap().flatten();
        let mut ranks: Vec<_> = processes.filter_map(|entry| rank(entry.path())).collect();
        ranks.sort();
        ranks.into_iter().map(|(_, path)| path).collect()
    }

    fn signal_rank(&self, rank: usize, signal: &str) {
        let mut kill = Command::new("sh");
        kill.args(["-c", r#"kill -s "$0" "$1""#, signal]);
        Process::start(kill.arg(self.ranks()[rank].file_name().unwrap()))
            .finish()
            .assert_exit_code(0);
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().expect("a list")
}

/// A count of each rank's in the first point.
fn of_each_rank(run: &Measured, path: &str) -> Vec<u64> {
    (0..list(run.field("ranks")).len()).map(|it| run.count(&format!("ranks/{it}/{path}"))).collect()
}

/// Whatever way its lines were wrapped.
fn says(text: &str, words: &str) -> bool {
    text.split_whitespace().collect::<Vec<_>>().join(" ").contains(words)
}

#[test]
#[cfg(not(feature = "mpi"))]
fn a_build_without_it_refuses_to_be_one_of_several() {
    let job = Job::new();
    let run = |flags: &str, variable: &str, ranks: &str| {
        let mut command = job.command(crate::NFSLOAD.0, flags);
        Process::start(command.env(variable, ranks)).finish()
    };
    for variable in ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"] {
        let refused = run("run", variable, "4");
        refused.assert_error(2, &["one of 4 ranks", "--features"]);
        assert_eq!(refused.stdout, "");
        run("workloads", variable, "1").assert_exit_code(0);
    }
    job.write("rc", "CLIENTS='localhost localhost'");
    for flags in [&format!("run {THREE}"), &format!("clean {THREE}"), "sfs --rc rc"] {
        let refused = Process::start(&mut job.command(crate::NFSLOAD.0, flags)).finish();
        refused.assert_error(2, &["MPI", "--features"]);
    }
}
