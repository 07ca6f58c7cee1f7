//! The result of `nfsload peak`, and what a point tells its search.

use nfsload_study::peak::{Cause, Found, Outcome, Policy, Reason, Search};
use nfsload_study::percentile::fewest_calls;
use serde::{Deserialize, Serialize};

use crate::number::{percent, rate, time};
use crate::verdict::QUEUEING;
use crate::{EncodedHistogram, Limit, Point};

/// The share of the latency spent before sending, from which the client's side is looked into.
const WAITING: f64 = 0.25;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peak {
    #[serde(flatten)]
    pub found: Found,
    /// The server may do more than `ops_per_sec`.
    pub lower_bound: bool,
    /// The reason, for people.
    pub message: String,
    pub search: Search,
}

impl Peak {
    pub fn new(search: Search, found: Found) -> Self {
        let (lower_bound, message) = (found.is_lower_bound(), explain(&search, &found));
        Self { found, lower_bound, message, search }
    }

    /// The search neither ran out of time short of its accuracy, nor saw the server change.
    pub fn is_settled(&self) -> bool {
        self.found.converged
            || !matches!(self.found.reason, Reason::Budget | Reason::Interrupted | Reason::Drifted)
    }

    /// The figure, if it can be relied on.
    pub(crate) fn settled_ops_per_sec(&self) -> Option<f64> {
        self.found.ops_per_sec.filter(|_| self.is_settled())
    }
}

fn explain(search: &Search, found: &Found) -> String {
    let lowest = found.path.iter().map(|load| load.ops_per_sec).reduce(f64::min);
    let limits_us = [search.latency_limit_us, search.percentile_limit.map(|it| it.latency_us)];
    let is_fast_at_rest =
        found.idle_us.is_some_and(|idle| limits_us.into_iter().flatten().all(|limit| idle < limit));
    let is_fit = search.policy == Policy::Fit;
    match found.reason {
        Reason::AtLimit if is_fit => {
            "The latency curve fitted to all trials meets the limit at this rate.".into()
        }
        Reason::Bracketed if is_fit => {
            "Within these bounds the latency jumps past the limit, or trials begin to miss their \
             rate. Only the lower bound was shown to meet the limit."
                .into()
        }
        Reason::Budget if found.ops_per_sec != found.low && !found.converged => {
            "The time ran out, so this is the best estimate from the trials so far. Raise \
             --budget, or give --start a nearer rate."
                .into()
        }
        Reason::AtLimit => {
            format!("The latency at this rate is within {} of the limit.", percent(search.width))
        }
        Reason::Bracketed => {
            "Within these bounds the latency jumps past the limit, or trials begin \
                              to miss their rate. This is the highest rate that met the limit."
                .into()
        }
        Reason::Errors if found.ops_per_sec.is_none() => {
            "No rate gave valid trials within the limit. See their problems.".into()
        }
        Reason::Errors => "Trials at higher rates were invalid. See their problems.".into(),
        Reason::ClientLimited => "The client gave out before the server. Give it more cores that \
                                  nothing else runs on (--shards, --cpus), or a faster host."
            .into(),
        Reason::WindowLimited => {
            "The window, NFSv4.1's slots or RDMA's credits were full before the server was. Raise --depth or \
                                  --connections, or --processes with LADDIS arrivals."
                .into()
        }
        Reason::NetworkLimited => "The network gave out before the server.".into(),
        Reason::NoRoom => "The file set for a higher rate doesn't fit. Make room for it, or fix \
                           its size with --files."
            .into(),
        Reason::BelowIdle => format!(
            "The limit is below the idle latency of {}, taken with one call in flight. Raise \
             --latency-limit.",
            found.idle_us.map_or("-".into(), time)
        ),
        Reason::NeverMet => format!(
            "Not even {} op/s met the limit{}. Raise the limit, or raise --duration so that lower \
             rates can be tried.",
            lowest.map_or("-".into(), rate),
            if is_fast_at_rest { "" } else { ", which may be below the idle latency" }
        ),
        Reason::Drifted => "Don't rely on this: a bound didn't stand when it was tried again, so \
                            the server or this host changed during the search. Stop other work \
                            on both, or raise --warmup."
            .into(),
        Reason::Budget => "The time ran out. Raise --budget, or give --start a nearer rate.".into(),
        Reason::Unknown => "This nfsload does not know why the search ended.".into(),
        Reason::Interrupted => "The search was cut short.".into(),
        _ => format!(
            "The trials scatter too much, or the steps are too large, to bound the peak within \
             {}. Try a longer --duration, or --auto-duration.",
            percent(1.0 - search.accuracy)
        ),
    }
}

impl Point {
    /// This point as a trial of `search` that took `cost_seconds` in all.
    pub fn outcome(&self, search: &Search, cost_seconds: f64) -> Outcome {
        let is_faulty = self.problems.iter().any(|problem| problem.code != "client_fell_short");
        let cause = match self.limited_by {
            _ if is_faulty => Cause::Errors,
            Limit::Rate => self.cause_of_latency(),
            Limit::Server => Cause::Server,
            Limit::Network => Cause::Network,
            Limit::Window => Cause::Window,
            Limit::Client => Cause::Client,
        };
        let held = self.valid && self.limited_by == Limit::Rate;
        let mut outcome = Outcome::new(held, cause, cost_seconds);
        outcome.achieved_ops_per_sec = self.achieved_ops_per_sec;
        outcome.mean_us = self.latency_us.map(|latency| latency.mean);
        outcome.percentile_us =
            search.percentile_limit.and_then(|limit| self.percentile_us(limit.percentile, search));
        outcome.idle_us = self.idle_service_us;
        outcome
    }

