//! Results as a later version may write them, and with text that would steer a terminal.

use std::fs;

use nfsload_report::{Saved, html, text};
use nfsload_tests::Output;
use serde_json::{Value, json};

use crate::NFSLOAD;
use crate::released::{SAMPLES, sample};

/// The results follow `command` as files.
fn given(command: &str, results: &[&Value]) -> Output {
    let (directory, mut command) = (tempfile::tempdir().unwrap(), command.to_owned());
    for (index, result) in results.iter().enumerate() {
        let path = directory.path().join(format!("{index}.json"));
        fs::write(&path, result.to_string()).unwrap();
        command += &format!(" {}", path.display());
    }
    NFSLOAD.spawn(&command).finish()
}

/// Of a command that succeeds, with no line breaks.
fn said(command: &str, results: &[&Value]) -> String {
    let output = given(command, results);
    output.assert_exit_code(0);
    output.stdout.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn with(kind: &str, changes: &[(&str, Value)]) -> Value {
    let mut result = sample(&format!("results/{kind}"));
    for (place, value) in changes {
        let (parent, key) = place.rsplit_once('/').unwrap();
        result.pointer_mut(parent).unwrap()[key] = value.clone();
    }
    result
}

#[test]
fn a_new_key_of_the_workload_is_named() {
    let text = said("report", &[&sample("later-results/unknown-workload-key")]);
    assert!(text.contains("207 op/s") && text.contains("config.workload.think_time"), "{text}");
    assert!(text.contains("Valid result"), "{text}");
}

#[test]
fn a_new_limit_is_shown_and_saved_as_stored() {
    let result = sample("later-results/unknown-limited-by");
    let text = said("report", &[&result]);
    assert!(text.contains("207 op/s") && text.contains("Limited by quota"), "{text}");
    for output in ["--csv -", "--html -"] {
        let text = said(&format!("report {output}"), &[&result]);
        assert!(text.contains("quota") && !text.contains("How many operations"), "{text}");
    }
    said("compare", &[&result, &result]);
    let Ok(Saved::Report(report)) = Saved::from_json(&result.to_string()) else { panic!() };
    assert_eq!(serde_json::to_value(&report).unwrap()["points"][0]["limited_by"], "quota");
}

#[test]
fn new_settings_are_shown_compared_and_saved_as_stored() {
    let old = sample("results/curve");
    for (place, value, word) in [
        ("/config/transport", json!("sctp"), "sctp"),
        ("/config/nfs", json!("4.7"), "4.7"),
        ("/config/driver", json!("xdp"), "xdp"),
        ("/config/poll", json!("adaptive"), "adaptive"),
        ("/config/arrivals", json!("bursty"), "bursty"),
        ("/config/auth", json!({"flavor": "krb5p", "principal": "a@B"}), "krb5p"),
        ("/config/xprtsec", json!("mtls"), "xprtsec"),
        ("/config/workload/mix/teleport", json!(1.5), "teleport"),
        ("/config/workload/files/sparse", json!(true), "sparse"),
        ("/config/workload/files/sizes/0/holes", json!(2), "holes"),
        ("/config/workload/read/access", json!("strided"), "strided"),
        ("/config/workload/popularity", json!({"kind": "pareto", "shape": 1.5}), "pareto"),
        (
            "/config/workload/popularity",
            json!({"kind": "zipf", "exponent": 1.5, "drift": 2}),
            "drift",
        ),
        (
            "/config/workload/sequences",
            json!([{"first": "teleport", "then": "read", "percent": 1.5}]),
            "teleport",
        ),
    ] {
        let new = with("curve", &[(place, value)]);
        let saved = Saved::from_json(&new.to_string()).unwrap();
        assert!(saved.not_understood().unwrap().contains(word), "{place}");
        let page = html::render(&[("a", &saved)]);
        assert!(page.rsplit_once("Every setting").unwrap().1.contains(word), "{place}");
        assert!(text::saved(&saved).contains("Valid result"), "{place}");
        let Saved::Report(report) = saved else { panic!() };
        let stored = new.pointer(place).unwrap();
        assert_eq!(json!(report).pointer(place), Some(stored));
        let setting = place.split('/').nth(2).unwrap();
        let text = said("compare", &[&old, &new]);
        assert!(text.contains(&format!("settings differ: {setting}")), "{text}");
    }
}

#[test]
fn a_new_transport_is_never_shown_as_tcp() {
    let new = |transport| {
        let driver = ("/points/1/client/driver", json!("xdp"));
        with(
            "curve",
            &[("/config/transport", json!(transport)), ("/config/nfs", json!("4.7")), driver],
        )
    };
    let (sctp, quic) = (new("sctp"), new("quic"));
    assert!(said("report --html -", &[&sctp]).contains("NFSv4.7 over sctp"));
    let text = said("report", &[&sctp]);
    assert_eq!(
        [" \"xdp\", ", "io_uring"].map(|it| text
            .split("Not und")
            .next()
            .unwrap()
            .matches(it)
            .count()),
        [1, 3],
        "{text}"
    );
    assert!(said("compare", &[&sctp, &quic]).contains(r#"transport ("sctp" in A, "quic" in B)"#));
    assert!(!said("compare", &[&sctp, &sctp]).contains("settings differ"));
    said("model", &[&sctp]);

    let swept = with("sensitivity", &[("/sensitivity/sweeps/0/transport", json!("sctp"))]);
    let text = said("report", &[&swept]) + &said("compare", &[&swept, &swept]);
    assert!(text.contains("sctp") && !text.contains("TCP"), "{text}");
    assert!(!said("report --csv -", &[&swept]).contains("tcp"));
}

#[test]
fn rdma_is_read_shown_and_saved_as_itself() {
    let (rdma, verbs) = (json!("rdma"), json!("verbs"));
    let new = with(
        "sensitivity",
        &[
            ("/config/transport", rdma.clone()),
            ("/config/driver", verbs.clone()),
            ("/points/0/client/driver", verbs),
            ("/sensitivity/sweeps/0/transport", rdma),
        ],
    );
    let saved = Saved::from_json(&new.to_string()).unwrap();
    assert_eq!(saved.not_understood(), None);
    let text = html::render(&[("a", &saved)]) + &text::saved(&saved);
    assert!(text.contains("over RDMA") && !text.contains("over TCP"), "{text}");
    let Saved::Report(report) = saved else { panic!() };
    for place in [
        "/config/transport",
        "/config/driver",
        "/points/0/client/driver",
        "/sensitivity/sweeps/0/transport",
    ] {
        assert_eq!(json!(report).pointer(place), new.pointer(place));
    }
}

#[test]
fn a_part_that_cannot_be_read_is_left_out_and_said_to_be() {
    let op = sample("results/curve")["points"][0]["ops"]["read"].take();
    for (kind, place, value, word) in [
        ("curve", "/points/2/ops/teleport", op, "points.*.ops.teleport"),
        ("curve", "/calls_sent/teleport", json!(3), "calls_sent.teleport"),
        ("rules", "/rules/checks/1/status", json!("waived"), "waived"),
        ("peak", "/peak/path/1/side", json!("astride"), "peak.path.*"),
        ("sensitivity", "/sensitivity/knob", json!("jitter"), "jitter"),
        ("sensitivity", "/sensitivity/sweeps/0/nfs", json!("4.7"), "4.7"),
        ("calibrate", "/accuracy/steps/1/gaps", json!({"bursty": {"p": 1}}), "bursty"),
    ] {
        let new = with(kind, &[(place, value)]);
        for text in [said("report", &[&new]), said("report --html -", &[&new])] {
            assert!(
                text.contains(word)
                    && text.contains("is left out")
                    && !text.contains("Valid result"),
                "{place}: {text}"
            );
        }
        let again = given("report --json -", &[&new]);
        assert!(again.stderr.contains("Not understood"), "{again}");
        let again: Value = serde_json::from_str(&again.stdout).unwrap();
        assert_eq!(again.pointer(place), new.pointer(place), "{place}");
    }
}

#[test]
fn a_new_way_to_search_or_to_fit_changes_no_figure() {
    for (kind, place) in [("peak", "/peak/search/policy"), ("surface", "/surface/factors/0/scale")]
    {
        let [old, new] = [with(kind, &[]), with(kind, &[(place, json!("novel"))])];
        let figures = |result| {
            let text = text::saved(&Saved::from_json(&Value::to_string(result)).unwrap());
            let end = text.find("Note        Not understood").or(text.find("Verdict"));
            text[..end.unwrap()].to_owned()
        };
        assert_eq!(figures(&new), figures(&old));
    }
}

#[test]
fn a_rule_keeps_its_stored_status() {
    let rule =
        [("/rules/checks/1/status", json!("waived")), ("/rules/checks/1/text", json!("Odd."))];
    assert!(said("report", &[&with("rules", &rule)]).contains("waived Odd."));
    assert!(said("report --html -", &[&with("rules", &rule)]).contains(">waived</td>"));
}

#[test]
fn a_calibration_may_be_new_but_not_damaged() {
    let new = with("calibrate", &[("/driver", json!("verbs")), ("/arrivals", json!("bursty"))]);
    let text = said("report", &[&new]);
    assert!(text.contains("1,380,000 op/s a core") && text.contains("verbs"), "{text}");
    for (place, value, words) in [
        ("/capacity/ops_per_sec", json!("fast"), "capacity.ops_per_sec"),
        ("/accuracy/steps", json!([{}]), "missing field"),
        ("/complete", json!(null), "complete"),
    ] {
        let damaged = with("calibrate", &[(place, value)]);
        given("report", &[&damaged]).assert_error(2, &["0.json", "damaged", words]);
        assert!(text::saved(&Saved::Calibration(damaged)).contains("INVALID"));
    }
}

#[test]
fn no_result_or_file_name_steers_the_terminal() {
    let path = format!("{SAMPLES}/later-results/right-to-left.json");
    assert!(sample("later-results/right-to-left").to_string().contains('\u{202e}'));
    for (command, code, shown) in [
        (format!("report {path}"), 0, "?"),
        (format!("compare {path} {SAMPLES}/later-results/unknown-workload-key.json"), 0, "?"),
        ("report no\x1b[31m\u{202e}.json".into(), 2, "no?[31m?.json"),
        ("model no\x1b[31m\u{9b}.csv".into(), 2, "no?[31m?.csv"),
        ("run --mix-file no\u{202e}\x1b[31m".into(), 2, "no?"),
    ] {
        let output = NFSLOAD.spawn(&command).finish();
        output.assert_exit_code(code);
        let all = output.stdout + &output.stderr;
        assert!(all.contains(shown) && !all.contains(['\x1b', '\u{9b}', '\u{202e}']), "{all:?}");
    }
}

#[test]
fn an_export_to_standard_output_escapes_what_would_steer_and_loses_nothing() {
    let odd = "a\x1b[2J\x07\x7f\u{9b}\u{202e}\u{2066}b";
    let result = with("peak", &[("/notes", json!([odd])), ("/points/0/limited_by", json!(odd))]);
    for flag in ["--json", "--csv", "--html"] {
        let output = given(&format!("report {flag} -"), &[&result]);
        output.assert_exit_code(0);
        assert!(!format!("{}{}", output.stdout, output.stderr).contains(text::steers_terminal));
        assert!(output.stdout.contains(r"a\u001b[2J\u0007\u007f\u009b\u202e\u2066b"), "{flag}");
        if flag == "--json" {
            assert_eq!(serde_json::from_str::<Value>(&output.stdout).unwrap()["notes"][0], odd);
        }
    }
    for words in ["ODD", "run --ODD", "run --rate ODD", "run /ODD", "run --bs=ODD", "workloads ODD"]
    {
        let output = NFSLOAD.spawn(&words.replace("ODD", odd)).finish();
        output.assert_exit_code(2);
        assert!(!output.stderr.contains(text::steers_terminal), "{:?}", output.stderr);
    }
}
