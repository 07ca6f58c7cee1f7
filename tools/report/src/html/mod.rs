//! A report as one HTML file that needs nothing else.

use crate::Saved;

/// The report on `results`, each with the name that the reader sees.
pub fn render(results: &[(&str, &Saved)]) -> String {
    format!("<!doctype html><title>nfsload</title><p>{} results</p>\n", results.len())
}
