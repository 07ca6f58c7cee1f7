use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;

const WARM_UP_PERIOD_NS: u64 = 2_000_000_000;
const MEASURING_PERIOD_NS: u64 = 10_000_000_000;
/// A new think time takes a cycle to reach every process, so catching up faster would oscillate.
const CATCH_UP_CYCLES: f64 = 4.0;
/// A shortage within this many standard deviations of a Poisson count is chance.
const CHANCE_DEVIATIONS: f64 = 4.0;

/// What a group of processes is to do, and a first guess at how it will go.
#[derive(Debug, Clone, Copy)]
pub struct ProcessPlan {
    pub processes: u32,
    /// Calls a second, of all the processes together.
    pub rate: f64,
    /// Above 1, since a read or a write may take several calls.
    pub calls_per_operation: f64,
    pub operation_ns: f64,
}

/// LADDIS's load generators. Each waits for its operation to end, thinks for 0.5 to 1.5 times a
/// delay, and starts the next. Now and then the delay is set anew, so as to make up for any
/// shortage or surplus of calls.
///
/// Processes are alike, so one is no more than the time at which it wakes.
#[derive(Debug, Clone)]
pub struct Processes {
    plan: ProcessPlan,
    random: Xoshiro256PlusPlus,
    wakes_ns: BinaryHeap<Reverse<u64>>,
    last_due_ns: u64,
    delay_ns: f64,
    /// The calls made since `origin_ns`, the start of the phase.
    calls: u64,
    origin_ns: u64,
    period_ns: u64,
    calibrate_ns: u64,
    /// Since the last calibration: operations ended, and the time that processes spent in them.
    operations: u64,
    busy_ns: f64,
    counted_to_ns: u64,
}

impl Processes {
    pub fn new(plan: ProcessPlan, start_ns: u64, mut random: Xoshiro256PlusPlus) -> Self {
        let cycle_ns = plan.cycle_ns(plan.rate);
        let wake = |_| Reverse(start_ns + (cycle_ns * random.random::<f64>()) as u64);
        Self {
            wakes_ns: (0..plan.processes).map(wake).collect(),
            plan,
            random,
            last_due_ns: start_ns,
            delay_ns: (cycle_ns - plan.operation_ns).max(0.0),
            calls: 0,
            origin_ns: start_ns,
            period_ns: WARM_UP_PERIOD_NS,
            calibrate_ns: start_ns + WARM_UP_PERIOD_NS,
            operations: 0,
            busy_ns: 0.0,
            counted_to_ns: start_ns,
        }
    }

    /// When the next process wakes, or `u64::MAX` if all are busy.
    #[inline]
    pub fn due_ns(&self) -> u64 {
        self.wakes_ns.peek().map_or(u64::MAX, |wake| wake.0)
    }

    /// That process makes the first call of an operation.
    pub fn start_operation(&mut self) {
        self.last_due_ns = self.wakes_ns.pop().map_or(self.last_due_ns, |wake| wake.0);
        self.calls += 1;
    }

    /// A busy process makes a further call. Returns when the latest operation was due.
    pub fn continue_operation(&mut self) -> u64 {
        self.calls += 1;
        self.last_due_ns
    }

    /// Only `open_operations` are still going on at `now_ns`, so the other processes think.
    pub fn settle(&mut self, open_operations: usize, now_ns: u64) {
        let busy = self.plan.processes as usize - self.wakes_ns.len();
        self.busy_ns += busy as f64 * now_ns.saturating_sub(self.counted_to_ns) as f64;
        self.counted_to_ns = self.counted_to_ns.max(now_ns);
        for _ in open_operations..busy {
            let think_ns = self.delay_ns * (0.5 + self.random.random::<f64>());
            self.wakes_ns.push(Reverse(now_ns + think_ns as u64));
            self.operations += 1;
        }
        if now_ns >= self.calibrate_ns {
            self.calibrate(now_ns);
        }
    }

    /// Forgets the warm-up's shortage, and calibrates less often from now on.
    pub fn start_measuring(&mut self, now_ns: u64) {
        (self.calls, self.origin_ns, self.period_ns) = (0, now_ns, MEASURING_PERIOD_NS);
        self.calibrate(now_ns);
    }

    /// How many more calls the rate asked for by `end_ns`, unless chance explains that.
    pub fn shortage(&self, end_ns: u64) -> u64 {
        let wanted = self.calls_wanted(end_ns);
        let shortage = wanted - self.calls as f64;
        if shortage > CHANCE_DEVIATIONS * wanted.sqrt() { shortage.round() as u64 } else { 0 }
    }

