//! `nfsload sfs`: the flags, files and report of the classic program.

mod flags;
mod one_procedure;
mod plan;
mod rc;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, thread};

use clap::Args;
use nfsload_engine::Error;
use nfsload_fleet::{Fleet, Step, signals, world};
use nfsload_report::text::{self, number};
use nfsload_report::{Finding, Point, Report};
use nfsload_workload::legacy::parse_rc;

use self::flags::Classic;
use crate::curve::{Curve, CurveHooks};
use crate::exit::Validity;
use crate::flags::{LimitFlags, LoadFlags, OutputFlags};
use crate::raw::RawFile;
use crate::values::input;

pub(super) const EXAMPLES: &str = "\
Examples:
  nfsload sfs -l 500 -p 8 filer:/vol/a filer:/vol/b
      One load of NFSv2 over UDP, on two file systems
  nfsload sfs --nfs 3 -Q -V -l 500 -m site.mix filer:/vol/a
      NFSv3 over TCP with your own mix, after validating the server
  nfsload sfs --rc sfs_rc --json curve.json
      The curve that an rc file describes";

#[derive(Debug, Args)]
#[command(mut_arg("workload", |arg| arg.help("The workload that the classic flags change; laddis is that of SFS 1.1 [default: sfs97, or sfs2008-mix for an rc file of SFS 2008]")))]
#[command(mut_arg("nfs", |arg| arg.help("The version of NFS: 2 or 3 [default: a target's ?version=, else 2]")))]
#[command(mut_arg("sessions", |arg| arg.hide(true)))]
#[command(mut_arg("stateid", |arg| arg.hide(true)), mut_arg("open_files", |arg| arg.hide(true)))]
#[command(mut_arg("transport", |arg| arg.help("tcp, udp or rdma [default: udp]")))]
#[command(mut_arg("connections", |arg| arg.help("Connections over all shards and targets [default: one a process, up to 128]")))]
pub(super) struct Sfs {
    #[command(flatten)]
    classic: Classic,
    #[command(flatten)]
    limit: LimitFlags,
    #[command(flatten)]
    load: LoadFlags,
    #[command(flatten)]
    output: OutputFlags,
}

impl Sfs {
    pub(super) fn pauses(&self) -> bool {
        self.classic.interactive
    }

    pub(super) fn execute(mut self) -> Result<Validity, Error> {
        if self.classic.prime_client.is_some() || self.classic.client_number.is_some() {
            let message = "-M and -N join hosts under sfs_mgr, for which nfsload has MPI: name them with \
                           --hosts or in CLIENTS";
            return Err(Error::Usage(message.into()));
        }
        let mut rc_notes = None;
        if let Some(path) = self.classic.rc.clone() {
            let rc = input::read(&path, parse_rc)?;
            if let Some(exit_code) = rc::launch_clients(&rc, &path, self.pauses())? {
                return Ok(Validity::Launched(exit_code));
            }
            rc_notes = Some(self.fill_from_rc(&rc, &path)?);
        }
        if self.classic.dump && world::ranks() > 1 {
            let message =
                "raw samples can't be gathered from several clients; leave out -z or DUMP";
            return Err(Error::Usage(message.into()));
        }
        let trials = self.classic.trials()?;
        let outputs = self.output.open()?;
        if self.classic.populate && !outputs.0.is_empty() {
            let message = "POPULATE measures nothing, so there is no result to save";
            return Err(Error::Usage(message.into()));
        }
        let stop = signals::stop_flag(signals::CLEANING_UP)?;
        let mut plan = self.plan()?;
        plan.notes.extend(rc_notes.into_iter().flatten());
        let (flags, version) = (&self.classic, plan.settings.version);
        let only = flags.test.as_ref().map(|text| one_procedure::procedure(text, version));
        let only = only.transpose()?;

        let mut curve = Curve::new(&plan, &outputs, &trials, stop);
        if let Some(op) = only {
            let passed = curve.with_fleet(|fleet, curve| {
                let console = curve.console;
                fleet.on_this_host(&mut curve.progress, |it| one_procedure::test(op, it, console))
            });
            return passed.map(Validity::of);
        }
        if flags.populate && curve.report.config.built_in_server {
            let message =
                "-P needs a server:/directory, since the built-in server's files end with it";
            return Err(Error::Usage(message.into()));
        }
        if flags.populate {
            let populated = curve.with_fleet(|fleet, curve| self.populate(fleet, curve));
            return populated.map(Validity::of);
        }
        curve.run(&mut self)
    }

    fn start(&self, fleet: &mut Fleet, curve: &mut Curve<'_>) -> Result<bool, Error> {
        if self.classic.debug_level.is_some() {
            curve.console.line(&format!("{:#?}", curve.report.config));
        }
        if !self.classic.validate {
            return Ok(true);
        }
        curve.validate(fleet)
    }

    fn populate(&self, fleet: &mut Fleet, curve: &mut Curve<'_>) -> Result<bool, Error> {
        if !self.start(fleet, curve)? {
            return Ok(false);
        }
        let highest = curve.report.config.rates.iter().flatten().copied().reduce(f64::max);
        fleet.run(Step::Populate(highest), &mut curve.progress)?;
        let set = fleet.summary().file_set;
        let (files, size) = (number::counted(set.files, "file"), number::bytes(set.bytes as f64));
        curve.console.labelled("Ready", &format!("{files}, {size}. No load was measured."));
        Ok(true)
    }

    fn mix_name(&self, report: &Report) -> String {
        match (&self.load.workload.mix_file, &self.load.workload.mix) {
            (Some(path), _) => path.display().to_string(),
            (None, Some(_)) => "--mix".to_owned(),
            (None, None) => format!("that of {}", report.config.workload.name),
        }
    }
}

impl CurveHooks for Sfs {
    fn prepare(&mut self, fleet: &mut Fleet, curve: &mut Curve<'_>) -> Result<bool, Error> {
        if !self.start(fleet, curve)? {
            return Ok(false);
        }
        if self.classic.dump {
            curve.progress.raw = Some(RawFile::create(&self.classic.raw_file)?);
            curve.console.labelled("Raw samples", &self.classic.raw_file.to_string_lossy());
        }
        if self.classic.interactive {
            fleet.run(Step::Populate(curve.report.config.rates[0]), &mut curve.progress)?;
            curve.console.labelled("Paused", "Press Enter to start the load.");
            wait_for_enter(&curve.stop)?;
        }
        Ok(true)
    }

    fn present(&mut self, point: &mut Point, report: &Report) -> String {
        if self.classic.debug_level.is_some() {
            let message = "A run with debugging (-d) is invalid. Leave -d out.";
            point.invalidate(Finding::new("debugging", message));
        }
        let classic = text::classic_report(report, point, &self.mix_name(report));
        match self.classic.debug_level {
            Some(2..) => format!("{}\n\n{classic}", text::point(point)),
            _ => classic,
        }
    }

    fn conclude(&mut self, report: &mut Report) -> Option<String> {
        let lines = report.points.iter().map(|point| text::summary_line(report, point));
        lines.reduce(|above, line| format!("{above}\n{line}"))
    }
}

/// The end of the input counts as Enter. Reading has its own thread, since a signal doesn't end it.
fn wait_for_enter(stop: &AtomicBool) -> Result<(), Error> {
    let reader = thread::Builder::new()
        .spawn(|| io::stdin().lines().next().map(drop))
        .map_err(|error| Error::Failed(format!("-i: cannot wait for input: {error}")))?;
    while !reader.is_finished() {
        if stop.load(Ordering::Relaxed) {
            return Err(Error::Interrupted);
        }
        thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}
