//! Block-size files: a `Read` and a `Write` table, with rows of `percent blocks fragment`.

use super::{Row, require_100, rows};
use crate::definition::overrides::BlockSizes;
use crate::definition::{MAX_TRANSFER_BLOCKS, TransferClass};
use crate::text::{ParseError, quoted, suggest};

const HEADINGS: [&str; 2] = ["Read", "Write"];

pub fn parse_block_sizes(text: &str) -> Result<BlockSizes, ParseError> {
    // Each with the line of its heading.
    let mut tables: [Option<(usize, Vec<TransferClass>)>; 2] = [None, None];
    let mut current = None;
    for row in rows(text) {
        if row.words[0].starts_with(char::is_alphabetic) {
            let index = heading(&row)?;
            if tables[index].replace((row.line, Vec::new())).is_some() {
                return Err(
                    row.fault(format!("this is a second {} table; keep one", HEADINGS[index]))
                );
            }
            current = Some(index);
        } else if let Some((_, classes)) = current.and_then(|index| tables[index].as_mut()) {
            classes.extend(Some(class(&row)?).filter(|class| class.percent > 0.0));
        } else {
            return Err(row.fault("this row is in no table; put Read or Write on a line above it"));
        }
    }
    let [read, write] = [0, 1].map(|index| {
        let name = HEADINGS[index];
        let (line, classes) = tables[index].take().ok_or_else(|| {
            ParseError::of_file(format!("there is no {name} table; add {name} and its rows"))
        })?;
        let total = classes.iter().map(|class| class.percent).sum();
        require_100(total, &format!("the {name} table"), line).map(|()| classes)
    });
    Ok(BlockSizes { read: read?, write: write? })
}

fn heading(row: &Row<'_>) -> Result<usize, ParseError> {
    let word = row.words[0].trim_end_matches(':');
    match HEADINGS.iter().position(|name| name.eq_ignore_ascii_case(word)) {
        Some(index) if row.words.len() == 1 => Ok(index),
        Some(index) => Err(row.fault(format!("put {} on a line of its own", HEADINGS[index]))),
        None => {
            Err(row.fault(format!("{} is no table; {}", quoted(word), suggest(word, &HEADINGS))))
        }
    }
}

fn class(row: &Row<'_>) -> Result<TransferClass, ParseError> {
    let [percent, blocks, fragment] = row.words[..] else {
        return Err(row.fault("give three numbers, as in 8 2 1: percent, blocks and fragment"));
    };
    let percent = row.percent(percent)?;
    let blocks =
        blocks.parse().ok().filter(|&count| count <= MAX_TRANSFER_BLOCKS).ok_or_else(|| {
            let blocks = quoted(blocks);
            row.fault(format!("{blocks} is no count of blocks; give 0 to {MAX_TRANSFER_BLOCKS}"))
        })?;
    let fragment = match fragment {
        "0" => false,
        "1" => true,
        other => return Err(row.fault(format!("the fragment is {}; give 0 or 1", quoted(other)))),
    };
    if percent > 0.0 && blocks == 0 && !fragment {
        return Err(row.fault("this transfer is empty; give it a block or a fragment"));
    }
    Ok(TransferClass { percent, blocks, fragment })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::text::tests::{assert_fault, resaved, seeded};
    use crate::{Overrides, Workload};

    const STANDARD: &str = "Read\n0 0 0\n85 1 0\n8 2 1\n4 4 1\n2 8 1\n1 16 1\n\
                            Write\n49 0 1\n36 1 1\n8 2 1\n4 4 1\n2 8 1\n1 16 1\n";

    #[test]
    fn each_mistake_gets_its_line_and_advice() {
        for (text, line, advice) in [
            ("Read\n100 1 0\nWrite\n90 1 0", 3, "total 90; add 10"),
            ("Read\n100 1 0\nWirte", 3, "did you mean Write?"),
            ("Read\n100 1 0", 0, "no Write table"),
            ("100 1 0", 1, "no table"),
            ("Read\n100 0 0", 2, "empty"),
            ("Read\n100 1 2", 2, "0 or 1"),
            ("Read\n100 1", 2, "three numbers"),
            ("Read\nRead", 2, "second"),
        ] {
            assert_fault(parse_block_sizes(text), line, advice);
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn the_standard_tables_read_the_same_however_saved(text in resaved(STANDARD)) {
            let sfs97 = Workload::built_in("sfs97").unwrap();
            let standard = BlockSizes { read: sfs97.read.transfers, write: sfs97.write.transfers };
            prop_assert_eq!(parse_block_sizes(&text), Ok(standard));
        }

        #[test]
        fn whatever_is_accepted_can_run(text in "Read\n100 1 0\nWrite\n((100|50|0|-1) (0|1|99999) [01]\n){1,2}") {
            if let Ok(sizes) = parse_block_sizes(&text) {
                let overrides = Overrides { block_sizes: Some(sizes), ..Default::default() };
                prop_assert!(Workload::built_in("mixed").unwrap().apply(&overrides).is_ok());
            }
        }
    }
}
