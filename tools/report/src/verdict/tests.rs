use std::time::Duration;

use nfsload_engine::{Outage, TrialStats};
use nfsload_pacing::Network;
use nfsload_rpc::fs::{Op, Operation};

use crate::fixture::{Case, SECOND_NS, all_taking};
use crate::{Finding, Limit, Point};

#[track_caller]
fn expect(case: &Case, limit: Limit, problems: &[&str], warnings: &[&str]) -> Point {
    let point = case.point();
    let codes = |found: &[Finding]| found.iter().map(|f| f.code.clone()).collect::<Vec<_>>();
    assert_eq!(point.limited_by, limit);
    assert_eq!(codes(&point.problems), problems);
    assert_eq!(codes(&point.warnings), warnings);
    assert_eq!(point.valid, problems.is_empty());
    point
}

#[test]
fn healthy_points_have_no_findings() {
    expect(&Case::paced(), Limit::Rate, &[], &[]);
    expect(&Case::closed_loop(), Limit::Server, &[], &[]);
}

#[test]
fn a_saturated_server_is_valid_from_a_shortfall_of_one_percent() {
    let mut case = Case::paced();
    case.measured.unsent = 1_010;
    expect(&case, Limit::Rate, &[], &["unsent_calls"]);
    case.measured.unsent = 1_011;
    expect(&case, Limit::Server, &[], &["unsent_calls"]);
}

#[test]
fn a_shard_that_only_looks_busy_is_no_limit() {
    let mut case = Case::closed_loop();
    case.measured.shards[0].busy_ns = 10 * SECOND_NS;
    expect(&case, Limit::Server, &[], &[]);
}

#[test]
fn waiting_for_the_client_spoils_only_a_rate_that_was_missed() {
    let mut case = Case { client_share: 0.46, ..Case::paced() };
    expect(&case, Limit::Rate, &[], &[]);
    case.measured.unsent = 50_000;
    expect(&case, Limit::Client, &["client_fell_short"], &["unsent_calls"]);
    // A tenth of the time is the idle server's, which is no waiting.
    case.client_share = 0.44;
    expect(&case, Limit::Server, &[], &["unsent_calls"]);
}

#[test]
fn waiting_for_the_client_in_a_closed_loop_is_a_warning() {
    let case = |client_share| Case { client_share, ..Case::closed_loop() };
    expect(&case(0.3), Limit::Server, &[], &["client_busy"]);
    let shares = expect(&case(0.8), Limit::Client, &[], &["client_limited"]).time_shares.unwrap();
    assert!((shares.client - 0.8).abs() + (shares.server - 0.2).abs() < 1e-9);
}

#[test]
fn pauses_take_the_blame_when_they_cover_the_shortfall() {
    let mut case = Case::paced();
    case.measured.unsent = 25_000;
    (case.measured.shards[0].cpu, case.measured.shards[0].paused_ns) = (7, 2 * SECOND_NS);
    let warnings = ["unsent_calls", "client_paused"];
    let point = expect(&case, Limit::Client, &["client_fell_short"], &warnings);
    assert!(point.problems[0].message.contains("CPU 7 was paused for 20"));
    case.measured.shards[0].paused_ns = SECOND_NS;
    expect(&case, Limit::Server, &[], &warnings);
}

#[test]
fn what_took_a_shards_cpu_is_named() {
    let mut case = Case::paced();
    (case.measured.shards[0].cpu, case.measured.shards[0].host.cpu_taken) = (3, 0.5);
    let point = expect(&case, Limit::Rate, &[], &["client_cpu_shared"]);
    assert!(point.warnings[0].message.contains("CPU 3 "));
    (case.measured.shards[0].host.cpu_taken, case.measured.shards[0].host.throttled) = (0.0, 0.5);
    expect(&case, Limit::Rate, &[], &["client_throttled"]);
}

#[test]
fn a_full_interface_takes_the_waiting_from_the_server() {
    let mut case = Case::closed_loop();
    case.measured.shards[0].host.interface_use = 0.95;
    let point = expect(&case, Limit::Network, &[], &["network_limited"]);
    assert!(point.time_shares.unwrap().network > 0.89);
    case.measured.shards[0].host.interface_use = 0.8;
    expect(&case, Limit::Server, &[], &[]);
}

#[test]
fn silences_are_the_networks_only_if_it_loses_segments() {
    let mut case = Case::closed_loop();
    let shard = &mut case.measured.shards[0];
    (shard.time.recovering_ns, shard.tcp.segments_out, shard.tcp.retransmits) = (8e10, 10_000, 9);
    expect(&case, Limit::Server, &[], &[]);
    case.measured.shards[0].tcp.retransmits = 10;
    expect(&case, Limit::Network, &[], &["network_limited", "network_loss"]);
}

#[test]
fn one_call_in_flight_never_queues_however_fast_the_idle_server_was() {
    let mut case = Case::closed_loop();
    (case.measured.service, case.measured.idle_service_ns) = (all_taking(100_000), Some(1_000));
    expect(&case, Limit::Window, &[], &["window_limited"]);
}

