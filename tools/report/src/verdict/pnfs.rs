//! Whether the I/O went to the data servers, and whether one of them held the rest back.

use nfsload_engine::{DataServerLoad, Outage};
use nfsload_rpc::fs::Operation;

use super::Evidence;
use crate::Limit;
use crate::number::{count, fraction, percent, time};

/// The multiple of the others' service time from which a data server stands out. Among equals that
/// are all full, the queue wanders, so a smaller one would name them by chance.
const SLOWER: f64 = 3.0;
/// The share of READs and WRITEs at the metadata server that a valid point stays under.
const FALLBACK: f64 = 0.01;
/// The same if they went there during outages that ended, as in a test of failover.
const FAILOVER: f64 = 0.5;

impl Evidence<'_> {
    fn data_servers(&self) -> &[DataServerLoad] {
        self.measured.pnfs.as_ref().map_or(&[], |pnfs| &pnfs.data_servers)
    }

    /// The calls of the other data servers together, and their time.
    fn beside(&self, one: &DataServerLoad) -> (u64, u64) {
        let total = |field: fn(&DataServerLoad) -> u64| {
            self.data_servers().iter().map(field).sum::<u64>() - field(one)
        };
        (total(|it| it.calls), total(|it| it.service_ns))
    }

    /// The one at which most of the load's time is spent, if it stands out.
    pub(super) fn limiting_data_server(&self, limit: Limit) -> Option<(usize, &DataServerLoad)> {
        let all = self.data_servers().iter().enumerate().filter(|_| limit == Limit::Server);
        let (index, one) = all.max_by_key(|(_, it)| it.service_ns)?;
        let (calls, service_ns) = self.beside(one);
        let whole_ns = self.measured.service.mean_ns() * self.measured.service.count() as f64;
        let holds_most = 2.0 * one.service_ns as f64 > whole_ns && one.service_ns > service_ns;
        let is_slower = fraction(one.service_ns, one.calls) >= SLOWER * fraction(service_ns, calls);
        (holds_most && is_slower).then_some((index, one))
    }

    pub(super) fn is_of_a_data_server(&self, outage: &Outage) -> bool {
        self.data_servers().iter().any(|it| it.address.ip() == outage.address)
            && self.measured.addresses.iter().all(|it| it.address != outage.address)
    }

    /// What went to the metadata server and why, and whether that spoils the point.
    fn fallback(&self) -> Option<(String, bool)> {
        let pnfs = self.measured.pnfs.as_ref().filter(|it| it.fallback_calls > 0)?;
        let ok = |op| self.ops.get(&op).map_or(0, |result| result.ok);
        let all = pnfs.fallback_calls.max(ok(Operation::Read) + ok(Operation::Write));
        let (unmapped, share) =
            (pnfs.fallback_calls - pnfs.failover_calls, fraction(pnfs.fallback_calls, all));
        let has_recovered = self.measured.outages.iter().all(|it| it.ended);
        let (cause, is_problem) = if fraction(unmapped, all) >= FALLBACK || pnfs.failover_calls == 0
        {
            let cause = "as their files got no layout that this host can use. Check that the \
                         export hands out layouts, and over which transport, or leave out --pnfs";
            (cause, share >= FALLBACK)
        } else {
            let cause = "while a data server was down. Check that this host can reach it, or \
                         raise --duration to outlast a failover";
            (cause, share >= if has_recovered { FAILOVER } else { FALLBACK })
        };
        let (calls, share) = (count(pnfs.fallback_calls), percent(share));
        let message =
            format!("{calls} READs and WRITEs ({share}) went to the metadata server, {cause}.");
        Some((message, is_problem))
    }
}

pub(super) fn data_server_limited(evidence: &Evidence<'_>, limit: Limit) -> Option<String> {
    let servers = evidence.data_servers().len();
    let (_, one) = evidence.limiting_data_server(limit).filter(|_| servers > 1)?;
    let (calls, service_ns) = evidence.beside(one);
    let share = fraction(one.calls, one.calls + calls);
    let others = match calls {
        0 => String::new(),
        _ => format!(", and the others in {}", time(fraction(service_ns, calls) / 1e3)),
    };
    let remedy = match share * servers as f64 >= 1.5 {
        true => "The layouts send it more than its share: use more files, or stripe them wider",
        false => "It has no more than its share, so check that machine and the path to it",
    };
    Some(format!(
        "Of {servers} data servers, {} set the rate: with {} of the calls, it answered in \
         {}{others}. {remedy}.",
        one.address,
        percent(share),
        time(fraction(one.service_ns, one.calls) / 1e3),
    ))
}

