//! What is written.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Data {
    /// Without it, data is fresh. A result always has it, unless it is from before there was a
    /// choice, when data was pooled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<DataKind>,
    /// How many times compression shrinks the data.
    pub compress: f64,
    /// How many 4 KiB blocks there are for each distinct one.
    pub dedupe: f64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum DataKind {
    /// Made anew for each WRITE.
    #[default]
    Fresh,
    /// From a small pool, which is cheaper, and which a server can shrink by similarity.
    Pooled,
}

impl Data {
    /// Beyond this, a compressor's own overhead would decide the ratio.
    pub const MAX_COMPRESS: f64 = 10.0;
    pub const MAX_DEDUPE: f64 = 100.0;

    pub fn is_pooled(&self) -> bool {
        self.kind == Some(DataKind::Pooled)
    }

    /// Whether a ratio is set.
    pub fn has_ratio(&self) -> bool {
        self.compress > 1.0 || self.dedupe > 1.0
    }
}

impl Default for Data {
    fn default() -> Self {
        Self { kind: None, compress: 1.0, dedupe: 1.0 }
    }
}
