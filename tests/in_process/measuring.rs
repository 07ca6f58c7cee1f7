//! The rules of measurement, against servers whose behaviour gives a known answer.

use std::time::Duration;

use nfsload_server::Backend;
use nfsload_tests::simulation::{Setup, Simulation, Steady};

const MS: u64 = 1_000_000;

fn simulation() -> Simulation<Steady> {
    let mut setup = Setup::of("mixed");
    setup.workload.files.count = 200;
    Simulation::new(&setup, Steady::new(Backend::Memory))
}

/// A fifth of the calls fall due in the stall and wait for its end, evenly from 1 s down to 0.
#[test]
fn a_stall_of_one_second_in_five_puts_p90_at_half_a_second() {
    let mut simulation = simulation();
    let start_ns = simulation.now_ns() + 2000 * MS;
    simulation.peer().stall_ns = start_ns..start_ns + 1000 * MS;
    let measured = simulation.measure(Some(2000.0), Duration::from_secs(5));

    let latency = measured.latency();
    assert!(latency.quantile_ns(0.9).abs_diff(500 * MS) < 30 * MS, "{}", latency.quantile_ns(0.9));
    assert!(latency.max_ns().abs_diff(1000 * MS) < 5 * MS);
    assert!(measured.service.quantile_ns(0.99) < MS, "only one window is sent into the stall");
    assert!(measured.send_lag.max_ns() < MS, "waiting for a slot is not the client's lag");
    assert_eq!(measured.unsent, 0);
}

#[test]
fn a_closed_loop_obeys_littles_law() {
    let mut simulation = simulation();
    simulation.peer().round_trip_ns = 4 * MS;
    let measured = simulation.measure(None, Duration::from_secs(2));
    assert_eq!(measured.latency().mean_ns(), 4e6);
    assert!(measured.completed.abs_diff(32 * 500) <= 32, "{}", measured.completed);
}

#[test]
fn overload_leaves_calls_unsent_and_loses_none() {
    let mut simulation = simulation();
    simulation.peer().round_trip_ns = 32 * MS;
    let measured = simulation.measure(Some(1e6), Duration::from_secs(1));
    let outcomes = measured.outcomes();
    assert!(outcomes.ok.abs_diff(1000) <= 32, "{outcomes:?}");
    // Five standard deviations of the Poisson count.
    assert!((outcomes.ok + measured.unsent).abs_diff(1_000_000) < 5000, "{}", measured.unsent);
}

#[test]
fn an_unanswered_call_times_out_and_its_late_reply_changes_nothing() {
    let mut setup = Setup { timeout: Some(Duration::from_millis(100)), ..Setup::of("mixed") };
    setup.workload.mix = [(nfsload_rpc::fs::Op::Getattr, 1.0)].into();
    let mut simulation = Simulation::new(&setup, Steady::new(Backend::Null));
    let start_ns = simulation.now_ns() + 500 * MS;
    simulation.peer().stall_ns = start_ns..start_ns + 150 * MS;
    let measured = simulation.measure(None, Duration::from_secs(1));
    assert_eq!(measured.outcomes().timed_out, 32);
    assert_eq!(measured.incidents["late_reply"], 32);
    assert!(measured.latency().max_ns() < 100 * MS);
}
