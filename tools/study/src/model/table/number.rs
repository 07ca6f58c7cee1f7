//! Numbers as spreadsheets write them.

/// Whichever of the two is not the decimal mark may separate thousands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
}

/// Splits `4,5 ms` into its number and the rest.
pub(super) fn split_unit(cell: &str) -> (&str, &str) {
    let end = cell.rfind(|c: char| c.is_ascii_digit()).map_or(0, |last| last + 1);
    (&cell[..end], cell[end..].trim())
}

/// Whether it is a number with either mark, whatever follows it, but no heading such as
/// `95th percentile` or `99% latency`.
pub(super) fn is_number(cell: &str) -> bool {
    let (digits, rest) = split_unit(cell);
    !matches!(rest.split_once(' '), Some(("th" | "%", _)))
        && DecimalMark::Point.read(digits).or(DecimalMark::Comma.read(digits)).is_some()
}

impl DecimalMark {
    pub(super) fn read(self, text: &str) -> Option<f64> {
        let (mark, other) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let (sign, text) = match text.strip_prefix(['-', '−']) {
            Some(rest) => ("-", rest),
            None => ("", text.strip_prefix('+').unwrap_or(text)),
        };
        let (text, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = text.split_once(mark).unwrap_or((text, ""));
        let groups: Vec<_> =
            whole.split(|c: char| c == other || c.is_whitespace() || "'’".contains(c)).collect();
        if let [first, middle @ .., last] = groups.as_slice() {
            // In India, groups before the last have two digits.
            let is_grouped = (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && middle.iter().all(|group| (2..=3).contains(&group.len()))
                && last.len() == 3;
            is_grouped.then_some(())?;
        }
        let whole = groups.concat();
        whole.chars().chain(fraction.chars()).all(|c| c.is_ascii_digit()).then_some(())?;
        format!("{sign}{whole}.{fraction}e{exponent}").parse().ok().filter(|n: &f64| n.is_finite())
    }
}
