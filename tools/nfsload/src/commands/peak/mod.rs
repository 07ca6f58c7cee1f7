//! `nfsload peak`: find the highest rate that meets a latency limit.

mod flags;
mod live;

use clap::Args;
use nfsload_engine::Error;
use nfsload_fleet::signals;
use nfsload_report::text;
use nfsload_study::peak::Reason;

pub(super) use self::flags::{PeakFlags, with_default};
pub(super) use self::live::{LiveSearch, Log};
use crate::curve::Curve;
use crate::exit::Validity;
use crate::flags::OutputFlags;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload peak filer:/vol/test
      The highest rate with a mean latency within 40ms
  nfsload peak filer:/vol/test --latency-limit 1ms --percentile-limit p99=10ms
      The highest rate that meets both limits
  nfsload peak filer:/vol/test --auto-duration --budget 10m --json peak.json
      Short trials, lengthened where they scatter, for ten minutes at most";

pub(super) const EXIT_CODES: &str = "\
Exit codes: 0 a peak or a lower bound was found, 1 could not measure,
2 wrong usage, 3 no rate met the limit, the server drifted or data was wrong,
130 interrupted.";

#[derive(Debug, Args)]
pub(super) struct Peak {
    #[command(flatten)]
    flags: PeakFlags,
    #[command(flatten)]
    output: OutputFlags,
}

impl Peak {
    pub(super) fn execute(self) -> Result<Validity, Error> {
        let (flags, outputs) = (&self.flags, self.output.open()?);
        let stop = signals::stop_flag(signals::CLEANING_UP)?;
        let (plan, trials) = flags.plan()?;
        let mut curve = Curve::new(&plan, &outputs, &trials, stop);
        curve.report.config.rates.clear();
        curve.report.config.processes = flags.timing.processes.map(|processes| processes as u32);
        let ended = curve.with_fleet(|fleet, curve| {
            LiveSearch { flags, fleet, curve }.find(None, Log::default(), |curve, _, point| {
                curve.report.config.rates.extend(point.as_ref().map(|at| at.requested_ops_per_sec));
                curve.report.points.extend(point);
                curve.checkpoint();
            })
        });
        let report = &curve.report;
        let is_found = report.peak.as_ref().is_some_and(|peak| {
            peak.found.ops_per_sec.is_some() && peak.found.reason != Reason::Drifted
        });
        let is_sound = report.points.iter().all(|point| point.wrong_data == 0);
        if ended.is_err() && report.points.is_empty() {
            // Nothing was measured, so an earlier result at that path is worth more.
            return ended.map(|()| Validity::Invalid);
        }
        report.peak.iter().for_each(|peak| curve.console.line(&format!("\n{}", text::peak(peak))));
        if !is_sound {
            curve.warn("wrong_data", "READs returned wrong data, so no rate is valid.".into());
        }
        curve.report.notes = curve.progress.notes().to_vec();
        outputs.conclude(&mut curve.report, ended)?;
        Ok(Validity::of(is_found && is_sound))
    }
}
