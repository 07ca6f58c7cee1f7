//! The order of operations.

use std::collections::BTreeMap;

use nfsload_rpc::fs::Operation;
use rand::Rng;

/// Enough for shares as fine as 0.01%.
const LENGTH: usize = 10_000;

/// A cycle in which any run meets the mix to within two operations of each kind: the entries of
/// each kind are spread evenly, and each is then moved at random within its stretch.
pub(super) struct OpSequence {
    ops: Box<[Operation]>,
    position: usize,
}

impl OpSequence {
    pub(super) fn new(shares: &BTreeMap<Operation, f64>, random: &mut impl Rng) -> Self {
        let mut placed = Vec::with_capacity(LENGTH + Operation::COUNT);
        for (&op, percent) in shares {
            let count = (percent / 100.0 * LENGTH as f64).round().max(1.0);
            placed.extend(
                (0..count as u32)
                    .map(|index| ((f64::from(index) + random.random::<f64>()) / count, op)),
            );
        }
        placed.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { ops: placed.into_iter().map(|(_, op)| op).collect(), position: 0 }
    }

    #[inline]
    pub(super) fn draw(&mut self) -> Operation {
        let op = self.ops[self.position];
        self.position += 1;
        if self.position == self.ops.len() {
            self.position = 0;
        }
        op
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::Workload;

    #[test]
    fn any_three_hundred_cards_meet_the_mix() {
        let shares = Workload::built_in("mixed").unwrap().operation_shares();
        let mut ops = OpSequence::new(&shares, &mut Xoshiro256PlusPlus::seed_from_u64(1));
        for _ in 0..500 {
            let hand: Vec<Operation> = (0..301).map(|_| ops.draw()).collect();
            for (op, percent) in &shares {
                let dealt = hand.iter().filter(|index| *index == op).count() as f64 / 3.01;
                assert!((dealt - percent).abs() < 1.5, "{op}: {dealt}");
            }
        }
    }
}
