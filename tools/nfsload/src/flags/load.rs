//! From the flags that every load has to a plan.

use clap::Args;
use nfsload_engine::{Error, Poll, Settings};
use nfsload_fleet::{HostOptions, Plan};
use nfsload_report::text::number::counted;
use nfsload_rpc::Netid;
use nfsload_rpc::fs::Op;
use nfsload_workload::Commits;
use nfsload_workload::units::format_size;

use super::{ClientFlags, TargetFlags, WorkloadFlags};

#[derive(Debug, Args)]
pub(crate) struct LoadFlags {
    #[command(flatten)]
    pub(crate) workload: WorkloadFlags,
    #[command(flatten)]
    pub(crate) client: ClientFlags,
    #[command(flatten)]
    pub(crate) target: TargetFlags,
}

impl LoadFlags {
    /// Starts the built-in server if there is no target, once the flags are known to be sound.
    pub(crate) fn plan(&self) -> Result<Plan, Error> {
        self.plan_and_target_notes().map(|(plan, _)| plan)
    }

    /// With those of its notes that are about the targets, and so matter without a load.
    pub(super) fn plan_and_target_notes(&self) -> Result<(Plan, Vec<String>), Error> {
        let (workload, mut notes) = self.workload.resolve(self.target.version()?)?;
        let (mut settings, mut options) = (Settings::new(vec![], workload), HostOptions::default());
        self.workload.apply(&mut settings);
        self.client.apply(&mut settings, &mut options);
        let target_notes = self.target.apply(&mut settings, &mut options)?;
        notes.extend(target_notes.clone());
        if settings.existing.is_some() && options.built_in_server {
            let message = "--existing needs a target, since the built-in server starts empty";
            return Err(Error::Usage(message.into()));
        }
        let mut plan = Plan::new(settings, options)?;
        notes.extend(plan.server_cpu.map(|cpu| {
            format!(
                "No target was given, so this measures the built-in server, in memory on CPU \
                 {cpu}. To measure yours: nfsload run HOST:/EXPORT"
            )
        }));
        plan.notes.splice(..0, notes);
        plan.notes.extend(ineffective_flags(&plan.settings));
        plan.notes.extend(too_small_to_fill_the_window(&plan.settings));
        Ok((plan, target_notes))
    }
}

/// The flags that other settings leave with nothing to do.
fn ineffective_flags(settings: &Settings) -> impl Iterator<Item = String> {
    let notes = [
        (settings.zero_copy && settings.netid() == Netid::Udp)
            .then_some("--zero-copy has no effect over UDP."),
        ((settings.zero_copy || settings.busy_poll.is_some()) && settings.netid() == Netid::Rdma)
            .then_some(
                "--zero-copy and --busy-poll are for sockets, and have no effect over RDMA.",
            ),
        (settings.busy_poll.is_some() && settings.poll == Poll::Spin).then_some(
            "--busy-poll has no effect with --poll spin: the kernel polls only in a wait.",
        ),
        (settings.verify && settings.workload.data.is_pooled())
            .then_some("--data pooled has no effect with --verify, which writes known data."),
    ];
    notes.into_iter().flatten().map(str::to_owned)
}

/// No data is overwritten before its COMMIT, so no more can be in flight than the files hold.
fn too_small_to_fill_the_window(settings: &Settings) -> Option<String> {
    let Settings { workload, connections, depth, .. } = settings;
    let files = &workload.files;
    let is_fixed = files.count_per_op_per_sec.is_none() && files.bytes_per_op_per_sec.is_none();
    let working_files = (files.count as f64 * files.working_percent / 100.0).max(1.0);
    let blocks = working_files * (files.mean_bytes() / workload.write.block.0 as f64).ceil();
    let writes = (connections * depth) as f64 * workload.shares().get(&Op::Write)? / 100.0;
    let overwrites = workload.commits() == Some(Commits::ByNeed) && !workload.appends();
    (overwrites && is_fixed && blocks < writes).then(|| {
        format!(
            "The files hold only {} of {}, and none is overwritten before its COMMIT, so fewer \
             calls are in flight than --connections and --depth allow. Raise --files or --file-size.",
            counted(blocks as u64, "block"),
            format_size(workload.write.block.0),
        )
    })
}
