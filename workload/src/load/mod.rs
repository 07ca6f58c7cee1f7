//! The measured load of one lane: the mix, run on the file set so that no call fails by accident.

mod choose;
mod commits;
mod completion;
mod files;
mod links;
mod listings;
mod lookahead;
mod maintenance;
mod name_pool;
mod op_sequence;
mod opener;
mod popularity;
mod request;
mod stock;
#[cfg(test)]
mod tests;
mod transfers;
mod v4;
#[cfg(test)]
mod v4_tests;

use std::collections::VecDeque;
use std::sync::Arc;

use nfsload_rpc::fs::{Name, Op, Operation, Reply, Request, Stability, TransferLimits, V4Request};
use rand_xoshiro::Xoshiro256PlusPlus;

use self::commits::{ByNeed, ByShare, Commits, Policy};
use self::files::OwnFiles;
use self::links::LinkTargets;
use self::listings::Listings;
use self::lookahead::Lookahead;
use self::maintenance::Revalidations;
use self::name_pool::NamePool;
use self::op_sequence::OpSequence;
use self::popularity::Chooser;
use self::transfers::Transfers;
use self::v4::V4State;
use crate::definition::{self, Access, Popularity};
use crate::set::{FileSet, Handle, Location};
use crate::source::{Detail, SetupFailure, Source, Ticket, Verdict};

const FILE_MAKERS: [Op; 4] = [Op::Create, Op::Symlink, Op::Mknod, Op::Link];
/// How many files may wait for the second step of a sequence.
const FOLLOW_UPS_KEPT: usize = 64;

#[derive(Debug, Clone, Copy)]
pub struct LoadSettings {
    /// Which of the set's lanes this is.
    pub lane: u32,
    /// The most calls that it has in flight.
    pub window: usize,
    pub limits: TransferLimits,
    /// Write known data, and check every READ.
    pub verify: bool,
    /// No append takes a file past this.
    pub max_file_bytes: u64,
}

pub struct Load {
    set: Arc<FileSet>,
    settings: LoadSettings,
    random: Xoshiro256PlusPlus,
    ops: OpSequence,
    /// Operations that found no file or name when they were drawn.
    deferred: [u32; Operation::COUNT],
    deferred_total: u32,
    /// READs and WRITEs that were made before they were drawn.
    issued_early: [u32; Operation::COUNT],
    in_flight: u32,

    /// Whether the lane draws from the whole working set, rather than from its own files.
    shared: bool,
    chooser: Chooser,
    lookahead: Lookahead,
    files: OwnFiles,
    reads: Transfers,
    reads_plus: Transfers,
    writes: Transfers,
    append_fraction: f64,
    overwritten_appends: u64,
    stability: Stability,
    commits: Commits,
    has_fresh_data: bool,
    listings: Listings,
    links: LinkTargets,
    temp_files: NamePool,
    temp_directories: NamePool,
    v4: V4State,
    /// By operation, the files that a sequence has queued for it.
    follow_ups: [VecDeque<u32>; Op::COUNT],

    revalidations: Revalidations,
    failure: Option<SetupFailure>,

    handle: Handle,
    locations: [Location; 2],
}

