//! Sizes and times as people write them.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

const PREFIXES: [char; 5] = ['K', 'M', 'G', 'T', 'P'];

/// Reads `4096`, `4k`, `4KB` or `1.5 MiB`. Every prefix is a power of 1,024.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let wrong = || format!("{text:?} is not a size; write it like 512, 4k, 1.5MiB or 2G");
    let upper = text.trim().to_ascii_uppercase();
    let digits = upper.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let power = match &upper.as_bytes()[digits.len()..] {
        [] | [b'B'] => 0,
        [prefix] | [prefix, b'B'] | [prefix, b'I'] | [prefix, b'I', b'B'] => {
            1 + PREFIXES.iter().position(|&known| known as u8 == *prefix).ok_or_else(wrong)?
        }
        _ => return Err(wrong()),
    };
    let number: f64 = digits.trim().parse().map_err(|_| wrong())?;
    let bytes = number * 1024f64.powi(power as i32);
    if number.is_sign_negative() || (power == 0 && number.fract() != 0.0) {
        return Err(wrong());
    }
    if bytes > (1u64 << 53) as f64 {
        return Err(format!("{text:?} is too large; a size is at most 8PiB"));
    }
    Ok(bytes.round() as u64)
}

/// A size for people to read, to about three figures.
pub fn format_size(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10).min(PREFIXES.len() as u32);
    if power == 0 {
        return format!("{bytes} B");
    }
    let number = bytes as f64 / (1u64 << (10 * power)) as f64;
    let decimals = usize::from(number.fract() != 0.0 && number < 100.0);
    format!("{number:.decimals$} {}iB", PREFIXES[power as usize - 1])
}

/// Reads `10s`, `2.5ms` or `1h 30m`. A bare number is seconds.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let trimmed = text.trim();
    // humantime would take `5M` for five months.
    let parsed = match trimmed.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(&trimmed.to_lowercase().replace(['µ', 'μ'], "u")).ok(),
    };
    match parsed {
        Some(time) if time <= Duration::from_secs(366 * 86_400) => Ok(time),
        Some(_) => Err(format!("{text:?} is too long; a time is at most a year")),
        None => Err(format!("{text:?} is not a time; write it like 10s, 2.5ms, 500us or 5m")),
    }
}

/// A size in a workload file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bytes(pub u64);

/// A time in a workload file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub Duration);

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(self.0)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&humantime::format_duration(self.0))
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = deserializer.deserialize_any(AsText("a size such as \"4KiB\""))?;
        parse_size(&text).map(Bytes).map_err(de::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = deserializer.deserialize_any(AsText("a time such as \"40ms\""))?;
        parse_duration(&text).map(Time).map_err(de::Error::custom)
    }
}

/// Takes a string or a number as text, and holds what is expected.
struct AsText(&'static str);

impl de::Visitor<'_> for AsText {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_u64<E>(self, number: u64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_f64<E>(self, number: f64) -> Result<String, E> {
        Ok(number.to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_size_is_binary() {
        for text in ["4096", "4k", "4K", "4KB", "4KiB", " 4 kib ", "4096B"] {
            assert_eq!(parse_size(text), Ok(4096), "{text}");
        }
        assert_eq!(parse_size("5.75MiB"), Ok(6_029_312));
        for text in ["", "k", "-1", "1.5", "4x", "4kk", "nan", "inf", "1e30", "4é"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn times_take_fractions_and_default_to_seconds() {
        for (text, micros) in
            [("10", 10_000_000), ("2.5ms", 2_500), ("500µs", 500), ("5M", 300_000_000), ("0", 0)]
        {
            assert_eq!(parse_duration(text), Ok(Duration::from_micros(micros)), "{text}");
        }
        for text in ["", "-1", "nan", "inf", "1e30", "ten", "9999d"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn sizes_print_briefly() {
        let printed = [0, 1024, 1536, 139_264, 5 << 30].map(format_size);
        assert_eq!(printed, ["0 B", "1 KiB", "1.5 KiB", "136 KiB", "5 GiB"]);
    }
}
