//! How a command came out, and the exit code that says so.

use nfsload_engine::Error;
pub(crate) use nfsload_fleet::signals::EXIT_INTERRUPTED;

use crate::console;

pub(crate) const EXIT_FAILED: u8 = 1;
pub(crate) const EXIT_USAGE: u8 = 2;
const EXIT_INVALID: u8 = 3;

/// How a command that ran to its end came out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Validity {
    Valid,
    Invalid,
    /// It was handed to mpirun, and has this exit code.
    Launched(u8),
}

impl Validity {
    pub(crate) fn of(is_valid: bool) -> Self {
        if is_valid { Self::Valid } else { Self::Invalid }
    }
}

/// Prints the error, if there is one.
pub(crate) fn exit_code(outcome: Result<Validity, Error>) -> u8 {
    match outcome {
        Ok(Validity::Launched(exit_code)) => exit_code,
        Ok(Validity::Valid) => 0,
        Ok(Validity::Invalid) => EXIT_INVALID,
        Err(Error::Interrupted) => EXIT_INTERRUPTED,
        Err(Error::Usage(message)) => {
            console::error(&message);
            EXIT_USAGE
        }
        Err(Error::Failed(message)) => {
            console::error(&message);
            EXIT_FAILED
        }
    }
}
