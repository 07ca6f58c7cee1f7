//! Which faults fire, and how often they have.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Clones share their state. The seed fixes the draws, but not which message meets which.
#[derive(Clone)]
pub struct Injector<F>(Arc<Mutex<State<F>>>);

struct State<F> {
    random: Xoshiro256PlusPlus,
    chances: Vec<(F, f64)>,
    hits: Vec<(F, u64)>,
}

impl<F: Copy + PartialEq> Injector<F> {
    pub(super) fn new(seed: u64) -> Self {
        let random = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self(Arc::new(Mutex::new(State { random, chances: Vec::new(), hits: Vec::new() })))
    }

    /// From now on only these fire, each with its chance at every opportunity.
    pub fn set(&self, chances: &[(F, f64)]) {
        self.0.lock().unwrap().chances = chances.into();
    }

    pub fn hits(&self, fault: F) -> u64 {
        let state = self.0.lock().unwrap();
        state.hits.iter().find(|(known, _)| *known == fault).map_or(0, |&(_, hits)| hits)
    }

    /// Whether each fault that is set has fired this often.
    pub fn all_hit(&self, times: u64) -> bool {
        let chances = self.0.lock().unwrap().chances.clone();
        chances.into_iter().all(|(fault, _)| self.hits(fault) >= times)
    }

    pub(super) fn is_set(&self, fault: F) -> bool {
        self.0.lock().unwrap().chances.iter().any(|(set, _)| *set == fault)
    }

    pub(super) fn fires(&self, fault: F) -> bool {
        self.first(|set| set == fault).is_some()
    }

    /// The first fault to fire, of those that are set and apply.
    pub(super) fn first(&self, applies: impl Fn(F) -> bool) -> Option<F> {
        let State { random, chances, hits } = &mut *self.0.lock().unwrap();
        let &(fault, _) = chances
            .iter()
            .find(|&&(fault, chance)| applies(fault) && random.random_bool(chance))?;
        match hits.iter_mut().find(|(known, _)| *known == fault) {
            Some((_, hits)) => *hits += 1,
            None => hits.push((fault, 1)),
        }
        Some(fault)
    }

    pub(super) fn within(&self, range: Range<usize>) -> usize {
        self.0.lock().unwrap().random.random_range(range)
    }

    pub(super) fn bytes(&self, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.0.lock().unwrap().random.fill(&mut bytes[..]);
        bytes
    }
}
