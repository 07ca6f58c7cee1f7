//! A user's program, written against the release. Never edit it to make it compile.
#![allow(deprecated)]

use std::time::Duration;

use nfsload_engine::{
    Error, Interval, Measurement, Observer, Session, Settings, Target, Task, Trial,
};
use nfsload_report::{Conditions, Limit, Point, Saved, html, text};
use nfsload_server::{Config, Server};
use nfsload_workload::Workload;

struct Seconds(Vec<nfsload_report::Interval>);

impl Observer for Seconds {
    fn note(&mut self, _: &str) {}
    fn progress(&mut self, _: Task, _: u64, _: Option<u64>) {}
    fn finished(&mut self, _: Task) {}
    fn interval(&mut self, warming_up: bool, interval: &Interval) {
        self.0.extend((!warming_up).then(|| interval.into()));
    }
}

#[test]
fn it_measures_a_point() -> Result<(), Error> {
    let server = Server::start(Config { slots: 8, ..Config::default() }).unwrap();
    let target: Target = nfsload_tests::target(server.address(), "/").parse().unwrap();
    let mut workload = Workload::built_in("mixed").unwrap();
    (workload.files.count, workload.mix) = (10, [(nfsload_rpc::fs::Op::Getattr, 1.0)].into());
    let target_shares = workload.shares();
    let mut trial = Trial::new(Some(500.0));
    (trial.warmup, trial.duration) = (Duration::ZERO, Duration::from_millis(300));

    let mut seconds = Seconds(Vec::new());
    let settings = Settings::new(vec![target], workload);
    let mut session = Session::open(settings, Default::default(), &mut seconds)?;
    let measured: Measurement = session.measure(&trial, &mut seconds)?;
    let conditions = Conditions {
        rate: trial.rate,
        target_shares,
        driver: session.driver(),
        window: 128,
        processes: None,
        file_set: session.file_set(),
        network: None,
        interrupted: false,
    };
    session.close(&mut seconds)?;

    let mut sum = Measurement { unsent: 0, ..Measurement::default() };
    sum.merge(&measured);
    let point = Point::new(&sum, &conditions, seconds.0);
    assert!(point.calls.ok > 0 && point.calls.ok == measured.outcomes().ok, "{point:?}");
    let words = match point.limited_by {
        Limit::Rate => "rate",
        Limit::Server => "server",
        Limit::Window => "window",
        Limit::Client => "client",
        Limit::Network => "network",
    };
    assert_eq!(serde_json::json!(point)["limited_by"], words);
    assert!(text::point(&point).contains("getattr"));
    Ok(())
}

#[test]
fn it_reads_and_renders_a_calibration_as_json() {
    let stored = super::sample("results/calibrate");
    let Ok(Saved::Calibration(value)) = Saved::from_json(&stored.to_string()) else { panic!() };
    assert_eq!(value, stored);
    let saved = Saved::Calibration(value);
    assert!(text::saved(&saved).contains("1,380,000 op/s a core"));
    assert!(html::render(&[("a", &saved)]).contains("About 1,380,000 operations"));
}
