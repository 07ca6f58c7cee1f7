//! The rows of the comparison.

pub(crate) struct Load {
    /// What `--load` selects by.
    pub(crate) name: &'static str,
    pub(crate) procedure: &'static str,
    /// Zero for a procedure that moves no data.
    pub(crate) io_bytes: u32,
    /// Calls in flight on the one connection.
    pub(crate) depth: u32,
}

pub(crate) const LOADS: &[Load] = &[
    Load { name: "getattr", procedure: "getattr", io_bytes: 0, depth: 1024 },
    Load { name: "read-4k", procedure: "read", io_bytes: 4 << 10, depth: 128 },
    Load { name: "read-1m", procedure: "read", io_bytes: 1 << 20, depth: 8 },
];
