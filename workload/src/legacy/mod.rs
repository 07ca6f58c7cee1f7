//! The input files of the classic `sfs` and `laddis` programs. Each parser takes decoded text.

mod block_sizes;
mod mix;
mod rc;
mod shell;

pub use block_sizes::parse_block_sizes;
pub use mix::parse_mix;
#[doc(hidden)]
pub use mix::{parse_mix_with_notes, parse_profile};
pub use rc::{Rc, parse_rc};

pub use crate::definition::overrides::BlockSizes;
use crate::text::{ParseError, quoted, without_comment};

/// The words of a line that is neither blank nor a comment.
struct Row<'a> {
    line: usize,
    words: Vec<&'a str>,
}

impl Row<'_> {
    fn fault(&self, message: impl Into<String>) -> ParseError {
        ParseError::at(self.line, message)
    }

    fn percent(&self, word: &str) -> Result<f64, ParseError> {
        let number = word.strip_suffix('%').unwrap_or(word).parse().ok();
        number.filter(|number| (0.0..=100.0).contains(number)).ok_or_else(|| {
            self.fault(format!("{} is not a percent; give 0 to 100, as in 12 or 0.5", quoted(word)))
        })
    }
}

fn rows(text: &str) -> Vec<Row<'_>> {
    let rows = (1..).zip(text.lines()).map(|(line, text)| {
        let words = without_comment(text).split_whitespace().filter(|&word| word != "%");
        Row { line, words: words.collect() }
    });
    rows.filter(|row| !row.words.is_empty()).collect()
}

/// `line` is where the table starts.
fn require_100(total: f64, table: &str, line: usize) -> Result<(), ParseError> {
    let rounded = |number: f64| (number * 1e4).round() / 1e4 + 0.0;
    let gap = (total - 100.0).abs();
    if gap < 0.01 {
        return Ok(());
    }
    let fix = if total < 100.0 { "add" } else { "take away" };
    let (total, gap) = (rounded(total), rounded(gap));
    Err(ParseError::at(
        line,
        format!("the percents of {table} total {total}; {fix} {gap} to make 100"),
    ))
}