    fn calls_wanted(&self, now_ns: u64) -> f64 {
        self.plan.rate * now_ns.saturating_sub(self.origin_ns) as f64 / 1e9
    }

    fn calibrate(&mut self, now_ns: u64) {
        if self.operations > 0 {
            self.plan.operation_ns = self.busy_ns / self.operations as f64;
            (self.operations, self.busy_ns) = (0, 0.0);
        }
        let plan = &self.plan;
        let catch_up_ns = (CATCH_UP_CYCLES * plan.cycle_ns(plan.rate)).max(self.period_ns as f64);
        let shortage = self.calls_wanted(now_ns) - self.calls as f64;
        let rate = (plan.rate + shortage * 1e9 / catch_up_ns).max(plan.rate / 4.0);
        self.delay_ns = (plan.cycle_ns(rate) - plan.operation_ns).max(0.0);
        self.calibrate_ns = now_ns + self.period_ns;
    }
}

impl ProcessPlan {
    /// The time from one of a process's operations to its next, capped to keep sums finite.
    fn cycle_ns(&self, rate: f64) -> f64 {
        (f64::from(self.processes) * self.calls_per_operation * 1e9 / rate).min(1e16)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    const MS: u64 = 1_000_000;
    const SECOND: u64 = 1000 * MS;

    /// The start of each operation and the shortage, over a minute's warm-up and a minute more.
    fn run(processes: u32, rate: f64, response_ns: fn(u64) -> u64) -> (Vec<u64>, u64) {
        let plan = ProcessPlan { processes, rate, calls_per_operation: 1.0, operation_ns: 0.0 };
        let mut group = Processes::new(plan, 0, Xoshiro256PlusPlus::seed_from_u64(1));
        let (mut starts, mut ends) = (Vec::new(), Vec::new());
        for now_ns in (0..120 * SECOND).step_by(MS as usize / 10) {
            if now_ns == 60 * SECOND {
                group.start_measuring(now_ns);
            }
            ends.retain(|&end_ns| end_ns > now_ns);
            group.settle(ends.len(), now_ns);
            while group.due_ns() <= now_ns {
                group.start_operation();
                starts.push(now_ns);
                ends.push(now_ns + response_ns(now_ns));
            }
        }
        (starts, group.shortage(120 * SECOND))
    }

    fn count(starts: &[u64], from_s: u64, to_s: u64) -> usize {
        starts.iter().filter(|start| (from_s * SECOND..to_s * SECOND).contains(start)).count()
    }

    #[test]
    fn the_first_two_seconds_fall_short_and_the_next_two_make_up_for_it() {
        // Thinking 20 ms and waiting 5 gives 160 calls a second instead of 200.
        let (starts, _) = run(4, 200.0, |_| 5 * MS);
        assert!(count(&starts, 0, 2).abs_diff(320) < 15, "{}", count(&starts, 0, 2));
        assert!(count(&starts, 2, 4).abs_diff(480) < 25, "{}", count(&starts, 2, 4));
    }

    #[test]
    fn while_measuring_a_slower_server_is_noticed_after_ten_seconds() {
        let (starts, shortage) = run(4, 200.0, |now| if now < 60 * SECOND { MS } else { 11 * MS });
        assert!(count(&starts, 60, 70).abs_diff(1333) < 40, "{}", count(&starts, 60, 70));
        assert!(count(&starts, 60, 120).abs_diff(12_000) < 60);
        assert_eq!(shortage, 0);
    }

    #[test]
    fn think_times_spread_from_half_the_delay_to_one_and_a_half() {
        let (starts, _) = run(1, 50.0, |_| 0);
        let gaps = || starts.windows(2).take(80).map(|pair| pair[1] - pair[0]);
        assert!((10 * MS..12 * MS).contains(&gaps().min().unwrap()));
        assert!((28 * MS..31 * MS).contains(&gaps().max().unwrap()));
    }

    #[test]
    fn past_saturation_nobody_thinks_and_the_rest_is_the_shortage() {
        let (starts, shortage) = run(4, 1000.0, |_| 10 * MS);
        let made = count(&starts, 60, 120);
        assert!(made.abs_diff(24_000) <= 4, "{made}");
        assert_eq!(shortage, 60_000 - made as u64);
    }
}
