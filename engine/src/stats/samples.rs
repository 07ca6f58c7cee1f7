use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize, Serializer};

use super::batches::{Batch, Batches};

/// About 19 hours. Anything longer is recorded as this in the percentiles.
const LONGEST_NS: u64 = 1 << 46;

/// Times in nanoseconds: a histogram for the percentiles, and sums for an exact mean.
#[derive(Debug, Clone)]
pub struct Samples {
    histogram: Histogram<u64>,
    sum_ns: f64,
    sum_of_squares: f64,
    max_ns: u64,
    batches: Batches,
}

impl Samples {
    /// Percentiles good to 0.1%.
    pub fn fine() -> Self {
        Self::with_figures(3)
    }

    /// Percentiles good to 1%, in an eighth of the space.
    pub fn coarse() -> Self {
        Self::with_figures(2)
    }

    fn with_figures(figures: u8) -> Self {
        let histogram =
            Histogram::new_with_bounds(1, LONGEST_NS, figures).expect("the bounds are fixed");
        Self { histogram, sum_ns: 0.0, sum_of_squares: 0.0, max_ns: 0, batches: Batches::default() }
    }

    /// Adds `count` samples of the same time.
    #[inline]
    pub fn record(&mut self, time_ns: u64, count: u64) {
        self.histogram.saturating_record_n(time_ns, count);
        let total_ns = time_ns as f64 * count as f64;
        self.sum_ns += total_ns;
        self.sum_of_squares += total_ns * time_ns as f64;
        self.max_ns = self.max_ns.max(time_ns);
    }

    pub fn merge(&mut self, other: &impl Addend) {
        other.add_to(self);
    }

    /// Ends a batch of the measured time. `completed` is a running total.
    #[doc(hidden)]
    pub fn end_batch(&mut self, length_ns: u64, completed: u64) {
        self.batches.push(length_ns, Batch { count: self.count(), sum_ns: self.sum_ns, completed });
    }

    /// How long a batch is, and each in order of time. Only a whole measurement has any.
    #[doc(hidden)]
    pub fn batches(&self) -> (u64, Vec<Batch>) {
        (self.batches.length_ns, self.batches.each(self.count(), self.sum_ns))
    }

    fn add_sums(&mut self, sum_ns: f64, sum_of_squares: f64, max_ns: u64, batches: &Batches) {
        self.batches.merge(batches);
        self.sum_ns += sum_ns;
        self.sum_of_squares += sum_of_squares;
        self.max_ns = self.max_ns.max(max_ns);
    }

    pub(crate) fn clear(&mut self) {
        self.histogram.reset();
        (self.sum_ns, self.sum_of_squares, self.max_ns) = (0.0, 0.0, 0);
        self.batches = Batches::default();
    }

    pub fn count(&self) -> u64 {
        self.histogram.len()
    }

    /// 0 if there are no samples, as for the other figures.
    pub fn mean_ns(&self) -> f64 {
        self.sum_ns / self.count().max(1) as f64
    }

    /// The sample standard deviation.
    pub fn std_dev_ns(&self) -> f64 {
        let squares = (self.sum_of_squares - self.sum_ns * self.mean_ns()).max(0.0);
        if self.count() < 2 { 0.0 } else { (squares / (self.count() - 1) as f64).sqrt() }
    }

    pub fn quantile_ns(&self, quantile: f64) -> u64 {
        self.histogram.value_at_quantile(quantile).min(self.max_ns)
    }

    pub fn max_ns(&self) -> u64 {
        self.max_ns
    }

    pub fn histogram(&self) -> &Histogram<u64> {
        &self.histogram
    }
}

/// What serialised [`Samples`] are read as: only the buckets in use, which merge far faster.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PackedSamples {
    /// How far each is from the one before, and its count.
    buckets: Vec<(u64, u64)>,
    sum_ns: f64,
    sum_of_squares: f64,
    max_ns: u64,
    #[serde(default)]
    batches: Batches,
}

