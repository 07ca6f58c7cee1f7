//! Text for people. A closed stream loses the text and nothing else: the run still saves its
//! result and cleans up.

use std::io::{self, IsTerminal, Write};

use nfsload_report::text;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Console {
    #[default]
    Stdout,
    /// For when standard output carries a result.
    Stderr,
}

impl Console {
    pub(crate) fn line(self, text: &str) {
        let line = text.replace(steers_terminal, "?") + "\n";
        let _ = match self {
            Self::Stdout => io::stdout().write_all(line.as_bytes()),
            Self::Stderr => io::stderr().write_all(line.as_bytes()),
        };
    }

    pub(crate) fn labelled(self, label: &str, text: &str) {
        self.line(&labelled(label, text));
    }
}

/// Names and notes come from files and servers. They must not move the cursor, change colours or
/// reorder what is shown: these are the control characters and Unicode's `Bidi_Control`.
fn steers_terminal(c: char) -> bool {
    let is_bidi = matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    is_bidi || c.is_control() && !matches!(c, '\n' | '\t')
}

/// Lines up with the summary of a point.
pub(crate) fn labelled(label: &str, text: &str) -> String {
    text::labelled(&format!("{label:<11} "), text)
}

/// Is wrapped only on a terminal, so that a log can be searched for it.
pub(crate) fn error(message: &str) {
    if io::stderr().is_terminal() {
        Console::Stderr.line(&text::labelled("error: ", message));
    } else {
        Console::Stderr.line(&format!("error: {message}"));
    }
}
