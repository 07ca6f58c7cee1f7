//! Refusing at once what this host could not hold.

use nfsload_rpc::fs::Op;
use nfsload_rpc::rdma::{MAX_INLINE_BYTES, MIN_INLINE_BYTES};
use nfsload_rpc::{Netid, Transport, Version};
use nfsload_workload::Layout;
use nfsload_workload::units::format_size;

use super::lanes::lane_count;
use crate::buffer::DataPool;
use crate::settings::Settings;
use crate::shard_plan::{PhaseSizes, SET_UP_DATA_BYTES};
use crate::transport::rdma::locked_bytes;
use crate::{Error, host};

const MAX_SHARDS: usize = 1024;
const MAX_CONNECTIONS: usize = 65_536;
const MAX_DEPTH: usize = 65_536;
/// Cards take work queues of this length, and servers grant far fewer credits.
const MAX_RDMA_DEPTH: usize = 4096;
/// For its entries in the work and completion queues.
const QUEUE_BYTES_PER_CALL: usize = 2048;
const MAX_CALLS_IN_FLIGHT: usize = 1 << 22;
/// Files besides the connections: some for each shard, and some for the process.
const FILES_PER_SHARD: usize = 4;
const OTHER_FILES: usize = 32;
/// What each takes in memory at most, apart from the data of READs and WRITEs.
const BYTES_PER_SHARD: u64 = 24 << 20;
const BYTES_PER_CONNECTION: u64 = 32 << 10;
const BYTES_PER_CALL: u64 = 512;
/// A batch that holds copies of WRITE data takes further calls up to this size.
const BATCH_BYTES: u64 = 256 << 10;
/// The kernel may hold eight batches of a connection's besides its own two.
const ZERO_COPY_FACTOR: u64 = 5;

pub(super) fn check_settings(settings: &Settings) -> Result<(), Error> {
    let Settings { connections, depth, .. } = *settings;
    let (shards, targets) = (settings.shard_cpus.len(), settings.targets.len());
    settings.workload.check().map_err(|error| Error::Usage(error.to_string()))?;
    let version = settings.version;
    if let Some(op) =
        settings.workload.operation_shares().into_keys().find(|&op| !version.has_operation(op))
    {
        return Err(Error::Usage(format!("NFSv{version} has no {op}; leave it out of the mix")));
    }
    if let Some(existing) = &settings.existing {
        let fault = match settings.workload.operation_shares().into_keys().find(|op| op.modifies())
        {
            Some(op) => {
                Some(format!("changes nothing, so its mix can't have {op}; leave that out"))
            }
            None if settings.verify => {
                Some("reads data that is unknown; leave out --verify".into())
            }
            None => {
                (existing.path.split('/').any(|name| name == ".." || name.len() > 255)).then(|| {
                    "needs a path within the export, with no .. and no name over 255 bytes".into()
                })
            }
        };
        fault.map_or(Ok(()), |fault: String| Err(Error::Usage(format!("--existing {fault}"))))?;
    }
    if version.is_v4() && settings.transport == Transport::Udp {
        return Err(Error::Usage(format!(
            "NFSv{version} does not run over UDP; use --transport tcp"
        )));
    }
    if settings.pnfs {
        check_pnfs(settings)?;
    }
    let is_rdma = settings.netid() == Netid::Rdma;
    if is_rdma {
        check_rdma(settings)?;
    }
    for (flag, value, most) in [
        ("the number of targets", targets, MAX_CONNECTIONS),
        ("--shards", shards, MAX_SHARDS),
        ("--connections", connections, MAX_CONNECTIONS),
        ("--depth", depth, if is_rdma { MAX_RDMA_DEPTH } else { MAX_DEPTH }),
        ("--sessions", settings.sessions, Settings::MAX_SESSIONS),
        ("--connections times --depth", connections.saturating_mul(depth), MAX_CALLS_IN_FLIGHT),
    ] {
        if !(1..=most).contains(&value) {
            return Err(Error::Usage(format!("{flag} is {value}; give 1 to {most}")));
        }
    }
    if [settings.rsize, settings.wsize].contains(&Some(0)) {
        return Err(Error::Usage("rsize and wsize must be above 0".into()));
    }
    let least = lane_count(shards, targets);
    if connections < least {
        return Err(Error::Usage(format!(
            "{connections} connections can't be spread evenly over {shards} shards and {targets} targets; \
             give --connections {least} or more, or fewer --shards"
        )));
    }
    if is_rdma { check_locked_memory(settings) } else { check_buffers(settings) }?;
    let (needed, limit) =
        (connections + shards * FILES_PER_SHARD + OTHER_FILES, host::raise_file_limit());
    if needed as u64 > limit {
        return Err(Error::Failed(format!(
            "{connections} connections need {needed} open files, and the limit is {limit}; \
             raise it (ulimit -n {needed}, as root), or lower --connections"
        )));
    }
    Ok(())
}

