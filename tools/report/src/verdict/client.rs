//! What held this host back. Each shard is judged alone, and the worst is named by its CPU.

use nfsload_engine::ShardStats;

use super::{Evidence, LARGER_SOCKET_BUFFER, REASSEMBLY_DROP, SOCKET_BUFFER_DROP, count_if_any};
use crate::Limit;
use crate::number::{fraction, percent, time};

const MORE_CLIENT: &str =
    "Give the client more cores (--shards, --cpus) or a faster host, or larger batches (--depth)";
const MORE_SHARDS: &str = "Spread the load over more shards, with --poll spin";
const QUIETER_HOST: &str = "Use cores that nothing else runs on (--cpus), with --poll spin";
const LARGER_QUOTA: &str = "Raise the CPU quota of the container or cgroup, or lower --shards";
const LARGER_REASSEMBLY: &str = "Look for a path that loses fragments, or raise this host's \
                                 net.ipv4.ipfrag_high_thresh (ip6frag_ for IPv6). TCP or a smaller \
                                 --io-size needs no fragments";

/// Shares of the time from which each is worth a warning.
const PAUSED: f64 = 0.01;
const CPU_SHARED: f64 = 0.1;
pub(super) const NOTABLE: f64 = 0.25;

impl Evidence<'_> {
    pub(super) fn remedy_for_drops(&self) -> &'static str {
        match self.incidents(REASSEMBLY_DROP) > self.incidents(SOCKET_BUFFER_DROP) {
            true => LARGER_REASSEMBLY,
            false => LARGER_SOCKET_BUFFER,
        }
    }

    /// The shard with the most of `share`, if that reaches `least`.
    pub(super) fn worst(
        &self,
        least: f64,
        share: impl Fn(&ShardStats) -> f64,
    ) -> Option<(&ShardStats, f64)> {
        let shares = self.measured.shards.iter().map(|shard| (shard, share(shard)));
        shares.filter(|&(_, share)| share >= least).max_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn share_of_run(&self, time_ns: u64) -> f64 {
        fraction(time_ns, self.measured.elapsed_ns).min(1.0)
    }

    /// The shard whose calls waited most for this host, of those that it limited.
    fn most_held_back(&self) -> Option<&ShardStats> {
        let share = |shard| share_of_calls(shard, self.split(shard).waiting.client);
        self.held_back().max_by(|a, b| share(a).total_cmp(&share(b)))
    }

    /// Why the shard's calls waited for this host, and the remedy.
    fn cause(&self, shard: &ShardStats) -> (String, &'static str) {
        let (cpu, all) = (shard.cpu, share_of_calls(shard, self.split(shard).all.client));
        let off_cpu = self.share_of_run(shard.paused_ns).max(shard.host.cpu_taken);
        let buffers =
            share_of_calls(shard, shard.time.send_buffer_ns + shard.time.receive_buffer_ns);
        let has_missed_by_pauses = self.is_paced() && off_cpu >= self.shortfall_of(shard);
        if share_of_calls(shard, self.dropped_ns(shard)) > all / 2.0 {
            ("this host dropped replies".into(), self.remedy_for_drops())
        } else if buffers > all / 2.0 {
            ("a socket buffer of this host was too small".into(), larger_buffer(shard))
        } else if off_cpu >= all / 2.0 || has_missed_by_pauses {
            let paused = percent(off_cpu);
            let cause = format!("the shard on CPU {cpu} was paused for {paused} of the time");
            (cause, remedy_for_pauses(shard, off_cpu))
        } else {
            let spent = format!("spent {} of their time unsent or unread", percent(all));
            (format!("the calls of the shard on CPU {cpu} {spent}"), MORE_CLIENT)
        }
    }
}

pub(super) fn share_of_calls(shard: &ShardStats, time_ns: f64) -> f64 {
    time_ns / shard.time.total_ns.max(1.0)
}

fn remedy_for_pauses(shard: &ShardStats, paused: f64) -> &'static str {
    if shard.host.throttled >= paused / 2.0 { LARGER_QUOTA } else { QUIETER_HOST }
}

fn larger_buffer(shard: &ShardStats) -> &'static str {
    match shard.time.send_buffer_ns > shard.time.receive_buffer_ns {
        true => "Raise net.ipv4.tcp_wmem on this host, or --connections",
        false => "Raise net.ipv4.tcp_rmem on this host, or --connections",
    }
}

