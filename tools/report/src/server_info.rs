//! The tester's description of the server.

use serde::{Deserialize, Serialize};

/// One line of the file that `--server-info` names.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ServerFact {
    pub heading: Option<String>,
    pub key: String,
    pub text: String,
}
