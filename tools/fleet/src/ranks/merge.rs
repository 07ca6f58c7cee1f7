//! From each rank's events to those of the whole fleet.

use std::collections::{BTreeMap, BTreeSet};

use nfsload_engine::internals::IntervalMerger;
use nfsload_engine::{Fate, Interval, Observer, PackedSamples, Swept, Task};

/// Beyond this many for one request, further ranks' notes are likely to say the same.
const MAX_NOTES: usize = 12;

/// Of the fates that several ranks report for one directory, the one that says the most.
pub(super) fn best_fates(all: Vec<Swept>) -> impl Iterator<Item = Swept> {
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

/// What the ranks have reported of the request that they are carrying out.
pub(super) struct EventMerger<'a, O: ?Sized> {
    pub(super) observer: &'a mut O,
    ranks: usize,
    notes: BTreeSet<String>,
    /// In the order that they were begun.
    tasks: Vec<(Task, TaskProgress)>,
    intervals: IntervalMerger,
}

#[derive(Default)]
struct TaskProgress {
    /// By rank: how much of its present stretch is done, and of how much.
    parts: BTreeMap<usize, (u64, Option<u64>)>,
    /// What earlier stretches did, such as one for each directory that is cleaned.
    earlier: u64,
    finished: BTreeSet<usize>,
}

impl<'a, O: Observer + ?Sized> EventMerger<'a, O> {
    pub(super) fn new(ranks: usize, observer: &'a mut O) -> Self {
        let (notes, tasks, intervals) = Default::default();
        Self { observer, ranks, notes, tasks, intervals }
    }

    pub(super) fn note(&mut self, who: &str, text: String) {
        if self.notes.len() < MAX_NOTES && !self.notes.contains(&text) {
            self.observer.note(&format!("From {who}: {text}"));
            self.notes.insert(text);
        }
    }

    fn state(&mut self, task: Task) -> &mut TaskProgress {
        let index = self.tasks.iter().position(|(begun, _)| *begun == task).unwrap_or_else(|| {
            self.tasks.push((task, TaskProgress::default()));
            self.tasks.len() - 1
        });
        &mut self.tasks[index].1
    }

    /// A task is shown once every rank has finished the one before.
    pub(super) fn progress(&mut self, rank: usize, task: Task, part: (u64, Option<u64>)) {
        let state = self.state(task);
        let last = state.parts.insert(rank, part);
        if state.finished.remove(&rank) {
            state.earlier += last.map_or(0, |(done, _)| done);
        }
        self.tasks[0].1.show(self.tasks[0].0, self.observer);
    }

    pub(super) fn finished(&mut self, rank: usize, task: Task) {
        self.state(task).finished.insert(rank);
        let (first, state) = &self.tasks[0];
        if state.finished.len() == self.ranks && *first != Task::Clean {
            state.finish(*first, self.observer);
            self.tasks.remove(0);
        }
    }

    pub(super) fn interval(&mut self, warming_up: bool, interval: &Interval<PackedSamples>) {
        self.intervals.add(warming_up, interval);
        self.intervals.drain(self.ranks, |warming_up, all| self.observer.interval(warming_up, all));
    }

    /// After every rank has carried the request out.
    pub(super) fn finish(mut self) {
        self.intervals.drain(1, |warming_up, all| self.observer.interval(warming_up, all));
        self.tasks.iter().for_each(|(task, state)| state.finish(*task, self.observer));
    }
}

impl TaskProgress {
    fn show(&self, task: Task, observer: &mut (impl Observer + ?Sized)) {
        if !self.parts.is_empty() {
            let done: u64 = self.parts.values().map(|part| part.0).sum();
            let total = self.parts.values().map(|part| part.1).sum();
            observer.progress(task, self.earlier + done, total);
        }
    }

    fn finish(&self, task: Task, observer: &mut (impl Observer + ?Sized)) {
        self.show(task, observer);
        observer.finished(task);
    }
}

#[cfg(test)]
mod tests;