#[test]
fn work_that_a_cache_could_do_is_a_warning() {
    let mut case = Case::paced();
    (case.measured.write_bytes, case.measured.uncommitted_bytes) = (1_000, 100);
    case.measured.working_bytes = 4 << 30;
    expect(&case, Limit::Rate, &[], &[]);
    (case.measured.uncommitted_bytes, case.measured.working_bytes) = (101, 1 << 30);
    expect(&case, Limit::Rate, &[], &["uncommitted_data", "small_working_set"]);
    case.conditions.target_shares = [(Op::Read, 49.0), (Op::Write, 51.0)].into();
    expect(&case, Limit::Rate, &[], &["uncommitted_data"]);
}

#[test]
fn the_window_is_the_limit_while_the_server_does_not_queue() {
    let mut case = Case::closed_loop();
    case.measured.service = all_taking(149_000);
    let point = expect(&case, Limit::Window, &[], &["window_limited"]);
    assert!(point.warnings[0].message.contains("--depth"));
    case.measured.service = all_taking(151_000);
    expect(&case, Limit::Server, &[], &[]);
    case.measured.idle_service_ns = None;
    expect(&case, Limit::Server, &[], &[]);
}

#[test]
fn one_percent_of_errors_is_invalid_and_the_commonest_cause_comes_first() {
    let mut case = Case::paced();
    case.outcomes(Operation::Write).ok = 49_000;
    case.outcomes(Operation::Write).failed = 900;
    case.outcomes(Operation::Write).timed_out = 99;
    case.measured.failures = [("IO".into(), 1), ("NOSPC".into(), 899)].into();
    expect(&case, Limit::Rate, &[], &["errors"]);
    case.outcomes(Operation::Write).timed_out = 100;
    let point = expect(&case, Limit::Rate, &["too_many_errors"], &[]);
    assert!(point.problems[0].message.contains("NOSPC (899), timed out (100), IO (1)."));
}

#[test]
fn unsent_calls_do_not_dilute_the_errors() {
    let mut case = Case::paced();
    case.outcomes(Operation::Read).timed_out = 2_000;
    case.measured.unsent = 10_000_000;
    expect(&case, Limit::Server, &["too_many_errors"], &["unsent_calls"]);
}

#[test]
fn a_share_may_miss_by_one_and_a_half_points() {
    let mut case = Case::paced();
    (case.outcomes(Operation::Read).ok, case.outcomes(Operation::Write).ok) = (51_500, 48_500);
    expect(&case, Limit::Rate, &[], &[]);
    case.outcomes(Operation::Read).ok += 10;
    let point = expect(&case, Limit::Rate, &["mix_missed"], &[]);
    assert!(!point.problems[0].message.contains("run longer"));
    (case.outcomes(Operation::Read).ok, case.outcomes(Operation::Write).ok) = (6, 5);
    let point = expect(&case, Limit::Rate, &["mix_missed"], &[]);
    assert!(point.problems[0].message.contains("run longer"));
}

#[test]
fn a_procedure_that_was_never_sent_misses_its_share() {
    let mut case = Case::paced();
    case.conditions.target_shares = [(Op::Read, 49.0), (Op::Write, 49.0), (Op::Link, 2.0)].into();
    let point = expect(&case, Limit::Rate, &["mix_missed"], &[]);
    assert!(point.problems[0].message.contains("link"));
}

#[test]
fn one_wrong_read_or_no_ok_call_is_invalid() {
    let mut case = Case::paced();
    case.measured.wrong_data = 1;
    expect(&case, Limit::Rate, &["wrong_data"], &[]);
    case.measured = TrialStats::default();
    case.measured.idle_service_ns = Some(1_000);
    expect(&case, Limit::Rate, &["no_ok_calls"], &[]);
    case.conditions.rate = None;
    expect(&case, Limit::Server, &["no_ok_calls"], &[]);
}

#[test]
fn send_lag_matters_from_a_tenth_of_the_latency() {
    let mut case = Case::paced();
    case.measured.send_lag = all_taking(99_000);
    expect(&case, Limit::Rate, &[], &[]);
    case.measured.send_lag = all_taking(101_000);
    expect(&case, Limit::Rate, &[], &["send_lag"]);
}

#[test]
fn replies_that_fall_behind_inside_the_window_are_noticed() {
    let mut case = Case::paced();
    case.measured.completed = 90_000;
    expect(&case, Limit::Server, &[], &["backlog_grew"]);
    // A second of calls in flight is no backlog if each takes that long.
    case.measured.idle_service_ns = Some(SECOND_NS);
    expect(&case, Limit::Rate, &[], &[]);
}

fn outage_after_a_second(length_ns: u64, ended: bool) -> Outage {
    Outage { target: 0, address: [10, 0, 0, 2].into(), start_ns: SECOND_NS, length_ns, ended }
}

