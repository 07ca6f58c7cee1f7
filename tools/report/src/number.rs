//! Ratios of counts, and numbers for people, each within a known width.

/// Such as `1,234,567`.
pub fn count(value: u64) -> String {
    let digits = value.to_string();
    let mut grouped = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// Such as `1 file` or `2,000 files`.
pub fn counted(value: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(value), if value == 1 { "" } else { "s" })
}

/// Exact if that fits in `width`, else such as `1.23M`.
pub(crate) fn count_within(value: u64, width: usize) -> String {
    let exact = count(value);
    if exact.len() <= width {
        return exact;
    }
    scaled(value as f64, 1e3, &["", "k", "M", "G", "T", "P", "E"])
}

/// Calls a second, without the unit.
pub fn rate(per_second: f64) -> String {
    if per_second >= 99.95 || per_second == 0.0 {
        count(per_second.round() as u64)
    } else if per_second >= 1.0 {
        three_digits(per_second)
    } else {
        format!("{per_second:.3}")
    }
}

/// Such as `12.3ms`: six columns, up to a day.
pub(crate) fn time(us: f64) -> String {
    match us * 1e3 {
        ns if ns < 999.5 => format!("{ns:.0}ns"),
        _ => scaled(us, 1e3, &["µs", "ms", "s"]),
    }
}

/// Such as `1.50 MiB`.
pub fn bytes(value: f64) -> String {
    if value < 999.5 {
        return format!("{value:.0} B");
    }
    scaled(value, 1024.0, &[" B", " KiB", " MiB", " GiB", " TiB", " PiB", " EiB"])
}

pub(crate) fn percent(fraction: f64) -> String {
    match 100.0 * fraction {
        0.0 => "0%".to_owned(),
        percent if percent < 0.01 => "under 0.01%".to_owned(),
        percent => format!("{}%", three_digits(percent)),
    }
}

fn scaled(mut value: f64, step: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= 999.5 && unit + 1 < units.len() {
        value /= step;
        unit += 1;
    }
    format!("{}{}", three_digits(value), units[unit])
}

pub(crate) fn three_digits(value: f64) -> String {
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$}")
}

pub(crate) fn ratio(numerator: u64, denominator: u64) -> Option<f64> {
    (denominator > 0).then(|| numerator as f64 / denominator as f64)
}

/// No part of nothing is 0, since JSON has no NaN.
pub(crate) fn fraction(part: u64, whole: u64) -> f64 {
    ratio(part, whole).unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn known_values() {
        assert_eq!([count(0), count(999), count(1_234_567)], ["0", "999", "1,234,567"]);
        assert_eq!([count_within(99_999, 6), count_within(123_456, 6)], ["99,999", "123k"]);
        assert_eq!([rate(0.02), rate(12.34), rate(49_991.2)], ["0.020", "12.3", "49,991"]);
        assert_eq!([time(0.06), time(999.4), time(999.6)], ["60ns", "999µs", "1.00ms"]);
        assert_eq!([bytes(0.0), bytes(1_572_864.0)], ["0 B", "1.50 MiB"]);
        assert_eq!([percent(1e-6), percent(0.015)], ["under 0.01%", "1.50%"]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_time_fits_six_columns_and_reads_back(exponent in -0.5..10.9_f64) {
            let us = 10_f64.powf(exponent);
            let text = time(us);
            prop_assert!(text.chars().count() <= 6, "{text}");
            let (number, unit_us) = [("ns", 1e-3), ("µs", 1.0), ("ms", 1e3), ("s", 1e6)]
                .into_iter()
                .find_map(|(unit, unit_us)| Some((text.strip_suffix(unit)?, unit_us)))
                .unwrap();
            prop_assert!((number.parse::<f64>().unwrap() * unit_us / us - 1.0).abs() < 0.006);
        }
    }
}
