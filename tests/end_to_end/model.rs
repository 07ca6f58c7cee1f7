//! `nfsload model`.

use std::fs;

use nfsload_tests::Measured;
use serde_json::Value;

use crate::NFSLOAD;

/// The curve of a server with the inputs of [`RAID`], to two decimals.
const CURVE: &str = include_str!("../samples/curve.csv");
const RAID: &str = "--service-time 650us --delay 3.4ms --disks 28 --disk-time 12ms --cache 512M";

fn model(arguments: &str) -> Measured {
    let output = NFSLOAD.spawn(&format!("model {arguments} --json -")).finish();
    output.assert_exit_code(0);
    let json = output.stdout.clone();
    Measured::new(output, &json)
}

#[test]
fn the_inputs_of_the_paper_give_its_bases() {
    let scsi = "--service-time 900us --delay 3.4ms --disks 24 --disk-time 12ms --cache 128M";
    for (server, rate, base) in [(scsi, 200, "8.82ms"), (RAID, 500, "4.36ms")] {
        let run = model(&format!("{server} --rate {rate},5k"));
        let predictions = &run.result["model"]["predictions"];
        let base_ms = predictions[0]["latency_us"].as_f64().unwrap() / 1e3;
        assert_eq!(format!("{base_ms:.2}ms"), base);
        assert_eq!(predictions[1]["latency_us"], Value::Null);
        assert!(run.output.stderr.contains(base), "{run}");
    }
}

#[test]
fn a_spreadsheet_in_a_code_page_gives_back_the_parameters_and_names_the_open_one() {
    let rows = CURVE.split_once('\n').unwrap().1.replace(',', ";").replace('.', ",");
    let rows = rows.replace("\n1", "\n1.").replace('\n', "\r\n");
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, [b"Gro\xdfer Server;\r\nOp/s;Antwortzeit (ms)\r\n", rows.as_bytes()].concat())
        .unwrap();
    let run = model(&file.path().display().to_string());
    let found = &run.result["model"];
    for (name, truth) in
        [("service_us", 650.0), ("delay_us", 3.4e3), ("disk_us", 12e3), ("cache_bytes", 537e6)]
    {
        let ratio = found["parameters"][name].as_f64().unwrap() / truth;
        assert!((ratio - 1.0).abs() < 0.02, "{name}: {run}");
    }
    let ranges = found["fit"]["ranges"].as_array().unwrap().iter();
    let open: Vec<_> =
        ranges.filter(|it| it["determined"] == false).map(|it| &it["parameter"]).collect();
    assert_eq!(open, ["disks"], "{run}");
    assert!(run.output.stderr.contains("\"1.000\" is 1000"), "{run}");
}

#[test]
fn what_cannot_be_modelled_is_wrong_usage_with_a_remedy() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().display().to_string();
    for (content, arguments, remedy) in [
        ("", "", "--service-time"),
        ("", "--service-time 900", "with its unit"),
        ("", "--service-time 1ms --disks 4", "--disk-time"),
        ("", "--service-time 1ms --rate max", "leave out max"),
        ("load;ms\n1.200;3\n1.400;4\n1.600;5\n", &path, "--decimal"),
        ("load,ms\n1,2\n", &path, "3 different loads"),
        ("{\"format\": 2}", &path, "newer nfsload"),
        ("{\"format\": 1, \"poi", &path, "cut short"),
    ] {
        fs::write(&file, content).unwrap();
        let output = NFSLOAD.spawn(&format!("model {arguments}")).finish();
        output.assert_exit_code(2);
        assert!(output.stderr.contains(remedy), "{output}");
    }
}
