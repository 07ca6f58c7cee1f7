//! What leaves a run besides its JSON: tables, logs, metrics, comparisons and generated help.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use serde_json::{Value, json};

use crate::{LIGHT, NFSLOAD};

#[test]
fn a_curve_is_saved_in_every_format_and_shown_in_plain_text() {
    let directory = tempfile::tempdir().unwrap();
    let at = directory.path().display();
    let run = NFSLOAD.measure(&format!(
        "run {LIGHT} --mix read=50,getattr=50 --rate 1k,2k --duration 300ms --csv - \
         --html {at}/a.html --hdr-log {at}/a.hlog"
    ));
    let (table, text) = (&run.output.stdout, &run.output.stderr);
    let rows: Vec<Vec<_>> = table.lines().map(|line| line.split(',').collect()).collect();
    let ok = rows[0].iter().position(|&column| column == "ok").unwrap();
    assert_eq!(rows.len(), 7, "{table}");
    assert_eq!(rows[4][ok], run.result["points"][1]["calls"]["ok"].to_string());
    let read = |name: &str| fs::read_to_string(directory.path().join(name)).unwrap();
    assert_eq!(read("a.hlog").matches(",HISTF").count(), 2);
    assert!(read("a.html").to_lowercase().starts_with("<!doctype html"));
    assert!(text.contains("The curve has about 1s left") && text.contains("+-----"), "{text}");
    assert!(!text.contains(['\x1b', '\r']), "{text:?}");

    let twice = NFSLOAD.output(&format!("run --csv {at}/a.html --html {at}/./a.html"));
    twice.assert_error(2, &["--csv", "--html", "both"]);
}

#[test]
fn compare_stops_a_pipeline_unless_it_can_tell_that_all_is_well() {
    let directory = tempfile::tempdir().unwrap();
    let run = NFSLOAD.measure(&format!("run {LIGHT} --mix getattr=100 --duration 300ms"));
    // Ten seconds are made from the one interval, since measuring them would take as long.
    let save = |name: &str, slowdown: f64, seconds: u32, valid: bool| {
        let mut result = run.result.clone();
        let point = &mut result["points"][0];
        let second = |index| {
            let mut second = point["intervals"][0].clone();
            (second["seconds"], second["ops_per_sec"]) = (json!(1), json!(1_000 + index));
            second
        };
        point["intervals"] = (0..seconds).map(second).collect::<Value>();
        (point["achieved_ops_per_sec"], point["valid"]) = (json!(1e3 / slowdown), json!(valid));
        point["latency_us"]["count"] = json!(10_000);
        let path = directory.path().join(name);
        fs::write(&path, result.to_string()).unwrap();
        path.display().to_string()
    };
    let a = save("a", 1.0, 10, true);
    for (b, flags, exit_code, words) in [
        (&a, "--fail-if-worse 5%", 0, "Passed"),
        (&save("slow", 1.25, 10, true), "", 0, "WORSE"),
        (&save("slow", 1.25, 10, true), "--fail-if-worse 5%", 3, "5%, in throughput"),
        (&save("invalid", 1.0, 10, false), "--fail-if-worse 5%", 3, "B is invalid"),
        (&save("short", 1.0, 2, true), "--fail-if-worse 5%", 1, "can't tell"),
    ] {
        let output = NFSLOAD.spawn(&format!("compare {a} {b} {flags}")).finish();
        output.assert_exit_code(exit_code);
        assert!(output.stdout.contains(words), "{output}");
    }
    // Runs of any length will do, once they are the samples.
    let runs =
        |slowdowns: [f64; 3]| slowdowns.map(|it| save(&it.to_string(), it, 1, true)).join(" ");
    let (before, after) = (runs([1.0, 1.01, 1.02]), runs([1.25, 1.26, 1.27]));
    for (sides, exit_code, words) in [
        (format!("{before} --vs {after}"), 3, "5%, in throughput"),
        (format!("{before} --vs {}", runs([0.99, 1.015, 1.03])), 0, "Passed"),
        (format!("{a} --vs {after}"), 3, "geometric means"),
        (format!("{before} --vs {after} {}", save("bad", 1.0, 1, false)), 3, "in run 4"),
    ] {
        let output = NFSLOAD.spawn(&format!("compare {sides} --fail-if-worse 5%")).finish();
        output.assert_exit_code(exit_code);
        assert!(output.stdout.contains(words), "{output}");
    }
    NFSLOAD.spawn(&format!("compare {before}")).finish().assert_error(2, &["--vs"]);
    NFSLOAD.spawn(&format!("compare {a} {a} --vs {after}")).finish().assert_error(2, &["once"]);
    NFSLOAD.spawn(&format!("compare {a} /dev/null")).finish().assert_error(2, &["not a result"]);
    let bare = NFSLOAD.spawn(&format!("compare {a} {a} --fail-if-worse 0.05")).finish();
    bare.assert_error(2, &["--fail-if-worse", "5%"]);
}

#[test]
fn metrics_are_live_beside_an_idle_scraper_and_a_port_in_use_is_refused() {
    let mut load =
        NFSLOAD.start(&format!("run {LIGHT} --rate 1k --duration 30s --metrics 127.0.0.1:0"));
    load.process.wait_until("the address", |process| process.stdout().contains("/metrics"));
    let said = load.process.stdout();
    let address = said.split_once("http://").unwrap().1.split('/').next().unwrap();
    let _idle = TcpStream::connect(address).unwrap();
    let mut page = String::new();
    load.process.wait_until("a second of calls", |_| {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
        page.clear();
        stream.read_to_string(&mut page).unwrap();
        page.contains("\nnfsload_achieved_ops_per_second ")
    });
    let run = load.interrupt();
    let value = |name: &str| {
        let line = page.lines().find_map(|line| line.strip_prefix("nfsload_")?.strip_prefix(name));
        line.unwrap_or_else(|| panic!("no {name}: {page}")).trim().parse::<u64>().unwrap()
    };
    assert_eq!(
        [value("phase{phase=\"measuring\"}"), value("requested_ops_per_second")],
        [1, 1_000]
    );
    let seconds = run.field("intervals").as_array().unwrap().iter();
    let mut sums = seconds.scan(0, |sum, second| {
        *sum += second["ok"].as_u64()?;
        Some(*sum)
    });
    assert!(sums.any(|sum| sum == value("calls_total{outcome=\"ok\"}")), "{page}");

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let refused = NFSLOAD.output(&format!("run --metrics {}", taken.local_addr().unwrap()));
    refused.assert_error(2, &["--metrics", "in use"]);
    assert_eq!(refused.stdout, "");
}

#[test]
fn completions_and_manual_pages_know_the_flags() {
    for shell in ["bash", "zsh", "fish"] {
        let script = NFSLOAD.spawn(&format!("completions {shell}")).finish();
        assert!(script.stdout.contains("fail-if-worse"), "{script}");
    }
    let directory = tempfile::tempdir().unwrap();
    let pages = directory.path().join("man1");
    NFSLOAD.spawn(&format!("man --dir {}", pages.display())).finish().assert_exit_code(0);
    let read = |name: &str| fs::read_to_string(pages.join(name)).unwrap();
    assert_eq!(read("nfsload.1"), NFSLOAD.spawn("man").finish().stdout);
    let run = read("nfsload-run.1");
    assert!(run.contains(".SH EXAMPLES") && run.contains(r"\-\-hdr\-log"), "{run}");
}
