//! Files that are drawn some calls ahead, so that their handles reach the cache in time.

const CALLS_AHEAD: usize = 8;

pub(super) struct Lookahead {
    ranks: [u32; CALLS_AHEAD],
    turn: usize,
}

impl Lookahead {
    pub(super) fn new(mut draw: impl FnMut() -> u32) -> Self {
        Self { ranks: std::array::from_fn(|_| draw()), turn: 0 }
    }

    /// Takes a rank that was just drawn, and gives the oldest.
    #[inline(always)]
    pub(super) fn exchange(&mut self, rank: u32) -> u32 {
        self.turn = self.turn.wrapping_add(1);
        std::mem::replace(&mut self.ranks[self.turn % CALLS_AHEAD], rank)
    }
}
