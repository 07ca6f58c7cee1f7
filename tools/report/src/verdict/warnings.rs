//! What the reader of a point should know. Each gives the observation, the cause and the remedy.

use super::addresses::uneven_addresses;
use super::grants::{CREDITS_LIMITED, SLOTS_LIMITED, credits_limited, slots_limited};
use super::nfs41::files_reopened;
use super::problems::has_too_many_errors;
use super::{
    Evidence, REASSEMBLY_DROP, SOCKET_BUFFER_DROP, client, commonest, count_if_any, findings,
    network, pnfs, work,
};
use crate::number::{count, fraction, percent, time};
use crate::{Calls, Finding, Limit};

pub(super) fn find(evidence: &Evidence<'_>, limit: Limit) -> Vec<Finding> {
    let (slots, credits) = (slots_limited(evidence, limit), credits_limited(evidence, limit));
    let window = window_limited(evidence, limit).filter(|_| slots.is_none() && credits.is_none());
    let closed_loop_code = if limit == Limit::Client { "client_limited" } else { "client_busy" };
    findings([
        ("interrupted", interrupted(evidence)),
        ("errors", errors(evidence)),
        ("outages", outages(evidence)),
        ("uneven_addresses", uneven_addresses(evidence)),
        ("data_server_limited", pnfs::data_server_limited(evidence, limit)),
        ("pnfs_fallback", pnfs::fallback(evidence)),
        ("incidents", incidents(evidence)),
        (SOCKET_BUFFER_DROP, client::dropped_replies(evidence)),
        ("client_reassembly_drop", client::reassembly_drops(evidence)),
        ("network_limited", network::limited(evidence, limit)),
        ("network_loss", network::loss(evidence)),
        ("server_socket_buffer", network::server_socket_buffer(evidence)),
        (closed_loop_code, client::closed_loop(evidence, limit)),
        ("client_socket_buffer", client::socket_buffer(evidence)),
        (SLOTS_LIMITED, slots),
        (CREDITS_LIMITED, credits),
        ("window_limited", window),
        ("files_reopened", files_reopened(evidence)),
        ("unsent_calls", unsent_calls(evidence, limit)),
        ("backlog_grew", backlog_grew(evidence, limit)),
        ("client_throttled", client::throttled(evidence)),
        ("client_cpu_shared", client::cpu_shared(evidence)),
        ("client_paused", client::paused(evidence)),
        ("send_lag", client::send_lag(evidence, limit)),
        ("upkeep_calls", work::upkeep_calls(evidence)),
        ("appends_overwrote", work::appends_overwrote(evidence)),
        ("uncommitted_data", work::uncommitted_data(evidence)),
        ("small_working_set", work::small_working_set(evidence)),
        ("raw_samples_dropped", raw_samples_dropped(evidence)),
    ])
}

fn interrupted(evidence: &Evidence<'_>) -> Option<String> {
    evidence.conditions.interrupted.then(|| {
        let elapsed = time(evidence.measured.elapsed_ns as f64 / 1e3);
        format!("Interrupted: the figures cover only the first {elapsed}.")
    })
}

fn errors(evidence: &Evidence<'_>) -> Option<String> {
    (evidence.calls.errors() > 0 && !has_too_many_errors(evidence)).then(|| {
        format!(
            "{} They count toward neither the rate nor the latency. {}.",
            evidence.describe_errors(),
            match evidence.calls.timed_out > evidence.calls.failed {
                true if evidence.measured.credits.is_none() =>
                    "Over UDP, the path or a full socket buffer on the server may have lost them",
                _ => evidence.advice_on_failures(),
            }
        )
    })
}

fn outages(evidence: &Evidence<'_>) -> Option<String> {
    let outages = &evidence.measured.outages;
    let longest = outages.iter().max_by_key(|outage| outage.length_ns)?;
    Some(format!(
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
    ))
}

fn incidents(evidence: &Evidence<'_>) -> Option<String> {
    let mut others = evidence.measured.incidents.clone();
    others.retain(|kind, _| ![SOCKET_BUFFER_DROP, REASSEMBLY_DROP].contains(&kind.as_str()));
    let listed = commonest(&others);
    // A restart would have cost connections too.
    let remedy = match others.contains_key("stale_handle") && !others.contains_key("reconnect") {
        true => {
            "The server forgets handles, as when its cache of them is smaller than the file set. \
             Enlarge that, or lower --files"
        }
        false if others.contains_key("jukebox_retry") && evidence.measured.is_v4 => {
            "Check the server's log. If it is short of file descriptors, lower --open-files"
        }
        false => "Check the server's log and the network",
    };
    (!listed.is_empty())
        .then(|| format!("There were incidents, which may have added latency: {listed}. {remedy}."))
}

fn raw_samples_dropped(evidence: &Evidence<'_>) -> Option<String> {
    let dropped = count_if_any(evidence.measured.raw_samples_dropped)?;
    Some(format!(
        "The raw samples lack {dropped} of the calls, because they came faster than they could be \
         written. The other figures count every call. Write to a faster disk."
    ))
}

fn window_limited(evidence: &Evidence<'_>, limit: Limit) -> Option<String> {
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
        let times = || evidence.measured.shards.iter().map(|shard| shard.time);
        let calls = times().map(|it| it.answered).sum::<u64>().max(1) as f64;
        let fetch_us = times().map(|it| it.emulated_fetch_ns).sum::<f64>() / calls / 1e3;
        let added_us = 2e6 * network.latency.as_secs_f64() + fetch_us;
        format!(", of which --add-latency makes {}", time(added_us))
    });
    Some(format!(
        "The server wasn't queueing: it answered in {} under load and in {} when idle{added}. \
         {cause}.",
        time(evidence.measured.service.mean_ns() / 1e3),
        time(idle_ns as f64 / 1e3),
    ))
}

fn unsent_calls(evidence: &Evidence<'_>, limit: Limit) -> Option<String> {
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
    Some(message)
}

fn backlog_grew(evidence: &Evidence<'_>, limit: Limit) -> Option<String> {
    let growth = evidence.backlog_growth();
    (matches!(limit, Limit::Server | Limit::Network) && growth > evidence.calls.unsent).then(|| {
        format!(
            "Calls went out at the rate asked for, but the replies fell {} behind ({}), so the \
             latency grows with --duration. Lower --rate for one that can be compared.",
            count(growth),
            percent(fraction(growth, evidence.calls.scheduled))
        )
    })
}
