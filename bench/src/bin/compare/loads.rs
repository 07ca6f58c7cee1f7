//! What the clients are asked to do.

use crate::ganesha;
use crate::server::Server;

/// The rate at which the timing targets are set.
pub(crate) const TIMING_RATE: u32 = 10_000;
const SLEEPING_RATE: u32 = 20_000;

pub(crate) const MIXED_DEPTH: u32 = 1024;
/// The mean lengths on the wire of `mixed`'s calls and of the null server's replies, to the nearest
/// word. They are the record marks of 800,000 calls in mid-run, summed by a relay between the two.
pub(crate) const MIXED_LENGTHS: (u32, u32) = (668, 2024);
/// The file data in the mean call of that run. If a run strays from it, count the lengths again.
const MIXED_DATA_BYTES: u32 = 1960;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Load {
    /// A closed loop of one procedure on one connection. GETATTR has no bytes.
    Closed {
        server: Server,
        procedure: &'static str,
        io_bytes: u32,
        depth: u32,
        /// For WRITE: nfsload's `--data`. The baselines send one buffer again and again.
        data: Option<&'static str>,
    },
    Mixed,
    /// `GETATTR` in NFSv4.1.
    Sessions,
    /// Poisson arrivals at half of the rate that `GETATTR` reached in the same turn.
    Paced,
    Connections {
        count: u32,
        depth: u32,
    },
    SendLag,
    OneInFlight,
    /// A rate so low that the client should mostly sleep.
    Sleeping,
    /// Default settings, for so many times the length of a measurement.
    Memory {
        lengths: u32,
    },
}

pub(crate) const GETATTR: Load = closed("getattr", 0, 1024, None);
pub(crate) const READ_4K: Load = closed("read", 4 << 10, 128, None);
pub(crate) const READ_1M: Load = closed("read", 1 << 20, 8, None);
pub(crate) const POOLED_4K: Load = closed("write", 4 << 10, 128, Some("pooled"));
pub(crate) const POOLED_1M: Load = closed("write", 1 << 20, 8, Some("pooled"));
pub(crate) const FRESH_4K: Load = closed("write", 4 << 10, 128, Some("fresh"));
pub(crate) const FRESH_1M: Load = closed("write", 1 << 20, 8, Some("fresh"));
pub(crate) const CAPPED: Load = Load::Closed {
    server: Server::Capped,
    procedure: "getattr",
    io_bytes: 0,
    depth: 256,
    data: None,
};
pub(crate) const GANESHA: Load = Load::Closed {
    server: Server::Ganesha,
    procedure: "read",
    io_bytes: 4 << 10,
    depth: 128,
    data: None,
};
pub(crate) const PNFS: Load = Load::Closed {
    server: Server::Pnfs,
    procedure: "read",
    io_bytes: 4 << 10,
    depth: 128,
    data: None,
};

const fn closed(
    procedure: &'static str,
    io_bytes: u32,
    depth: u32,
    data: Option<&'static str>,
) -> Load {
    Load::Closed { server: Server::Null, procedure, io_bytes, depth, data }
}

impl Load {
    pub(crate) fn server(self) -> Server {
        if let Load::Closed { server, .. } = self { server } else { Server::Null }
    }

    /// Only then does a call's CPU say what it costs: a client that spins takes its whole core.
    pub(crate) fn sleeps(self) -> bool {
        !matches!(self, Load::Paced | Load::SendLag | Load::OneInFlight | Load::Memory { .. })
    }

    /// The file data in the baselines' mean call, and the share by which ours may differ.
    pub(crate) fn data_bytes(self) -> Option<(f64, f64)> {
        match self {
            Load::Closed { io_bytes, .. } => Some((io_bytes.into(), 0.01)),
            Load::Mixed => Some((MIXED_DATA_BYTES.into(), 0.05)),
            _ => None,
        }
    }

    pub(crate) fn title(self) -> String {
        match self {
            Load::Closed { server, procedure, io_bytes, depth, data } => {
                let size =
                    if io_bytes == 0 { String::new() } else { format!("{} KiB ", io_bytes >> 10) };
                let data = data.map_or(String::new(), |data| format!(" of {data} data"));
                let server = match server {
                    Server::Null => "",
                    Server::Capped => ", capped server",
                    Server::Pnfs => ", through layouts",
                    Server::Ganesha => ", NFS-Ganesha",
                };
                format!("{size}{}{data}, {depth} in flight{server}", procedure.to_uppercase())
            }
            Load::Mixed => format!("mixed on 100,000 files, {MIXED_DEPTH} in flight"),
            Load::Sessions => "NFSv4.1 GETATTR, 1024 in flight".into(),
            Load::Paced => "Poisson GETATTR at half the closed-loop rate, spinning".into(),
            Load::Connections { count, depth } => {
                format!("GETATTR on {count} connections, {depth} in flight on each")
            }
            Load::SendLag => format!("{TIMING_RATE} GETATTRs a second, spinning"),
            Load::OneInFlight => {
                format!("{TIMING_RATE} GETATTRs a second, spinning, one in flight")
            }
            Load::Sleeping => format!("{SLEEPING_RATE} GETATTRs a second, sleeping"),
            Load::Memory { lengths } => {
                format!("Default settings, {lengths} x the length, one turn")
            }
        }
    }

    /// The options of `nfsload run`. There is no warm-up, since the baselines have none.
    pub(crate) fn options(self, seconds: u32, closed_loop_rate: Option<f64>) -> String {
        let getattr = "--mix getattr=100 --files 100 --file-size 1MiB";
        let shape = match self {
            Load::Closed { server, procedure, io_bytes, depth, data } => {
                let files = match server {
                    Server::Ganesha => format!("--files 1 --file-size {}", ganesha::FILE_BYTES),
                    Server::Pnfs => "--files 100 --file-size 1MiB --pnfs".into(),
                    _ => "--files 100 --file-size 1MiB".into(),
                };
                let calls = match io_bytes {
                    0 => getattr.into(),
                    _ => format!("--workload rand-{procedure} --io-size {io_bytes} {files}"),
                };
                let data = data.map_or(String::new(), |data| format!("--data {data}"));
                format!("{calls} {data} --poll sleep --connections 1 --depth {depth}")
            }
            Load::Mixed => {
                format!(
                    "--workload mixed --files 100000 --poll sleep --connections 1 --depth {MIXED_DEPTH}"
                )
            }
            Load::Sessions => {
                format!("{getattr} --nfs 4.1 --poll sleep --connections 1 --depth 1024")
            }
            Load::Paced => {
                let rate = closed_loop_rate.expect("the closed loop runs first") / 2.0;
                format!(
                    "{getattr} --poll spin --connections 1 --depth 1024 --arrivals poisson --rate {rate:.0}"
                )
            }
            Load::Connections { count, depth } => {
                format!("{getattr} --poll sleep --connections {count} --depth {depth}")
            }
            Load::SendLag => format!("{getattr} --poll spin --rate {TIMING_RATE}"),
            Load::OneInFlight => {
                format!(
                    "{getattr} --poll spin --arrivals poisson --rate {TIMING_RATE} --connections 1 --depth 1"
                )
            }
            Load::Sleeping => {
                format!("{getattr} --poll sleep --connections 1 --rate {SLEEPING_RATE}")
            }
            Load::Memory { .. } => String::new(),
        };
        format!("{shape} --warmup 0 --duration {seconds}")
    }
}
