//! Whether `--spread` gave each address its part of the load.

use std::collections::BTreeMap;
use std::net::IpAddr;

use nfsload_engine::AddressLoad;

use super::Evidence;
use crate::number::count;

/// How many times its part of the load the busiest address may get, against the idlest.
const MAX_SKEW: f64 = 1.25;
/// A difference of fewer standard deviations than this may be chance.
const DEVIATIONS: f64 = 4.0;

#[derive(Default)]
struct Part {
    calls: u64,
    connections: usize,
    /// The calls that it would have had, if each target's were shared equally.
    fair_calls: f64,
}

impl Part {
    fn load(&self) -> f64 {
        self.calls as f64 / self.fair_calls
    }

    fn fair_calls_per_connection(&self) -> f64 {
        self.fair_calls / self.connections as f64
    }
}

/// Of the addresses of those targets that have several.
fn parts(loads: &[AddressLoad]) -> BTreeMap<IpAddr, Part> {
    let mut parts = BTreeMap::<_, Part>::new();
    for target in loads.chunk_by(|a, b| a.target == b.target).filter(|loads| loads.len() > 1) {
        let calls: u64 = target.iter().map(|load| load.calls).sum();
        for load in target.iter().filter(|_| calls > 0) {
            let part = parts.entry(load.address).or_default();
            part.calls += load.calls;
            part.connections += load.connections;
            part.fair_calls += calls as f64 / target.len() as f64;
        }
    }
    parts
}

pub(super) fn uneven_addresses(evidence: &Evidence<'_>) -> Option<String> {
    let parts = parts(&evidence.measured.addresses);
    let (idlest, least) = parts.iter().min_by(|a, b| a.1.load().total_cmp(&b.1.load()))?;
    let (busiest, most) = parts.iter().max_by(|a, b| a.1.load().total_cmp(&b.1.load()))?;
    let chance = DEVIATIONS * (1.0 / least.fair_calls + 1.0 / most.fair_calls).sqrt();
    if most.load() < MAX_SKEW * least.load() || most.load() - least.load() < chance {
        return None;
    }
    let has_fewer = least.fair_calls_per_connection() > 1.1 * most.fair_calls_per_connection();
    let cause = match has_fewer {
        true => "It has fewer connections: make --connections a multiple of the addresses",
        false => "Calls go where there is room, so it was slower or down: measure it alone",
    };
    Some(format!(
        "{idlest} was sent {} calls and {busiest} {}, so the figures say too little about \
         {idlest}. {cause}.",
        count(least.calls),
        count(most.calls),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::Case;

    /// Each load is a target, the end of an address, its connections and its calls.
    fn warning(loads: &[(usize, u8, usize, u64)]) -> Option<String> {
        let mut case = Case::paced();
        let load = |&(target, last, connections, calls): &(usize, u8, usize, u64)| AddressLoad {
            target,
            address: [10, 0, 0, last].into(),
            connections,
            calls,
        };
        case.measured.addresses = loads.iter().map(load).collect();
        case.point().warnings.pop().map(|warning| warning.message)
    }

    #[test]
    fn an_address_that_sheds_its_load_is_named_with_the_cause() {
        let slow = warning(&[(0, 1, 2, 770), (0, 2, 2, 30)]).unwrap();
        assert!(slow.starts_with("10.0.0.2 was sent 30 calls and 10.0.0.1 770"), "{slow}");
        assert!(slow.contains("slower"), "{slow}");
        let uneven = warning(&[(0, 1, 2, 300), (0, 2, 1, 150), (0, 3, 1, 150)]).unwrap();
        assert!(uneven.contains("--connections"), "{uneven}");
    }

    #[test]
    fn chance_and_separate_targets_are_no_skew() {
        assert_eq!(warning(&[(0, 1, 1, 20), (0, 2, 1, 10)]), None);
        assert_eq!(warning(&[(0, 1, 1, 55_000), (0, 2, 1, 45_000)]), None);
        assert_eq!(warning(&[(0, 1, 1, 9_000), (1, 2, 1, 1_000)]), None);
        assert_eq!(warning(&[(0, 1, 1, 0), (0, 2, 1, 0)]), None);
    }
}
