//! The service-time model: a first-in, first-out queue, worked out and never waited in.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::{Rng, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::config::{ServiceDist, ServiceModel};

pub(crate) const MAX_WORKERS: usize = 1 << 20;

/// Departures follow from arrivals alone, so a reply that is sent late delays no other.
pub(crate) struct Queue {
    /// When each worker finishes the calls that it has been given.
    free_at_ns: BinaryHeap<Reverse<u64>>,
    mean_ns: f64,
    distribution: ServiceDist,
    random: Xoshiro256PlusPlus,
}

impl Queue {
    pub(crate) fn new(model: &ServiceModel, seed: u64) -> Self {
        Self {
            free_at_ns: vec![Reverse(0); model.workers].into(),
            mean_ns: model.time.as_nanos() as f64,
            distribution: model.distribution,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    /// Admits a call that holds its worker for `added_ns` more, and returns when it departs.
    pub(crate) fn admit(&mut self, arrival_ns: u64, added_ns: u64) -> u64 {
        let drawn_ns = match self.distribution {
            ServiceDist::Fixed => self.mean_ns,
            ServiceDist::Exp => self.mean_ns * self.random.sample::<f64, _>(Exp1),
        };
        let service_ns = drawn_ns + added_ns as f64;
        let Reverse(free_at_ns) = self.free_at_ns.pop().unwrap_or_default();
        let departure_ns = arrival_ns.max(free_at_ns).saturating_add(service_ns.round() as u64);
        self.free_at_ns.push(Reverse(departure_ns));
        departure_ns
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn queue(distribution: ServiceDist, workers: usize) -> Queue {
        Queue::new(&ServiceModel { time: Duration::from_micros(500), distribution, workers }, 1)
    }

    #[test]
    fn a_burst_waits_for_workers_and_idle_time_is_not_saved_up() {
        let mut queue = queue(ServiceDist::Fixed, 2);
        let departures_us = [0, 0, 0, 100, 200, 9000].map(|us| queue.admit(us * 1000, 0) / 1000);
        assert_eq!(departures_us, [500, 500, 1000, 1000, 1500, 9500]);
    }

    #[test]
    fn mean_response_times_are_those_of_queueing_theory() {
        const CALLS: u32 = 1_000_000;
        for (name, distribution, workers, load, expected_us) in [
            ("M/M/1", ServiceDist::Exp, 1, 0.5, 500.0 / (1.0 - 0.5)),
            ("M/M/1", ServiceDist::Exp, 1, 0.8, 500.0 / (1.0 - 0.8)),
            ("M/M/2", ServiceDist::Exp, 2, 0.5, 500.0 / (1.0 - 0.5 * 0.5)),
            ("M/D/1", ServiceDist::Fixed, 1, 0.8, 500.0 * (1.0 + 0.8 / (2.0 * (1.0 - 0.8)))),
        ] {
            let mut queue = queue(distribution, workers);
            let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
            let gap_ns = 500e3 / (load * workers as f64);
            let (mut now_ns, mut total_ns) = (0, 0);
            for _ in 0..CALLS {
                now_ns += (gap_ns * random.sample::<f64, _>(Exp1)) as u64;
                total_ns += queue.admit(now_ns, 0) - now_ns;
            }
            let mean_us = total_ns as f64 / f64::from(CALLS) / 1e3;
            assert!((mean_us / expected_us - 1.0).abs() < 0.03, "{name} at {load}: {mean_us} us");
        }
    }
}
