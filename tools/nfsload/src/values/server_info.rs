//! The file of `--server-info`: `key = "text"` pairs under optional headings.

use nfsload_report::ServerFact;
use nfsload_workload::ParseError;
use toml::de::{DeTable, DeValue};

/// In the file's order.
#[derive(Debug, Clone)]
pub(crate) struct ServerInfo(pub(crate) Vec<ServerFact>);

pub(crate) fn server_info(path: &str) -> Result<ServerInfo, String> {
    super::input::read(path, parse).map(ServerInfo).map_err(|error| error.to_string())
}

fn parse(text: &str) -> Result<Vec<ServerFact>, ParseError> {
    let table = DeTable::parse(text).map_err(|error| {
        fault(text, error.span().map(|span| span.start), error.message().trim_end())
    })?;
    let facts = facts(text, table.get_ref(), None)?;
    if facts.is_empty() { Err(fault(text, None, "it describes nothing")) } else { Ok(facts) }
}

fn fault(text: &str, offset: Option<usize>, cause: &str) -> ParseError {
    let line = offset.map(|at| 1 + text.bytes().take(at).filter(|&byte| byte == b'\n').count());
    let remedy = "write lines such as \"Disk type\" = \"NVMe\", under headings such as [Storage]";
    ParseError { line, message: format!("{cause}; {remedy}") }
}

fn facts(
    text: &str,
    table: &DeTable<'_>,
    heading: Option<&str>,
) -> Result<Vec<ServerFact>, ParseError> {
    let mut pairs: Vec<_> = table.iter().collect();
    pairs.sort_by_key(|(key, _)| key.span().start);
    let mut found = Vec::new();
    for (key, value) in pairs {
        let shown = match value.get_ref() {
            DeValue::Table(inner) if heading.is_none() => {
                found.extend(facts(text, inner, Some(key.get_ref()))?);
                continue;
            }
            DeValue::Table(_) | DeValue::Array(_) => {
                let cause = format!("{:?} is a list, or a heading within a heading", key.get_ref());
                return Err(fault(text, Some(key.span().start), &cause));
            }
            DeValue::String(words) => words.to_string(),
            // As written, so that version 9.10 doesn't become 9.1.
            _ => text[value.span()].to_owned(),
        };
        let (heading, key) = (heading.map(str::to_owned), key.get_ref().to_string());
        found.push(ServerFact { heading, key, text: shown });
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_order_and_the_spelling_are_kept() {
        let facts =
            parse("z = 'Filer'\nOS = 9.10\n[Disks]\n'How many' = 24\n[CPU]\na = true").unwrap();
        let shown = |it: &ServerFact| {
            format!("{}/{}={}", it.heading.as_deref().unwrap_or(""), it.key, it.text)
        };
        let shown: Vec<_> = facts.iter().map(shown).collect();
        assert_eq!(shown, ["/z=Filer", "/OS=9.10", "Disks/How many=24", "CPU/a=true"]);
    }

    #[test]
    fn a_fault_has_its_line_and_a_remedy() {
        for (text, line) in [
            ("a = 1\nb = bare words", Some(2)),
            ("\n[a.b]", Some(2)),
            ("a = [1]", Some(1)),
            ("", None),
        ] {
            let error = parse(text).unwrap_err();
            assert_eq!(error.line, line, "{text}");
            assert!(error.message.contains("write lines such as"));
        }
    }

    proptest! {
        #![proptest_config(crate::values::seeded())]
        #[test]
        fn any_text_comes_back(key in "\\PC{0,8}", text in "\\PC{0,20}") {
            let [quoted_key, quoted_text] = [&key, &text].map(|it| serde_json::to_string(it).unwrap());
            let facts = parse(&format!("{quoted_key} = {quoted_text}")).unwrap();
            prop_assert_eq!(facts, [ServerFact { heading: None, key, text }]);
        }
    }
}
