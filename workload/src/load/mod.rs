//! The measured load of one lane: the mix, played on the file set so that no call fails by accident.

mod choose;
mod commits;
mod deck;
mod files;
mod listings;
mod lookahead;
mod opener;
mod popularity;
mod settle;
mod spares;
mod spell;
#[cfg(test)]
mod tests;
mod transfers;
mod upkeep;

use std::collections::VecDeque;
use std::sync::Arc;

use nfsload_rpc::fs::{Op, Reply, Request, Stability, TransferLimits};
use rand_xoshiro::Xoshiro256PlusPlus;

use self::commits::{ByNeed, ByShare, Commits, Policy};
use self::deck::Deck;
use self::files::OwnFiles;
pub(crate) use self::files::STATE_BYTES_PER_FILE;
use self::listings::Listings;
use self::lookahead::Lookahead;
use self::popularity::Chooser;
use self::spares::Spares;
use self::transfers::Transfers;
use self::upkeep::Repairs;
use crate::definition::{self, Access, Popularity};
use crate::set::{FileSet, Handle, Place};
use crate::source::{SetupFailure, Source, Ticket, Verdict};

const FILE_MAKERS: [Op; 4] = [Op::Create, Op::Symlink, Op::Mknod, Op::Link];
/// How many files may wait for the second step of a sequence.
const SEQUELS_KEPT: usize = 64;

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
    deck: Deck,
    /// Cards that could not be played when they were drawn.
    owed: [u32; Op::COUNT],
    owed_total: u32,
    /// READs and WRITEs that were made before their cards came up.
    prepaid: [u32; Op::COUNT],
    in_flight: u32,

    /// Whether the lane draws from the whole working set, rather than from its own files.
    shared: bool,
    chooser: Chooser,
    lookahead: Lookahead,
    files: OwnFiles,
    reads: Transfers,
    writes: Transfers,
    append_fraction: f64,
    overwritten_appends: u64,
    stability: Stability,
    commits: Commits,
    has_fresh_data: bool,
    listings: Listings,
    spare_files: Spares,
    spare_directories: Spares,
    /// By operation, the files that a sequence has lined up for it.
    sequels: [VecDeque<u32>; Op::COUNT],

    repairs: Repairs,
    failure: Option<SetupFailure>,

    handle: Handle,
    places: [Place; 2],
}

impl Load {
    /// All the set's stages must have been made.
    pub fn new(set: Arc<FileSet>, settings: LoadSettings, mut random: Xoshiro256PlusPlus) -> Self {
        let (workload, layout) = (&set.workload, &set.layout);
        let LoadSettings { lane, window, limits, .. } = settings;
        let shared = workload.files.shared
            || matches!(workload.popularity, Popularity::Zipf { .. })
            || layout.working_files() < set.lanes;
        let (first, stride) = if shared { (0, 1) } else { (lane, set.lanes) };
        // Twice what the window holds on average, so that a card is rarely left waiting.
        let supply_for = |ops: &[Op]| match workload.fraction_of(ops) {
            0.0 => 0,
            fraction => (2.0 * fraction * window as f64) as usize + 8,
        };
        let spare_files = match supply_for(&[Op::Remove, Op::Rename]) {
            0 => 0,
            needed => needed.max((layout.non_io_files / 2).div_ceil(set.lanes) as usize),
        };
        let stability = workload.stability();
        let mut writes = Transfers::new(Op::Write, &workload.write, limits.write_bytes, window);
        writes.is_data_sync = stability == Stability::DataSync;
        let policy = match workload.commits() {
            None => Policy::None,
            Some(definition::Commits::ByNeed) => {
                let at_random = writes.access != Access::Sequential;
                Policy::ByNeed(Box::new(ByNeed::new(window, writes.block_bytes, at_random)))
            }
            Some(definition::Commits::ByShare) => Policy::ByShare(Box::new(ByShare::new(
                supply_for(&[Op::Commit]),
                writes.call_bytes,
                workload.fraction_of(&[Op::Write]) >= workload.fraction_of(&[Op::Commit]),
            ))),
        };
        let listed_entries = match layout.listed_directories {
            0 => workload.files.per_directory,
            _ => workload.names.directory_entries,
        };
        let spare_homes = layout.spare_tree.leaves();
        let follows = |op| workload.sequences.iter().any(|sequence| sequence.then == op);
        let chooser = Chooser::new(workload.popularity, layout.working_files(), first, stride);
        let lookahead = Lookahead::new(|| chooser.rank(&mut random));
        Self {
            settings,
            deck: Deck::new(&workload.shares(), &mut random),
            random,
            owed: [0; Op::COUNT],
            owed_total: 0,
            prepaid: [0; Op::COUNT],
            in_flight: 0,
            shared,
            chooser,
            lookahead,
            files: OwnFiles::new(set.clone(), lane, shared),
            reads: Transfers::new(Op::Read, &workload.read, limits.read_bytes, window),
            writes,
            append_fraction: workload.append_fraction(),
            overwritten_appends: 0,
            stability,
            commits: Commits::new(policy, workload.calls(Op::Write)),
            has_fresh_data: workload.calls(Op::Write) && !workload.data.is_pooled(),
            listings: Listings::new(window, listed_entries),
            spare_files: Spares::new(spare_files, spare_homes),
            spare_directories: Spares::new(supply_for(&[Op::Rmdir]), spare_homes),
            sequels: Op::ALL
                .map(|op| VecDeque::with_capacity(if follows(op) { SEQUELS_KEPT } else { 0 })),
            repairs: Repairs::new(window),
            failure: None,
            handle: Handle::EMPTY,
            places: [Place::EMPTY; 2],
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
            _ => 1.0 / f64::from(lanes),
        }
    }