#[test]
fn mishaps_are_warnings() {
    let mut case = Case::paced();
    case.conditions.interrupted = true;
    case.measured.upkeep_calls = 5;
    case.measured.incidents = [("reconnect".into(), 2)].into();
    case.measured.outages = vec![outage_after_a_second(2 * SECOND_NS, true)];
    let warnings = ["interrupted", "outages", "incidents", "upkeep_calls"];
    let point = expect(&case, Limit::Rate, &[], &warnings);
    assert!(
        point.warnings[1].message.contains("10.0.0.2 answered nothing for 2.00s, starting 1.00s")
    );
}

#[test]
fn an_outage_that_outlasts_the_measurement_spoils_it() {
    for (seconds, ended) in [(2, false), (9, true)] {
        let (mut case, length_ns) = (Case::closed_loop(), seconds * SECOND_NS);
        case.measured.outages = vec![outage_after_a_second(length_ns, ended)];
        expect(&case, Limit::Server, &["ended_in_outage"], &["outages"]);
    }
}

#[test]
fn laddis_arrivals_fall_short_for_want_of_processes() {
    let mut case = Case::paced();
    case.conditions.processes = Some(4);
    case.measured.unsent = 100;
    expect(&case, Limit::Rate, &[], &[]);
    case.measured.unsent = 25_000;
    case.measured.idle_service_ns = Some(900_000);
    let point = expect(&case, Limit::Window, &[], &["window_limited", "unsent_calls"]);
    assert!(point.warnings[0].message.contains("Raise --processes"));
    assert!(point.warnings[1].message.contains("25,000 calls (20"));
    assert!(!point.warnings[1].message.contains("backlog"));
}

#[test]
fn replies_dropped_by_our_socket_are_blamed_on_the_client() {
    let mut case = Case::paced();
    case.measured.unsent = 25_000;
    let warnings = ["socket_buffer_drop", "unsent_calls"];
    case.measured.incidents.insert("socket_buffer_drop".into(), 1);
    expect(&case, Limit::Server, &[], &warnings);
    case.measured.incidents.insert("socket_buffer_drop".into(), 2_000);
    case.outcomes(Operation::Read).timed_out = 2_000;
    let point = expect(&case, Limit::Client, &["too_many_errors", "client_fell_short"], &warnings);
    assert!(point.problems.iter().all(|found| found.message.contains("net.core.rmem_max")));
    case.measured.incidents = [("reassembly_drop".into(), 2_000)].into();
    let warnings = ["client_reassembly_drop", "unsent_calls"];
    let point = expect(&case, Limit::Client, &["too_many_errors", "client_fell_short"], &warnings);
    assert!(point.problems.iter().all(|found| found.message.contains("ipfrag_high_thresh")));
}

/// Half of the calls go unsent, so 10,000 op/s is all that gets through.
fn saturated_behind(change: impl FnOnce(&mut Network)) -> Case {
    let mut case = Case::paced();
    case.measured.unsent = 100_000;
    case.measured.shards[0].time.emulated_ns = 5e10;
    change(case.conditions.network.insert(Network::default()));
    case
}

#[test]
fn a_full_emulated_link_is_named_and_an_idle_one_is_not() {
    let named = ["network_limited", "unsent_calls"];
    let gap = |us| saturated_behind(|network| network.gap = Duration::from_micros(us));
    expect(&gap(100), Limit::Network, &[], &named);
    expect(&gap(50), Limit::Server, &[], &["unsent_calls"]);
    let link = |bits| {
        let mut case = saturated_behind(|network| network.bits_per_sec = Some(bits));
        case.measured.read_bytes = 50_000_000;
        case
    };
    expect(&link(50e6), Limit::Network, &[], &named);
    expect(&link(60e6), Limit::Network, &[], &named);
    let unsure = expect(&link(75e6), Limit::Server, &[], &named);
    assert!(unsure.warnings[0].message.contains("may have"));
    expect(&link(1e9), Limit::Server, &[], &["unsent_calls"]);
}

#[test]
fn added_overhead_is_no_fault_of_the_client_unless_it_is_a_small_part() {
    let overhead = |us| {
        let mut case = saturated_behind(|network| network.overhead = Duration::from_micros(us));
        (case.measured.shards[0].busy_ns, case.client_share) = (10 * SECOND_NS, 0.9);
        case.measured.shards[0].time.emulated_ns = 0.0;
        case
    };
    let mut case = overhead(45);
    case.measured.send_lag = all_taking(500_000);
    expect(&case, Limit::Network, &[], &["network_limited", "unsent_calls"]);
    (case.conditions.rate, case.measured.unsent) = (None, 0);
    expect(&case, Limit::Network, &[], &["network_limited"]);
    case.measured.send_lag = all_taking(150_000);
    case.conditions.network.as_mut().unwrap().overhead = Duration::from_micros(30);
    case.client_share = 0.3;
    expect(&case, Limit::Server, &[], &[]);
    expect(&overhead(1), Limit::Client, &["client_fell_short"], &["unsent_calls"]);
}
