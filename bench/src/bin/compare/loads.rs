//! What the clients are asked to do.

/// The rate at which the timing targets are set.
pub(crate) const TIMING_RATE: u32 = 10_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Load {
    /// A closed loop of one procedure on one connection. GETATTR has no bytes.
    Closed {
        procedure: &'static str,
        io_bytes: u32,
        depth: u32,
    },
    Mixed,
    /// `GETATTR` in NFSv4.1.
    Sessions,
    /// Poisson arrivals at half of the rate that `GETATTR` reached in the same turn.
    Paced,
    Connections(u32),
    SendLag,
    OneInFlight,
    /// Default settings, for so many times the length of a measurement.
    Memory {
        lengths: u32,
    },
}

pub(crate) const GETATTR: Load = Load::Closed { procedure: "getattr", io_bytes: 0, depth: 1024 };
pub(crate) const READ_4K: Load = Load::Closed { procedure: "read", io_bytes: 4 << 10, depth: 128 };
pub(crate) const READ_1M: Load = Load::Closed { procedure: "read", io_bytes: 1 << 20, depth: 8 };
pub(crate) const WRITE_4K: Load =
    Load::Closed { procedure: "write", io_bytes: 4 << 10, depth: 128 };
pub(crate) const WRITE_1M: Load = Load::Closed { procedure: "write", io_bytes: 1 << 20, depth: 8 };

impl Load {
    pub(crate) fn title(self) -> String {
        match self {
            Load::Closed { procedure, io_bytes, depth } => {
                let size =
                    if io_bytes == 0 { String::new() } else { format!("{} KiB ", io_bytes >> 10) };
                format!("{size}{}, {depth} in flight", procedure.to_uppercase())
            }
            Load::Mixed => "mixed on 100,000 files, 1024 in flight".into(),
            Load::Sessions => "NFSv4.1 GETATTR, 1024 in flight".into(),
            Load::Paced => "Poisson GETATTR at half the closed-loop rate, spinning".into(),
            Load::Connections(count) => {
                format!("GETATTR on {count} connections, 32 in flight on each")
            }
            Load::SendLag => format!("{TIMING_RATE} GETATTRs a second, spinning"),
            Load::OneInFlight => format!(
                "{TIMING_RATE} GETATTRs a second, spinning, one in flight (the floor is unpaced)"
            ),
            Load::Memory { lengths } => {
                format!("Default settings, {lengths} x the length, one turn")
            }
        }
    }

    /// The options of `nfsload run`. There is no warm-up, since the baselines have none.
    pub(crate) fn options(self, seconds: u32, closed_loop_rate: Option<f64>) -> String {
        let getattr = "--mix getattr=100 --files 100 --file-size 1MiB";
        let shape = match self {
            Load::Closed { procedure, io_bytes, depth } => {
                let calls = match io_bytes {
                    0 => getattr.into(),
                    _ => format!(
                        "--workload rand-{procedure} --io-size {io_bytes} --files 100 --file-size 1MiB"
                    ),
                };
                format!("{calls} --poll sleep --connections 1 --depth {depth}")
            }
            Load::Mixed => {
                "--workload mixed --files 100000 --poll sleep --connections 1 --depth 1024".into()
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
            Load::Connections(count) => {
                format!("{getattr} --poll sleep --connections {count} --depth 32")
            }
            Load::SendLag => format!("{getattr} --poll spin --rate {TIMING_RATE}"),
            Load::OneInFlight => {
                format!("{getattr} --poll spin --rate {TIMING_RATE} --connections 1 --depth 1")
            }
            Load::Memory { lengths } => {
                return format!("--warmup 0 --duration {}", seconds * lengths);
            }
        };
        format!("{shape} --warmup 0 --duration {seconds}")
    }
}
