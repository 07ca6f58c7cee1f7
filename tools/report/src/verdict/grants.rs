//! When the server allowed fewer calls in flight than the window: by NFSv4.1's slots, or RDMA's credits.

use super::Evidence;
use crate::Limit;
use crate::number::count;

pub(crate) const SLOTS_LIMITED: &str = "slots_limited";
pub(crate) const CREDITS_LIMITED: &str = "credits_limited";

/// If both are as few, both must be raised.
fn limited(
    evidence: &Evidence<'_>,
    limit: Limit,
    granted: Option<u64>,
    name: &str,
) -> Option<String> {
    let window = evidence.conditions.window as u64;
    let wanted = evidence.conditions.processes.map_or(window, |it| window.min(it.into()));
    let fewest = [evidence.measured.slots, evidence.measured.credits].into_iter().flatten().min();
    let granted = granted.filter(|&granted| granted < wanted && Some(granted) == fewest)?;
    let effect = match limit {
        Limit::Window => "set the rate, and the server wasn't queueing",
        Limit::Server => "limit the load, though the server was slowing even at that",
        _ => return None,
    };
    Some(format!(
        "allowed as few as {} of the {} calls in flight that were asked for, so {name} {effect}",
        count(granted),
        count(wanted)
    ))
}

pub(super) fn slots_limited(evidence: &Evidence<'_>, limit: Limit) -> Option<String> {
    limited(evidence, limit, evidence.measured.slots, "slots").map(|what| {
        format!(
            "The server's sessions {what}. Raise the server's limit on slots, or try more \
             --sessions or --shards, which each bring slots of their own."
        )
    })
}

pub(super) fn credits_limited(evidence: &Evidence<'_>, limit: Limit) -> Option<String> {
    limited(evidence, limit, evidence.measured.credits, "credits").map(|what| {
        format!(
            "The server's RDMA connections {what}. Raise the server's limit (on Linux, \
             sunrpc.svc_rdma.max_requests), or use more --connections, which each bring credits \
             of their own."
        )
    })
}

#[cfg(test)]
mod tests {
    use crate::fixture::{Case, all_taking};

    fn warnings(case: &Case) -> Vec<String> {
        case.point().warnings.into_iter().map(|found| found.code).collect()
    }

    #[test]
    fn slots_are_blamed_only_if_they_are_fewer_than_wanted_and_the_rate_was_limited() {
        let mut case = Case::closed_loop();
        case.measured.slots = Some(127);
        assert_eq!(warnings(&case), ["slots_limited"]);
        case.measured.service = all_taking(100_000);
        assert_eq!(warnings(&case), ["slots_limited"]);
        assert!(!crate::text::point(&case.point()).contains("--depth"));
        case.conditions.processes = Some(127);
        assert_eq!(warnings(&case)[0], "window_limited");
        (case.conditions.processes, case.measured.slots) = (None, Some(128));
        assert_eq!(warnings(&case), ["window_limited"]);

        let mut held = Case::paced();
        held.measured.slots = Some(1);
        assert_eq!(warnings(&held), [""; 0]);
    }

    #[test]
    fn the_fewer_of_credits_and_slots_are_blamed() {
        for (slots, credits, expected) in [
            (None, 64, &["credits_limited"][..]),
            (Some(65), 64, &["credits_limited"]),
            (Some(30), 64, &["slots_limited"]),
            (Some(64), 64, &["slots_limited", "credits_limited"]),
            (None, 128, &["window_limited"]),
        ] {
            let mut case = Case::closed_loop();
            case.measured.service = all_taking(100_000);
            (case.measured.slots, case.measured.credits) = (slots, Some(credits));
            assert_eq!(warnings(&case), expected);
            let text = crate::text::point(&case.point());
            assert_eq!(text.contains("the server's credits"), expected == ["credits_limited"]);
            assert!(text.contains("verbs, "), "{text}");
        }
    }
}
