//! Joining and arithmetic, on made-up times with both clocks alike.

use nfsload_rpc::Transport;
use nfsload_rpc::record::mark;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::stats::Stamps;

const RECORD_BYTES: u32 = 12;

fn records(xids: impl IntoIterator<Item = u32>) -> Vec<u8> {
    xids.into_iter().flat_map(|xid| [mark(8), xid, 0]).flat_map(u32::to_be_bytes).collect()
}

fn hand_over(tracker: &mut CallTracker, bytes: &[u8], now_ns: u64) {
    let mut batch = Batch::new(bytes.len(), 0);
    batch.spare().copy_from_slice(bytes);
    batch.advance(bytes.len());
    batch.end_datagram();
    tracker.handed_over(&batch, now_ns);
}

fn software(time_ns: u64) -> KernelTime {
    KernelTime { software_ns: Some(time_ns), hardware_ns: None }
}

fn receive(tracker: &mut CallTracker, bytes: &[u8], time: KernelTime, now_ns: u64) {
    tracker.arrival = Arrival { time, has_more: false };
    tracker.received(bytes, now_ns);
}

fn join(tracker: &mut CallTracker) -> Stamps {
    let mut recorder = StampRecorder::default();
    recorder.start(100..1000);
    tracker.join(|call, reply| recorder.record(call, reply));
    recorder.finish()
}

#[test]
fn a_reply_read_with_a_later_one_counts_from_the_last_empty_socket() {
    let mut tracker = CallTracker::new(Transport::Tcp, 4);
    hand_over(&mut tracker, &records([7]), 99);
    hand_over(&mut tracker, &records([8, 9]), 100);
    tracker.departed(3 * RECORD_BYTES - 1, software(110));
    receive(&mut tracker, &records([7]), software(200), 205);
    receive(&mut tracker, &records([9, 8]), software(300), 320);
    let stamps = join(&mut tracker);
    assert_eq!((stamps.call_error.count(), stamps.bounded, stamps.unstamped), (2, 1, 0));
    assert_eq!((stamps.send_error.max_ns(), stamps.receive_error.max_ns()), (10, 120));
    assert_eq!((stamps.call_error.mean_ns(), stamps.call_error_as_stamped.max_ns()), (80.0, 30));
}

#[test]
fn the_cards_stamps_count_only_as_a_pair() {
    for (left_ns, error_ns) in [(Some(9000), 70), (None, 30), (Some(5), 30)] {
        let mut tracker = CallTracker::new(Transport::Tcp, 4);
        hand_over(&mut tracker, &records([1]), 100);
        tracker.departed(RECORD_BYTES - 1, software(110));
        tracker.departed(RECORD_BYTES - 1, KernelTime { software_ns: None, hardware_ns: left_ns });
        let time = KernelTime { hardware_ns: Some(9150), ..software(300) };
        receive(&mut tracker, &records([1]), time, 320);
        let stamps = join(&mut tracker);
        assert_eq!((stamps.call_error.max_ns(), stamps.hardware), (error_ns, error_ns == 70));
    }
}

#[test]
fn a_resent_call_has_no_stamp() {
    let mut tracker = CallTracker::new(Transport::Udp, 4);
    for (number, xid) in [1u32, 1, 2].into_iter().enumerate() {
        hand_over(&mut tracker, &xid.to_be_bytes(), 100);
        tracker.departed(number as u32, software(110 + number as u64));
    }
    for xid in [1u32, 2, 1] {
        tracker.arrival.time = software(300);
        tracker.datagram(&xid.to_be_bytes(), 301);
    }
    let stamps = join(&mut tracker);
    assert_eq!(
        (stamps.unstamped, stamps.call_error.count(), stamps.call_error.max_ns()),
        (1, 1, 13)
    );
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(4), failure_persistence: None, cases: 64, ..Config::default()
    })]

    /// Reply `n` comes whole at 200 + 10 n. Each receive takes a piece of what has come by then.
    #[test]
    fn the_error_is_never_understated(receives in prop::collection::vec((0..3u64, 1..40usize), 40)) {
        let mut tracker = CallTracker::new(Transport::Tcp, 16);
        let stream = records(0..16);
        hand_over(&mut tracker, &stream, 100);
        tracker.departed(stream.len() as u32 - 1, software(100));
        let (mut newest, mut read) = (0, 0);
        for (more, len) in receives.into_iter().chain([(16, stream.len())]) {
            newest = (newest + more).min(15);
            let come = (newest as usize + 1) * RECORD_BYTES as usize;
            let (end, stamp_ns) = ((read + len).min(come), 200 + 10 * newest);
            tracker.arrival = Arrival { time: software(stamp_ns), has_more: end < come };
            tracker.received(&stream[read..end], stamp_ns + 3);
            let whole = read as u64 / 12..end as u64 / 12;
            let truth_ns: u64 = whole.clone().map(|n| stamp_ns + 3 - (200 + 10 * n)).sum();
            let errors = join(&mut tracker).call_error;
            prop_assert_eq!(errors.count(), whole.end - whole.start);
            prop_assert!(truth_ns == 0 || errors.mean_ns() * errors.count() as f64 + 0.01 >= truth_ns as f64);
            read = end;
        }
    }
}