pub(super) fn client_fell_short(evidence: &Evidence<'_>, limit: Limit) -> Option<String> {
    if !evidence.is_paced() || limit != Limit::Client {
        return None;
    }
    let shard = evidence.most_held_back().or(evidence.measured.shards.first())?;
    let (cause, remedy) = evidence.cause(shard);
    Some(format!(
        "The client fell {} short of {} rate, because {cause}, so this point says little about \
         the server. {remedy}, or lower --rate.",
        percent(evidence.shortfall_of(shard)),
        if evidence.measured.shards.len() > 1 { "one shard's" } else { "the" },
    ))
}

pub(super) fn closed_loop(evidence: &Evidence<'_>, limit: Limit) -> Option<String> {
    if evidence.is_paced() {
        return None;
    }
    let waiting = |shard: &ShardStats| share_of_calls(shard, evidence.split(shard).waiting.client);
    let (effect, least) = match limit {
        Limit::Client => ("The rate is only a lower bound for the server", 0.0),
        _ => ("Calls waited for the client, and the server may be faster", NOTABLE),
    };
    let shard = evidence.most_held_back().or_else(|| Some(evidence.worst(least, waiting)?.0))?;
    let (cause, remedy) = evidence.cause(shard);
    Some(format!("{effect}: {cause}. {remedy}."))
}

pub(super) fn paused(evidence: &Evidence<'_>) -> Option<String> {
    let (shard, paused) = evidence.worst(PAUSED, |shard| evidence.share_of_run(shard.paused_ns))?;
    let remedy = remedy_for_pauses(shard, paused);
    Some(format!(
        "This host kept the shard on CPU {} from running for {} of the time, in pauses of over \
         1ms, which add to the latency. {remedy}.",
        shard.cpu,
        percent(paused)
    ))
}

pub(super) fn throttled(evidence: &Evidence<'_>) -> Option<String> {
    let (_, throttled) = evidence.worst(PAUSED, |shard| shard.host.throttled)?;
    Some(format!(
        "This process used up its cgroup's CPU quota, and was throttled for {} of the time. \
         {LARGER_QUOTA}.",
        percent(throttled)
    ))
}

pub(super) fn cpu_shared(evidence: &Evidence<'_>) -> Option<String> {
    let (shard, taken) = evidence.worst(CPU_SHARED, |shard| shard.host.cpu_taken)?;
    Some(format!(
        "Other tasks or interrupts had CPU {} for {} of the time while its shard waited, which \
         lowers the rate and adds to the latency. Move them, or choose other cores with --cpus.",
        shard.cpu,
        percent(taken)
    ))
}

pub(super) fn socket_buffer(evidence: &Evidence<'_>) -> Option<String> {
    let (shard, share) = evidence.worst(NOTABLE, |shard| {
        share_of_calls(shard, shard.time.send_buffer_ns + shard.time.receive_buffer_ns)
    })?;
    Some(format!(
        "Calls spent {} of their time behind a socket buffer of this host that is too small for \
         the path. {}.",
        percent(share),
        larger_buffer(shard)
    ))
}

pub(super) fn dropped_replies(evidence: &Evidence<'_>) -> Option<String> {
    let drops = count_if_any(evidence.incidents(SOCKET_BUFFER_DROP))?;
    Some(format!(
        "This host dropped {drops} of the server's replies because a UDP socket's buffer was full. \
         The timeouts or retries that followed are the client's doing, not the server's. \
         {LARGER_SOCKET_BUFFER}."
    ))
}

pub(super) fn reassembly_drops(evidence: &Evidence<'_>) -> Option<String> {
    let drops = count_if_any(evidence.incidents(REASSEMBLY_DROP))?;
    Some(format!(
        "This host failed to reassemble up to {drops} fragmented UDP replies. The timeouts or \
         retries that followed are not the server's doing. {LARGER_REASSEMBLY}."
    ))
}

pub(super) fn send_lag(evidence: &Evidence<'_>, limit: Limit) -> Option<String> {
    let (lag_us, latency_us) = (evidence.client.send_lag_us?.mean, evidence.latency_us?.mean);
    let is_emulated = limit == Limit::Network || evidence.overhead_explains_lag(lag_us);
    (lag_us > 0.1 * latency_us && !is_emulated).then(|| {
        let is_paused = evidence.client.paused_fraction >= PAUSED;
        format!(
            "The client sent calls {} late on average, against a mean latency of {}. The service \
             time leaves that out. {}.",
            time(lag_us),
            time(latency_us),
            match is_paused {
                _ if evidence.hold_ns() as f64 / 1e3 > lag_us => "Lower --batch",
                true => QUIETER_HOST,
                false => MORE_SHARDS,
            }
        )
    })
}
