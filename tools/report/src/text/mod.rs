//! Results as plain text, within 80 columns.

pub mod calibration;
mod calibration_findings;
mod classic;
mod comparison;
mod conclusions;
mod controls;
pub(crate) mod data_servers;
pub(crate) mod facts;
pub(crate) mod headline;
pub(crate) mod model;
pub(crate) mod peak;
mod plot;
pub(crate) mod point;
mod ranks;
mod saved;
pub(crate) mod sensitivity;
pub(crate) mod surface;
pub(crate) mod tables;
pub(crate) mod verdict;

pub use classic::{classic_report, summary_line};
pub use comparison::comparison;
pub use conclusions::{assignment, curve_figures, rules};
#[doc(hidden)]
pub use controls::{escape_controls, steers_terminal};
pub use model::model;
pub use peak::{peak, peak_conclusion, peak_limits, peak_trial, peak_trial_heading};
pub use plot::plot;
pub use point::point;
pub use saved::saved;
pub use sensitivity::{sensitivity, swept_point};
pub use surface::surface;
pub use tables::{curve, interval, interval_heading};

/// Numbers for people, each within a known width.
pub mod number {
    pub use crate::number::{bytes, count, counted, rate};
}

const COLUMNS: usize = 80;

/// For a heading. The description is what records that flags changed the workload.
pub fn workload_name(workload: &nfsload_workload::Workload) -> String {
    let is_changed = workload.description.contains(" changed by --");
    format!("{}{}", workload.name, if is_changed { " (changed)" } else { "" })
}

/// Wraps `text` after `label`, indenting the further lines. A word that is too long stays whole,
/// so that a path can be copied.
pub fn labelled(label: &str, text: &str) -> String {
    let indent = label.chars().count();
    let mut wrapped = label.to_owned();
    for (index, line) in text.lines().enumerate() {
        // `None` calls for a new line.
        let mut used = (index == 0).then_some(indent);
        for word in line.split_whitespace() {
            let length = word.chars().count();
            let start = match used {
                Some(used) if used == indent => indent,
                Some(used) if used + 1 + length <= COLUMNS => {
                    wrapped.push(' ');
                    used + 1
                }
                _ => {
                    wrapped.push('\n');
                    wrapped.push_str(&" ".repeat(indent));
                    indent
                }
            };
            // Text from a server must not steer the terminal.
            wrapped.extend(word.chars().map(|c| if c.is_control() { '?' } else { c }));
            used = Some(start + length);
        }
    }
    wrapped
}

#[cfg(test)]
mod tests {
    use nfsload_rpc::fs::Operation;

    use super::*;
    use crate::fixture::{Case, all_taking};

    #[test]
    fn wrapping_keeps_words_and_line_breaks() {
        let word = "x".repeat(38);
        let wrapped = labelled("a: ", &format!("{word} {word} b\nc\x1b"));
        assert_eq!(wrapped, format!("a: {word} {word}\n   b\n   c?"));
    }

    #[test]
    fn a_point_shows_its_figures_and_verdict() {
        let text = point(&Case::paced().point());
        let row = text.lines().find(|line| line.starts_with("read")).unwrap();
        let cells: Vec<_> = row.split_whitespace().take(6).collect();
        assert_eq!(cells, ["read", "50.0%", "50.0%", "50,000", "0", "1.00ms"]);
        assert!(text.contains("10,000 op/s") && text.ends_with(" valid"), "{text}");
    }

    #[test]
    fn truncations_and_growth_are_shown_when_there_are_any() {
        let mut case = Case::paced();
        let plain = point(&case.point());
        assert!(!plain.contains("truncating") && !plain.contains("grew"), "{plain}");
        case.measured.truncations = all_taking(7_000_000);
        (case.measured.working_bytes, case.measured.peak_working_bytes) = (2_000, 2_150);
        let text = point(&case.point());
        let row = text.lines().find(|line| line.starts_with("truncating")).unwrap();
        assert!(row.contains("7.00ms") && text.contains("grew by up to 7.5%"), "{text}");
    }

    #[test]
    fn extreme_points_fit_the_terminal() {
        let mut huge = Case::paced();
        huge.outcomes(Operation::Read).ok = 1 << 50;
        huge.outcomes(Operation::Write).failed = 1 << 49;
        huge.measured.unsent = 1 << 55;
        huge.measured.completed = 1 << 40;
        huge.measured.read_bytes = 1 << 60;
        huge.measured.service = all_taking(900_000_000_000);
        let empty = Case { measured: Default::default(), ..Case::closed_loop() };
        let points = [huge.point(), empty.point()];
        for text in [point(&points[0]), point(&points[1]), curve(&points)] {
            assert!(text.lines().all(|line| line.chars().count() <= COLUMNS), "{text}");
            assert!(text.contains("INVALID") && !text.contains("NaN"), "{text}");
        }
    }
}
