//! Counts and rates, with or without separators.

/// What a number says of the mark `.` or `,` in it.
#[derive(PartialEq)]
enum Use {
    Absent,
    Thousands,
    Decimals,
    Either,
}

pub(super) fn is_number(word: &str) -> bool {
    let digits = split_scale(word.strip_prefix('-').unwrap_or(word)).0;
    digits.starts_with(|c: char| c.is_ascii_digit())
        && digits.ends_with(|c: char| c.is_ascii_digit())
        && digits.chars().all(|c| c.is_ascii_digit() || ".,'".contains(c))
}

fn split_scale(word: &str) -> (&str, f64) {
    // A spreadsheet shows a long count as 4.00E+06.
    if let Some((digits, Ok(power @ 0..=19))) = word.split_once("e+").map(|it| (it.0, it.1.parse()))
    {
        return (digits, 10_f64.powi(power));
    }
    let scaled = |&(suffix, scale)| Some((word.strip_suffix(suffix)?, scale));
    [('k', 1e3), ('m', 1e6), ('g', 1e9)].iter().find_map(scaled).unwrap_or((word, 1.0))
}

fn use_of(mark: char, word: &str) -> Use {
    let (digits, scale) = split_scale(word);
    let Some((before, after)) = digits.rsplit_once(mark) else { return Use::Absent };
    if before.contains(mark) || after.contains(['.', ',']) {
        Use::Thousands
    } else if after.len() != 3 || before.len() > 3 || before == "0" || scale > 1.0 {
        Use::Decimals
    } else {
        Use::Either
    }
}

/// The decimal mark of a table's numbers, or one of them that could be read both ways.
pub(super) fn decimal_mark<'a>(words: &[&'a str], are_whole: bool) -> Result<char, &'a str> {
    let find = |mark, wanted: Use| words.iter().find(|word| use_of(mark, word) == wanted);
    if find('.', Use::Decimals).or(find(',', Use::Thousands)).is_some() {
        return Ok('.');
    }
    if find(',', Use::Decimals).or(find('.', Use::Thousands)).is_some() {
        return Ok(',');
    }
    match find('.', Use::Either) {
        None => Ok('.'),
        Some(_) if are_whole => Ok(','),
        Some(word) => Err(word),
    }
}

pub(super) fn value(word: &str, decimal_mark: char) -> Option<f64> {
    is_number(word).then_some(())?;
    let (digits, scale) = split_scale(word);
    let (whole, fraction) = digits.split_once(decimal_mark).unwrap_or((digits, "0"));
    let groups: Vec<_> = whole.split(['.', ',', '\'']).collect();
    if let [first, middle @ .., last] = &groups[..] {
        // In India, groups before the last have two digits.
        let is_group = |group: &&str| (2..=3).contains(&group.len());
        (first.len() <= 3 && middle.iter().all(is_group) && last.len() == 3).then_some(())?;
    }
    let value = format!("{}.{fraction}", groups.concat()).parse::<f64>().ok()? * scale;
    (value == 0.0 || (1e-9..=u64::MAX as f64).contains(&value)).then_some(value)
}
