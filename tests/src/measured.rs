//! A finished load and its result file.

use std::fmt;
use std::ops::RangeInclusive;

use serde_json::Value;

use crate::Output;

/// Fields are named by paths within the first point, such as `latency_us/p90`.
pub struct Measured {
    pub output: Output,
    pub result: Value,
}

impl Measured {
    pub fn new(output: Output, json: &str) -> Measured {
        match serde_json::from_str(json) {
            Ok(result) => Measured { output, result },
            Err(error) => panic!("no readable result ({error}): {output}"),
        }
    }

    #[track_caller]
    pub fn field(&self, path: &str) -> &Value {
        let field = self.result["points"][0].pointer(&format!("/{path}"));
        field.unwrap_or_else(|| panic!("the point has no `{path}`: {self}"))
    }

    #[track_caller]
    pub fn number(&self, path: &str) -> f64 {
        self.field(path).as_f64().unwrap_or_else(|| panic!("`{path}` is no number: {self}"))
    }

    #[track_caller]
    pub fn count(&self, path: &str) -> u64 {
        self.field(path).as_u64().unwrap_or_else(|| panic!("`{path}` is no count: {self}"))
    }

    /// The NFS calls of the whole run with this procedure, from mounting to cleaning up.
    pub fn calls_sent(&self, procedure: &str) -> u64 {
        let calls_sent = self.result["calls_sent"].as_object().expect("a `calls_sent` map");
        calls_sent.get(procedure).map_or(0, |count| count.as_u64().expect("a count"))
    }

    #[track_caller]
    pub fn assert_within(&self, path: &str, range: RangeInclusive<f64>) {
        let value = self.number(path);
        assert!(range.contains(&value), "`{path}` is {value}, outside {range:?}: {self}");
    }

    /// Some calls succeeded, none went wrong, and every scheduled call is accounted for.
    #[track_caller]
    pub fn assert_no_call_failed(&self) {
        let [scheduled, ok, failed, timed_out, unsent] =
            ["scheduled", "ok", "failed", "timed_out", "unsent"]
                .map(|outcome| self.count(&format!("calls/{outcome}")));
        assert_eq!(scheduled, ok + failed + timed_out + unsent, "{self}");
        assert_eq!((failed, timed_out), (0, 0), "{self}");
        assert!(ok > 0, "{self}");
    }

    #[track_caller]
    pub fn assert_valid(&self) {
        self.assert_no_call_failed();
        assert_eq!(self.field("valid"), true, "{self}");
        self.output.assert_exit_code(0);
    }
}

impl fmt::Display for Measured {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.output.fmt(f)
    }
}