pub(super) fn fallback(evidence: &Evidence<'_>) -> Option<String> {
    evidence.fallback().and_then(|(message, is_problem)| (!is_problem).then_some(message))
}

pub(super) fn not_pnfs(evidence: &Evidence<'_>) -> Option<String> {
    evidence.fallback().and_then(|(message, is_problem)| is_problem.then_some(message))
}

#[cfg(test)]
mod tests {
    use nfsload_engine::{DataServerLoad, Outage};
    use nfsload_rpc::Netid;

    use crate::fixture::Case;

    /// Each server with its share of the calls, and of their time.
    fn with_servers(mut case: Case, shares: &[(f64, f64)]) -> Case {
        let (calls, mean_ns) = (case.measured.service.count(), case.measured.service.mean_ns());
        let load = |(at, &(of_calls, of_time)): (usize, &(f64, f64))| {
            let mut load = DataServerLoad::new(([10, 0, 0, 1 + at as u8], 2049).into(), Netid::Tcp);
            load.calls = (of_calls * calls as f64) as u64;
            load.service_ns = (of_time * calls as f64 * mean_ns) as u64;
            load
        };
        case.measured.pnfs.get_or_insert_default().data_servers =
            shares.iter().enumerate().map(load).collect();
        case
    }

    #[test]
    fn a_data_server_is_named_only_if_the_calls_wait_for_it() {
        for (shares, named, advice) in [
            (&[(0.5, 0.1), (0.5, 0.9)][..], Some(2), "check that machine"),
            (&[(0.8, 0.98), (0.1, 0.01), (0.1, 0.01)], Some(1), "more than its share"),
            (&[(1.0, 1.0), (0.0, 0.0)], Some(1), "more than its share"),
            (&[(1.0, 1.0)], Some(1), ""),
            (&[(0.5, 0.3), (0.5, 0.7)], None, ""),
            // The rest of the time is the metadata server's.
            (&[(0.2, 0.01), (0.2, 0.3)], None, ""),
        ] {
            let point = with_servers(Case::closed_loop(), shares).point();
            let text = crate::text::point(&point).split_whitespace().collect::<Vec<_>>().join(" ");
            let limit = named.map_or("server".into(), |it| format!("data server 10.0.0.{it}:2049"));
            assert!(text.contains(&format!("Limited by the {limit} ")), "{text}");
            assert_eq!(point.warnings.len(), usize::from(!advice.is_empty()), "{text}");
            assert!(text.contains(advice), "{text}");
        }
        let held = with_servers(Case::paced(), &[(0.5, 0.1), (0.5, 0.9)]).point();
        assert!(held.warnings.is_empty() && !held.data_servers[1].is_limit);
    }

    #[test]
    fn io_at_the_metadata_server_spoils_a_point_unless_a_failover_explains_it() {
        for (unmapped, failed_over, ended, problems) in [
            (0.009, 0.0, true, 0),
            (0.01, 0.0, true, 1),
            (0.01, 0.1, true, 1),
            (0.0, 0.49, true, 0),
            (0.0, 0.5, true, 1),
            (0.0, 0.01, false, 1),
            // It went to another mirror, or another address.
            (0.0, 0.0, false, 0),
        ] {
            let mut case = with_servers(Case::paced(), &[(1.0, 1.0)]);
            let calls = |share| (share * case.measured.outcomes().ok as f64) as u64;
            let (fallback, failover) = (calls(unmapped) + calls(failed_over), calls(failed_over));
            let pnfs = case.measured.pnfs.as_mut().unwrap();
            (pnfs.fallback_calls, pnfs.failover_calls) = (fallback, failover);
            let address = [10, 0, 0, 1].into();
            case.measured.outages =
                vec![Outage { target: 0, address, start_ns: 0, length_ns: 1, ended }];
            let point = case.point();
            let found = if point.valid { &point.warnings } else { &point.problems };
            assert_eq!(found.iter().any(|it| it.code == "pnfs_fallback"), fallback > 0);
            assert_eq!((point.problems.len(), point.fallback_calls), (problems, Some(fallback)));
        }
    }
}
