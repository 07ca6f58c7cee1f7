//! What one measurement yields, and how it is read from a client's output.

use serde_json::Value;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Figure {
    /// Calls a second.
    Rate,
    /// Nanoseconds for each call.
    Cpu,
    /// The CPU of a call times the rate.
    Cores,
    /// The median, in µs.
    SendLag,
    /// The median, in µs.
    Service,
    /// The process's peak, in MiB.
    Memory,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Figures {
    pub(crate) values: Vec<(Figure, f64)>,
    /// Why nfsload called the run invalid.
    pub(crate) problems: Vec<String>,
    /// The file data that the mean call moved.
    pub(crate) bytes_per_call: Option<f64>,
}

impl Figures {
    pub(crate) fn get(&self, wanted: Figure) -> Option<f64> {
        if wanted == Figure::Cores {
            return Some(self.get(Figure::Cpu)? * self.get(Figure::Rate)? / 1e9);
        }
        self.values.iter().find(|(figure, _)| *figure == wanted).map(|&(_, value)| value)
    }

    pub(crate) fn of_nfsload(json: &str, peak_mib: f64) -> Option<Figures> {
        let result: Value = serde_json::from_str(json).ok()?;
        let point = &result["points"][0];
        let number = |path| point.pointer(path)?.as_f64();
        let rate = number("/achieved_ops_per_sec").filter(|&rate| rate > 0.0)?;
        let values = [
            (Figure::Rate, Some(rate)),
            (Figure::Cpu, number("/client/cpu_ns_per_call")),
            (Figure::SendLag, number("/client/send_lag_us/p50")),
            (Figure::Service, number("/service_us/p50")),
            (Figure::Memory, Some(peak_mib)),
        ];
        let code = |problem: &Value| problem["code"].as_str().map(String::from);
        Some(Figures {
            values: present(values),
            problems: point["problems"].as_array()?.iter().map(code).collect::<Option<_>>()?,
            bytes_per_call: Some(
                (number("/read_bytes_per_sec")? + number("/write_bytes_per_sec")?) / rate,
            ),
        })
    }

    pub(crate) fn of_baseline(line: &str) -> Option<Figures> {
        let field =
            |key| line.split_whitespace().find_map(|word| word.strip_prefix(key)?.parse().ok());
        let keys = [
            (Figure::Rate, "ops_per_sec="),
            (Figure::Cpu, "cpu_ns_per_op="),
            (Figure::Service, "p50_us="),
        ];
        let values = present(keys.map(|(figure, key)| (figure, field(key))));
        let measured = !values.is_empty() && values.iter().all(|&(_, value)| value > 0.0);
        measured.then(|| Figures { values, ..Figures::default() })
    }
}

fn present(values: impl IntoIterator<Item = (Figure, Option<f64>)>) -> Vec<(Figure, f64)> {
    values.into_iter().filter_map(|(figure, value)| Some((figure, value?))).collect()
}
