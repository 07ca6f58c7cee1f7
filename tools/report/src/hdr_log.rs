//! The latencies of each second, as an HdrHistogram interval log.

use std::io;
use std::time::Duration;

use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::IntervalLogWriterBuilder;

use crate::Report;

const LEGEND: &str =
    "\"StartTimestamp\",\"Interval_Length\",\"Interval_Max\",\"Interval_Compressed_Histogram\"\n";
/// The tools take values for nanoseconds, and an interval's maximum for milliseconds.
const NS_PER_MS: f64 = 1e6;

/// Points follow each other without a gap, each after a comment that gives its place. Lines have
/// no tags, because the usual tools pass over tagged ones unless they are told the tag.
pub fn render(results: &[(&str, &Report)]) -> io::Result<Vec<u8>> {
    let mut log = format!("#[Histogram log format version 1.3]\n{LEGEND}").into_bytes();
    let mut serializer = V2DeflateSerializer::new();
    let mut writer = IntervalLogWriterBuilder::new()
        .with_max_value_divisor(NS_PER_MS)
        .begin_log_with(&mut log, &mut serializer)?;
    let mut start = 0.0;
    for (name, report) in results {
        let damaged = || io::Error::other(format!("an interval of {name:?} is damaged"));
        let time = |seconds| Duration::try_from_secs_f64(seconds).map_err(|_| damaged());
        for (number, point) in (1..).zip(&report.points) {
            let rate = point.requested_ops_per_sec.map_or("max".into(), |rate| rate.to_string());
            let validity = if point.valid { "valid" } else { "INVALID" };
            let end = start + point.seconds;
            writer.write_comment(&format!(
                "Point {number} of {name:?}: rate {rate}, {validity}, {start:.3} s to {end:.3} s"
            ))?;
            for interval in &point.intervals {
                let histogram = interval.histogram.decode().ok_or_else(damaged)?;
                let (from, length) = (start + interval.start_seconds, interval.seconds);
                (writer.write_histogram(&histogram, time(from)?, time(length)?, None))
                    .map_err(|_| damaged())?;
            }
            start = end;
        }
    }
    Ok(log)
}

#[cfg(test)]
mod tests {
    use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

    use super::*;
    use crate::fixture::{SECOND_NS, all_taking, by_the_rules};
    use crate::{EncodedHistogram, Interval};

    #[test]
    fn the_crates_reader_finds_every_second_of_every_point() {
        let mut report = by_the_rules();
        for (point, ms) in report.points.iter_mut().zip([1, 4]) {
            let second = |second| {
                let mut interval = <nfsload_engine::Interval>::default();
                (interval.start_ns, interval.length_ns) = (second * SECOND_NS, SECOND_NS);
                interval.latency = all_taking(ms * 1_000_000);
                Interval::from(&interval)
            };
            point.intervals = (0..10).map(second).collect();
        }
        let log = render(&[("a\n0.0,1.0,x", &report)]).unwrap();
        let entries: Vec<_> = IntervalLogIterator::new(&log).map(Result::unwrap).collect();
        assert_eq!(entries.len(), 20);
        for (second, entry) in (0..).zip(entries) {
            let LogEntry::Interval(line) = entry else { panic!("{entry:?}") };
            assert_eq!((line.start_timestamp().as_secs(), line.duration().as_secs()), (second, 1));
            let ms = if second < 10 { 1.0 } else { 4.0 };
            let encoded: EncodedHistogram =
                serde_json::from_value(line.encoded_histogram().into()).unwrap();
            let histogram = encoded.decode().unwrap();
            assert_eq!(histogram.len(), 50_000);
            for found_ms in [line.max(), histogram.mean() / 1e6] {
                assert!((found_ms / ms - 1.0).abs() < 0.01, "{found_ms}");
            }
        }
        report.points[0].intervals[0].seconds = -1.0;
        assert!(render(&[("a", &report)]).unwrap_err().to_string().contains("damaged"));
    }
}
