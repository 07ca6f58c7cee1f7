use nfsload_engine::{Samples, TrialStats};
use nfsload_rpc::fs::Operation;
use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::ranks::message::Event;

/// A line for each thing that it is told.
#[derive(Default)]
struct Log(Vec<String>, Vec<Interval>);

impl Observer for Log {
    fn note(&mut self, text: &str) {
        self.0.push(text.to_owned());
    }

    fn progress(&mut self, task: Task, done: u64, total: Option<u64>) {
        self.0.push(format!("{task:?} {done} of {total:?}"));
    }

    fn finished(&mut self, task: Task) {
        self.0.push(format!("{task:?} finished"));
    }

    fn interval(&mut self, warming_up: bool, interval: &Interval) {
        let phase = if warming_up { "warm-up" } else { "measured" };
        self.0.push(format!("{phase} {}: {}", interval.start_ns, interval.outcomes.ok));
        self.1.push(interval.clone());
    }
}

fn sent_interval(start_ns: u64, times_ns: &[u64]) -> Interval<PackedSamples> {
    let mut interval = Box::<Interval>::default();
    (interval.start_ns, interval.outcomes.ok) = (start_ns, times_ns.len() as u64);
    times_ns.iter().for_each(|&time_ns| interval.latency.record(time_ns, 1));
    match Event::decode(&Event::Interval { warming_up: false, interval }.encode()) {
        Ok(Event::Interval { interval, .. }) => *interval,
        other => panic!("{other:?}"),
    }
}

fn sent_measurement(times_ns: &[u64]) -> TrialStats<PackedSamples> {
    let mut measurement = <TrialStats>::default();
    let reads = measurement.ops.entry(Operation::Read).or_default();
    (reads.outcomes.ok, reads.latency) =
        (times_ns.len() as u64, times_ns.iter().copied().collect());
    postcard::from_bytes(&postcard::to_stdvec(&measurement).unwrap()).unwrap()
}

#[track_caller]
fn assert_same(merged: &Samples, mut whole: Samples, times_ns: &[u64]) {
    times_ns.iter().for_each(|&time_ns| whole.record(time_ns, 1));
    assert_eq!((merged.histogram(), merged.max_ns()), (whole.histogram(), whole.max_ns()));
    // Sums of floats depend a little on their order.
    for figure in [Samples::mean_ns, Samples::std_dev_ns] {
        assert!((figure(merged) - figure(&whole)).abs() <= 1e-9 * whole.mean_ns());
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, ..crate::tests::seeded() })]

    /// The times run from 0 to beyond the histograms' range, and a rank may have none.
    #[test]
    fn what_the_ranks_send_merges_into_the_histogram_of_all_samples(
        ranks in vec(vec((0..1_u64 << 48, 0..49).prop_map(|(ns, shift)| ns >> shift), 0..200), 1..6),
    ) {
        let (mut total, mut log) = (<TrialStats>::default(), Log::default());
        let mut merger = EventMerger::new(ranks.len(), &mut log);
        for times_ns in &ranks {
            total.merge(&sent_measurement(times_ns));
            merger.interval(false, &sent_interval(0, times_ns));
        }
        let all = ranks.concat();
        prop_assert_eq!([total.outcomes().ok, log.1[0].outcomes.ok], [all.len() as u64; 2]);
        assert_same(&total.ops[&Operation::Read].latency, Samples::fine(), &all);
        assert_same(&log.1[0].latency, Samples::coarse(), &all);
    }
}

#[test]
fn a_second_waits_for_the_slowest_rank_and_none_is_lost() {
    let mut log = Log::default();
    let mut merger = EventMerger::new(2, &mut log);
    for (warming_up, start_ns) in [(true, 0), (true, 1), (false, 0), (false, 1)] {
        merger.interval(warming_up, &sent_interval(start_ns, &[5]));
    }
    assert_eq!(merger.observer.0, [""; 0]);
    for (warming_up, start_ns) in [(true, 0), (true, 1), (false, 0)] {
        merger.interval(warming_up, &sent_interval(start_ns, &[5, 5]));
    }
    assert_eq!(merger.observer.0, ["warm-up 0: 3", "warm-up 1: 3", "measured 0: 3"]);
    merger.finish();
    assert_eq!(log.0[3..], ["measured 1: 1"]);
}

#[test]
fn progress_adds_up_and_shows_one_task_at_a_time() {
    let mut log = Log::default();
    let mut merger = EventMerger::new(2, &mut log);
    merger.progress(0, Task::Populate, (10, Some(10)));
    merger.finished(0, Task::Populate);
    merger.progress(0, Task::Prepare, (7, None));
    merger.progress(1, Task::Populate, (9, Some(9)));
    merger.finished(1, Task::Populate);
    merger.finish();
    log.0.dedup();
    let populating = ["Populate 10 of Some(10)", "Populate 19 of Some(19)", "Populate finished"];
    assert_eq!(log.0, [&populating[..], &["Prepare 7 of None", "Prepare finished"]].concat());
}

#[test]
fn cleaning_counts_every_directory_and_ends_once() {
    let mut log = Log::default();
    let mut merger = EventMerger::new(2, &mut log);
    for (rank, files) in [(0, 5), (1, 20), (0, 100)] {
        merger.progress(rank, Task::Clean, (files, None));
        merger.finished(rank, Task::Clean);
    }
    merger.finish();
    log.0.dedup();
    assert_eq!(log.0[1..], ["Clean 25 of None", "Clean 125 of None", "Clean finished"]);
}

#[test]
fn a_thousand_ranks_do_not_flood_the_notes() {
    let mut log = Log::default();
    let mut merger = EventMerger::new(1000, &mut log);
    (0..1000).for_each(|rank| merger.note(&format!("rank {rank}"), "Alike.".into()));
    assert_eq!(merger.observer.0, ["From rank 0: Alike."]);
    (0..1000).for_each(|rank| merger.note("a rank", format!("Note {rank}.")));
    assert_eq!(log.0.len(), MAX_NOTES);
}

#[test]
fn the_fate_that_says_most_stands_for_each_directory() {
    let swept = |name: &str, fate| Swept { target: "s:/".into(), name: name.into(), fate };
    let leased = |name| swept(name, Fate::Leased("someone".into()));
    let (removed, in_use) = (swept("a", Fate::Removed(3)), swept("b", Fate::InUse("1".into())));
    let all = vec![leased("c"), leased("a"), in_use.clone(), removed.clone(), leased("b")];
    assert_eq!(best_fates(all).collect::<Vec<_>>(), [removed, in_use, leased("c")]);
}
