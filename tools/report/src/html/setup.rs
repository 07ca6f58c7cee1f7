//! What was measured and how: the server, the hosts, the rules and the configuration.

use std::path::Path;

use serde_json::Value;

use super::page::{Emphasis, NONE, Page, escape};
use crate::number::counted;
use crate::text::facts::{Fact, fact};
use crate::text::workload_name;
use crate::{Report, Status};

/// A repeated run must not overwrite the result that it repeats.
const SAVING_FLAGS: [&str; 4] = ["--json", "--html", "--csv", "--hdr-log"];

pub(super) fn in_brief(report: &Report) -> String {
    let config = &report.config;
    let target = match &config.targets[..] {
        _ if config.built_in_server => "The built-in server".to_owned(),
        [only] => only.clone(),
        [first, rest @ ..] => format!("{first} and {}", counted(rest.len() as u64, "other export")),
        [] => NONE.to_owned(),
    };
    let started = report.started.replacen('T', " ", 1).replacen('Z', " UTC", 1);
    let stored = |place, known| report.unknowns.word(place).map_or(known, str::to_owned);
    let nfs = stored("config.nfs", config.nfs.to_string());
    let transport = stored("config.transport", report.netid().to_string());
    let workload = workload_name(&config.workload);
    let pnfs = if report.extended_config.pnfs == Some(true) { " with pNFS" } else { "" };
    format!("{target} · workload {workload} · NFSv{nfs}{pnfs} over {transport} · {started}")
}

pub(super) fn show(page: &mut Page, report: &Report) {
    server(page, report);
    page.element("h2", "The load generators");
    let rows = report.hosts.iter().map(|host| {
        let words = [&host.name, &host.cpu, &host.kernel, &host.nfsload_version].map(String::clone);
        let counts = [host.cpus.len(), host.connections].map(|count| count.to_string());
        (Emphasis::Plain, [&words[..], &counts].concat())
    });
    page.table(&["<Host", "<Processor", "<Kernel", "<nfsload", "Threads", "Connections"], rows);
    if let Some(rules) = &report.rules {
        page.section(&format!("Run rules of {}", rules.name), &rules.disclaimer);
        let rows = rules.checks.iter().map(|rule| {
            let status = match rule.status {
                Status::Met => "met",
                Status::Broken => "BROKEN",
                Status::ToAssert => "to\u{a0}assert",
            };
            let is_broken = rule.status == Status::Broken;
            (Emphasis::of(is_broken, false), vec![status.into(), rule.text.clone()])
        });
        let unknown = report.unknown_rules().into_iter().map(|row| (Emphasis::Plain, row.into()));
        page.table(&["<Status", "<Rule"], rows.chain(unknown));
    }
    let config = &report.config;
    let words: Vec<_> = config.command_line.iter().map(String::as_str).collect();
    // `surface` takes its flags from the study's file.
    repeat(page, &words, report.surface.is_none().then_some(config.seed));
    if report.surface.is_some() {
        page.help(&format!(
            "The first sample had the seed {0}: put seed = {0} under [settings] in the study's \
             file. The configuration below is that sample's.",
            config.seed
        ));
    }
    if report.hosts.len() > 1 {
        page.help(&format!("It ran on {} ranks under MPI.", report.hosts.len()));
    }
    page.element("h2", "Configuration");
    let validated = report.validated.map(|passed| if passed { "passed" } else { "FAILED" });
    let mut facts = vec![
        fact("Workload", format!("{}\n{}", config.workload.name, config.workload.description)),
        fact("Validation", validated.unwrap_or("not run")),
    ];
    facts.extend(report.notes.iter().map(|note| fact("Note", note)));
    page.facts(&facts);
    let mut config = report.stored_config();
    config.as_object_mut().map(|fields| fields.shift_remove("command_line"));
    page.folded("Every setting", Emphasis::Plain, true, |page| settings(page, &config));
}

