//! `--monitor` and PRIME_MON_SCRIPT.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use nfsload_tests::{Measured, Process, Signal};
use tempfile::TempDir;

use crate::{LIGHT, NFSLOAD};

/// Logs each argument in brackets, and the time in the file named by the first.
const LOGGER: &str = r#"cd "${0%/*}"; date +%s.%N >>"$1"; line=$(printf '[%s]' "$@"); echo "$line" >>log
echo chatter"#;

/// Returns its path.
pub(crate) fn write_script(directory: &Path, name: &str, body: &str) -> String {
    let (draft, path) = (directory.join("draft"), directory.join(name));
    fs::write(&draft, format!("#!/bin/sh\n{body}\n")).unwrap();
    fs::set_permissions(&draft, fs::Permissions::from_mode(0o755)).unwrap();
    // Another test's fork may inherit our open file, and a file that is open for writing can't run.
    Process::start(Command::new("cp").arg(draft).arg(&path)).finish().assert_exit_code(0);
    path.display().to_string()
}

fn lines(directory: &TempDir, name: &str) -> Vec<String> {
    fs::read_to_string(directory.path().join(name)).unwrap().lines().map(String::from).collect()
}

#[test]
fn it_brackets_each_measurement_and_its_arguments_stay_text() {
    let directory = TempDir::new().unwrap();
    let script = write_script(directory.path(), "a monitor", LOGGER);
    let flags = "--files 10 --poll sleep --mix getattr=100 --rate 200,400 --json -";
    let mut command = Command::new(NFSLOAD.0);
    command.arg("run").args(flags.split(' ')).args(["--warmup", "300ms", "--duration", "400ms"]);
    command.args(["--monitor", &script, "--monitor-arg", "$(id); *", "--monitor-arg", "-x"]);
    let output = Process::start(&mut command).finish();
    let json = output.stdout.clone();
    let run = Measured::new(output, &json);

    let calls = ["START", "DONE", "START", "DONE"].map(|word| format!("[{word}][$(id); *][-x]"));
    assert_eq!(lines(&directory, "log"), calls);
    let time = |word, index: usize| lines(&directory, word)[index].parse::<f64>().unwrap();
    assert!(time("START", 1) - time("DONE", 0) >= 0.3, "START came in the warm-up: {run}");
    assert_eq!(run.output.stderr.matches("chatter").count(), 4, "{run}");
    assert!(!run.field("warnings").to_string().contains("monitor_failed"), "{run}");
}

#[test]
fn an_rc_file_names_one_beside_it_and_the_flag_wins() {
    let directory = TempDir::new().unwrap();
    write_script(directory.path(), "watch", LOGGER);
    let rc = directory.path().join("sfs_rc");
    fs::write(&rc, "PRIME_MON_SCRIPT=watch\nPRIME_MON_ARGS='one *;id'\n").unwrap();
    let command = format!("sfs --rc {} -l 500 -t 400ms -w 0 -F 10 --poll sleep", rc.display());
    NFSLOAD.measure(&command).assert_no_call_failed();
    NFSLOAD.measure(&format!("{command} --monitor true")).assert_no_call_failed();
    assert_eq!(lines(&directory, "log"), ["[START][one][*;id]", "[DONE][one][*;id]"]);
}

#[test]
fn one_that_fails_is_a_warning_and_one_that_is_missing_an_error() {
    let command = format!("run {LIGHT} --mix getattr=100 --duration 300ms --monitor");
    let run = NFSLOAD.measure(&format!("{command} false"));
    run.assert_valid();
    assert!(run.field("warnings").to_string().contains("monitor_failed"), "{run}");
    assert!(run.output.stdout.contains("START call ended with exit status: 1"), "{run}");
    NFSLOAD.output(&format!("{command} /absent")).assert_error(2, &["/absent", "chmod"]);
}

#[test]
fn ctrl_c_reaches_a_running_call_and_done_is_still_called() {
    let directory = TempDir::new().unwrap();
    let body = r#"echo "called $1"; [ "$1" = DONE ] || { sleep 20; echo survived; }"#;
    let script = write_script(directory.path(), "watch", body);
    let mut run =
        NFSLOAD.spawn(&format!("run {LIGHT} --mix getattr=100 --duration 20s --monitor {script}"));
    run.wait_until("START is called", |run| run.stderr().contains("called START"));
    run.signal(Signal::Interrupt);
    let output = run.finish();
    output.assert_exit_code(130);
    assert!(
        output.stderr.contains("called DONE") && !output.stderr.contains("survived"),
        "{output}"
    );
}
