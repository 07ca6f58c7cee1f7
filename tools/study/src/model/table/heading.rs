//! What a column's heading says that it holds.

const LATENCY: &[&str] =
    &["latency", "lat", "response", "resp", "rt", "rtt", "latenz", "antwortzeit", "latence"];
const LOAD: &[&str] = &["load", "throughput", "rate", "last", "durchsatz", "charge"];
const PREFERRED: &[&str] =
    &["achieved", "delivered", "actual", "measured", "throughput", "mean", "avg", "average"];
const SECOND_BEST: &[&str] = &["requested", "offered", "target"];
const OF_ERRORS: &[&str] = &["error", "errors", "dev", "ci"];
const SIZES: &[&str] = &["kb", "kib", "mb", "mib", "bytes"];
const OF_DATA: &[&str] = &["gb", "gib", "kbps", "mbps", "gbps", "mbit", "gbit", "bandwidth"];
const OF_CALLS: &[&str] = &["op", "ops", "iops", "kops", "kiops", "nfsops", "calls"];
const NOT_A_MEAN: &[&str] =
    &["min", "minimum", "max", "maximum", "median", "percentile", "pct", "tail"];

pub(super) struct Heading {
    words: Vec<String>,
}

impl Heading {
    pub(super) fn new(text: &str) -> Self {
        let text = text.replace('%', " pct ");
        let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        Self { words: words.map(str::to_lowercase).collect() }
    }

    fn has(&self, words: &[&str]) -> bool {
        self.words.iter().any(|word| words.contains(&word.as_str()))
    }

    fn may_be_of_curve(&self) -> bool {
        !self.has(OF_ERRORS) && !self.has(SIZES)
    }

    pub(super) fn is_latency(&self) -> bool {
        let has_small_unit = self.unit_us().is_some_and(|us| us < 1e6);
        (self.has(LATENCY) || has_small_unit) && self.may_be_of_curve()
    }

    pub(super) fn is_load(&self) -> bool {
        (self.has(LOAD) || self.has(OF_CALLS)) && !self.is_latency() && self.may_be_of_curve()
    }

    /// Such as MB/s. "IOPS at 4 KB" is not.
    pub(super) fn is_data_rate(&self) -> bool {
        (self.has(OF_DATA) || self.has(SIZES)) && !self.has(OF_CALLS)
    }

    pub(super) fn is_other_than_mean(&self) -> bool {
        let is_percentile = |word: &String| {
            word.strip_prefix('p')
                .or(word.strip_suffix("th"))
                .is_some_and(|rest| rest.parse::<u32>().is_ok())
        };
        self.has(NOT_A_MEAN) || self.words.iter().any(is_percentile)
    }

    /// Among columns of one kind, the highest is the curve's.
    pub(super) fn rank(&self) -> i8 {
        match self.has(SECOND_BEST) || self.is_other_than_mean() {
            true => -1,
            false => self.has(PREFERRED).into(),
        }
    }

    pub(super) fn unit_us(&self) -> Option<f64> {
        self.words.iter().find_map(|word| {
            let starts = |stems: &[&str]| stems.iter().any(|stem| word.starts_with(stem));
            match word.as_str() {
                "ns" => Some(1e-3),
                "us" | "µs" | "μs" => Some(1.0),
                "ms" => Some(1e3),
                "s" | "sec" | "secs" => Some(1e6),
                _ if starts(&["nsec", "nanos"]) => Some(1e-3),
                _ if starts(&["usec", "µsec", "μsec", "micros", "mikros"]) => Some(1.0),
                _ if starts(&["msec", "millis"]) => Some(1e3),
                _ => starts(&["second", "sekund"]).then_some(1e6),
            }
        })
    }

    /// The op/s that a 1 stands for.
    pub(super) fn load_unit(&self) -> f64 {
        let thousands = ["k", "kop", "kops", "kiops", "thousand", "thousands", "1000", "x1000"];
        let count = if self.has(&thousands) { 1e3 } else { 1.0 };
        if self.has(&["minute"]) { count / 60.0 } else { count }
    }
}
