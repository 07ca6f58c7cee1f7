//! What scripts rely on from the release: exit codes and result fields. Its flags are checked
//! beside the parser.

mod program;
#[rustfmt::skip]
#[path = "../samples/released/signatures.rs"]
mod signatures;

use std::fs;

use nfsload_report::Saved;
use nfsload_tests::target;
use serde_json::{Value, json};

use crate::{LIGHT, NFSLOAD};

/// From the package's directory, in which tests run, so that it has no white space.
pub(crate) const SAMPLES: &str = "../../tests/samples";

pub(crate) fn sample(name: &str) -> Value {
    serde_json::from_slice(&fs::read(format!("{SAMPLES}/{name}.json")).unwrap()).unwrap()
}

fn entries(list: &str) -> impl Iterator<Item = &str> {
    list.lines().filter(|line| !line.is_empty() && !line.starts_with('#'))
}

#[test]
fn exit_codes_are_the_same() {
    let server = NFSLOAD.serve("");
    for line in entries(include_str!("../samples/released/exit-codes.txt")) {
        let (code, command) = line.split_once(' ').unwrap_or((line, ""));
        let command = (command.replace("SAMPLES", SAMPLES).replace("LIGHT", LIGHT))
            .replace("MISSING_EXPORT", &target(server.address, "/none"))
            .replace("TARGET", &server.target());
        NFSLOAD.output(&command).assert_exit_code(code.parse().unwrap());
    }
    let mut load = NFSLOAD.start(&format!("run {} {LIGHT} --rate 100", server.target()));
    load.process.wait_until("the file set", |process| process.stdout().contains("Populated"));
    load.process.signal(nfsload_tests::Signal::Interrupt);
    load.process.finish().assert_exit_code(130);
}

fn children<'a>(value: &'a Value, step: &str) -> Vec<&'a Value> {
    match (value, step) {
        (Value::Array(items), "*") => items.iter().collect(),
        (Value::Object(fields), "*") => fields.values().collect(),
        _ => value.get(step).into_iter().collect(),
    }
}

fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}

/// The released fields that `result` lacks, or has with another type.
fn lost_fields(kind: &str, result: &Value) -> Vec<String> {
    let (mut lost, mut applies) = (Vec::new(), false);
    for line in entries(include_str!("../samples/released/fields.txt")) {
        if let Some(kinds) = line.strip_prefix('[') {
            applies = kinds.split([' ', ']']).any(|it| it == kind);
        } else if applies {
            let (path, types) = line.split_once(' ').unwrap();
            let mut steps = path.split('.');
            let last = steps.next_back().unwrap();
            let parents = steps.fold(vec![result], |values, step| {
                values.into_iter().flat_map(|value| children(value, step)).collect()
            });
            let mut found = parents.into_iter().filter(|it| !it.is_null()).flat_map(|parent| {
                match children(parent, last) {
                    none if none.is_empty() && last != "*" => vec!["absent"],
                    values => values.into_iter().map(type_of).collect(),
                }
            });
            let wrong = found.find(|found| !types.split(',').any(|it| it == *found));
            lost.extend(wrong.map(|found| format!("{path} is {found}, not {types}")));
        }
    }
    lost
}

#[test]
fn each_kind_of_result_has_its_fields() {
    let (server, directory) = (NFSLOAD.serve(""), tempfile::tempdir().unwrap());
    let (target, state) = (server.target(), directory.path().join("state"));
    let run = format!("run {target} {LIGHT} --duration 200ms");
    let curve = "--rate 500,1k --latency-limit 1s --add-latency 10us";
    let search = "--latency-limit 1s --percentile-limit p99=2s --start 500 --budget 500ms";
    let trials = format!("{target} {LIGHT} --duration 100ms");
    // Each with a part that must be there, since the fields of a null are not checked.
    for (kind, command, part) in [
        (
            "run",
            format!("{run} {curve} --server-info {SAMPLES}/released/server-info.toml"),
            "/config/network",
        ),
        ("nfs41", format!("{run} --nfs 4.1 --timeout 30s"), "/points/0/latency_us"),
        ("rules", format!("{run} --rate 100 --rules sfs1.1"), "/rules/checks/0"),
        (
            "sfs",
            format!("sfs {target} --poll sleep -F 10 -w 0 -t 200ms -l 200"),
            "/points/0/intervals/0",
        ),
        ("peak", format!("peak {trials} {search}"), "/peak/search/percentile_limit"),
        (
            "surface",
            format!("surface {SAMPLES}/released/study.toml --state {}", state.display()),
            "/surface/samples/0/peak",
        ),
        (
            "sensitivity",
            format!("sensitivity {trials} --add-overhead 0,50us --rate 500,max"),
            "/sensitivity/sweeps/0/curves/0",
        ),
        ("model", format!("model {SAMPLES}/curve.csv"), "/model/fit"),
        (
            "calibrate",
            format!("calibrate {target} --poll sleep --files 10 --duration 50ms --repeats 2"),
            "/comparison/variants/0",
        ),
    ] {
        let run = NFSLOAD.measure(&command);
        assert!(run.result.pointer(part).is_some_and(|it| !it.is_null()), "no {part}: {run}");
        assert_eq!(lost_fields(kind, &run.result), [""; 0], "{kind}");
        let saved = Saved::from_json(&run.result.to_string()).unwrap();
        assert_eq!(saved.not_understood(), None, "{kind}");
    }
}

#[test]
fn a_lost_or_changed_field_would_be_noticed() {
    let mut result = sample("results/ranks");
    assert_eq!(lost_fields("nfs41", &result), [""; 0]);
    result["points"][0]["ranks"][1].as_object_mut().unwrap().remove("fell_behind");
    result["config"]["nfs"] = json!(4.1);
    assert_eq!(
        lost_fields("nfs41", &result),
        ["config.nfs is number, not string", "points.*.ranks.*.fell_behind is absent, not boolean"]
    );
}

/// This covers the parts that a short run may not have, such as ranks and outages: a field that
/// left the types would be one that is not understood.
#[test]
fn every_stored_result_is_understood_whole() {
    let files: Vec<_> = fs::read_dir(format!("{SAMPLES}/results")).unwrap().collect();
    assert!(files.len() >= 13);
    for path in files.into_iter().map(|file| file.unwrap().path()) {
        let output = NFSLOAD.spawn(&format!("report {}", path.display())).finish();
        output.assert_exit_code(0);
        assert!(!output.stdout.contains("Not understood"), "{output}");
    }
}
