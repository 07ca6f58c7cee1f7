use std::time::Duration;

use clap::{Args, Command, FromArgMatches};
use nfsload_engine::Error;
use nfsload_fleet::Plan;

use super::{ClientFlags, LoadFlags, TargetFlags};
use crate::values;

/// The flags of a command that calls a server without putting a load on it.
#[derive(Debug, Args)]
pub(crate) struct NoLoadFlags {
    #[command(flatten)]
    pub(crate) target: TargetFlags,
    /// How long to wait for each reply
    #[arg(long, value_name = "TIME", value_parser = values::duration, allow_hyphen_values = true)]
    #[arg(help_heading = "Server")]
    timeout: Option<Duration>,
}

impl NoLoadFlags {
    pub(crate) fn plan(&self) -> Result<Plan, Error> {
        let client = ClientFlags { timeout: self.timeout, ..flags("--shards 1 --poll sleep") };
        let (workload, target) = (flags("--mix getattr=100"), self.target.clone());
        let (mut plan, notes) = LoadFlags { workload, client, target }.plan_and_target_notes()?;
        plan.notes = notes;
        Ok(plan)
    }
}

/// A group of flags with its defaults, but for these `words`.
fn flags<T: Args + FromArgMatches>(words: &str) -> T {
    let command = T::augment_args(Command::new("nfsload").no_binary_name(true));
    T::from_arg_matches(&command.get_matches_from(words.split(' '))).expect("the words are ours")
}
