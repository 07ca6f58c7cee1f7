//! The cause and the remedy of each way in which this host can't use RDMA.

use std::ffi::c_int;
use std::io;

use nfsload_workload::units::format_size;

use super::ffi::{IBV_WC_RETRY_EXC_ERR, IBV_WC_RNR_RETRY_EXC_ERR, IBV_WC_WR_FLUSH_ERR};
use crate::host;

/// Within an error, a text that needs no further advice.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Explained(String);

fn explained(text: String) -> io::Error {
    io::Error::other(Explained(text))
}

pub(crate) fn remedy_in(error: &io::Error) -> Option<&str> {
    error.get_ref()?.downcast_ref::<Explained>().map(|it| it.0.as_str())
}

pub(super) fn no_library(cause: &str) -> io::Error {
    explained(format!(
        "an RDMA library is missing ({cause}); install rdma-core 28 or later (on Debian: \
         libibverbs1, librdmacm1 and ibverbs-providers), or use --transport tcp"
    ))
}

pub(super) fn no_device() -> io::Error {
    explained(
        "this host has no RDMA device that libibverbs can use; check `rdma link` and \
         `ibv_devices`, load the card's driver and install its provider (ibverbs-providers), or \
         use --transport tcp"
            .into(),
    )
}

pub(super) fn no_connection_manager(error: io::Error) -> io::Error {
    explained(format!(
        "cannot open the RDMA connection manager: {error}; run `modprobe rdma_ucm`, and check \
         that this user or container may open /dev/infiniband"
    ))
}

pub(super) fn no_route(error: io::Error) -> io::Error {
    explained(format!(
        "there is no RDMA route to it: {error}; check that it is up, and that `ip route get` or \
         --bind leads to it through an interface that `rdma link` lists"
    ))
}

/// For a completion with this status.
pub(crate) fn failed_work(status: c_int) -> io::Error {
    explained(match status {
        IBV_WC_WR_FLUSH_ERR => "the connection was ended; see the server's log".into(),
        IBV_WC_RETRY_EXC_ERR => "its card acknowledges nothing; check that it is up, and that the \
            MTU and the flow control (PFC) agree along the path"
            .into(),
        IBV_WC_RNR_RETRY_EXC_ERR => "it had no buffer for a call; see the server's log".into(),
        _ => format!("a work request failed with ibv_wc_status {status}; see both hosts' logs"),
    })
}

/// Queues count as locked memory too. `bytes` is the size of what was to be locked, if known.
pub(super) fn not_made(what: &str, bytes: Option<u64>, error: io::Error) -> io::Error {
    let size = bytes.map_or(String::new(), |bytes| format!(" of {}", format_size(bytes)));
    let is_short = matches!(error.raw_os_error(), Some(libc::ENOMEM | libc::EPERM));
    explained(match host::lockable_memory_bytes().filter(|_| is_short) {
        Some(limit) => format!(
            "there is too little locked memory for {what}{size}: the limit is {}; raise it \
             (ulimit -l unlimited), or lower --connections, --depth or --io-size",
            format_size(limit)
        ),
        None => format!(
            "the RDMA device refused {what}{size}: {error}; lower --connections, --depth or \
             --io-size, and see `ibv_devinfo -v` for its limits"
        ),
    })
}
