//! `nfsload report` and `--html`, mostly on the saved results that format 1 must always read.

mod browser;

use std::fs;
use std::path::{Path, PathBuf};

use nfsload_tests::Output;
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use crate::{LIGHT, NFSLOAD};

const KINDS: [&str; 6] = ["curve", "peak", "surface", "sensitivity", "model", "calibrate"];
const HOSTILE: &str = "</script><script>window.injected=1</script>\"'><img src=x \
                       onerror=window.injected=1><!--&amp;";

fn sample(kind: &str) -> Value {
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/samples/results");
    serde_json::from_slice(&fs::read(samples.join(format!("{kind}.json"))).unwrap()).unwrap()
}

fn save(directory: &TempDir, name: &str, text: impl ToString) -> PathBuf {
    let path = directory.path().join(name);
    fs::write(&path, text.to_string()).unwrap();
    path
}

fn report(results: &[impl ToString], flags: &str) -> Output {
    let directory = tempdir().unwrap();
    let paths = results.iter().enumerate().map(|(index, result)| {
        save(&directory, &format!("<i>{index}.json"), result.to_string()).display().to_string()
    });
    NFSLOAD.spawn(&format!("report {} {flags}", paths.collect::<Vec<_>>().join(" "))).finish()
}

fn html(results: &[Value]) -> String {
    let output = report(results, "--html -");
    output.assert_exit_code(0);
    output.stdout
}

fn between<'a>(text: &'a str, start: &'a str, end: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(start).skip(1).map(move |rest| rest.split(end).next().unwrap())
}

fn charts(page: &str) -> Vec<Value> {
    let texts = between(page, "<script type=application/json>", "</script>");
    texts.map(|text| serde_json::from_str(text).unwrap()).collect()
}

fn verdict(page: &str) -> &str {
    between(page, "<section class=", "</section>").next().unwrap()
}

/// Such as `1,234`.
fn grouped(rate: &Value) -> String {
    let digits = format!("{:.0}", rate.as_f64().unwrap());
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// Later versions may add fields.
fn assert_kept(old: &Value, new: &Value, place: &str) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => old.iter().for_each(|(key, old)| {
            let place = format!("{place}.{key}");
            assert_kept(old, new.get(key).unwrap_or_else(|| panic!("{place} is lost")), &place);
        }),
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            old.iter().zip(new).for_each(|(old, new)| assert_kept(old, new, place));
        }
        _ => assert_eq!(old, new, "{place}"),
    }
}

/// The curve's last load alone, with an outage and two ranks.
fn troubled() -> Value {
    let mut result = sample("curve");
    let mut point = result["points"][3].take();
    point["outages"] = json!([
        {"target": 0, "address": "127.0.0.1", "start_seconds": 0.5, "seconds": 1.25, "ended": true}
    ]);
    point["intervals"][1]["failed"] = json!(40);
    let rank = json!({
        "achieved_ops_per_sec": 4321.0, "calls": point["calls"], "latency_us": point["latency_us"],
        "busy_fraction": 0.5, "limited_by": "client", "fell_behind": true
    });
    (point["ranks"], point["start_skew_us"]) = (json!([rank, rank]), json!(80.0));
    (result["points"], result["config"]["rates"]) = (json!([point]), json!([1500.0]));
    result
}

/// Every kind of result, with [`HOSTILE`] wherever a user or a server chooses the words.
fn hostile() -> Vec<Value> {
    fn spoil(value: &mut Value, is_free: bool) {
        const FREE: &str = "targets name description command_line message notes heading key text \
                            levels source kernel cpu started";
        match value {
            Value::String(text) if is_free => text.push_str(HOSTILE),
            Value::Array(items) => items.iter_mut().for_each(|item| spoil(item, is_free)),
            Value::Object(fields) => fields.iter_mut().for_each(|(key, field)| {
                spoil(field, FREE.split(' ').any(|free| free == key));
            }),
            _ => {}
        }
    }
    let mut results = [&KINDS.map(sample)[..], &[troubled()]].concat();
    results[6]["points"][0]["failures"] = json!({ HOSTILE: 1 });
    results.iter_mut().for_each(|result| spoil(result, false));
    results
}

#[test]
fn each_result_of_format_1_loads_whole_and_prints() {
    let words = ["At limit", "Bounds", "peak op/s", "saturation", "--service-time", "op/s a core"];
    for (kind, word) in KINDS.into_iter().zip(words) {
        let again = report(&[sample(kind)], "--json -");
        again.assert_exit_code(0);
        assert_kept(&sample(kind), &serde_json::from_str(&again.stdout).unwrap(), kind);
        let text = report(&[sample(kind)], "").stdout;
        assert!(text.contains(word) && text.contains("not a SPEC result"), "{text}");
    }
}