    /// Starts the operations and the choices of files afresh.
    pub fn reseed(&mut self, mut random: Xoshiro256PlusPlus) {
        self.deck = Deck::new(&self.set.workload.shares(), &mut random);
        self.lookahead = Lookahead::new(|| self.chooser.rank(&mut random));
        self.random = random;
        self.prepaid = [0; Op::COUNT];
        (self.owed, self.owed_total) = ([0; Op::COUNT], 0);
    }

    /// The size of the lane's working files: as they were made, and at their largest.
    pub fn working_bytes(&self) -> (u64, u64) {
        self.files.bytes()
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
        for op in self.set.workload.shares().into_keys() {
            self.owed[op as usize] += 1;
            self.owed_total += 1;
        }
    }

    /// About how many calls an operation takes.
    pub fn calls_per_operation(&self) -> f64 {
        let workload = &self.set.workload;
        let saved = |op, transfers: &Transfers| {
            workload.fraction_of(&[op]) * (1.0 - 1.0 / transfers.mean_calls(&workload.files))
        };
        1.0 / (1.0 - saved(Op::Read, &self.reads) - saved(Op::Write, &self.writes))
    }

    #[cold]
    fn play_owed(&mut self, ticket: &mut Ticket) -> bool {
        let played =
            Op::ALL.into_iter().find(|&op| self.owed[op as usize] > 0 && self.play(op, ticket));
        let commits = &mut self.owed[Op::Commit as usize];
        if played.is_none() && *commits > 0 && self.commits.waives(*commits) {
            self.owed_total -= std::mem::take(commits);
        }
        played
            .inspect(|&op| {
                self.owed[op as usize] -= 1;
                self.owed_total -= 1;
            })
            .is_some()
    }

    #[inline(always)]
    fn play_due_commit(&mut self, ticket: &mut Ticket) -> bool {
        self.commits.is_any_due() && self.commits.take_due().map(|due| *ticket = due).is_some()
    }

    /// Plays the next card that can be played. A card that can't is owed, and with too many owed
    /// the lane waits for a reply rather than drift from the mix.
    #[inline(always)]
    fn play_next(&mut self, ticket: &mut Ticket) -> bool {
        if self.play_due_commit(ticket) || self.owed_total > 0 && self.play_owed(ticket) {
            return true;
        }
        while self.owed_total as usize <= self.settings.window / 2 + 16 {
            let op = self.deck.draw();
            if self.prepaid[op as usize] > 0 {
                self.prepaid[op as usize] -= 1;
                continue;
            }
            if self.play(op, ticket) {
                return true;
            }
            if op == Op::Commit && self.commits.waives(1) {
                continue;
            }
            self.owed[op as usize] += 1;
            self.owed_total += 1;
        }
        if self.play_due_commit(ticket) {
            return true;
        }
        if self.in_flight == 0 {
            // No reply is coming to help, so these cards are given up and the mix will show it.
            (self.owed, self.owed_total) = ([0; Op::COUNT], 0);
        }
        false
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
        let played = self.play_next(ticket);
        self.in_flight += u32::from(played);
        played
    }

    fn next_block(&mut self) -> Option<Ticket> {
        let ticket = self
            .reads
            .resume()
            .or_else(|| (!self.commits.holds_writes_back()).then(|| self.writes.resume())?)?;
        self.prepaid[ticket.op as usize] += 1;
        self.in_flight += 1;
        Some(ticket)
    }

    fn open_operations(&self) -> usize {
        let [reads, writes] = [&self.reads, &self.writes].map(Transfers::under_way);
        self.in_flight as usize - reads.1 - writes.1 + reads.0 + writes.0
    }

    #[inline]
    fn upkeep(&mut self) -> Option<Ticket> {
        let ticket = self.next_repair().or_else(|| self.next_restock())?;
        self.in_flight += 1;
        Some(ticket)
    }

    #[inline(always)]
    fn request(&mut self, ticket: &Ticket) -> Request<'_> {
        self.spell(ticket)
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
            Verdict::Done => self.settle(ticket, None),
            Verdict::Failed(failure) => self.settle(ticket, Some(failure)),
            Verdict::Continue(_) | Verdict::Stale(_) => {}
        }
        verdict
    }

    fn lost(&mut self, ticket: &Ticket) {
        self.settle(ticket, Some(crate::Failure::Unanswered));
    }

    #[inline]
    fn failure(&self) -> Option<&SetupFailure> {
        self.failure.as_ref()
    }
}
