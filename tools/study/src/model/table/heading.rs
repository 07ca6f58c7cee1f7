//! What a column's heading says that it holds.

const LATENCY: &[&str] =
    &["latency", "lat", "response", "resp", "rt", "rtt", "latenz", "antwortzeit", "latence"];
const LOAD: &[&str] = &["load", "throughput", "rate", "last", "durchsatz", "charge"];
const PREFERRED: &[&str] =
    &["achieved", "delivered", "actual", "measured", "throughput", "mean", "avg", "average"];
const SECOND_BEST: &[&str] = &["requested", "offered", "target"];
const OF_ERRORS: &[&str] = &["error", "errors", "dev", "ci"];
#[rustfmt::skip]
const OF_DATA: &[&str] = &[
    "kb", "kib", "mb", "mib", "gb", "gib", "tb", "tib", "byte", "bytes", "kbyte", "kbytes", "mbyte",
    "mbytes", "gbyte", "gbytes", "kilobytes", "megabytes", "gigabytes", "bps", "kbps", "mbps", "gbps",
    "kibps", "mibps", "gibps", "kbs", "mbs", "gbs", "bit", "bits", "kbit", "mbit", "gbit", "kbits",
    "mbits", "gbits", "bandwidth", "bw",
];
/// What else latency is plotted against, in the singular.
#[rustfmt::skip]
const OF_OTHERS: &[&str] = &[
    "thread", "client", "user", "job", "numjob", "worker", "process", "proc", "connection",
    "nconnect", "stream", "session", "slot", "host", "node", "vm", "desktop", "build", "database",
    "disk", "file", "iodepth", "depth", "qd", "queue", "outstanding", "oio", "concurrency",
    "concurrent", "parallelism", "size", "bs", "blocksize", "pct", "percent", "cpu", "util",
    "utilization", "utilisation", "hit", "metric",
];
/// These only number or date the rows.
const OF_ROWS: &[&str] = &["run", "step", "index", "time", "timestamp", "elapsed", "date", "year"];
#[rustfmt::skip]
const OF_CALLS: &[&str] = &[
    "op", "ops", "iops", "kop", "kops", "kiops", "mops", "miops", "nfsops", "calls", "operations",
    "opm", "iopm",
];
const NOT_A_MEAN: &[&str] =
    &["min", "minimum", "max", "maximum", "median", "percentile", "pct", "tail"];

pub(super) struct Heading {
    words: Vec<String>,
    /// The seconds in which a rate counts its calls: 60 for `ops/min`.
    period: Option<f64>,
}

/// The seconds of `min`, `5 min` or `10s`, and how many words say so.
fn period(words: &[String]) -> Option<(f64, usize)> {
    let first = words.first()?;
    let (count, unit) =
        first.split_at(first.find(|c: char| !c.is_ascii_digit()).unwrap_or(first.len()));
    let (unit, length) = if unit.is_empty() { (words.get(1)?.as_str(), 2) } else { (unit, 1) };
    let seconds = match unit {
        "ms" | "msec" | "millisecond" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" | "sekunde" => 1.0,
        "m" | "min" | "mins" | "minute" | "minutes" | "minuto" => 60.0,
        "h" | "hr" | "hour" | "hours" | "stunde" | "heure" => 3_600.0,
        "d" | "day" => 86_400.0,
        _ => return None,
    };
    Some((seconds * f64::from(count.parse::<u32>().unwrap_or(1).max(1)), length))
}

impl Heading {
    pub(super) fn new(text: &str) -> Self {
        let text = text.replace('%', " pct ").replace('/', " per ");
        let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        let mut heading = Self { words: words.map(str::to_lowercase).collect(), period: None };
        let found = (1..heading.words.len())
            .filter(|&at| ["per", "pro", "par", "por"].contains(&heading.words[at - 1].as_str()))
            .find_map(|at| Some((at, period(&heading.words[at..])?)));
        // "Latency / ms" is no rate.
        if let Some((at, (seconds, length))) = found
            && !heading.has(LATENCY)
            && (seconds > 1.0 || heading.has(OF_CALLS) || heading.has(LOAD))
        {
            heading.words.drain(at - 1..at + length);
            heading.period = Some(seconds);
        }
        heading
    }

    fn has(&self, words: &[&str]) -> bool {
        self.words.iter().any(|word| words.contains(&word.as_str()))
    }

    /// Whether one of `kinds` is what it counts, and not a condition such as "at 4 KB" or "QD 32".
    fn counts(&self, kinds: &[&str]) -> bool {
        let is_number = |at: usize| self.words.get(at).is_some_and(|it| it.parse::<u32>().is_ok());
        self.words.iter().enumerate().any(|(at, word)| {
            let forms = [Some(word.as_str()), word.strip_suffix('s'), word.strip_suffix("es")];
            forms.iter().flatten().any(|form| kinds.contains(form))
                && !is_number(at.wrapping_sub(1))
                && !is_number(at + 1)
        })
    }

    pub(super) fn is_latency(&self) -> bool {
        let has_small_unit = self.unit_us().is_some_and(|us| us < 1e6);
        (self.has(LATENCY) || has_small_unit) && !self.has(OF_ERRORS) && !self.counts(OF_DATA)
    }

    pub(super) fn is_load(&self) -> bool {
        let is_named = self.has(LOAD) || self.has(OF_CALLS) || self.period.is_some();
        is_named && !self.is_latency() && !self.has(OF_ERRORS) && !self.is_other_than_calls()
    }

    /// Such as MB/s or threads. "IOPS at 4 KB" and "client op/s" are not.
    pub(super) fn is_other_than_calls(&self) -> bool {
        if self.has(OF_CALLS) {
            let is_each =
                |pair: &[String]| pair[0] == "per" && OF_OTHERS.contains(&pair[1].as_str());
            let is_in_flight =
                self.has(&["outstanding", "concurrent", "flight"]) && self.period.is_none();
            return self.counts(OF_DATA) || is_in_flight || self.words.windows(2).any(is_each);
        }
        // In "client load" the client only says whose it is, and in "load (clients)" what it counts.
        let named = self.words.iter().rposition(|word| LOAD.contains(&word.as_str()));
        let unit = Self { words: self.words[named.unwrap_or(0)..].to_vec(), period: None };
        let is_count = self.period.is_none()
            && (unit.counts(OF_OTHERS) || named.is_none() && self.has(OF_ROWS));
        self.has(OF_DATA) || self.has(&["cpu", "hit"]) || is_count
    }

    /// Such as a second rate, or the threads that made the load.
    pub(super) fn is_other_than_latency(&self) -> bool {
        let is_other = self.is_load() || self.has(OF_DATA) || self.counts(OF_OTHERS);
        is_other && !self.is_latency() && (self.unit_us().is_none() || self.has(OF_DATA))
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
        let millions = ["mops", "miops", "million", "millions"];
        let count =
            [(&thousands[..], 1e3), (&millions[..], 1e6)].into_iter().find(|it| self.has(it.0));
        let minute = self.has(&["minute", "opm", "iopm", "rpm", "tpm"]).then_some(60.0);
        count.map_or(1.0, |it| it.1) / self.period.or(minute).unwrap_or(1.0)
    }
}
