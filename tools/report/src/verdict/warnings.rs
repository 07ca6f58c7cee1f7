//! What the reader of a point should know. Each gives the observation, the cause and the remedy.

use super::addresses::uneven_addresses;
use super::nfs41::{files_reopened, slots_limited};
use super::problems::has_too_many_errors;
use super::{Evidence, REASSEMBLY_DROP, SOCKET_BUFFER_DROP, client, commonest, network, work};
use crate::number::{count, fraction, percent, time};
use crate::{Calls, Finding, Limit};

pub(super) fn find(evidence: &Evidence<'_>, limit: Limit) -> Vec<Finding> {
    let found = [
        interrupted(evidence),
        errors(evidence),
        outages(evidence),
        uneven_addresses(evidence),
        incidents(evidence),
        client::dropped_replies(evidence),
        client::reassembly_drops(evidence),
        network::limited(evidence, limit),
        network::loss(evidence),
        network::server_socket_buffer(evidence),
        client::closed_loop(evidence, limit),
        client::socket_buffer(evidence),
        slots_limited(evidence, limit).or_else(|| window_limited(evidence, limit)),
        files_reopened(evidence),
        unsent_calls(evidence, limit),
        backlog_grew(evidence, limit),
        client::throttled(evidence),
        client::cpu_shared(evidence),
        client::paused(evidence),
        client::send_lag(evidence, limit),
        work::upkeep_calls(evidence),
        work::appends_overwrote(evidence),
        work::uncommitted_data(evidence),
        work::small_working_set(evidence),
        raw_samples_dropped(evidence),
    ];
    found.into_iter().flatten().collect()
}

fn interrupted(evidence: &Evidence<'_>) -> Option<Finding> {
    evidence.conditions.interrupted.then(|| {
        let elapsed = time(evidence.measured.elapsed_ns as f64 / 1e3);
        let message = format!("Interrupted: the figures cover only the first {elapsed}.");
        Finding::new("interrupted", message)
    })
}

fn errors(evidence: &Evidence<'_>) -> Option<Finding> {
    (evidence.calls.errors() > 0 && !has_too_many_errors(evidence)).then(|| {
        let message = format!(
            "{} They count toward neither the rate nor the latency. {}.",
            evidence.describe_errors(),
            match evidence.calls.timed_out > evidence.calls.failed {
                true =>
                    "Over UDP, the path or a full socket buffer on the server may have lost them",
                false => evidence.advice_on_failures(),
            }
        );
        Finding::new("errors", message)
    })
}

fn outages(evidence: &Evidence<'_>) -> Option<Finding> {
    let outages = &evidence.measured.outages;
    let longest = outages.iter().max_by_key(|outage| outage.length_ns)?;
    let message = format!(
        "{} answered nothing for {}{}, starting {:.2}s into the measurement{}. Check the \
         server and the network at that time.",
        longest.address,
        if longest.ended { "" } else { "at least " },
        time(longest.length_ns as f64 / 1e3),
        longest.start_ns as f64 / 1e9,
        match outages.len() {
            1 => String::new(),
            several => format!(" (the longest of {several} outages)"),
        }
    );
    Some(Finding::new("outages", message))
}

fn incidents(evidence: &Evidence<'_>) -> Option<Finding> {
    let mut others = evidence.measured.incidents.clone();
    others.retain(|kind, _| ![SOCKET_BUFFER_DROP, REASSEMBLY_DROP].contains(&kind.as_str()));
    let listed = commonest(&others);
    (!listed.is_empty()).then(|| {
        let message = format!(
            "There were incidents, which may have added latency: {listed}. Check the server's \
             log and the network."
        );
        Finding::new("incidents", message)
    })
}

fn raw_samples_dropped(evidence: &Evidence<'_>) -> Option<Finding> {
    let dropped = evidence.measured.raw_samples_dropped;
    (dropped > 0).then(|| {
        let message = format!(
            "The raw samples lack {} of the calls, because they came faster than they could be \
             written. The other figures count every call. Write to a faster disk.",
            count(dropped)
        );
        Finding::new("raw_samples_dropped", message)
    })
}

fn window_limited(evidence: &Evidence<'_>, limit: Limit) -> Option<Finding> {
    let idle_ns = evidence.measured.idle_service_ns.filter(|_| limit == Limit::Window)?;
    let window = evidence.conditions.window as u64;
    let cause = match evidence.conditions.processes.map(u64::from) {
        Some(processes) if processes <= window => {
            format!("Too few processes ({}) set the rate. Raise --processes", count(processes))
        }
        _ => format!(
            "The window of {} in flight set the rate. Raise --depth or --connections",
            count(window)
        ),
    };
    let added = evidence.conditions.network.filter(|network| !network.latency.is_zero());
    let added = added.map_or(String::new(), |network| {
        format!(", of which --add-latency makes {}", time(2e6 * network.latency.as_secs_f64()))
    });
    let message = format!(
        "The server wasn't queueing: it answered in {} under load and in {} when idle{added}. \
         {cause}.",
        time(evidence.measured.service.mean_ns() / 1e3),
        time(idle_ns as f64 / 1e3),
    );
    Some(Finding::new("window_limited", message))
}

fn unsent_calls(evidence: &Evidence<'_>, limit: Limit) -> Option<Finding> {
    let Calls { unsent, scheduled, .. } = evidence.calls;
    let (calls, share) = (count(unsent), percent(fraction(unsent, scheduled)));
    let observation = format!("{calls} of the calls that were due ({share}) went unsent");
    let message = match (evidence.conditions.processes, limit) {
        // Processes wait for their replies, so nothing queues in the client. They make up a small
        // shortage in their next period, which makes one normal at any moment.
        (Some(_), Limit::Rate) => return None,
        (Some(_), _) => format!(
            "The processes fell {calls} calls ({share}) short of the requested rate. Those count as \
             unsent and add no latency, so the latency is that of the rate achieved."
        ),
        _ if unsent == 0 => return None,
        (None, Limit::Rate) => {
            format!("{observation}. The load was behind its schedule when the time ran out.")
        }
        (None, _) => format!(
            "{observation}. They would have waited longest and are left out, so the latencies are \
             lower bounds, which grow with --duration. Lower --rate for a latency that can be compared."
        ),
    };
    Some(Finding::new("unsent_calls", message))
}

fn backlog_grew(evidence: &Evidence<'_>, limit: Limit) -> Option<Finding> {
    let growth = evidence.backlog_growth();
    (matches!(limit, Limit::Server | Limit::Network) && growth > evidence.calls.unsent).then(|| {
        let message = format!(
            "Calls went out at the rate asked for, but the replies fell {} behind ({}), so the \
             latency grows with --duration. Lower --rate for one that can be compared.",
            count(growth),
            percent(fraction(growth, evidence.calls.scheduled))
        );
        Finding::new("backlog_grew", message)
    })
}
