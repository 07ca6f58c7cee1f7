//! Lists of IP addresses and of user IDs, with ranges: `10.0.0.1-10.0.0.8,10.0.1.1-4`.

use std::collections::HashSet;
use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::str::FromStr;

const MAX_ITEMS: usize = 1_024;

/// In the order given, never empty, and without repeats.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct List<T>(pub(crate) Vec<T>);

impl FromStr for List<IpAddr> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let advice = "give IP addresses and ranges, such as 10.0.0.1-10.0.0.8 or 10.0.0.1-8";
        list(text, |first, last| match first.parse().map_err(|_| advice)? {
            IpAddr::V4(first) => {
                let [a, b, c, _] = first.octets();
                let short = last.parse().map(|d| Ipv4Addr::new(a, b, c, d));
                let last = short.or_else(|_| last.parse()).map_err(|_| advice)?;
                let address = |bits| Ipv4Addr::from_bits(bits).into();
                Ok(bounded(first.to_bits()..=last.to_bits()).map(address).collect())
            }
            IpAddr::V6(first) => {
                let last: Ipv6Addr = last.parse().map_err(|_| advice)?;
                let address = |bits| Ipv6Addr::from_bits(bits).into();
                Ok(bounded(first.to_bits()..=last.to_bits()).map(address).collect())
            }
        })
    }
}

impl FromStr for List<u32> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let id = |text: &str| text.parse().map_err(|_| "give IDs and ranges, such as 1000-1015");
        list(text, |first, last| Ok(bounded(id(first)?..=id(last)?).collect()))
    }
}

/// One more than fits, so that the list can tell.
fn bounded<T>(range: RangeInclusive<T>) -> impl Iterator<Item = T>
where
    RangeInclusive<T>: Iterator<Item = T>,
{
    range.take(MAX_ITEMS + 1)
}

fn list<T: Copy + Eq + Hash + ToString>(
    text: &str,
    range: impl Fn(&str, &str) -> Result<Vec<T>, &'static str>,
) -> Result<List<T>, String> {
    let (mut items, mut seen) = (Vec::new(), HashSet::new());
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let more = range(first.trim(), last.trim())?;
        if more.is_empty() {
            return Err(format!("the range {part} runs backwards"));
        }
        if let Some(item) = more.iter().find(|&&item| !seen.insert(item)) {
            return Err(format!("{} is listed twice", item.to_string()));
        }
        items.extend(more);
        if items.len() > MAX_ITEMS {
            return Err(format!("give at most {MAX_ITEMS}"));
        }
    }
    Ok(List(items))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn addresses(text: &str) -> Result<Vec<String>, String> {
        text.parse::<List<IpAddr>>().map(|list| list.0.iter().map(IpAddr::to_string).collect())
    }

    #[test]
    fn ranges_include_both_ends() {
        assert_eq!(addresses("10.0.0.255-10.0.1.0").unwrap(), ["10.0.0.255", "10.0.1.0"]);
        assert_eq!(
            addresses("10.0.0.8-9, ::1-::2").unwrap(),
            ["10.0.0.8", "10.0.0.9", "::1", "::2"]
        );
        assert_eq!("7,1-2".parse(), Ok(List(vec![7, 1, 2])));
        for bad in ["", "filer", "10.0.0.9-8", "10.0.0.1-::1", "::-ffff::", "10.0.0.1,10.0.0.0-2"] {
            assert!(addresses(bad).is_err(), "{bad}");
        }
    }

    proptest! {
        #![proptest_config(crate::values::seeded())]

        #[test]
        fn whatever_is_accepted_is_bounded(text in "([0-9]{1,10}(-[0-9]{1,10})?,?){1,3}") {
            let length = text.parse::<List<u32>>().map(|list| list.0.len());
            prop_assert!(length.ok().is_none_or(|length| (1..=MAX_ITEMS).contains(&length)));
        }
    }
}