fn server(page: &mut Page, report: &Report) {
    page.element("h2", "The server");
    page.facts(&[fact("Exports", report.config.targets.join("\n"))]);
    if report.server_info.is_empty() {
        return page.help(
            "No description of the server was given. To add its model, processors, memory, disks, network \
             and tuning, write them in a TOML file as lines such as model = \"Filer 9000\", and \
             give that file to --server-info, with the run or with nfsload report.",
        );
    }
    page.help("As described by the tester. nfsload can't check it.");
    for group in report.server_info.chunk_by(|a, b| a.heading == b.heading) {
        group[0].heading.iter().for_each(|heading| page.element("h3", heading));
        page.facts(&group.iter().map(|it| fact(&it.key, &it.text)).collect::<Vec<_>>());
    }
}

pub(super) fn repeat(page: &mut Page, command_line: &[&str], seed: Option<u64>) {
    page.element("h2", "To repeat this run");
    // Lines may break between words, but not after a flag's dashes.
    page.within("pre", |page| {
        for word in command(command_line, seed).split_inclusive(' ') {
            page.0 += &format!("<span>{}</span>", escape(word));
        }
    });
}

fn command(command_line: &[&str], seed: Option<u64>) -> String {
    let (program, arguments) = command_line.split_first().unwrap_or((&"nfsload", &[]));
    let program = Path::new(program).file_name().and_then(|it| it.to_str()).unwrap_or(program);
    let end = arguments.iter().position(|&word| word == "--").unwrap_or(arguments.len());
    let (mut flags, operands) = (arguments[..end].iter(), &arguments[end..]);
    let mut words = vec![quoted(program)];
    while let Some(word) = flags.next() {
        let name = word.split('=').next().unwrap_or(word);
        if !SAVING_FLAGS.contains(&name) && name != "--seed" {
            words.push(quoted(word));
        } else if name == *word {
            flags.next();
        }
    }
    words.extend(seed.map(|seed| format!("--seed {seed}")));
    words.extend(operands.iter().map(|word| quoted(word)));
    words.join(" ")
}

fn quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "%+,-./:=@_".contains(c);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

/// Every field, by its name in the result file.
pub(super) fn settings(page: &mut Page, fields: &Value) {
    let mut facts: Vec<Fact> = Vec::new();
    for (name, value) in fields.as_object().into_iter().flatten() {
        match value.as_object().filter(|inner| inner.len() > 4) {
            Some(inner) => {
                facts.extend(inner.iter().map(|(key, it)| (format!("{name}.{key}"), plain(it))));
            }
            None => facts.push((name.clone(), plain(value))),
        }
    }
    page.list("dl class=settings", &facts);
}

fn plain(value: &Value) -> String {
    let nested = |it: &Value| match it.is_object() || it.is_array() {
        true => format!("({})", plain(it)),
        false => plain(it),
    };
    let parts: Vec<_> = match value {
        Value::Null => Vec::new(),
        Value::String(text) => vec![text.clone()],
        Value::Array(items) => items.iter().map(nested).collect(),
        Value::Object(fields) => {
            fields.iter().map(|(key, it)| format!("{key} {}", nested(it))).collect()
        }
        other => vec![other.to_string().trim_end_matches(".0").to_owned()],
    };
    if parts.is_empty() { NONE.to_owned() } else { parts.join(", ") }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn the_command_has_one_seed_and_overwrites_nothing() {
        for (given, expected) in [
            ("/opt/bin/nfsload run a:/b", "nfsload run a:/b --seed 7"),
            ("nfsload run --seed=7 --json a --html=b --keep", "nfsload run --keep --seed 7"),
            ("sfs --seed 7 -l 5 -- --json", "sfs -l 5 --seed 7 -- --json"),
        ] {
            assert_eq!(command(&given.split(' ').collect::<Vec<_>>(), Some(7)), expected);
        }
    }

    #[test]
    fn a_shell_reads_back_each_word() {
        let words = [
            "a b", "it's", "", "$HOME", "`echo x`", "/?a=1&b", "~", "{a,b}", "\\", "*", "#", "é\n",
        ];
        let line = command(&[&["printf", "[%s]"][..], &words].concat(), None);
        let printed = Command::new("sh").args(["-c", &line]).output().unwrap().stdout;
        assert_eq!(String::from_utf8(printed).unwrap(), words.map(|it| format!("[{it}]")).concat());
    }
}
