//! Refusing at once what this host could not hold.

use nfsload_workload::units::format_size;

use super::spread::lane_count;
use crate::settings::Settings;
use crate::{Error, host};

const MAX_SHARDS: usize = 1024;
const MAX_CONNECTIONS: usize = 65_536;
const MAX_DEPTH: usize = 65_536;
const MAX_CALLS_IN_FLIGHT: usize = 1 << 22;
/// Files besides the connections: some for each shard, and some for the process.
const FILES_PER_SHARD: usize = 4;
const OTHER_FILES: usize = 32;

pub(super) fn check_settings(settings: &Settings) -> Result<(), Error> {
    let Settings { connections, depth, .. } = *settings;
    let (shards, targets) = (settings.shard_cpus.len(), settings.targets.len());
    settings.workload.check().map_err(|error| Error::Usage(error.to_string()))?;
    let version = settings.version;
    if let Some(op) = settings.workload.shares().into_keys().find(|&op| !version.has(op)) {
        return Err(Error::Usage(format!("NFSv{version} has no {op}; leave it out of the mix")));
    }
    for (flag, value, most) in [
        ("the number of targets", targets, MAX_CONNECTIONS),
        ("--shards", shards, MAX_SHARDS),
        ("--connections", connections, MAX_CONNECTIONS),
        ("--depth", depth, MAX_DEPTH),
        ("--connections times --depth", connections.saturating_mul(depth), MAX_CALLS_IN_FLIGHT),
    ] {
        if !(1..=most).contains(&value) {
            return Err(Error::Usage(format!("{flag} is {value}; give 1 to {most}")));
        }
    }
    let least = lane_count(shards, targets);
    if connections < least {
        return Err(Error::Usage(format!(
            "{connections} connections can't be spread evenly over {shards} shards and {targets} targets; \
             give --connections {least} or more, or fewer --shards"
        )));
    }
    let (needed, limit) =
        (connections + shards * FILES_PER_SHARD + OTHER_FILES, host::raise_file_limit());
    if needed as u64 > limit {
        return Err(Error::Failed(format!(
            "{connections} connections need {needed} open files, and the limit is {limit}; \
             raise it (ulimit -n {needed}), or lower --connections"
        )));
    }
    Ok(())
}

pub(super) fn check_memory(needed_bytes: u64, files: u64) -> Result<(), Error> {
    let available_bytes = host::available_memory_bytes();
    if needed_bytes > available_bytes {
        return Err(Error::Failed(format!(
            "a set of {files} files needs {} of this host's memory, and {} is available; \
             lower --files or the rate, or use more hosts",
            format_size(needed_bytes),
            format_size(available_bytes)
        )));
    }
    Ok(())
}
