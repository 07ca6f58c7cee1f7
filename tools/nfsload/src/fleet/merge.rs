//! From each rank's news to that of the whole fleet.

use std::collections::{BTreeMap, BTreeSet};

use nfsload_engine::{DriverKind, Fate, Interval, Observer, PackedSamples, Swept, Task};
use nfsload_pacing::Network;

use super::Standing;

/// Beyond this many for one order, further ranks' notes are likely to say the same.
const MAX_NOTES: usize = 12;

/// There is at least one.
pub(super) fn standings(all: &[Standing]) -> Standing {
    let mut total = all[0].clone();
    for other in &all[1..] {
        total.file_set.files += other.file_set.files;
        total.file_set.working_files += other.file_set.working_files;
        total.file_set.bytes += other.file_set.bytes;
        total.window += other.window;
        total.ranks += other.ranks;
        other
            .calls_sent
            .iter()
            .for_each(|(&op, sent)| *total.calls_sent.entry(op).or_default() += sent);
        if other.driver == DriverKind::Mio {
            total.driver = DriverKind::Mio;
        }
    }
    total
}

/// The one link that carries as much as those of all `ranks`.
pub(super) fn links(mut each: Network, ranks: u32) -> Network {
    each.gap /= ranks;
    each.bits_per_sec = each.bits_per_sec.map(|bits| bits * f64::from(ranks));
    each
}

/// Of the fates that several ranks report for one directory, the one that says the most.
pub(super) fn sweepings(all: Vec<Swept>) -> impl Iterator<Item = Swept> {
    let weight = |swept: &Swept| match swept.fate {
        Fate::Removed(_) => 5,
        Fate::WouldRemove(_) => 4,
        Fate::Failed(_) => 3,
        Fate::InUse(_) => 2,
        Fate::Leased(_) => 1,
        Fate::Foreign => 0,
    };
    let mut best = BTreeMap::new();
    for swept in all {
        let known: &mut Swept =
            best.entry((swept.target.clone(), swept.name.clone())).or_insert(swept.clone());
        if weight(&swept) > weight(known) {
            *known = swept;
        }
    }
    best.into_values()
}

/// What the ranks have told of the order that they are carrying out.
pub(super) struct Tidings {
    ranks: usize,
    notes: BTreeSet<String>,
    /// In the order that they were begun.
    tasks: Vec<Effort>,
    /// Those that not every rank has reported yet: by whether measured, then by start.
    seconds: BTreeMap<(bool, u64), (Interval, usize)>,
}

struct Effort {
    task: Task,
    /// By rank: how much of its present stretch is done, and of how much.
    parts: BTreeMap<usize, (u64, Option<u64>)>,
    /// What earlier stretches did, such as one for each directory that is cleaned.
    earlier: u64,
    finished: BTreeSet<usize>,
}

impl Tidings {
    pub(super) fn new(ranks: usize) -> Self {
        Self { ranks, notes: BTreeSet::new(), tasks: Vec::new(), seconds: BTreeMap::new() }
    }

    pub(super) fn note(&mut self, who: &str, text: String, observer: &mut dyn Observer) {
        if self.notes.len() < MAX_NOTES && !self.notes.contains(&text) {
            observer.note(&format!("From {who}: {text}"));
            self.notes.insert(text);
        }
    }

    fn effort(&mut self, task: Task) -> &mut Effort {
        let index = self.tasks.iter().position(|effort| effort.task == task).unwrap_or_else(|| {
            self.tasks.push(Effort {
                task,
                parts: BTreeMap::new(),
                earlier: 0,
                finished: BTreeSet::new(),
            });
            self.tasks.len() - 1
        });
        &mut self.tasks[index]
    }

    /// A task is shown once every rank has finished the one before.
    pub(super) fn progress(
        &mut self,
        rank: usize,
        task: Task,
        part: (u64, Option<u64>),
        observer: &mut dyn Observer,
    ) {
        let effort = self.effort(task);
        let last = effort.parts.insert(rank, part);
        if effort.finished.remove(&rank) {
            effort.earlier += last.map_or(0, |(done, _)| done);
        }
        self.tasks[0].show(observer);
    }

    pub(super) fn finished(&mut self, rank: usize, task: Task, observer: &mut dyn Observer) {
        self.effort(task).finished.insert(rank);
        if self.tasks[0].finished.len() == self.ranks && self.tasks[0].task != Task::Clean {
            self.tasks.remove(0).finish(observer);
        }
    }

    pub(super) fn interval(
        &mut self,
        warming_up: bool,
        interval: &Interval<PackedSamples>,
        observer: &mut dyn Observer,
    ) {
        let (merged, reports) = self.seconds.entry((!warming_up, interval.start_ns)).or_default();
        merged.merge(interval);
        *reports += 1;
        self.pass_on_seconds(self.ranks, observer);
    }

    fn pass_on_seconds(&mut self, quorum: usize, observer: &mut dyn Observer) {
        while let Some(entry) = self.seconds.first_entry().filter(|entry| entry.get().1 >= quorum) {
            let ((measured, _), (interval, _)) = entry.remove_entry();
            observer.interval(!measured, &interval);
        }
    }

    /// After every rank has carried the order out.
    pub(super) fn finish(mut self, observer: &mut dyn Observer) {
        self.pass_on_seconds(1, observer);
        self.tasks.into_iter().for_each(|effort| effort.finish(observer));
    }
}

impl Effort {
    fn show(&self, observer: &mut dyn Observer) {
        if !self.parts.is_empty() {
            let done: u64 = self.parts.values().map(|part| part.0).sum();
            observer.progress(
                self.task,
                self.earlier + done,
                self.parts.values().map(|part| part.1).sum(),
            );
        }
    }

    fn finish(self, observer: &mut dyn Observer) {
        self.show(observer);
        observer.finished(self.task);
    }
}

#[cfg(test)]
mod tests;
