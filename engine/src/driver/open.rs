//! Choosing a driver.

use std::io;
use std::rc::Rc;

use super::epoll::MioDriver;
use super::uring::{Features, UringDriver};
use super::{Driver, DriverConfig, ZeroCopy};
use crate::Error;
use crate::settings::DriverKind;

pub struct Opened {
    pub driver: Box<dyn Driver>,
    pub kind: DriverKind,
    /// Why io_uring was passed over, and how to allow it.
    pub fallback_reason: Option<String>,
    /// The io_uring features in use.
    pub features: Vec<&'static str>,
    /// Why the kernel would not busy-poll.
    pub(crate) busy_poll_refusal: Option<io::Error>,
    pub(crate) zero_copy: Rc<ZeroCopy>,
}

/// Opens a driver for the calling thread. `None` takes io_uring if it works, and otherwise mio.
pub fn open(kind: Option<DriverKind>, config: &DriverConfig) -> Result<Opened, Error> {
    let mut fallback_reason = None;
    let busy_poll_us =
        config.extras.busy_poll.map(|time| time.as_micros().min(i32::MAX as u128) as u32);
    if kind != Some(DriverKind::Mio) {
        match UringDriver::new(config, Features::ALL) {
            Ok(driver) => {
                let busy_poll_refusal = busy_poll_us.and_then(|us| driver.busy_poll(us).err());
                let mut features = driver.features().names();
                if busy_poll_us.is_some() && busy_poll_refusal.is_none() {
                    features.push("busy polling");
                }
                return Ok(Opened {
                    kind: DriverKind::Uring,
                    fallback_reason,
                    features,
                    busy_poll_refusal,
                    zero_copy: driver.zero_copy.clone(),
                    driver: Box::new(driver),
                });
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
    Ok(Opened {
        kind: DriverKind::Mio,
        fallback_reason,
        features: Vec::new(),
        busy_poll_refusal: busy_poll_us.and_then(|us| driver.busy_poll(us).err()),
        zero_copy: driver.zero_copy.clone(),
        driver: Box::new(driver),
    })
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
