//! Labelled paragraphs, which the terminal and the HTML report both show.

use std::fmt::Display;

use super::labelled;

/// A label and its text.
pub(crate) type Fact = (String, String);

pub(crate) fn fact(label: &str, text: impl Display) -> Fact {
    (label.to_owned(), text.to_string())
}

pub(super) fn paragraph(label: &str, text: &str) -> String {
    labelled(&format!("{label:<11} "), text)
}

pub(super) fn paragraphs(facts: impl IntoIterator<Item = Fact>) -> String {
    facts.into_iter().map(|(label, text)| paragraph(&label, &text)).collect::<Vec<_>>().join("\n")
}
