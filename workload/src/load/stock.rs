//! Scratch files that have something or lack it: an extent, or an extended attribute. One with a
//! call in flight is in no list, so no other call takes it.

use std::collections::VecDeque;
use std::ops::Range;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Empty,
    Full,
}

pub(super) struct Stock {
    files: Range<u32>,
    /// By state.
    idle: [VecDeque<u32>; 2],
    /// By state, how many calls in flight will leave a file in it.
    coming: [usize; 2],
    /// By state, whether an operation of the mix can take only such a file.
    is_needed: [bool; 2],
    /// Their last call failed or was lost.
    doubtful: VecDeque<u32>,
    /// What each was last filled with, in the caller's terms.
    contents: Box<[u32]>,
}

impl Stock {
    pub(super) fn new(
        files: Range<u32>,
        is_needed: [bool; 2],
        first: impl Fn(u32) -> State,
    ) -> Self {
        let list = || VecDeque::with_capacity(files.len());
        let mut idle = [list(), list()];
        files.clone().for_each(|file| idle[first(file) as usize].push_back(file));
        let contents = vec![0; files.len()].into();
        Self { idle, coming: [0; 2], is_needed, doubtful: list(), contents, files }
    }

    pub(super) fn has(&self, file: u32) -> bool {
        self.files.contains(&file)
    }

    pub(super) fn len(&self) -> usize {
        self.files.len()
    }

    pub(super) fn content(&mut self, file: u32) -> &mut u32 {
        &mut self.contents[(file - self.files.start) as usize]
    }

    fn supply(&self, state: State) -> usize {
        self.idle[state as usize].len() + self.coming[state as usize]
    }

    /// A file for a call that turns it `from` one state `to` another.
    pub(super) fn take(&mut self, from: State, to: State) -> Option<u32> {
        self.idle[from as usize].pop_front().inspect(|_| self.coming[to as usize] += 1)
    }

    /// A file for a call that fills it whatever it held. It spares upkeep where it can.
    pub(super) fn take_to_fill(&mut self) -> Option<u32> {
        let spared = if self.is_needed[State::Empty as usize] { self.len() / 2 } else { 0 };
        let [first, second] = match self.supply(State::Empty) > spared {
            true => [State::Empty, State::Full],
            false => [State::Full, State::Empty],
        };
        self.take(first, State::Full).or_else(|| self.take(second, State::Full))
    }

    /// A file for upkeep, and the state to put it in: one in doubt goes to `known`, and otherwise
    /// a state that is needed is kept from falling below `least` files.
    pub(super) fn take_for_upkeep(&mut self, known: State, least: usize) -> Option<(u32, State)> {
        if let Some(file) = self.doubtful.pop_front() {
            self.coming[known as usize] += 1;
            return Some((file, known));
        }
        let (from, to) = [(State::Empty, State::Full), (State::Full, State::Empty)]
            .into_iter()
            .find(|&(_, to)| self.is_needed[to as usize] && self.supply(to) < least)?;
        Some((self.take(from, to)?, to))
    }

    /// Ends a call that was to leave `file` in the state `to`.
    pub(super) fn put_back(&mut self, file: u32, to: State, succeeded: bool) {
        self.coming[to as usize] -= 1;
        if succeeded { &mut self.idle[to as usize] } else { &mut self.doubtful }.push_back(file);
    }
}
