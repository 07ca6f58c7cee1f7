//! What a pNFS server has seen, so that a test can tell which way the I/O went.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The calls that one server got, with those that it refused.
#[doc(hidden)]
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IoCounts {
    pub reads: u64,
    pub writes: u64,
    pub commits: u64,
    /// For breaking a layout's rules: a wrong stripe, handle, user, stateid or server.
    pub refused: u64,
}

/// The null back end counts only the I/O.
#[doc(hidden)]
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PnfsCounts {
    /// Over NFSv4.
    pub metadata_server: IoCounts,
    pub data_servers: Vec<IoCounts>,
    pub layouts_held: usize,
    pub layoutgets: u64,
    pub layoutcommits: u64,
    pub layoutreturns: u64,
    /// Each `device_error4` in a LAYOUTRETURN or LAYOUTERROR.
    pub error_reports: u64,
    /// Callbacks of any kind that the client ran, whatever the result.
    pub callbacks_answered: u64,
    /// Those whose reply was malformed, or was an error that a sound client has no cause for.
    pub callbacks_failed: u64,
    /// Those that have no reply yet.
    pub callbacks_outstanding: usize,
    /// The CB_LAYOUTRECALLs among those answered.
    pub recalls_answered: u64,
    /// Layouts that are recalled, and neither returned nor disowned.
    pub recalls_outstanding: usize,
    /// Written UNSTABLE at a data server, with no COMMIT at the right server since.
    pub uncommitted_bytes: u64,
    /// How far the files' data reaches beyond their sizes, for want of a LAYOUTCOMMIT.
    pub bytes_beyond_size: u64,
}

#[derive(Clone, Copy)]
pub(crate) enum Event {
    Read,
    Write,
    Commit,
    Refusal,
}

/// One server's [`IoCounts`], which all threads add to.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Tally([AtomicU64; 4]);

impl Tally {
    #[inline]
    pub(crate) fn add(&self, event: Event) {
        self.0[event as usize].fetch_add(1, Relaxed);
    }

    pub(crate) fn read(&self) -> IoCounts {
        let [reads, writes, commits, refused] = self.0.each_ref().map(|count| count.load(Relaxed));
        IoCounts { reads, writes, commits, refused }
    }
}
