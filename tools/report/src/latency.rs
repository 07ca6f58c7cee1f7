//! The two stored forms of a set of times: a summary and the whole histogram.

use std::io::Read;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use flate2::read::ZlibDecoder;
use hdrhistogram::Histogram;
use hdrhistogram::serialization::{Deserializer, Serializer as _, V2DeflateSerializer};
use nfsload_engine::Samples;
use nfsload_study::percentile::fewest_calls;
use nfsload_study::series;
use serde::{Deserialize, Serialize};

/// The mean of fewer calls is too far from normal.
pub(crate) const FEWEST_CALLS: u64 = 100;
const COMPRESSED_COOKIE: [u8; 4] = [0x1c, 0x84, 0x93, 0x14];
const HEADER_BYTES: usize = 40;
/// Far more than any histogram of ours inflates to.
const MAX_BYTES: u64 = 16 << 20;

/// In microseconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Latency {
    /// Of the calls. Reading a [`crate::Report`] fills it in where the file has none.
    #[serde(default)]
    pub count: u64,
    pub mean: f64,
    /// One call gives none.
    pub std_dev: Option<f64>,
    /// Half the width of the mean's 95% interval: see [`crate::Point::ci95_basis`].
    pub mean_ci95: Option<f64>,
    pub p50: f64,
    pub p90: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

impl Latency {
    /// `None` if there are no samples.
    pub fn of(samples: &Samples) -> Option<Self> {
        let count = samples.count();
        // A histogram's bucket may end above the largest sample in it.
        let quantile_us = |q| samples.quantile_ns(q).min(samples.max_ns()) as f64 / 1e3;
        (count > 0).then(|| Self {
            count,
            mean: samples.mean_ns() / 1e3,
            std_dev: (count > 1).then(|| samples.std_dev_ns() / 1e3),
            mean_ci95: mean_ci95_ns(samples).map(|ns| ns / 1e3),
            p50: quantile_us(0.5),
            p90: quantile_us(0.9),
            p99: quantile_us(0.99),
            p999: quantile_us(0.999),
            max: samples.max_ns() as f64 / 1e3,
        })
    }

    /// p50, p90, p99 and p99.9, each only if there are enough calls to show it.
    pub fn percentiles(&self) -> [Option<f64>; 4] {
        [(0.5, self.p50), (0.9, self.p90), (0.99, self.p99), (0.999, self.p999)]
            .map(|(quantile, us)| (self.count >= fewest_calls(quantile)).then_some(us))
    }

    pub(crate) fn shown_p99(self) -> Option<f64> {
        let [_, _, p99, _] = self.percentiles();
        p99
    }
}

/// An HdrHistogram of nanoseconds, in the compressed V2 encoding and then base64.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EncodedHistogram(String);

impl EncodedHistogram {
    pub(crate) fn of(samples: &Samples) -> Self {
        let mut bytes = Vec::new();
        V2DeflateSerializer::new()
            .serialize(samples.histogram(), &mut bytes)
            .expect("writing to memory fails only for a count of 2^63 or more");
        Self(STANDARD.encode(bytes))
    }

    /// `None` if there are none, or one is damaged.
    pub(crate) fn sum<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Option<Histogram<u64>> {
        let mut parts = parts.into_iter().map(Self::decode);
        let mut all = parts.next()??;
        all.auto(true);
        parts.try_for_each(|part| all.add(part?).ok())?;
        Some(all)
    }

    /// `None` if the text is damaged.
    pub fn decode(&self) -> Option<Histogram<u64>> {
        let bytes = STANDARD.decode(&self.0).ok()?;
        let compressed = bytes.strip_prefix(&COMPRESSED_COOKIE)?.get(4..)?;
        // The crate would neither reach zlib's checksum, nor doubt the length in the header.
        let mut plain = Vec::new();
        ZlibDecoder::new(compressed).take(MAX_BYTES).read_to_end(&mut plain).ok()?;
        let length = u32::from_be_bytes(plain.get(4..8)?.try_into().ok()?);
        if plain.len().checked_sub(HEADER_BYTES)? != length as usize {
            return None;
        }
        Deserializer::new().deserialize(&mut plain.as_slice()).ok()
    }
}

fn mean_ci95_ns(samples: &Samples) -> Option<f64> {
    let (_, batches) = samples.batches();
    let (mean_ns, count) = (samples.mean_ns(), samples.count());
    // Each batch influences the mean in proportion to its calls.
    let usual = count as f64 / batches.len() as f64;
    let influences = batches.iter().map(|it| (it.sum_ns - mean_ns * it.count as f64) / usual);
    series::ci95(mean_ns, &influences.collect::<Vec<_>>()).filter(|_| count >= FEWEST_CALLS)
}

/// Mean, its interval, p50, p90, p99, p99.9 and maximum: those that the calls support.
pub(crate) fn figures(latency: Option<Latency>, mean_ci95: Option<f64>) -> [Option<f64>; 7] {
    latency.map_or([None; 7], |it| {
        let [p50, p90, p99, p999] = it.percentiles();
        [Some(it.mean), mean_ci95, p50, p90, p99, p999, Some(it.max)]
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn one_to_ten_thousand_us() -> Samples {
        (1..=10_000).map(|us| us * 1_000).collect()
    }

    #[test]
    fn a_uniform_distribution_gives_its_known_figures() {
        let latency = Latency::of(&one_to_ten_thousand_us()).unwrap();
        // The standard deviation of 1..=n is close to n / sqrt(12).
        for (found, expected) in [
            (latency.mean, 5_000.5),
            (latency.std_dev.unwrap(), 2_886.9),
            (latency.p50, 5_000.0),
            (latency.p90, 9_000.0),
            (latency.p99, 9_900.0),
            (latency.p999, 9_990.0),
            (latency.max, 10_000.0),
        ] {
            assert!((found / expected - 1.0).abs() < 0.002, "{found} is not {expected}");
        }
    }

    #[test]
    fn too_few_calls_give_no_figure() {
        assert_eq!(Latency::of(&Samples::fine()), None);
        let one = Latency::of(&[1_234_567].into_iter().collect()).unwrap();
        assert_eq!(one.mean_ci95, None);
        assert!(one.p999 <= one.max);
        for (calls, shown) in
            [(19, 0), (20, 1), (99, 1), (100, 2), (999, 2), (1_000, 3), (10_000, 4)]
        {
            let percentiles = Latency::of(&(0..calls).collect()).unwrap().percentiles();
            assert_eq!(percentiles.iter().flatten().count(), shown, "{calls} calls");
        }
    }

    #[test]
    fn a_histogram_survives_encoding() {
        for samples in [one_to_ten_thousand_us(), Samples::fine(), Samples::coarse()] {
            let encoded = EncodedHistogram::of(&samples);
            assert!(encoded.0.starts_with("HISTF"), "other tools expect this cookie");
            assert_eq!(&encoded.decode().unwrap(), samples.histogram());
        }
        assert!(EncodedHistogram("HISTFAAA".into()).decode().is_none());
    }

    #[test]
    fn no_flipped_bit_or_cut_gives_another_histogram() {
        let samples: Samples = (1..200).map(|us| us * us * 1_000).collect();
        let bytes = STANDARD.decode(EncodedHistogram::of(&samples).0).unwrap();
        for at in 0..bytes.len() {
            let mut flipped = bytes.clone();
            flipped[at] ^= 1 << (at % 8);
            for damaged in [&flipped[..], &bytes[..at]] {
                let read = EncodedHistogram(STANDARD.encode(damaged)).decode();
                assert!(read.is_none_or(|read| &read == samples.histogram()), "byte {at}");
            }
        }
    }
}
