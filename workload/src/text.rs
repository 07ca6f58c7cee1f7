//! Input files as people save them, and the errors found in them.

/// A fault in an input file. The message names the cause and the likely fix.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}{message}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub struct ParseError {
    /// Counts from 1. A fault of the whole file has none.
    pub line: Option<usize>,
    pub message: String,
}

impl ParseError {
    pub(crate) fn at(line: usize, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }

    pub(crate) fn of_file(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into() }
    }
}

/// UTF-8 or UTF-16 as text with plain line ends and no byte-order mark. Bytes of another encoding
/// may stand in comments; anywhere else their meaning would be a guess.
pub fn decode(bytes: &[u8]) -> Result<String, ParseError> {
    let zeros_from = |start| bytes.iter().skip(start).step_by(2).filter(|&&byte| byte == 0).count();
    let text = match bytes {
        [0xff, 0xfe, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] => utf16(bytes, u16::from_be_bytes),
        // Every format is mostly ASCII, whose high bytes are zero.
        _ if zeros_from(1) > bytes.len() / 8 => utf16(bytes, u16::from_le_bytes),
        _ if zeros_from(0) > bytes.len() / 8 => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // DOS ends a file with Ctrl-Z, and joined files have a mark in the middle.
    let text = text.trim_end_matches('\x1a').replace('\u{feff}', "");
    let text = as_shown(&text).replace("\r\n", "\n").replace('\r', "\n");
    for (number, line) in (1..).zip(text.lines()) {
        if line.contains(|c: char| c.is_control() && !c.is_whitespace()) {
            return Err(ParseError::at(number, "this is not text; save the file as plain UTF-8"));
        }
        if without_comment(line).contains(char::REPLACEMENT_CHARACTER) {
            let message = "a character is neither UTF-8 nor UTF-16; save the file as UTF-8";
            return Err(ParseError::at(number, message));
        }
    }
    Ok(text)
}

/// A terminal's log also has the colours, window titles and rubbed-out letters that it was sent.
fn as_shown(text: &str) -> String {
    let (mut shown, mut rest) = (String::new(), text);
    while let Some(at) = rest.find(['\x1b', '\x08']) {
        shown += &rest[..at];
        rest = &rest[at..];
        if rest.starts_with('\x08') && !shown.is_empty() && !shown.ends_with(['\n', '\r']) {
            shown.pop();
            rest = &rest[1..];
        } else if let Some(after) = after_escape(rest) {
            rest = after;
        } else {
            break;
        }
    }
    shown + rest
}

/// Only sequences that move no text: colours, modes, erasing, character sets and titles.
fn after_escape(text: &str) -> Option<&str> {
    let (kind, rest) = text.strip_prefix('\x1b')?.split_at_checked(1)?;
    match kind {
        "[" => {
            let last = rest.trim_start_matches(|c: char| c.is_ascii_digit() || ";:?".contains(c));
            last.strip_prefix(['m', 'h', 'l', 'K', 'J'])
        }
        "]" => {
            let end = rest.trim_start_matches(|c: char| !c.is_control());
            end.strip_prefix('\x07').or(end.strip_prefix("\x1b\\"))
        }
        "(" => rest.strip_prefix('B'),
        "=" | ">" => Some(rest),
        _ => None,
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let units = bytes.chunks(2).map(|pair| pair.try_into().map_or(0xfffd, unit));
    String::from_utf16_lossy(&units.collect::<Vec<_>>())
}

pub(crate) fn without_comment(line: &str) -> &str {
    line.split_once('#').map_or(line, |(before, _)| before)
}

/// Quotes the user's text for a message, cut short if it is long.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// The nearest of `known` if one is near, else all of them.
pub fn suggest(wrong: &str, known: &[&str]) -> String {
    let wrong = wrong.to_lowercase();
    let scored =
        known.iter().map(|name| (strsim::jaro_winkler(&wrong, &name.to_lowercase()), name));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((likeness, name)) if likeness > 0.8 => format!("did you mean {name}?"),
        _ => format!("choose from {}", known.join(", ")),
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    pub(crate) fn seeded() -> Config {
        Config { rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Default::default() }
    }

    /// The text as some editor might save it, and then decoded.
    pub(crate) fn resaved(clean: &'static str) -> impl Strategy<Value = String> {
        let line_end = prop::sample::select(&["\n", "\r\n", "\r", " \t\n\n", "\n# é\n"][..]);
        (line_end, any::<[bool; 4]>(), 0..3).prop_map(
            move |(end, [mark, tabs, upper, cut], code)| {
                let mut text = if cut { clean.trim_end() } else { clean }.replace('\n', end);
                if tabs {
                    text = text.replace(' ', "\t");
                }
                if upper {
                    text = text.to_uppercase();
                }
                if mark {
                    text.insert(0, '\u{feff}');
                }
                let bytes: Vec<u8> = match code {
                    0 => text.into_bytes(),
                    1 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                    _ => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                };
                decode(&bytes).unwrap()
            },
        )
    }

    #[track_caller]
    pub(crate) fn assert_fault<T: std::fmt::Debug>(
        outcome: Result<T, ParseError>,
        line: usize,
        words: &str,
    ) {
        let error = outcome.unwrap_err();
        assert!(error.line.unwrap_or(0) == line && error.message.contains(words), "{error}");
    }

    #[test]
    fn a_code_page_is_tolerated_only_in_comments() {
        assert!(decode(b"read 100 # caf\xe9\n").unwrap().starts_with("read 100 #"));
        assert_fault(decode(b"\nMIXFILE=caf\xe9\n"), 2, "UTF-8");
        assert_fault(decode(b"\x7fELF\x02\x01"), 1, "not text");
    }

    #[test]
    fn a_terminals_log_reads_as_it_was_shown() {
        let log = b"\x1b]0;ops@elm\x07\x1b[?2004h\x1b[01;32melm\x1b[0m$ nfz\x08\x1b[Ksstat\r\n";
        assert_eq!(decode(log).unwrap(), "elm$ nfsstat\n");
        assert_fault(decode(b"read 1\x1b[5C2"), 1, "not text");
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn whatever_is_decoded_has_plain_line_ends(bytes in prop::collection::vec(9..40u8, 0..6)) {
            prop_assert!(decode(&bytes).ok().is_none_or(|text| !text.contains(['\r', '\x1b'])));
        }
    }
}