impl Serialize for Samples {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let buckets = self.histogram.iter_recorded().scan(0, |last_ns, bucket| {
            let time_ns = bucket.value_iterated_to();
            Some((time_ns - std::mem::replace(last_ns, time_ns), bucket.count_at_value()))
        });
        let Samples { sum_ns, sum_of_squares, max_ns, .. } = *self;
        let (buckets, batches) = (buckets.collect(), self.batches.clone());
        PackedSamples { buckets, sum_ns, sum_of_squares, max_ns, batches }.serialize(serializer)
    }
}

/// Samples in a form that can be merged.
pub trait Addend {
    fn add_to(&self, total: &mut Samples);
}

impl Addend for Samples {
    fn add_to(&self, total: &mut Samples) {
        total.histogram.add(&self.histogram).expect("all histograms have the same bounds");
        total.add_sums(self.sum_ns, self.sum_of_squares, self.max_ns, &self.batches);
    }
}

impl Addend for PackedSamples {
    fn add_to(&self, total: &mut Samples) {
        let mut time_ns = 0u64;
        for &(step_ns, count) in &self.buckets {
            time_ns = time_ns.saturating_add(step_ns);
            total.histogram.saturating_record_n(time_ns, count);
        }
        total.add_sums(self.sum_ns, self.sum_of_squares, self.max_ns, &self.batches);
    }
}

impl Default for Samples {
    fn default() -> Self {
        Self::fine()
    }
}

impl FromIterator<u64> for Samples {
    fn from_iter<I: IntoIterator<Item = u64>>(times_ns: I) -> Self {
        let mut samples = Self::fine();
        times_ns.into_iter().for_each(|time_ns| samples.record(time_ns, 1));
        samples
    }
}

/// The calls of one batch share their timestamps, so a run of equal times is recorded at once.
#[derive(Debug)]
pub(super) struct RunLengths {
    samples: Samples,
    time_ns: u64,
    count: u64,
}

impl Default for RunLengths {
    /// For a whole measurement.
    fn default() -> Self {
        Self::new(Samples { batches: Batches::with_room(), ..Samples::fine() })
    }
}

impl RunLengths {
    pub(super) fn new(samples: Samples) -> Self {
        Self { samples, time_ns: 0, count: 0 }
    }

    #[inline(always)]
    pub(super) fn record(&mut self, time_ns: u64) {
        if time_ns != self.time_ns {
            self.samples();
            self.time_ns = time_ns;
        }
        self.count += 1;
    }

    /// Everything recorded so far.
    #[inline]
    pub(super) fn samples(&mut self) -> &mut Samples {
        if self.count > 0 {
            self.samples.record(self.time_ns, std::mem::take(&mut self.count));
        }
        &mut self.samples
    }

    pub(super) fn finish(mut self) -> Samples {
        self.samples();
        self.samples
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_figures_match_known_answers() {
        let samples: Samples = (1..=1000).map(|us| us * 1000).collect();
        assert_eq!(samples.mean_ns(), 500_500.0);
        assert!((samples.std_dev_ns() - 288_819.436).abs() < 0.001);
        assert!(samples.quantile_ns(0.9).abs_diff(900_000) < 900);
        assert_eq!(samples.quantile_ns(1.0), 1_000_000);
    }

    #[test]
    fn runs_and_merging_change_nothing() {
        let times = [0, 0, 5, 5, 5, 900_000, 5, 7, 7];
        let mut parts = [RunLengths::default(), RunLengths::default()];
        times.iter().enumerate().for_each(|(index, &time)| parts[index / 5].record(time));
        let [mut merged, rest] = parts.map(RunLengths::finish);
        merged.merge(&rest);
        let whole: Samples = times.into_iter().collect();
        assert_eq!(merged.histogram, whole.histogram);
        assert_eq!((merged.mean_ns(), merged.std_dev_ns()), (whole.mean_ns(), whole.std_dev_ns()));
    }
}
