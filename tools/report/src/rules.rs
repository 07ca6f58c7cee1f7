//! How a run stands against a benchmark's run rules.

use serde::{Deserialize, Serialize};

pub(crate) const NOT_SPEC: &str = "This is not a SPEC result, and cannot be compared with one.";

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rules {
    pub name: String,
    pub disclaimer: String,
    pub assignment: Vec<Assignment>,
    pub checks: Vec<Rule>,
}

/// Who loads one file system. Each gets an equal part of the load and of the files.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Assignment {
    pub target: String,
    pub shards: Vec<usize>,
    pub connections: usize,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rule {
    /// Stable, unlike the text.
    pub code: String,
    pub status: Status,
    pub text: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Met,
    Broken,
    /// No client can see it, so it is for the submitter to assert.
    ToAssert,
}