#[test]
fn each_report_leads_with_its_figure_and_fetches_nothing() {
    for (kind, figure, words) in [
        ("curve", "/curve/at_limit/ops_per_sec", &["The latency limit of 8.00ms", "Overall"][..]),
        ("peak", "/peak/ops_per_sec", &["Limited by", "95.0% confidence"]),
        ("surface", "", &["Lowest peak", "a quadratic of 6 terms"]),
        ("sensitivity", "/sensitivity/sweeps/0/curves/0/saturation/ops_per_sec", &["for each µs"]),
        ("model", "/model/saturation_ops_per_sec", &["not a measurement", "root mean square"]),
        ("calibrate", "/capacity/ops_per_sec", &["of CPU a call", "stay within", "at most"]),
    ] {
        let result = sample(kind);
        let peaks = result["surface"]["samples"].as_array().into_iter().flatten();
        let best = peaks.filter_map(|it| it["peak"]["ops_per_sec"].as_f64()).reduce(f64::max);
        let figure =
            grouped(&best.map_or_else(|| result.pointer(figure).unwrap().clone(), Value::from));
        // A capacity is rounded.
        let figure = if kind == "calibrate" { "1,380,000".into() } else { figure };
        let page = html(&[result]);
        let (verdict, headline) = (verdict(&page), between(&page, "=figure>", "<").next().unwrap());
        assert!(headline.contains(&figure), "{figure}: {verdict}");
        assert!(words.iter().all(|word| verdict.contains(word)), "{verdict}");
        assert!(!verdict.contains("INVALID"), "{verdict}");
        assert!(page.find("<section") < page.find("<h2") && page.contains("not a SPEC result"));
        assert!(page.contains("default-src 'none'") && !page.contains(" src="), "{kind}");
    }
}

#[test]
fn a_curve_has_its_points_intervals_limit_and_peak() {
    let result = sample("curve");
    let page = html(std::slice::from_ref(&result));
    let chart = &charts(&page)[0];
    let is_near = |a: &Value, b: &Value| (a.as_f64().unwrap() - b.as_f64().unwrap()).abs() < 1e-3;
    for (index, point) in result["points"].as_array().unwrap().iter().enumerate() {
        let (datum, latency) = (&chart["series"][0]["data"][index], &point["latency_us"]);
        assert!(is_near(&datum["x"], &point["achieved_ops_per_sec"]), "{datum}");
        assert!(is_near(&datum["y"], &latency["mean"]), "{datum}");
        assert!(datum["margin"].is_null(), "this sample's intervals are too narrow: {datum}");
    }
    let mut newer = result.clone();
    newer["points"][0]["ci95_basis"] = json!("batches");
    let margin = charts(&html(&[newer]))[0]["series"][0]["data"][0]["margin"].clone();
    assert!(is_near(&margin, &result["points"][0]["latency_us"]["mean_ci95"]), "{margin}");
    assert_eq!(chart["marks"][0]["at"], 8_000.0);
    assert_eq!(chart["marks"][1]["at"], result["curve"]["peak_ops_per_sec"]);
    assert!(page.contains(&format!("--seed </span><span>{}<", result["config"]["seed"])));
    assert!(page.contains("Example Storage Lab"));

    let both = charts(&html(&[result, sample("peak")]));
    assert!(both[..2].iter().all(|chart| chart["series"].to_string().contains("1.json")));
}

#[test]
fn a_result_that_cannot_be_trusted_says_so_first() {
    for (kind, field, value, words) in [
        ("curve", "/points/1/valid", json!(false), "INVALID: 1 of 4 loads"),
        ("curve", "/validated", json!(false), "INVALID: the server failed validation"),
        ("curve", "/points", json!([]), "INVALID: nothing was measured"),
        ("curve", "/config/rates", json!([1, 2, 3, 4, 5]), "care: the run is incomplete"),
        ("curve", "/config/latency_limit_us", json!(1), "care: the latency is over"),
        ("peak", "/peak", json!(null), "care: the run is incomplete"),
        ("peak", "/peak/reason", json!("drifted"), "INVALID"),
        ("peak", "/peak/ops_per_sec", json!(null), "INVALID"),
        ("peak", "/points/0/wrong_data", json!(1), "INVALID"),
        ("peak", "/peak/lower_bound", json!(true), "care: this is a lower bound"),
        ("surface", "/surface/samples/0/peak", json!(null), "INVALID: 1 of 8 samples"),
        ("surface", "/surface/held_out_error_percent", json!(90), "care: the fit predicts poorly"),
        ("sensitivity", "/points/0/valid", json!(false), "INVALID"),
        ("model", "/model/fit/rms_error", json!(0.5), "care: the model fits the data poorly"),
        ("calibrate", "/comparison/bound", json!(null), "INVALID"),
    ] {
        let mut result = sample(kind);
        *result.pointer_mut(field).unwrap() = value;
        let page = html(&[result]);
        let banner = between(&page, "=validity>", "<").next().unwrap();
        assert!(banner.contains(words), "{field}: {banner}");
        assert_eq!(page.contains("<title>INVALID"), words.contains("INVALID"), "{field}");
    }
}

