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
        let line = shown(text) + "\n";
        let _ = match self {
            Self::Stdout => io::stdout().write_all(line.as_bytes()),
            Self::Stderr => io::stderr().write_all(line.as_bytes()),
        };
    }

    pub(crate) fn labelled(self, label: &str, text: &str) {
        self.line(&labelled(label, text));
    }
}

/// With a question mark for each character that would steer the terminal.
pub(crate) fn shown(text: &str) -> String {
    text.replace(text::steers_terminal, "?")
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
