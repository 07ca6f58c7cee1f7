//! Choosing a driver.

use std::io;

use super::Driver;
use super::epoll::MioDriver;
use super::uring::{Features, UringDriver};
use crate::Error;
use crate::settings::DriverKind;

#[derive(Debug, Clone, Copy)]
pub struct DriverConfig {
    pub links: usize,
    pub transport: nfsload_rpc::Transport,
    /// The most calls in flight on one link.
    pub depth: usize,
    /// Have the kernel drop skippable bytes. It pays for large READs only, and UDP ignores it.
    pub discard_reads: bool,
    /// Pass a [`Wait::Until`](super::Wait::Until) by polling, not by sleeping.
    pub spin: bool,
}

pub struct Opened {
    pub driver: Box<dyn Driver>,
    pub kind: DriverKind,
    /// Why io_uring was passed over, and how to allow it.
    pub fallback_reason: Option<String>,
    /// The io_uring features in use.
    pub features: Vec<&'static str>,
}

/// Opens a driver for the calling thread. `None` takes io_uring if it works, and otherwise mio.
pub fn open(kind: Option<DriverKind>, config: &DriverConfig) -> Result<Opened, Error> {
    let mut fallback_reason = None;
    if kind != Some(DriverKind::Mio) {
        match UringDriver::new(config, Features::ALL) {
            Ok(driver) => {
                let (features, driver) = (driver.features().names(), Box::new(driver));
                return Ok(Opened { driver, kind: DriverKind::Uring, fallback_reason, features });
            }
            Err(error) if kind.is_none() => fallback_reason = Some(explain(&error)),
            Err(error) => {
                return Err(Error::Failed(format!("{}; or use --driver mio", explain(&error))));
            }
        }
    }
    let driver = MioDriver::new(config).map_err(|error| {
        Error::Failed(format!("cannot set up epoll: {error}; check the file limit (ulimit -n)"))
    })?;
    Ok(Opened { driver: Box::new(driver), kind: DriverKind::Mio, fallback_reason, features: Vec::new() })
}

fn explain(error: &io::Error) -> String {
    let remedy = match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES) => {
            "allow it with `sysctl kernel.io_uring_disabled=0`, or in a container with a seccomp \
             profile that permits the io_uring calls"
        }
        Some(libc::ENOMEM) => "raise the limit on locked memory (ulimit -l)",
        Some(libc::EMFILE | libc::ENFILE) => "raise the limit on open files (ulimit -n)",
        _ => "it needs Linux 5.11 or later, and in a container a seccomp profile that permits it",
    };
    format!("io_uring is not available: {error}; {remedy}")
}
