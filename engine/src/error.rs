use serde::{Deserialize, Serialize};

/// Why a session could not start or go on. The text names the cause and the remedy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
pub enum Error {
    /// The settings can't work, whatever the server does.
    #[error("{0}")]
    Usage(String),
    /// The server, the network or this host prevented the measurement.
    #[error("{0}")]
    Failed(String),
    #[error("interrupted")]
    Interrupted,
}
