//! Every command, flag and value of the release must still parse.

use clap::error::ErrorKind;
use clap::{Command, CommandFactory};

use crate::commands::Cli;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/samples");

/// Why a line of the list no longer holds, if it doesn't.
fn fault(root: &mut Command, line: &str) -> Option<String> {
    let words: Vec<_> = line.split(' ').collect();
    let (name, forms, values) = (words[0], words[1], &words[2..]);
    let command = if name == "nfsload" { Some(&*root) } else { root.find_subcommand(name) };
    let Some(command) = command else { return Some("no such command".into()) };
    let has_forms = |arg: &clap::Arg| {
        forms.trim_end_matches('=').split(',').all(|form| match form.strip_prefix("--") {
            Some(long) => {
                arg.get_long() == Some(long)
                    || arg.get_all_aliases().unwrap_or_default().contains(&long)
            }
            None if form == "@" => arg.is_positional(),
            None => arg.get_short() == form.chars().nth(1),
        })
    };
    if !command.get_arguments().any(has_forms) {
        return Some("no flag has these forms".into());
    }
    let form = forms.rsplit(',').next().unwrap();
    let given =
        values.iter().map(|value| value.replace("SAMPLES", SAMPLES)).map(|value| match form {
            "@" => vec![value],
            _ if form.ends_with('=') => vec![format!("{form}{value}")],
            _ => vec![form.to_owned(), value],
        });
    given.chain(values.is_empty().then(|| vec![form.to_owned()])).find_map(|given| {
        let start = ["nfsload", name].into_iter().take(if name == "nfsload" { 1 } else { 2 });
        let error = root.try_get_matches_from_mut(start.map(String::from).chain(given)).err()?;
        // A flag may need another, and one that needs a value would have failed before that.
        let is_parsed = !error.use_stderr() || error.kind() == ErrorKind::MissingRequiredArgument;
        (!is_parsed).then(|| error.to_string())
    })
}

fn root() -> Command {
    let mut root = Cli::command();
    root.build();
    root
}

#[test]
fn all_still_parse() {
    let list = include_str!("../../../tests/samples/released/flags.txt");
    let (mut root, lines) = (root(), list.lines().filter(|line| !line.starts_with('#')));
    let faults = lines.filter_map(|line| Some(format!("{line}: {}", fault(&mut root, line)?)));
    assert_eq!(faults.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_loss_would_be_noticed() {
    let mut root = root();
    for line in [
        "gone -h",
        "run --gone",
        "run -Z,--rate 1",
        "run --driver mio gone",
        "run --rate",
        "run --keep @",
        "model --decimal gone",
        "completions @ gone",
    ] {
        assert!(fault(&mut root, line).is_some(), "{line}");
    }
}
