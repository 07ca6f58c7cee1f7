//! `nfsload sensitivity`, and the verdicts behind an emulated network. A busy machine only slows
//! things, so the tight bounds are those that it can't cross.

use std::fs;

use nfsload_tests::Measured;
use serde_json::Value;

use crate::NFSLOAD;

const SMALL: &str = "--mix getattr=100 --files 8 --file-size 4k --warmup 0 --poll sleep --shards 1";

#[track_caller]
fn number(run: &Measured, path: &str) -> f64 {
    let value = run.result.pointer(&format!("/sensitivity/sweeps/{path}"));
    value.and_then(Value::as_f64).unwrap_or_else(|| panic!("no `{path}`: {run}"))
}

#[test]
fn latency_counts_twice_and_a_full_window_is_only_a_lower_bound() {
    let run = NFSLOAD.measure(&format!(
        "sensitivity {SMALL} --compare-protocols --add-latency 0,20ms --connections 1 \
         --depth 32 --rate 50,max --arrivals uniform --duration 200ms"
    ));
    run.output.assert_exit_code(0);
    for (index, (nfs, transport)) in [("3", "tcp"), ("2", "udp")].into_iter().enumerate() {
        let sweep = &run.result["sensitivity"]["sweeps"][index];
        assert_eq!(sweep["nfs"].to_string().trim_matches('"'), nfs);
        assert_eq!(sweep["transport"], transport);
        assert!((1.5..2.5).contains(&number(&run, &format!("{index}/latency/slope"))), "{run}");
        assert!(number(&run, &format!("{index}/curves/1/base_us")) >= 40e3, "{run}");
        assert_eq!(sweep["curves"][1]["points"], Value::from([4 * index + 2, 4 * index + 3]));
        assert_eq!(sweep["curves"][1]["saturation"]["limited_by"], "window", "{run}");
        assert_eq!(sweep["curves"][1]["saturation"]["is_lower_bound"], true);
    }
    assert!(run.result["warnings"].to_string().contains("few_calls"), "{run}");
    // Only version 3 has FSINFO, so the first session's calls were kept.
    assert!(run.calls_sent("fsinfo") > 0 && run.output.stdout.contains("Raise --depth"), "{run}");
}

#[test]
fn a_sweep_finds_loads_of_its_own_and_its_curves_can_be_modelled() {
    let flags = "--add-gap 500us,1ms --add-latency 100us --duration 200ms --arrivals uniform";
    let run = NFSLOAD.measure(&format!("sensitivity {SMALL} {flags} --connections 1 --depth 32"));
    run.output.assert_exit_code(0);
    for (curve, most) in [(0, 2_020.0), (1, 1_010.0)] {
        let reached = number(&run, &format!("0/curves/{curve}/saturation/ops_per_sec"));
        assert!((most / 3.0..=most).contains(&reached), "{run}");
        assert_eq!(number(&run, &format!("0/curves/{curve}/network/latency_us")), 100.0);
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, run.result.to_string()).unwrap();
    let model = |flags| NFSLOAD.spawn(&format!("model {} {flags}", file.path().display())).finish();
    assert!(model("").stderr.contains("--curve 1 to 2"));
    let fitted = model("--curve 1");
    fitted.assert_exit_code(0);
    assert!(fitted.stdout.contains("Left out"), "{fitted}");
}

#[test]
fn overhead_on_both_sides_is_paid_twice_a_call() {
    let flags = "--add-overhead 100us,400us --rate max --duration 200ms --depth 4";
    let run = NFSLOAD.measure(&format!("sensitivity {SMALL} {flags}"));
    run.output.assert_exit_code(0);
    assert_eq!(run.result["sensitivity"]["overhead_on_server"], true);
    // An idle round trip has four overheads only if the server pays its two.
    assert!(run.result["points"][1]["idle_service_us"].as_f64().unwrap() >= 1_600.0, "{run}");
    assert!(number(&run, "0/curves/1/saturation/ops_per_sec") <= 1_270.0, "{run}");
}

#[test]
fn a_server_pays_its_overhead_on_either_transport_and_in_its_workers() {
    for (server, transport, most) in [
        ("--add-overhead 1ms", "tcp", 510.0),
        ("--add-overhead 1ms", "udp", 510.0),
        ("--add-overhead 1ms --service-time 1ms --service-dist fixed", "tcp", 340.0),
    ] {
        let server = NFSLOAD.serve(server);
        let flags = format!("--transport {transport} --depth 2 --duration 200ms");
        let run = NFSLOAD.measure(&format!("run {} {SMALL} {flags}", server.target()));
        run.assert_valid();
        run.assert_within("achieved_ops_per_sec", 1.0..=most);
    }
}

#[test]
fn saturating_the_emulated_network_is_a_finding() {
    for knob in ["--add-overhead 2ms", "--add-gap 4ms", "--bandwidth 1M"] {
        let run = NFSLOAD.measure(&format!("run {SMALL} {knob} --rate 5k --duration 1s --depth 8"));
        run.assert_valid();
        assert_eq!(run.field("limited_by"), "network", "{run}");
        assert!(run.field("warnings").to_string().contains("network_limited"), "{run}");
    }
}

#[test]
fn exactly_one_knob_takes_a_list() {
    for flags in ["--add-gap 1ms", "--add-gap 1ms,1ms", "--add-gap 0,1ms --bandwidth max,1G"] {
        let output = NFSLOAD.spawn(&format!("sensitivity {flags}")).finish();
        output.assert_exit_code(2);
        assert!(output.stderr.contains("exactly one"), "{output}");
    }
}
