//! Characters that would move a terminal's cursor, change its colours or reorder what it shows.
//! Names and notes come from files and servers, and may have any.

/// The controls but for the newline and the tab, Unicode's line separators, and its `Bidi_Control`.
pub fn steers_terminal(c: char) -> bool {
    let is_bidi = matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    is_bidi || matches!(c, '\u{2028}' | '\u{2029}') || c.is_control() && !matches!(c, '\n' | '\t')
}

/// Writes each as `\u001b`, which in a string of JSON or TOML is that same character.
pub fn escape_controls(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match steers_terminal(c) {
            true => escaped += &format!("\\u{:04x}", u32::from(c)),
            false => escaped.push(c),
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_keeps_every_character() {
        let all: String = ('\0'..='\u{2100}').flat_map(|c| ['\\', c]).collect();
        let escaped = escape_controls(&serde_json::to_string(&all).unwrap());
        assert!(!escaped.contains(steers_terminal));
        assert_eq!(serde_json::from_str::<String>(&escaped).unwrap(), all);
    }
}