fn check_pnfs(settings: &Settings) -> Result<(), Error> {
    let fault = if !settings.version.has_sessions() {
        "--pnfs needs --nfs 4.1 or 4.2"
    } else if settings.open_files == 0 {
        "--pnfs gets a file's layout under its open; leave out --stateid anonymous"
    } else if settings.has_read_plus() {
        "--pnfs can't send READ_PLUS to a data server; use read in the mix"
    } else if settings.workload.data.is_pooled() && !settings.verify {
        "--pnfs must give every mirror the same data, which the pool can't; use --data fresh"
    } else {
        return Ok(());
    };
    Err(Error::Usage(fault.into()))
}

fn check_rdma(settings: &Settings) -> Result<(), Error> {
    let inline_bytes = settings.rdma_inline_bytes as usize;
    let fault = if settings.version == Version::V2 {
        "nfsload does not run NFSv2 over RDMA; use --nfs 3"
    } else if settings.driver.is_some() {
        "--driver chooses how sockets are driven, and RDMA has none; leave it out"
    } else if settings.kernel_stamps {
        "RDMA bypasses the kernel, which can't stamp its messages; use --transport tcp"
    } else if !(MIN_INLINE_BYTES..=MAX_INLINE_BYTES).contains(&inline_bytes)
        || !inline_bytes.is_multiple_of(MIN_INLINE_BYTES)
    {
        "--rdma-inline must be a multiple of 1K, from 1K to 256K"
    } else {
        return Ok(());
    };
    Err(Error::Usage(fault.into()))
}

/// The most data in a READ and in a WRITE of the load, and whether the latter is pooled.
fn transfers(settings: &Settings) -> (u64, u64, bool) {
    let workload = &settings.workload;
    let if_called = |is_called, block_bytes| if is_called { block_bytes } else { 0 };
    (
        if_called(workload.reads(), workload.read.block.0),
        if_called(workload.writes(), workload.write.block.0),
        workload.data.is_pooled() && !settings.verify,
    )
}

/// Over RDMA, each call in flight has buffers of its own, and all of them are pinned.
fn check_locked_memory(settings: &Settings) -> Result<(), Error> {
    let Settings { connections, depth, verify, .. } = *settings;
    let (read_bytes, write_bytes, is_pooled) = transfers(settings);
    let [kept_bytes, inline_bytes] =
        [u64::from(verify) * read_bytes, u64::from(!is_pooled) * write_bytes];
    let load = PhaseSizes::of_load(kept_bytes as usize, inline_bytes as usize);
    let phases = [PhaseSizes::of_set_up(SET_UP_DATA_BYTES as usize), load]
        .map(|phase| phase.on(depth, read_bytes as usize, settings.has_read_plus()));
    let each_bytes = locked_bytes(depth, settings.rdma_inline_bytes as usize, &phases);
    let addresses = settings.spread.iter().map(Vec::len).max().unwrap_or(0).max(1);
    let lanes = lane_count(settings.shard_cpus.len(), settings.targets.len());
    let pools = if is_pooled && write_bytes > 0 { connections.min(lanes * addresses) } else { 0 };
    let needed_bytes = (connections * (each_bytes + depth * QUEUE_BYTES_PER_CALL)
        + pools * DataPool::bytes(write_bytes as usize)) as u64;
    let what = format!("RDMA with --connections {connections} and --depth {depth}");
    let remedy = "lower --connections, --depth or --io-size";
    if let Some(limit) = host::lockable_memory_bytes().filter(|&limit| limit < needed_bytes) {
        let (needed, limit) = (format_size(needed_bytes), format_size(limit));
        return Err(Error::Failed(format!(
            "{what} needs {needed} of locked memory, and the limit is {limit}; raise it (ulimit -l \
             unlimited, or memlock in /etc/security/limits.conf), or {remedy}"
        )));
    }
    check_memory(needed_bytes + settings.shard_cpus.len() as u64 * BYTES_PER_SHARD, &what, remedy)
}

