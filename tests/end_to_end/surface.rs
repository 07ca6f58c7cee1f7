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

    // With more time, the search that ran out of it goes on from its trials.
    assert_eq!(peak["reason"], "budget", "{second}");
    let raised = peak["seconds"].as_f64().unwrap() * 2.0;
    let study = read("study.toml").replace("1500ms", &format!("{:.0}ms", 1e3 * raised.max(1.5)));
    fs::write(directory.path().join("study.toml"), study).unwrap();
    let third = NFSLOAD.measure(&command);
    third.output.assert_exit_code(3);
    let new = third.output.stdout.lines().filter(is_trial).count() as u64;
    let trials = &third.result["surface"]["samples"][1]["peak"]["trials"];
    assert!(new > 0 && *trials == peak["trials"].as_u64().unwrap() + new, "{third}");
    assert_eq!(read("log"), format!("bad\n{AWKWARD}\n").repeat(3));
    assert!(!directory.path().join("spliced").exists());
}

#[test]
fn only_missing_samples_are_measured_again_and_a_complete_study_leaves_no_state() {
    let (server, directory) = (NFSLOAD.serve(""), tempfile::tempdir().unwrap());
    let path = |name| directory.path().join(name);
    let command = write_study(directory.path(), &server.target(), "100ms");
    // No server meets this limit, so each search soon ends by itself.
    let study = fs::read_to_string(path("study.toml")).unwrap();
    fs::write(path("study.toml"), study.replace("10s", "1us").replace("1500ms", "1h")).unwrap();
    let first = NFSLOAD.measure(&command);
    fs::write(path("mended"), "").unwrap();
    let second = NFSLOAD.measure(&command);
    let [before, after] = [&first, &second].map(|run| &run.result["surface"]["samples"]);
    assert!(after[0]["peak"].is_object() && after[1]["peak"] == before[1]["peak"], "{second}");
    assert_eq!(fs::read_to_string(path("log")).unwrap(), format!("bad\n{AWKWARD}\nbad\n"));
    assert!(!path("study.toml.state").exists());
}

#[test]
fn a_dry_run_refuses_a_study_that_cannot_run() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (factor, flag) in [("processes = [4, 8]", "--processes"), ("cpus = [999, 998]", "--cpus")] {
        fs::write(&file, format!("format = 1\n[factors]\n{factor}")).unwrap();
        let output = NFSLOAD.output(&format!("surface {} --dry-run", file.path().display()));
        output.assert_error(2, &[flag]);
    }
}

#[test]
fn a_command_that_hangs_is_ended_with_its_children() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("study.toml");
    let server = "command = 'sleep 60 & echo $! >>children; wait'\ntimeout = '1s'\n\
                  factors.threads = [1, 2]";
    fs::write(&path, format!("format = 1\n[server]\n{server}")).unwrap();
    let run = NFSLOAD.measure(&format!("surface {}", path.display()));
    run.output.assert_error(1, &["no sample"]);
    let error = run.result["surface"]["samples"][1]["error"].as_str().unwrap();
    assert!(error.contains("took over 1s"), "{run}");
    let is_asleep = |id: &str| {
        fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| stat.contains("(sleep) S"))
    };
    let children = fs::read_to_string(directory.path().join("children")).unwrap();
    assert!(children.lines().count() == 2 && !children.lines().any(is_asleep), "{run}");
}

#[test]
fn a_study_that_the_release_left_unfinished_goes_on() {
    let directory = tempfile::tempdir().unwrap();
    let path = |name| directory.path().join(name);
    // The two saved trials of the second sample took 1.16 s, so this leaves time for more.
    let study = include_str!("../samples/surface-state/study.toml").replace("1h", "2500ms");
    let state = include_str!("../samples/surface-state/study.toml.state");
    fs::write(path("study.toml"), study).unwrap();
    fs::write(path("study.toml.state"), state).unwrap();
    let run = NFSLOAD.measure(&format!("surface {}", path("study.toml").display()));
    let said = &run.output.stdout;
    assert!(said.contains("1 sample done") && !said.contains("Sample 1/2"), "{run}");

    let [done, resumed] = [0, 1].map(|at| &run.result["surface"]["samples"][at]["peak"]);
    let state: serde_json::Value = serde_json::from_str(state).unwrap();
    for field in ["ops_per_sec", "low", "high", "trials", "seconds", "reason"] {
        assert_eq!(done[field], state["peaks"]["0"][field], "{field}");
    }
    let is_trial = |line: &&str| line.ends_with(" held") || line.contains(" missed: ");
    let new = said.lines().filter(is_trial).count();
    assert!(new > 0 && resumed["trials"] == 2 + new, "{run}");
    assert_eq!(resumed["path"][0]["ops_per_sec"], 32_000.0, "{run}");
    assert_eq!(resumed["search"]["policy"], "binary", "{run}");
}