    /// Calls can keep their rate and yet spend much of their latency on the client's side.
    fn cause_of_latency(&self) -> Cause {
        let [latency, service, lag] = [self.latency_us, self.service_us, self.client.send_lag_us]
            .map(|times| times.map_or(0.0, |times| times.mean));
        let waiting = latency - service;
        // A shard that is kept from its CPU also reads replies late, which looks like service time.
        if self.time_shares.is_some_and(|shares| shares.client > shares.network + shares.server) {
            Cause::Client
        } else if waiting <= WAITING * latency {
            Cause::Server
        } else if lag >= waiting / 2.0 {
            Cause::Client
        } else if self.idle_service_us.is_some_and(|idle| service < QUEUEING * idle) {
            Cause::Window
        } else {
            Cause::Server
        }
    }

    fn percentile_us(&self, percentile: f64, search: &Search) -> Option<f64> {
        let all = EncodedHistogram::sum(self.operations().map(|(_, op)| &op.histogram))?;
        // A search that version 0.1.0 began has shorter trials, and must still be able to end.
        let fewest = fewest_calls(percentile / 100.0);
        let fewest = if search.fewest_calls >= fewest as f64 { fewest } else { 1 };
        (all.len() >= fewest).then(|| all.value_at_percentile(percentile) as f64 / 1e3)
    }
}

#[cfg(test)]
mod tests {
    use nfsload_rpc::fs::Operation;
    use nfsload_study::peak::PercentileLimit;

    use super::*;
    use crate::fixture::{Case, all_taking};

    fn outcome(change: impl FnOnce(&mut Case)) -> Outcome {
        let mut case = Case::paced();
        change(&mut case);
        let limit = PercentileLimit { percentile: 95.0, latency_us: 1.0 };
        case.point().outcome(&Search::new(None, Some(limit)), 12.0)
    }

    #[test]
    fn only_a_valid_point_that_kept_its_rate_is_held() {
        let verdict = |outcome: Outcome| (outcome.held, outcome.cause);
        assert_eq!(verdict(outcome(|_| ())), (true, Cause::Server));
        assert_eq!(verdict(outcome(|case| case.measured.unsent = 9_000)), (false, Cause::Server));
        let failing = outcome(|case| case.outcomes(Operation::Read).failed = 2_000);
        assert_eq!(verdict(failing), (false, Cause::Errors));
    }

    #[test]
    fn waiting_before_an_idle_server_is_not_the_servers_fault() {
        for (lag_ns, cause) in [(1_000, Cause::Window), (800_000, Cause::Client)] {
            let waiting = outcome(|case| {
                case.measured.service = all_taking(100_000);
                case.measured.send_lag = all_taking(lag_ns);
            });
            assert_eq!(waiting.cause, cause);
        }
    }

    #[test]
    fn a_paused_client_is_blamed_even_if_the_time_shows_as_service() {
        let paused = outcome(|case| {
            case.client_share = 0.6;
        });
        assert_eq!((paused.held, paused.cause), (true, Cause::Client));
    }

    #[test]
    fn a_percentile_is_over_all_procedures() {
        for op in [Operation::Read, Operation::Write] {
            let slow = |case: &mut Case| {
                case.measured.ops.get_mut(&op).unwrap().latency = all_taking(9_000_000);
            };
            assert!((outcome(slow).percentile_us.unwrap() - 9_000.0).abs() < 10.0);
        }
    }

    /// With a limit of 1 ms.
    fn peak(idle_us: Option<f64>, mean_us: fn(f64) -> f64) -> Peak {
        let search = Search::new(Some(1_000.0), None);
        let found = search.run(|request| {
            let mut outcome = Outcome::new(true, Cause::Server, 1.0);
            (outcome.mean_us, outcome.idle_us) = (Some(mean_us(request.ops_per_sec)), idle_us);
            Some(outcome)
        });
        Peak::new(search, found)
    }

    #[test]
    fn the_idle_latency_is_suspected_only_if_it_may_be_over_the_limit() {
        let suspects = |idle_us| peak(idle_us, |_| 5e3).message.contains("idle latency");
        assert_eq!([None, Some(500.0)].map(suspects), [true, false]);
    }

    #[test]
    fn an_estimate_that_was_not_tried_is_shown_with_the_bounds_that_it_has() {
        let mut search = Search::new(Some(1_000.0), None);
        (search.trial_seconds, search.budget_seconds) = (1.0, Some(5.0));
        let found = search.run(|request| {
            let mut outcome = Outcome::new(true, Cause::Server, 1.0);
            outcome.mean_us = Some(6.0 * request.ops_per_sec);
            Some(outcome)
        });
        let text = crate::text::peak_conclusion(&Peak::new(search, found));
        for part in ["op/s, estimated for the mean", "best estimate", "at least 100", "no upper"] {
            assert!(text.contains(part), "{text}");
        }
    }

    #[test]
    fn the_headline_has_the_latency_that_was_measured() {
        let text = crate::text::peak_conclusion(&peak(None, |rate| 9.5 * rate));
        assert!(text.contains("100 op/s, with a mean of 950µs (limit 1.00ms)"), "{text}");
    }
}