impl Load {
    /// All the set's stages must have been made.
    pub fn new(set: Arc<FileSet>, settings: LoadSettings, mut random: Xoshiro256PlusPlus) -> Self {
        let (workload, layout) = (&set.workload, &set.layout);
        let settings = LoadSettings { lane: settings.lane % set.lanes, ..settings };
        let LoadSettings { lane, window, limits, .. } = settings;
        let shared = workload.files.shared
            || matches!(workload.popularity, Popularity::Zipf { .. })
            || layout.working_files() < set.lanes;
        let (first, stride) = if shared { (0, 1) } else { (lane, set.lanes) };
        // Twice what the window holds on average, so that an operation is rarely left waiting.
        let reserve_for = |ops: &[Op]| match workload.fraction_of(ops) {
            0.0 => 0,
            fraction => (2.0 * fraction * window as f64) as usize + 8,
        };
        let temp_files = match reserve_for(&[Op::Remove, Op::Rename]) {
            0 => 0,
            needed => needed.max((layout.non_io_files / 2).div_ceil(set.lanes) as usize),
        };
        let stability = workload.stability();
        let mut writes = Transfers::new(Op::Write, &workload.write, limits.write_bytes, window);
        writes.detail = Detail::of_write(stability);
        writes.appends_in_order = set.writes_in_order;
        let mut reads_plus = Transfers::new(Op::Read, &workload.read, limits.read_bytes, window);
        reads_plus.detail = Detail::V4(Operation::ReadPlus);
        let policy = match workload.commits() {
            None => Policy::None,
            Some(definition::Commits::ByNeed) => {
                let at_random = writes.access != Access::Sequential;
                Policy::ByNeed(Box::new(ByNeed::new(window, writes.block_bytes, at_random)))
            }
            Some(definition::Commits::ByShare) => Policy::ByShare(Box::new(ByShare::new(
                reserve_for(&[Op::Commit]),
                writes.call_bytes,
                workload.fraction_of(&[Op::Write]) >= workload.fraction_of(&[Op::Commit]),
            ))),
        };
        let listed_entries = match (&layout.catalog, layout.listed_directories) {
            (Some(catalog), _) => catalog.largest_directory,
            (_, 0) => workload.files.per_directory,
            _ => workload.names.directory_entries,
        };
        let temp_parents = layout.temp_tree.leaves;
        let follows = |op| workload.sequences.iter().any(|sequence| sequence.then == op);
        let chooser = Chooser::new(workload.popularity, layout.working_files(), first, stride);
        let lookahead = Lookahead::new(|| chooser.rank(&mut random));
        Self {
            settings,
            ops: OpSequence::new(&workload.operation_shares(), &mut random),
            random,
            deferred: [0; Operation::COUNT],
            deferred_total: 0,
            issued_early: [0; Operation::COUNT],
            in_flight: 0,
            shared,
            chooser,
            lookahead,
            files: OwnFiles::new(set.clone(), lane, shared),
            reads: Transfers::new(Op::Read, &workload.read, limits.read_bytes, window),
            reads_plus,
            writes,
            append_fraction: workload.append_fraction(),
            overwritten_appends: 0,
            stability,
            commits: Commits::new(policy, workload.calls(Op::Write)),
            has_fresh_data: workload.writes() && !workload.data.is_pooled(),
            listings: Listings::new(window, listed_entries),
            links: LinkTargets::new(),
            temp_files: NamePool::new(temp_files, temp_parents),
            temp_directories: NamePool::new(reserve_for(&[Op::Rmdir]), temp_parents),
            v4: V4State::new(&set, lane),
            follow_ups: Op::ALL
                .map(|op| VecDeque::with_capacity(if follows(op) { FOLLOW_UPS_KEPT } else { 0 })),
            revalidations: Revalidations::new(window),
            failure: None,
            handle: Handle::EMPTY,
            locations: [Location::EMPTY; 2],
            set,
        }
    }

    /// The part of its target's calls that this lane must make for each file to be as popular
    /// as it would be with one lane.
    pub fn share(&self) -> f64 {
        let (files, lanes) = (self.set.layout.working_files(), self.set.lanes);
        let writes_its_own = matches!(self.commits.policy, Policy::ByNeed(_)) && files >= lanes;
        match self.set.workload.popularity {
            _ if !self.shared => self.chooser.mass,
            Popularity::Uniform if writes_its_own => {
                f64::from(self.set.owned_by(self.settings.lane)) / f64::from(files)
            }
            _ => 1.0 / f64::from(self.set.users),
        }
    }

    /// Starts the operations and the choices of files afresh.
    pub fn reseed(&mut self, mut random: Xoshiro256PlusPlus) {
        self.ops = OpSequence::new(&self.set.workload.operation_shares(), &mut random);
        self.lookahead = Lookahead::new(|| self.chooser.rank(&mut random));
        self.random = random;
        self.issued_early = [0; Operation::COUNT];
        (self.deferred, self.deferred_total) = ([0; Operation::COUNT], 0);
    }

    /// The size of the lane's working files: as they were made, and at their largest.
    pub fn working_bytes(&self) -> (u64, u64) {
        (self.files.first_bytes, self.files.peak_bytes)
    }

    /// How many writes were to append, and could not.
    pub fn overwritten_appends(&self) -> u64 {
        self.overwritten_appends
    }

    pub fn calls_in_flight(&self) -> u32 {
        self.in_flight
    }

    /// Has the next calls be one of each operation in the mix, however rare.
    pub fn play_each_first(&mut self) {
        for op in self.set.workload.operation_shares().into_keys() {
            self.deferred[op as usize] += 1;
            self.deferred_total += 1;
        }
    }

    /// About how many calls an operation takes.
    pub fn calls_per_operation(&self) -> f64 {
        let workload = &self.set.workload;
        let saved = |op, transfers: &Transfers| {
            workload.fraction_of(&[op]) * (1.0 - 1.0 / transfers.mean_calls(&workload.files))
        };
        1.0 / (1.0
            - saved(Operation::Read, &self.reads)
            - saved(Operation::ReadPlus, &self.reads_plus)
            - saved(Operation::Write, &self.writes))
    }

    #[cold]
    fn issue_deferred(&mut self, ticket: &mut Ticket) -> bool {
        let issued = Operation::ALL
            .into_iter()
            .find(|&op| self.deferred[op as usize] > 0 && self.issue(op, ticket));
        let commits = &mut self.deferred[Op::Commit as usize];
        if issued.is_none() && *commits > 0 && self.commits.waives(*commits) {
            self.deferred_total -= std::mem::take(commits);
        }
        let Some(op) = issued else { return false };
        self.deferred[op as usize] -= 1;
        self.deferred_total -= 1;
        true
    }

