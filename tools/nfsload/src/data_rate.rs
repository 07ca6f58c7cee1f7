//! Rates of file data. Calls are what is paced, so such a rate becomes one of calls: at first by the
//! workload's definition, and then by a pilot on the real files and server.

use std::time::Duration;

use nfsload_engine::{Error, Interval, Observer, Settings, Task, Trial};
use nfsload_report::text::number;
use nfsload_report::{Finding, Limit, Point};
use nfsload_rpc::fs::{Operation, TransferLimits};

use crate::values::rate::{Rate, RateList, Rates, Unit};

const PILOT: Duration = Duration::from_secs(2);
/// A point further than this from its rate gets a warning.
const TOLERANCE: f64 = 0.02;

/// The file data that a call moves, over all the calls of the mix.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BytesPerCall(pub(crate) f64);

impl BytesPerCall {
    /// Before the server's limits are known.
    pub(crate) fn expected(settings: &Settings) -> Self {
        let [read_bytes, write_bytes] =
            [settings.rsize, settings.wsize].map(|size| size.unwrap_or(u32::MAX));
        Self(settings.workload.data_bytes_per_call(TransferLimits { read_bytes, write_bytes }))
    }

    pub(crate) fn calls(self, Rate { per_sec, unit }: Rate) -> Result<f64, Error> {
        match per_sec / self.0 {
            _ if unit == Unit::Calls => Ok(per_sec),
            calls if (1e-3..=1e9).contains(&calls) => Ok(calls),
            _ if self.0 == 0.0 => Err(Error::Usage(format!(
                "a rate of {} needs READ or WRITE in the mix; give calls a second, such as 50k",
                shown(per_sec)
            ))),
            _ => Err(Error::Usage(format!(
                "a rate of {}, at {} a call, is outside 0.001 to 1G calls a second; change the \
                 rate or --io-size",
                shown(per_sec),
                number::bytes(self.0)
            ))),
        }
    }

    pub(crate) fn all_calls(self, RateList { per_sec, unit }: &RateList) -> Result<Rates, Error> {
        let calls =
            |rate: &Option<f64>| rate.map(|per_sec| self.calls(Rate { per_sec, unit: *unit }));
        per_sec.iter().map(|rate| calls(rate).transpose()).collect::<Result<_, _>>().map(Rates)
    }

    /// What a rate of calls stands for. Rates of data are whole, so this gives one back exactly.
    pub(crate) fn bytes(self, calls: f64) -> f64 {
        (calls * self.0).round()
    }

    /// A short load at `rate`, for [`Self::corrected`].
    pub(crate) fn pilot(self, rate: Rate, duration: Duration) -> Result<Trial, Error> {
        let mut trial = Trial::new(Some(self.calls(rate)?));
        trial.duration = duration.min(PILOT);
        trial.warmup = trial.duration / 4;
        Ok(trial)
    }

    /// What the pilot found, unless chance explains the difference.
    pub(crate) fn corrected(self, pilot: &Point) -> Self {
        let moving = [Operation::Read, Operation::ReadPlus, Operation::Write]
            .map(|op| pilot.operation(op).map_or(0, |it| it.ok));
        let (moving, found) =
            (moving.iter().sum::<u64>(), moved(pilot) / pilot.achieved_ops_per_sec);
        let chance = 1.0 / (moving as f64).sqrt();
        let differs = found > 0.0 && (found / self.0).ln().abs() > chance.max(TOLERANCE / 4.0);
        if differs { Self(found) } else { self }
    }

    pub(crate) fn note(self) -> String {
        format!("A call of this load moves {} of file data on average.", number::bytes(self.0))
    }

    /// Records what the point was to move, and warns if it did not.
    pub(crate) fn judge(self, point: &mut Point) {
        let Some(calls) = point.requested_ops_per_sec else { return };
        let (asked, moved) = (self.bytes(calls), moved(point));
        point.requested_bytes_per_sec = Some(asked);
        if (moved / asked - 1.0).abs() <= TOLERANCE {
            return;
        }
        let cause = if point.limited_by != Limit::Rate || !point.valid {
            "The load did not hold its rate of calls."
        } else {
            "The number and the sizes of the calls vary, and a longer --duration evens them out."
        };
        let (asked, moved) = (shown(asked), shown(moved));
        let message = format!("The load moved {moved} of file data, not {asked}. {cause}");
        point.warnings.push(Finding::new("byte_rate_missed", message));
    }
}

fn moved(point: &Point) -> f64 {
    point.read_bytes_per_sec + point.write_bytes_per_sec
}

/// In both kinds of unit, since results are shown in powers of 1,024.
pub(crate) fn shown(bytes_per_sec: f64) -> String {
    let power = (bytes_per_sec.max(1.0).log10() as usize / 3).min(4);
    let decimal = (bytes_per_sec / 1e3_f64.powi(power as i32) * 100.0).round() / 100.0;
    let prefix = ["", "k", "M", "G", "T"][power];
    format!("{decimal} {prefix}B/s ({}/s)", number::bytes(bytes_per_sec))
}

/// Shows a pilot's set-up, and nothing of its load.
pub(crate) struct SetUpOnly<'a>(pub(crate) &'a mut dyn Observer);

impl Observer for SetUpOnly<'_> {
    fn note(&mut self, text: &str) {
        self.0.note(text);
    }

    fn progress(&mut self, task: Task, done: u64, total: Option<u64>) {
        self.0.progress(task, done, total);
    }

    fn finished(&mut self, task: Task) {
        self.0.finished(task);
    }

    fn interval(&mut self, _: bool, _: &Interval) {}
}
