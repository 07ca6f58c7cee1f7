//! From the classic flags to a plan and its trials.

use std::time::Duration;

use nfsload_engine::host::{self, Topology};
use nfsload_engine::{Error, Settings, Trial, lane_count};
use nfsload_fleet::{Plan, world};
use nfsload_pacing::Arrivals;
use nfsload_rpc::{Netid, Version};
use nfsload_workload::Workload;
use nfsload_workload::units::Bytes;

use super::Sfs;
use super::flags::Classic;

const LOAD: f64 = 60.0;
const PROCESSES: usize = 4;
const DURATION: Duration = Duration::from_secs(300);
const WARMUP: Duration = Duration::from_secs(60);
/// Each process has a connection of its own, until reserved ports would run short.
const MOST_CONNECTIONS: usize = 128;
/// The least that a workload may have. The working set is never under one file.
const LEAST_ACCESS_PERCENT: f64 = 0.01;

impl Sfs {
    pub(super) fn plan(&mut self) -> Result<Plan, Error> {
        let (flags, workload) = (&self.classic, &mut self.load.workload);
        let version = self.load.target.named_version()?.unwrap_or(Version::V2);
        if version.is_v4() {
            let message = "sfs runs NFSv2 and NFSv3 only, as SFS 1 and 2 did. For their load on \
                           NFSv4.1: nfsload run --workload sfs97 --nfs 4.1";
            return Err(Error::Usage(message.into()));
        }
        self.load.target.nfs = Some(version.into());
        let target = &mut self.load.target;
        target.transport = target.transport.or(flags.tcp.then_some(Netid::Tcp));
        target.transport = target.named_transport()?.or(Some(Netid::Udp));
        self.load.client.connections = target.named_connections(self.load.client.connections)?;
        workload.mix_file = workload.mix_file.take().or(flags.mix_path.clone());
        workload.block_file = workload.block_file.take().or(flags.block_path.clone());
        workload.files = workload.files.or(flags.file_count);
        workload.keep |= flags.populate;
        let base = workload
            .workload
            .get_or_insert_with(|| Workload::built_in("sfs97").expect("sfs97 is built in"));
        flags.shape(base);
        self.limit.apply(base);
        self.fit_client_to_processes()?;
        self.load.plan()
    }

    /// Gives each shard and each target as many processes as the next, and each process its biods.
    fn fit_client_to_processes(&mut self) -> Result<(), Error> {
        let (processes, client) = (self.classic.processes(), &mut self.load.client);
        let targets = self.load.target.targets.len().max(1);
        let own =
            |cpus: &[usize]| world::cpu_share().part_of(cpus, &Topology::of_this_host()).len();
        let cores = match &client.cpus {
            Some(cpus) => own(&cpus.0),
            None => own(&host::allowed_cpus()) - usize::from(self.load.target.targets.is_empty()),
        };
        let fits = |&shards: &usize| {
            let lanes = lane_count(shards, targets);
            processes % lanes == 0 && client.connections.is_none_or(|given| lanes <= given)
        };
        let shards = client.shards.or((1..=cores).rev().find(fits)).unwrap_or(1);
        let lanes = lane_count(shards, targets);
        if processes < lanes {
            return Err(Error::Usage(format!(
                "the processes ({processes}) are too few to load the targets ({targets}) evenly: \
                 give -p or PROCS at least {lanes}"
            )));
        }
        client.shards = Some(shards);
        let per_lane = processes.div_ceil(lanes).min((MOST_CONNECTIONS / lanes).max(1));
        let connections = *client.connections.get_or_insert(per_lane * lanes);
        let workload = self.load.workload.base();
        let biods = workload.read.biods.max(workload.write.biods).max(1) as usize;
        let depth = client.depth.unwrap_or(Settings::DEFAULT_DEPTH);
        client.depth = Some(depth.max(processes.div_ceil(connections) * biods));
        Ok(())
    }
}

impl Classic {
    fn processes(&self) -> usize {
        self.processes.unwrap_or(PROCESSES)
    }

    fn shape(&self, workload: &mut Workload) {
        fn set<T>(setting: &mut T, flag: Option<T>) {
            flag.into_iter().for_each(|value| *setting = value);
        }
        let access = self.access_percent.map(|percent| LEAST_ACCESS_PERCENT.max(percent.into()));
        set(&mut workload.files.working_percent, access);
        set(&mut workload.files.per_directory, self.files_per_directory);
        set(&mut workload.changes.append_percent, self.append_percent.map(f64::from));
        set(&mut workload.changes.growth_percent, self.growth_percent.map(f64::from));
        set(&mut workload.names.symlinks, self.symlinks);
        set(&mut workload.read.biods, self.biod_reads);
        set(&mut workload.write.biods, self.biod_writes);
        for io in [&mut workload.read, &mut workload.write] {
            set(&mut io.block, self.block_kib.map(|kib| Bytes(u64::from(kib) << 10)));
        }
    }

    pub(super) fn trials(&self) -> Result<Vec<Trial>, Error> {
        // -p is for each client, and -l for all together.
        let processes = self.processes() * world::ranks() as usize;
        let trial = |&rate: &Option<f64>| match rate {
            Some(load) if load > processes as f64 => {
                let mut trial = Trial::new(rate);
                trial.arrivals = Arrivals::Laddis;
                trial.processes = Some(processes as u32);
                trial.raw_samples = self.dump;
                trial.warmup = self.warmup.unwrap_or(WARMUP);
                trial.duration = self.duration.unwrap_or(DURATION);
                Ok(trial)
            }
            _ => Err(Error::Usage(format!(
                "each load (-l) must be a number above the count of processes (-p on each client), \
                 {processes}"
            ))),
        };
        self.load.as_ref().map_or(&[Some(LOAD)][..], |load| &load.0).iter().map(trial).collect()
    }
}