    #[inline(always)]
    fn issue_due_commit(&mut self, ticket: &mut Ticket) -> bool {
        self.commits.is_any_due() && self.commits.take_due().map(|due| *ticket = due).is_some()
    }

    /// Issues the next operation that can be. One that can't is deferred, and with too many deferred
    /// the lane waits for a reply rather than drift from the mix.
    #[inline(always)]
    fn issue_next(&mut self, ticket: &mut Ticket) -> bool {
        if self.issue_due_commit(ticket) || self.deferred_total > 0 && self.issue_deferred(ticket) {
            return true;
        }
        while self.deferred_total as usize <= self.settings.window / 2 + 16 {
            let op = self.ops.draw();
            if self.issued_early[op as usize] > 0 {
                self.issued_early[op as usize] -= 1;
                continue;
            }
            if self.issue(op, ticket) {
                return true;
            }
            if op == Operation::Commit && self.commits.waives(1) {
                continue;
            }
            self.deferred[op as usize] += 1;
            self.deferred_total += 1;
        }
        if self.issue_due_commit(ticket) {
            return true;
        }
        if self.in_flight == 0 {
            // No reply is pending to help, so these operations are given up and the mix will show it.
            (self.deferred, self.deferred_total) = ([0; Operation::COUNT], 0);
        }
        false
    }

    #[inline(always)]
    fn transfers(&mut self, operation: Operation) -> &mut Transfers {
        match operation {
            Operation::Read => &mut self.reads,
            Operation::Write => &mut self.writes,
            _ => &mut self.reads_plus,
        }
    }

    fn data_key(&self, rank: u32) -> u64 {
        self.set.data_key(self.set.layout.working_file(rank))
    }
}

impl Source for Load {
    fn next(&mut self) -> Option<Ticket> {
        let mut ticket = Ticket::default();
        self.next_into(&mut ticket).then_some(ticket)
    }

    #[inline(always)]
    fn next_into(&mut self, ticket: &mut Ticket) -> bool {
        let issued = self.issue_next(ticket);
        self.in_flight += u32::from(issued);
        issued
    }

    fn next_block(&mut self) -> Option<Ticket> {
        let ticket = self
            .reads
            .resume()
            .or_else(|| self.reads_plus.resume())
            .or_else(|| (!self.commits.holds_writes_back()).then(|| self.writes.resume())?)?;
        self.issued_early[ticket.operation() as usize] += 1;
        self.in_flight += 1;
        Some(ticket)
    }

    fn open_operations(&self) -> usize {
        let under_way = [&self.reads, &self.reads_plus, &self.writes].map(Transfers::under_way);
        under_way.iter().fold(self.in_flight as usize, |all, (open, calls)| all + open - calls)
    }

    #[inline]
    fn upkeep(&mut self) -> Option<Ticket> {
        let ticket = self.next_revalidation().or_else(|| self.next_refill());
        let ticket = ticket.or_else(|| self.next_renewal());
        ticket
            .or_else(|| self.v4.has_stock.then(|| self.next_restock(false))?)
            .inspect(|_| self.in_flight += 1)
    }

    #[inline(always)]
    fn request(&mut self, ticket: &Ticket) -> Request<'_> {
        self.build_request(ticket)
    }

    fn v4_request(&mut self, ticket: &Ticket) -> V4Request<'_> {
        self.build_v4_request(ticket)
    }

    fn locate(&mut self, ticket: &Ticket) -> Option<Name<'_>> {
        Some(self.set.locate(self.subject(ticket), &mut self.locations[0]))
    }

    #[inline]
    fn has_own_data(&self) -> bool {
        self.settings.verify
    }

    fn fill(&self, ticket: &Ticket, data: &mut [u8]) {
        self.fill_fresh(ticket, self.data_key(ticket.item), data);
    }

    #[inline]
    fn has_fresh_data(&self) -> bool {
        self.has_fresh_data
    }

    fn fill_fresh(&self, ticket: &Ticket, key: u64, data: &mut [u8]) {
        self.set.pattern.fill(self.data_key(ticket.item), key, ticket.offset, data);
    }

    #[inline(always)]
    fn complete(&mut self, ticket: &Ticket, reply: &Reply<'_>) -> Verdict {
        let verdict = self.judge(ticket, reply);
        match verdict {
            Verdict::Done => self.finish(ticket, None),
            Verdict::Failed(failure) => self.finish(ticket, Some(failure)),
            Verdict::Continue(_) | Verdict::Stale(_) => {}
        }
        verdict
    }

    fn lost(&mut self, ticket: &Ticket) {
        self.finish(ticket, Some(crate::Failure::Unanswered));
    }

    #[inline]
    fn failure(&self) -> Option<&SetupFailure> {
        self.failure.as_ref()
    }
}
