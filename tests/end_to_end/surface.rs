//! `nfsload surface`.

use std::fs;
use std::path::Path;

use crate::NFSLOAD;

/// Would make a file if a shell read it.
const AWKWARD: &str = "$(touch spliced); x";

/// The command logs each level, and fails for `bad` until there is a file `mended`.
fn write_study(directory: &Path, target: &str, duration: &str) -> String {
    let text = format!(
        r#"format = 1
        targets = ["{target}"]
        [settings]
        mix = "getattr=100"
        files = 10
        poll = "sleep"
        warmup = 0
        duration = "{duration}"
        latency-limit = "10s"
        start = 200
        budget = "1500ms"
        [server]
        command = 'echo "$NFSLOAD_MODE" >>log; test "$NFSLOAD_MODE" != bad -o -e mended'
        [server.factors]
        mode = ["bad", "{AWKWARD}"]"#
    );
    fs::write(directory.join("study.toml"), text).unwrap();
    format!("surface {}", directory.join("study.toml").display())
}

#[test]
fn a_study_outlives_a_failing_command_and_an_interruption() {
    let (server, directory) = (NFSLOAD.serve(""), tempfile::tempdir().unwrap());
    let read = |name| fs::read_to_string(directory.path().join(name)).unwrap_or_default();
    let command = write_study(directory.path(), &server.target(), "100ms");

    let dry = NFSLOAD.output(&format!("{command} --dry-run"));
    dry.assert_exit_code(0);
    assert!(dry.stdout.contains("mode=bad") && dry.stdout.contains("Cost"), "{dry}");
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 1);

    let mut load = NFSLOAD.start(&command);
    load.process.wait_until("a saved trial", |_| read("study.toml.state").contains("mean_us"));
    let first = load.interrupt();
    first.output.assert_exit_code(130);
    let error = first.result["surface"]["samples"][0]["error"].as_str().unwrap();
    assert!(error.contains("exit status: 1"), "{first}");
    let state: serde_json::Value = serde_json::from_str(&read("study.toml.state")).unwrap();
    let saved = state["logs"]["1"]["trials"].as_array().unwrap().len();

    write_study(directory.path(), &server.target(), "200ms");
    NFSLOAD.output(&command).assert_error(2, &["changed", "--restart"]);
    write_study(directory.path(), &server.target(), "100ms");

    let second = NFSLOAD.measure(&command);
    second.output.assert_exit_code(3);
    let peak = &second.result["surface"]["samples"][1]["peak"];
    let is_trial = |line: &&str| line.ends_with(" held") || line.contains(" missed: ");
    let new = second.output.stdout.lines().filter(is_trial).count();
    assert_eq!(peak["trials"], saved + new, "{second}");

    fs::write(directory.path().join("mended"), "").unwrap();
    let third = NFSLOAD.measure(&command);
    let samples = &third.result["surface"]["samples"];
    assert!(samples[0]["peak"].is_object() && samples[1]["peak"] == *peak, "{third}");
    assert_eq!(read("log"), format!("bad\n{AWKWARD}\nbad\n{AWKWARD}\nbad\n"));
    assert!(
        ["spliced", "study.toml.state"].iter().all(|name| !directory.path().join(name).exists())
    );
}

#[test]
fn a_command_that_hangs_is_given_up() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("study.toml");
    let server = "command = ['sleep', '600']\ntimeout = '50ms'\nfactors.threads = [1, 2]";
    fs::write(&path, format!("format = 1\n[server]\n{server}")).unwrap();
    let run = NFSLOAD.measure(&format!("surface {}", path.display()));
    run.output.assert_error(1, &["no sample"]);
    let error = run.result["surface"]["samples"][1]["error"].as_str().unwrap();
    assert!(error.contains("took over 50ms"), "{run}");
}
