use std::collections::BTreeMap;

use proptest::prelude::*;
use serde::Deserialize;
use serde_json::json;

use super::*;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Word {
    A,
    B,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Open {
    #[serde(other)]
    Unknown,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Row {
    first: Word,
    second: Word,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    counts: BTreeMap<Word, u8>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Table {
    rows: Vec<Row>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct File {
    setting: Word,
    open: Open,
    #[serde(flatten)]
    flat: Table,
    table: Table,
}

fn policy(place: &str) -> Policy {
    if place == "setting" { Policy::StandIn } else { Policy::LeaveOut }
}

fn file(rows: Vec<Value>) -> Value {
    json!({"setting": "x`, expected `y", "open": "new", "rows": [], "table": {"rows": rows}})
}

#[test]
fn a_word_takes_only_its_own_row_even_in_a_flattened_struct() {
    let mut stored = file(Vec::new());
    stored["rows"] = json!([{"first": "C", "second": "A"}, {"first": "B", "second": "B"}]);
    let (file, unknowns) = read::<File>(stored, policy).unwrap();
    assert_eq!(file.flat.rows, [Row { first: Word::B, second: Word::B, counts: [].into() }]);
    assert_eq!(unknowns.left_out(), ["rows.*"]);
    assert_eq!(unknowns.word("setting"), Some("x`, expected `y"));
    assert_eq!(unknowns.word("open"), Some("new"));
}

#[test]
fn damage_is_not_taken_for_novelty() {
    for (row, cause) in [
        (json!({"first": "A"}), "table.rows[0]: missing field `second`"),
        (json!({"first": "A", "second": 7}), "table.rows[0].second: invalid type"),
    ] {
        let error = read::<File>(file(vec![row]), policy).unwrap_err();
        assert!(error.starts_with(cause), "{error}");
    }
}

#[test]
fn the_work_is_bounded_by_the_kinds_of_unknown_and_not_their_number() {
    let rows = |word: fn(usize) -> String| {
        file((0..1000).map(|at| json!({"first": word(at), "second": "A"})).collect())
    };
    assert!(read::<File>(rows(|_| "C".into()), policy).is_ok());
    assert!(read::<File>(rows(|at| at.to_string()), policy).unwrap_err().contains("over 100"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn known_rows_are_read_and_all_is_restored(
        rows in prop::collection::vec(("[A-D]", "[A-D]", "[A-D]", any::<bool>()), 0..8),
    ) {
        let row = |(first, second, key, has_more): &(String, String, String, bool)| {
            let mut row = json!({"first": first, "second": second, "counts": {key: 1}});
            if *has_more {
                row["more"] = json!({"first": "C"});
            }
            row
        };
        let stored = file(rows.iter().map(row).collect());
        let (file, unknowns) = read::<File>(stored.clone(), policy).unwrap();
        let known = rows.iter().filter(|row| row.0.as_str() < "C" && row.1.as_str() < "C");
        let read = file.table.rows.iter().map(|row| format!("{:?}{:?}", row.first, row.second));
        let known = known.map(|row| format!("{}{}", row.0, row.1));
        prop_assert_eq!(read.collect::<Vec<_>>(), known.collect::<Vec<_>>());
        let mut again = json!(file);
        unknowns.restore(&mut again);
        prop_assert_eq!(again, stored);
    }
}
