//! `--rate`: `50k`, `10k,20k`, `10k..100k:10k` and `max`.

use std::str::FromStr;

use super::decimal;

const MAX_POINTS: usize = 1_000;

/// In the order given, and never empty. `None` is a closed loop.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Rates(pub(crate) Vec<Option<f64>>);

impl FromStr for Rates {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut rates = Vec::new();
        for item in text.split(',').map(str::trim) {
            if !rates.is_empty() && looks_like_thousands(item) {
                return Err("a comma separates rates; write 10,000 as 10000 or 10k".into());
            } else if item.eq_ignore_ascii_case("max") {
                rates.push(None);
            } else if let Some((first, rest)) = item.split_once("..") {
                rates.extend(range(first, rest)?.take(MAX_POINTS + 1).map(Some));
            } else {
                rates.push(Some(rate(item)?));
            }
            if rates.len() > MAX_POINTS {
                return Err(format!("that is over {MAX_POINTS} points; take a larger step"));
            }
        }
        Ok(Self(rates))
    }
}

fn looks_like_thousands(item: &str) -> bool {
    item.starts_with('0') && item.bytes().take_while(u8::is_ascii_digit).count() == 3
}

/// For a flag that takes one fixed rate.
pub(crate) fn single(text: &str) -> Result<f64, String> {
    rate(text).map_err(|_| "give one rate from 0.001 to 1G calls a second, such as 50k".to_owned())
}

fn rate(text: &str) -> Result<f64, String> {
    decimal(text).filter(|rate| (1e-3..=1e9).contains(rate)).ok_or_else(|| {
        "a rate is from 0.001 to 1G calls a second, such as 500, 50k or 1.5M, or is max".to_owned()
    })
}

fn range(first: &str, rest: &str) -> Result<impl Iterator<Item = f64>, String> {
    let (last, step) = rest.split_once(':').ok_or("a range needs a step, as in 10k..100k:10k")?;
    // "1...5" is a slip, not a range that ends at 0.5.
    if last.starts_with('.') {
        return Err("a range has two dots, as in 10k..100k:10k".into());
    }
    let (first, last, step) = (rate(first)?, rate(last)?, rate(step)?);
    if last < first {
        return Err("a range goes from the lower rate to the higher".into());
    }
    // Rounding keeps 0.1..0.3:0.1 from losing its last point.
    let round = |rate: f64| (rate * 1e6).round() / 1e6;
    let rates = (0_u32..).map(move |index| round(first + f64::from(index) * step));
    Ok(rates.take_while(move |&rate| rate <= round(last)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn rates(text: &str) -> Result<Vec<Option<f64>>, String> {
        text.parse().map(|Rates(rates)| rates)
    }

    #[test]
    fn every_form_is_read() {
        assert_eq!(rates("1.5M, 0.02,MAX"), Ok(vec![Some(1.5e6), Some(0.02), None]));
        assert_eq!(rates("10k..35k:10k"), Ok(vec![Some(1e4), Some(2e4), Some(3e4)]));
        assert_eq!(rates("0.1..0.3:0.1"), Ok(vec![Some(0.1), Some(0.2), Some(0.3)]));
    }

    #[test]
    fn each_mistake_gets_its_own_advice() {
        for (text, advice) in [
            ("10,000", "comma"),
            ("1,050", "comma"),
            ("1k..2k", "step"),
            ("2k..1k:1", "lower"),
            ("0.1...5:1", "two dots"),
            ("1..1G:0.001", "larger step"),
            ("1k..2k:0", "0.001"),
            ("1k,", "0.001"),
            ("5m", "1.5M"),
        ] {
            assert!(rates(text).unwrap_err().contains(advice), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::values::seeded())]

        #[test]
        fn a_range_has_both_ends(first in 1..99_999_u32, step in 1..9_999_u32, steps in 0..99_u32) {
            let [first, last, step] = [first, first + steps * step, step].map(|n| f64::from(n) / 1e3);
            let found = rates(&format!("{first}..{last}:{step}")).unwrap();
            prop_assert_eq!(found.len(), steps as usize + 1);
            prop_assert_eq!((found[0], found[steps as usize]), (Some(first), Some(last)));
        }

        #[test]
        fn whatever_is_accepted_can_run(text in "([0-9]{1,3}|\\.\\.|[.,:kMGe-]|max|é){0,7}") {
            if let Ok(found) = rates(&text) {
                prop_assert!((1..=MAX_POINTS).contains(&found.len()));
                prop_assert!(found.iter().flatten().all(|rate| (1e-3..=1e9).contains(rate)));
            }
        }
    }
}