/// A connection holds a copy of WRITE data unless that is pooled, and READ data only for `--verify`.
fn load_bytes(settings: &Settings) -> u64 {
    let (read_bytes, write_bytes, is_pooled) = transfers(settings);
    let mut sent_bytes = if is_pooled { 0 } else { copied_bytes(write_bytes) };
    if settings.zero_copy {
        sent_bytes *= ZERO_COPY_FACTOR;
    }
    // An emulated network holds copies of all the calls in flight.
    if settings.network.is_some() && !is_pooled {
        sent_bytes += 2 * settings.depth as u64 * write_bytes;
    }
    let held_bytes = sent_bytes + if settings.verify { read_bytes } else { 0 };
    let per_connection = BYTES_PER_CONNECTION + settings.depth as u64 * BYTES_PER_CALL + held_bytes;
    let per_shard = BYTES_PER_SHARD + if is_pooled { 4 * write_bytes } else { 0 };
    settings.connections as u64 * per_connection + settings.shard_cpus.len() as u64 * per_shard
}

/// A connection fills one batch while it sends another.
fn copied_bytes(write_bytes: u64) -> u64 {
    if write_bytes == 0 { 0 } else { 2 * (BATCH_BYTES + write_bytes) }
}

fn check_buffers(settings: &Settings) -> Result<(), Error> {
    let Settings { connections, depth, verify, .. } = *settings;
    let is_fresh = settings.workload.calls(Op::Write) && !settings.workload.data.is_pooled();
    let or_data = match (verify, is_fresh) {
        (true, _) => ", or leave out --verify",
        (false, true) => ", or give --data pooled",
        (false, false) => "",
    };
    check_memory(
        load_bytes(settings),
        &format!("a load on {connections} connections of depth {depth}"),
        &format!("lower --connections, --depth, --shards or --io-size{or_data}"),
    )
}

pub(super) fn check_sets(settings: &Settings, layouts: &[Layout]) -> Result<(), Error> {
    let total = |part: fn(&Layout) -> u64| layouts.iter().map(part).fold(0, u64::saturating_add);
    let batch_bytes = settings.connections as u64 * copied_bytes(SET_UP_DATA_BYTES.into());
    let filling_bytes = batch_bytes.min(total(Layout::bytes));
    let set_bytes = total(Layout::client_bytes);
    let lower = if set_bytes > filling_bytes { "--files or the rate" } else { "--connections" };
    check_memory(
        set_bytes + filling_bytes,
        &format!("a set of {} files", total(|layout| layout.files().into())),
        &format!("lower {lower}, or use more hosts"),
    )
}

fn check_memory(needed_bytes: u64, what: &str, remedy: &str) -> Result<(), Error> {
    let available_bytes = host::available_memory_bytes();
    if needed_bytes > available_bytes {
        let (needed, available) = (format_size(needed_bytes), format_size(available_bytes));
        return Err(Error::Failed(format!(
            "{what} needs {needed} of this host's memory, and {available} is available; {remedy}"
        )));
    }
    Ok(())
}
