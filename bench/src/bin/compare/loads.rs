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
        /// For WRITE: nfsload's `--data`. The baselines send one buffer again and again.
        data: Option<&'static str>,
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

pub(crate) const GETATTR: Load = closed("getattr", 0, 1024, None);
pub(crate) const READ_4K: Load = closed("read", 4 << 10, 128, None);
pub(crate) const READ_1M: Load = closed("read", 1 << 20, 8, None);
pub(crate) const POOLED_4K: Load = closed("write", 4 << 10, 128, Some("pooled"));
pub(crate) const POOLED_1M: Load = closed("write", 1 << 20, 8, Some("pooled"));
pub(crate) const FRESH_4K: Load = closed("write", 4 << 10, 128, Some("fresh"));
pub(crate) const FRESH_1M: Load = closed("write", 1 << 20, 8, Some("fresh"));

const fn closed(
    procedure: &'static str,
    io_bytes: u32,
    depth: u32,
    data: Option<&'static str>,
) -> Load {
    Load::Closed { procedure, io_bytes, depth, data }
}

impl Load {
    pub(crate) fn title(self) -> String {
        match self {
            Load::Closed { procedure, io_bytes, depth, data } => {
                let size =
                    if io_bytes == 0 { String::new() } else { format!("{} KiB ", io_bytes >> 10) };
                let data = data.map_or(String::new(), |data| format!(" of {data} data"));
                format!("{size}{}{data}, {depth} in flight", procedure.to_uppercase())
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
            Load::Closed { procedure, io_bytes, depth, data } => {
                let calls = match io_bytes {
                    0 => getattr.into(),
                    _ => format!(
                        "--workload rand-{procedure} --io-size {io_bytes} --files 100 --file-size 1MiB"
                    ),
                };
                let data = data.map_or(String::new(), |data| format!("--data {data}"));
                format!("{calls} {data} --poll sleep --connections 1 --depth {depth}")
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
            Load::Memory { .. } => String::new(),
        };
        format!("{shape} --warmup 0 --duration {seconds}")
    }
}