#[test]
fn a_long_run_makes_a_small_file_that_keeps_its_outage_errors_and_ranks() {
    let mut result = troubled();
    let point = &mut result["points"][0];
    let seconds = (0..960).map(|second| {
        let mut interval = point["intervals"][usize::from(second == 500)].clone();
        (interval["start_seconds"], interval["seconds"]) = (json!(second), json!(1));
        interval
    });
    (point["intervals"], point["seconds"]) = (seconds.collect(), json!(960));
    let page = html(&[result]);
    assert!(page.len() < 130_000, "{} bytes", page.len());
    let timeline = &charts(&page)[1];
    assert_eq!(timeline["bands"], json!([[0.5, 1.75]]));
    // 40 errors in one of the four seconds that a datum stands for.
    assert_eq!(timeline["series"][1]["data"][125], json!({"x": 502.0, "y": 10.0}));
    assert_eq!(page.matches("<td>4,321</td>").count(), 2);
}

#[test]
fn a_peak_is_shown_by_its_median_trial() {
    let mut result = sample("peak");
    // The four trials at the peak.
    for (index, mean_us) in (14..).zip([1_110.0, 3_330.0, 2_220.0, 99_900.0]) {
        result["points"][index]["latency_us"]["mean"] = json!(mean_us);
    }
    assert!(html(&[result]).contains("Latency</td>\n<td>3.33ms"));
}

#[test]
fn names_stay_text() {
    let page = html(&hostile());
    assert!(page.matches("&#60;/script&#62;&#60;script&#62;window.injected").count() > 50);
    for markup in ["<script>window.injected", "<img", "<i>", "<!--", "\"'>"] {
        assert!(!page.contains(markup), "{markup}");
    }
}

#[test]
fn a_damaged_or_newer_result_is_explained() {
    let text = sample("curve").to_string();
    let mut bad_histogram = text.clone();
    let inside = text.find("HISTF").unwrap() + 60;
    bad_histogram.replace_range(inside..inside + 4, "AAAA");
    for (text, words) in [
        (&text[..text.len() / 2], "cut short"),
        (&text.replacen("\"format\":1", "\"format\":2", 1), "use a newer nfsload"),
        (&bad_histogram, "point 1 has a histogram that can't be read"),
        ("<html>", "not a result"),
    ] {
        report(&[text], "--html -").assert_error(2, &["0.json", words]);
    }
}

#[test]
fn a_run_saves_its_report_and_the_description_of_its_server() {
    let directory = tempdir().unwrap();
    let info = save(&directory, "filer.toml", "[Disks]\nType = '<b>NVMe'");
    let (info, page) = (info.display(), directory.path().join("run.html"));
    let flags = format!("--server-info {info} --html {}", page.display());
    let run = NFSLOAD.output(&format!("run {LIGHT} --duration 300ms --json - {flags}"));
    let result: Value = serde_json::from_str(&run.stdout).unwrap();
    assert_eq!(
        result["server_info"],
        json!([{"heading": "Disks", "key": "Type", "text": "<b>NVMe"}])
    );
    let page = fs::read_to_string(page).unwrap();
    assert!(verdict(&page).contains(&grouped(&result["points"][0]["achieved_ops_per_sec"])));
    assert!(page.contains("&#60;b&#62;NVMe") && verdict(&page).contains("built-in test server"));

    let flags = format!("--server-info {info} --html -");
    assert!(html(&[sample("peak")]).contains("give that file to --server-info"));
    assert!(report(&[sample("peak")], &flags).stdout.contains("&#60;b&#62;NVMe"));
    report(&[sample("peak"), sample("curve")], &flags).assert_error(2, &["one run or study"]);
}
