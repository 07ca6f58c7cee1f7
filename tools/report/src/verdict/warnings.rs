//! What the reader of a point should know. Each gives the observation, the cause and the remedy.

use super::addresses::uneven_addresses;
use super::network::network_limited;
use super::nfs41::{files_reopened, slots_limited};
use super::problems::has_too_many_errors;
use super::{
    Evidence, LARGER_SOCKET_BUFFER, MORE_CLIENT, QUIETER_HOST, SOCKET_BUFFER_DROP, commonest,
};
use nfsload_rpc::fs::Op;

use crate::summarize::fraction;
use crate::text::number::{count, percent, time};
use crate::{Finding, Limit};

pub(super) fn find(evidence: &Evidence<'_>, limit: Limit) -> Vec<Finding> {
    let found = [
        interrupted(evidence),
        errors(evidence),
        outages(evidence),
        uneven_addresses(evidence),
        incidents(evidence),
        dropped_replies(evidence),
        network_limited(evidence, limit),
        busy_closed_loop(evidence, limit),
        slots_limited(evidence, limit).or_else(|| window_limited(evidence, limit)),
        files_reopened(evidence),
        unsent_calls(evidence, limit),
        backlog_grew(evidence, limit),
        client_paused(evidence),
        send_lag(evidence, limit),
        upkeep_calls(evidence),
        appends_overwrote(evidence),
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
            evidence.advice_on_failures()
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
    others.remove(SOCKET_BUFFER_DROP);
    let listed = commonest(&others);
    (!listed.is_empty()).then(|| {
        let message = format!(
            "There were incidents, which may have added latency: {listed}. Check the server's \
             log and the network."
        );
        Finding::new("incidents", message)
    })
}

fn dropped_replies(evidence: &Evidence<'_>) -> Option<Finding> {
    (evidence.dropped_replies() > 0).then(|| {
        let message = format!(
            "This host dropped {} of the server's replies because a UDP socket's buffer was full. \
             The timeouts or retries that followed are the client's doing, not the server's. \
             {LARGER_SOCKET_BUFFER}.",
            count(evidence.dropped_replies())
        );
        Finding::new(SOCKET_BUFFER_DROP, message)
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

fn busy_closed_loop(evidence: &Evidence<'_>, limit: Limit) -> Option<Finding> {
    let busy = evidence.client.busy_fraction;
    let is_own_work = limit == Limit::Client || evidence.own_busy_fraction() > 0.5;
    if evidence.is_paced() || busy <= 0.5 || !is_own_work || limit == Limit::Network {
        return None;
    }
    let (code, effect) = match limit {
        Limit::Client => ("client_limited", "the rate is only a lower bound for the server"),
        _ => ("client_busy", "replies waited for the client and the server may be faster"),
    };
    let message =
        format!("A shard was busy {} of the time, so {effect}. {MORE_CLIENT}.", percent(busy));
    Some(Finding::new(code, message))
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
    if evidence.conditions.processes.is_some() {
        return shortage(evidence, limit);
    }
    let consequence = match limit {
        Limit::Rate => "The load was behind its schedule when the time ran out",
        _ => {
            "They would have waited longest and are left out, so the latencies are lower bounds, \
             which grow with --duration. Lower --rate for a latency that can be compared"
        }
    };
    (evidence.calls.unsent > 0).then(|| {
        let message = format!(
            "{} of the calls that were due ({}) went unsent. {consequence}.",
            count(evidence.calls.unsent),
            percent(fraction(evidence.calls.unsent, evidence.calls.scheduled))
        );
        Finding::new("unsent_calls", message)
    })
}

/// Processes wait for their replies, so nothing queues in the client. They make up a small
/// shortage in their next period, which makes one normal at any moment.
fn shortage(evidence: &Evidence<'_>, limit: Limit) -> Option<Finding> {
    (limit != Limit::Rate).then(|| {
        let message = format!(
            "The processes fell {} calls ({}) short of the requested rate. Those count as unsent \
             and add no latency, so the latency is that of the rate achieved.",
            count(evidence.calls.unsent),
            percent(fraction(evidence.calls.unsent, evidence.calls.scheduled))
        );
        Finding::new("unsent_calls", message)
    })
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

fn client_paused(evidence: &Evidence<'_>) -> Option<Finding> {
    let paused = evidence.client.paused_fraction;
    (paused - evidence.overhead_pauses() > 0.01).then(|| {
        let message = format!(
            "This host kept a shard from running for {} of the time, which lengthens the tail of \
             the latency. {QUIETER_HOST}.",
            percent(paused)
        );
        Finding::new("client_paused", message)
    })
}

fn send_lag(evidence: &Evidence<'_>, limit: Limit) -> Option<Finding> {
    let (lag_us, latency_us) = (evidence.client.send_lag_us?.mean, evidence.latency_us?.mean);
    let is_emulated = limit == Limit::Network || evidence.overhead_explains_lag(lag_us);
    (lag_us > 0.1 * latency_us && !is_emulated).then(|| {
        let remedy = if evidence.client.busy_fraction > 0.5 { MORE_CLIENT } else { QUIETER_HOST };
        let message = format!(
            "The client sent calls {} late on average, against a mean latency of {}. The service \
             time leaves that out. {remedy}.",
            time(lag_us),
            time(latency_us)
        );
        Finding::new("send_lag", message)
    })
}

fn upkeep_calls(evidence: &Evidence<'_>) -> Option<Finding> {
    let extra = evidence.measured.upkeep_calls;
    (extra > 0).then(|| {
        let message = format!(
            "Keeping the file set fit for the mix took extra calls ({}, or {} on top), so the \
             server did work that the rate doesn't show. They make the names that the mix \
             removes, and look files up after a failed call.",
            count(extra),
            percent(fraction(extra, evidence.calls.sent()))
        );
        Finding::new("upkeep_calls", message)
    })
}

fn appends_overwrote(evidence: &Evidence<'_>) -> Option<Finding> {
    let (writes, overwritten) =
        (evidence.ops.get(&Op::Write)?.ok, evidence.measured.overwritten_appends);
    (fraction(overwritten, writes) > 0.1).then(|| {
        let message = format!(
            "{} writes that were to append overwrote instead, because the files had reached their \
             limit of growth. Raise --files, or the workload's growth_percent.",
            count(overwritten)
        );
        Finding::new("appends_overwrote", message)
    })
}
