//! A report in a real browser.

use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

use nfsload_tests::Process;
use serde_json::{Value, json};

use super::{between, charts, grouped, hostile, html, sample, save};

const FLAGS: &str = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
                     --disable-background-networking --disable-component-update \
                     --disable-dev-shm-usage --window-size=1040,800 --virtual-time-budget=5000 \
                     --dump-dom";

/// Goes ahead of the report's own scripts, and leaves what it saw as the page's only text.
const PROBE: &str = r#"<script>
const errors = [];
addEventListener("error", (event) => errors.push(event.message));
addEventListener("securitypolicyviolation", (event) => errors.push(event.violatedDirective));
const hasColour = (canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  for (let at = 0; at < data.length; at += 4) {
    if (data[at + 3] === 255 && Math.abs(data[at] - data[at + 2]) > 100) return true;
  }
  return false;
};
addEventListener("load", () => {
  document.querySelector("details:not([open]):has(figure)").open = true;
  setTimeout(() => {
    const over = document.querySelector(".u-over");
    const { left, bottom } = over.getBoundingClientRect();
    over.dispatchEvent(new MouseEvent("mousemove", { clientX: left, clientY: bottom }));
    const folded = document.querySelectorAll("details:not([open]) figure").length;
    const drawn = [...document.querySelectorAll(".plot canvas")].filter(hasColour).length;
    const tip = over.querySelector(".tip:not([hidden])")?.textContent;
    const injected = "injected" in window || document.images.length > 0;
    document.body.textContent = JSON.stringify({ errors, folded, drawn, tip, injected });
  }, 100);
});
</script>"#;

#[test]
fn charts_are_drawn_and_answer_the_pointer_and_no_name_runs() {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut places = std::env::split_paths(&path).map(|directory| directory.join("chromium"));
    let Some(chromium) = places.find(|place| place.is_file()) else {
        // Past the harness, which hides what a passing test prints.
        return writeln!(std::io::stderr(), "SKIPPED: the browser test needs chromium").unwrap();
    };
    let directory = tempfile::tempdir().unwrap();
    let page = html(&hostile());
    let file =
        save(&directory, "report.html", page.replacen("</head>", &format!("{PROBE}</head>"), 1));
    let mut command = Command::new(chromium);
    command.args(FLAGS.split(' ')).arg(format!("--user-data-dir={}", directory.path().display()));
    // Chromium's sandbox refuses root.
    command.args((file.metadata().unwrap().uid() == 0).then_some("--no-sandbox"));
    let output = Process::start(command.arg(&file)).finish();

    let seen = between(&output.stdout, "<body>", "</body>").next().unwrap_or_default();
    let seen: Value = serde_json::from_str(seen).unwrap_or_else(|_| panic!("{}", output.stderr));
    assert_eq!((&seen["errors"], &seen["injected"]), (&json!([]), &json!(false)));
    let [drawn, folded] = ["drawn", "folded"].map(|name| seen[name].as_u64().unwrap() as usize);
    assert!(drawn >= 20 && drawn + folded == charts(&page).len(), "{seen}");
    // The model's line starts nearest to the corner.
    let last = sample("model")["model"]["data"].as_array().unwrap().last().unwrap().clone();
    let first = grouped(&json!((last["ops_per_sec"].as_f64().unwrap() / 80.0).floor()));
    let tip = seen["tip"].as_str().unwrap();
    assert!(
        tip.contains(&format!("4.json\nThroughput: {first}.")) && tip.ends_with(" ms"),
        "{tip}"
    );
}
