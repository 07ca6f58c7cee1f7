//! A small picture of latency against throughput.

use crate::Point;
use crate::number::{rate, time};

const ROWS: usize = 9;
const WIDTH: usize = 60;
/// Over a wider range, the points below the knee would all lie on the floor.
const LINEAR_RANGE: f64 = 20.0;

/// `None` unless two points have a latency.
pub fn plot(points: &[Point]) -> Option<String> {
    let sample = |it: &Point| Some((it.achieved_ops_per_sec, it.latency_us?.mean, it.valid));
    let samples: Vec<_> =
        points.iter().filter_map(sample).filter(|it| it.0.min(it.1) > 0.0).collect();
    let most_rate = samples.iter().map(|it| it.0).reduce(f64::max).filter(|_| samples.len() > 1)?;
    let times = || samples.iter().map(|it| it.1);
    let (least, most) = (times().reduce(f64::min)?, times().reduce(f64::max)?);
    let is_log = most > LINEAR_RANGE * least;
    let height = |us: f64| if is_log { (us / least).ln() / (most / least).ln() } else { us / most };
    let time_at = |part: f64| if is_log { least * (most / least).powf(part) } else { most * part };
    let cell = |part: f64, cells: usize| (part * (cells - 1) as f64).round() as usize;
    let mut grid = [[' '; WIDTH]; ROWS];
    for &(ops_per_sec, us, is_valid) in &samples {
        let mark = &mut grid[cell(height(us), ROWS)][cell(ops_per_sec / most_rate, WIDTH)];
        *mark = if is_valid && *mark != 'x' { '*' } else { 'x' };
    }
    let scale = if is_log { ", log scale" } else { "" };
    let key = if samples.iter().all(|it| it.2) { "" } else { " (x is invalid)" };
    let mut lines = vec![format!("mean latency{scale}{key}")];
    for (row, marks) in grid.iter().enumerate().rev() {
        let label = match time_at(row as f64 / (ROWS - 1) as f64) {
            _ if row % 4 != 0 => String::new(),
            0.0 => "0".to_owned(),
            us => time(us),
        };
        lines.push(format!("{label:>10} |{}", String::from_iter(marks).trim_end()));
    }
    lines.push(format!("{:10} +{}", "", "-".repeat(WIDTH)));
    let (half, middle, end) = (WIDTH / 2, rate(most_rate / 2.0), rate(most_rate));
    lines.push(format!("{:>12}{middle:>half$}{end:>half$} op/s", 0));
    Some(lines.join("\n"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::Case;

    #[test]
    fn marks_stand_at_their_rate_and_latency() {
        for (slowest_us, title, row_of_first) in [(2e3, "mean latency (", 5), (1e6, "log scale", 9)]
        {
            let mut points = [Case::paced().point(), Case::paced().point()];
            (points[1].achieved_ops_per_sec, points[1].valid) = (40_000.0, false);
            points[1].latency_us.as_mut().unwrap().mean = slowest_us;
            let text = plot(&points).unwrap();
            let lines: Vec<_> = text.lines().collect();
            assert!(lines[0].contains(title) && lines[1].ends_with('x'), "{text}");
            assert_eq!(lines[row_of_first], format!("    1.00ms |{:>16}", '*'), "{text}");
            let axis: Vec<_> = lines[11].split_whitespace().collect();
            assert_eq!(axis, ["0", "20,000", "40,000", "op/s"]);
            assert!(lines.iter().all(|line| line.chars().count() <= 80), "{text}");
            assert_eq!(plot(&points[..1]), None);
        }
    }
}
