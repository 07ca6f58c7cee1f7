//! `laddis_rc`, `sfs_rc` and SFS 2008's `sfs_nfs_rc` files.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::shell::{Variable, variables};
use crate::definition::MAX_FILES;
use crate::text::{ParseError, quoted, without_comment};

const YEAR_SECONDS: u64 = 365 * 86_400;
const MAX_LOAD: u64 = 1_000_000_000;
/// Settings for starting the classic program on other hosts, which mean nothing here.
#[rustfmt::skip]
const WITHOUT_EFFECT: [&str; 9] = [
    "SFS_DIR", "SFS_USER", "LADDIS_DIR", "LADDIS_USER", "WORK_DIR", "RSH", "RCP", "PATH", "DEBUG",
];
/// Only SFS 2008 has these.
const OF_2008: [&str; 5] =
    ["FS_PROTOCOL", "SFS_NFS_USER_ID", "SFS_NFS_GROUP_ID", "IPV6_ENABLE", "INIT_TIMEOUT"];
/// Only SFS 2014 and SPECstorage 2020 have these.
const OF_2014: [&str; 4] = ["BENCHMARK", "CLIENT_MOUNTPOINTS", "EXEC_PATH", "NETMIST_LOGS"];
const BENCHMARKS_OF_2014: [&str; 8] =
    ["SWBUILD", "VDA", "VDI", "DATABASE", "EDA", "EDA_BLENDED", "AI_IMAGE", "GENOMICS"];

/// Each field is the variable of its name. One that is unset or empty is `None`, empty or false.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rc {
    /// Calls a second, over all clients.
    pub load: Vec<u64>,
    pub incr_load: Option<u64>,
    pub num_runs: Option<u32>,
    /// On each client.
    pub procs: Option<u32>,
    pub clients: Vec<String>,
    pub mnt_points: Vec<String>,
    pub biod_max_reads: Option<u32>,
    pub biod_max_writes: Option<u32>,
    /// This and the next two are seconds.
    pub runtime: Option<u64>,
    pub warmup_time: Option<u64>,
    pub prime_sleep: Option<u64>,
    pub prime_mon_script: Option<String>,
    pub prime_mon_args: Option<String>,
    pub tcp: bool,
    /// 2 or 3.
    pub nfs_version: Option<u32>,
    pub mixfile: Option<String>,
    pub block_file: Option<String>,
    /// In KiB.
    pub block_size: Option<u32>,
    pub access_pcnt: Option<u32>,
    pub append_pcnt: Option<u32>,
    /// Files in a directory.
    pub dir_count: Option<u32>,
    pub file_count: Option<u64>,
    pub symlink_count: Option<u32>,
    pub populate: bool,
    pub dump: bool,
    /// Variables that have a value but no effect, such as `WORK_DIR`.
    pub ignored: Vec<String>,
    /// The variable that shows the file to be for SFS 2008, which has only NFSv3 and its own mix.
    pub sfs2008_by: Option<String>,
}

/// Nothing in the text is ever run.
pub fn parse_rc(text: &str) -> Result<Rc, ParseError> {
    refuse_2014(text)?;
    let mut file = Variables { variables: variables(text)?, known: Vec::new() };
    if file.variables.is_empty() {
        return Err(ParseError::of_file("it sets nothing; add lines such as LOAD=100"));
    }
    let count = file.variables.len();
    let sfs2008_by = OF_2008.into_iter().find(|&name| file.variables.contains_key(name));
    file.take("FS_PROTOCOL", |value| match value.eq_ignore_ascii_case("nfs") {
        true => Ok(()),
        false => Err("nfs, the only protocol that nfsload speaks".into()),
    })?;
    let rc = Rc {
        sfs2008_by: sfs2008_by.map(String::from),
        load: file.numbers("LOAD", 1..=MAX_LOAD)?,
        incr_load: file.number("INCR_LOAD", 0..=MAX_LOAD)?,
        num_runs: file.number("NUM_RUNS", 1..=10_000)?,
        procs: file.number("PROCS", 1..=1_000_000)?,
        clients: file.words("CLIENTS")?,
        mnt_points: file.words("MNT_POINTS")?,
        biod_max_reads: file.number("BIOD_MAX_READS", 0..=1024)?,
        biod_max_writes: file.number("BIOD_MAX_WRITES", 0..=1024)?,
        runtime: file.number("RUNTIME", 1..=YEAR_SECONDS)?,
        warmup_time: file.number("WARMUP_TIME", 0..=YEAR_SECONDS)?,
        prime_sleep: file.number("PRIME_SLEEP", 0..=YEAR_SECONDS)?,
        prime_mon_script: file.text("PRIME_MON_SCRIPT")?,
        prime_mon_args: file.text("PRIME_MON_ARGS")?,
        tcp: file.switch("TCP")?,
        nfs_version: file.number("NFS_VERSION", 2..=3)?,
        mixfile: file.text("MIXFILE")?,
        block_file: file.text("BLOCK_FILE")?,
        block_size: file.number("BLOCK_SIZE", 1..=if sfs2008_by.is_some() { 1024 } else { 8 })?,
        access_pcnt: file.number("ACCESS_PCNT", 0..=100)?,
        append_pcnt: file.number("APPEND_PCNT", 0..=100)?,
        dir_count: file.number("DIR_COUNT", 1..=u32::MAX)?,
        file_count: file.number("FILE_COUNT", 1..=MAX_FILES)?,
        symlink_count: file.number("SYMLINK_COUNT", 1..=10_000_000)?,
        populate: file.switch("POPULATE")?,
        dump: file.switch("DUMP")?,
        ignored: file.remaining()?,
    };
    if rc.ignored.len() == count
        && !rc.ignored.iter().any(|name| WITHOUT_EFFECT.contains(&name.as_str()))
    {
        return Err(ParseError::of_file(
            "it has none of SFS's settings; add lines such as LOAD=100",
        ));
    }
    Ok(rc)
}

/// Those files are not shell scripts, so they are known by their lines.
fn refuse_2014(text: &str) -> Result<(), ParseError> {
    let text = text.to_ascii_uppercase();
    // An older file may have a variable of its own by such a name.
    let is_own =
        |name| text.contains(&format!("${name}")) || text.contains(&format!("${{{name}}}"));
    let own: Vec<_> = OF_2014.into_iter().filter(|&name| is_own(name)).collect();
    for (line, assignment) in (1..).zip(text.lines()) {
        let Some((name, value)) = without_comment(assignment).split_once('=') else { continue };
        let (name, value) = (name.trim().trim_start_matches("EXPORT").trim(), value.trim());
        let is_benchmark = BENCHMARKS_OF_2014.contains(&value.trim_matches(['"', '\'']));
        if OF_2014.contains(&name) && (is_benchmark || !own.contains(&name)) {
            return Err(ParseError::at(
                line,
                format!(
                    "{name} shows that this file is for SFS 2014 or SPECstorage 2020, whose LOAD \
                     counts builds, streams or jobs and is not in op/s; nfsload has none of their \
                     workloads, so choose one of `nfsload workloads` for `nfsload run --rate`"
                ),
            ));
        }
    }
    Ok(())
}

/// The variables that no field has taken yet.
struct Variables {
    variables: BTreeMap<String, Variable>,
    known: Vec<&'static str>,
}

impl Variables {
    /// `parse` fails with what to give instead.
    fn take<T: Default>(
        &mut self,
        name: &'static str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T, ParseError> {
        self.known.push(name);
        let Some(Variable { line, value, .. }) = self.variables.remove(name) else {
            return Ok(T::default());
        };
        match value?.trim() {
            "" => Ok(T::default()),
            value => parse(value).map_err(|wanted| {
                ParseError::at(line, format!("{name} is {}; give {wanted}", quoted(value)))
            }),
        }
    }

    fn text(&mut self, name: &'static str) -> Result<Option<String>, ParseError> {
        self.take(name, |value| Ok(Some(value.into())))
    }

    fn words(&mut self, name: &'static str) -> Result<Vec<String>, ParseError> {
        self.take(name, |value| Ok(value.split_whitespace().map(Into::into).collect()))
    }

    fn switch(&mut self, name: &'static str) -> Result<bool, ParseError> {
        self.take(name, |value| match value.to_lowercase().as_str() {
            "on" | "1" | "yes" | "true" => Ok(true),
            "off" | "0" | "no" | "false" => Ok(false),
            _ => Err("on or off".into()),
        })
    }

    fn number<T: FromStr + PartialOrd + Display>(
        &mut self,
        name: &'static str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, ParseError> {
        self.take(name, |value| number_in(value, &range).map(Some))
    }

    fn numbers(
        &mut self,
        name: &'static str,
        range: RangeInclusive<u64>,
    ) -> Result<Vec<u64>, ParseError> {
        self.take(name, |value| {
            let numbers = value.split_whitespace().map(|word| number_in(word, &range));
            numbers.collect::<Result<_, _>>().map_err(|one| one + ", or several between spaces")
        })
    }

    fn remaining(self) -> Result<Vec<String>, ParseError> {
        let mut ignored = Vec::new();
        for (name, variable) in self.variables.into_iter().filter(|(_, found)| !found.is_used) {
            // Sites add their own, which the classic program passes over too. But not a slip.
            let is_near = |known: &&&str| {
                let slips = if known.len() > 6 { 2 } else { 1 };
                name.len() <= known.len() + slips && strsim::osa_distance(&name, known) <= slips
            };
            let is_classic = WITHOUT_EFFECT.contains(&name.as_str());
            if let Some(known) = self.known.iter().find(is_near).filter(|_| !is_classic) {
                let message = format!("{} is no setting; did you mean {known}?", quoted(&name));
                return Err(ParseError::at(variable.line, message));
            }
            if variable.value != Ok(String::new()) {
                ignored.push(name);
            }
        }
        Ok(ignored)
    }
}

fn number_in<T: FromStr + PartialOrd + Display>(
    text: &str,
    range: &RangeInclusive<T>,
) -> Result<T, String> {
    let number = text.parse().ok().filter(|number| range.contains(number));
    number.ok_or_else(|| format!("a whole number from {} to {}", range.start(), range.end()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::text::tests::{assert_fault, resaved, seeded};

    #[test]
    fn quoting_and_expansion_follow_the_shell() {
        let text = "host=filer; export MNT_POINTS=\"$host:/a \\\n ${host}:/b#1\" # two\n\
                    export PROCS\nPROCS=2 PROCS=4\nMIXFILE='$(it) is'\\ text\nWORK_DIR=$HOME/w\n";
        let rc = parse_rc(text).unwrap();
        assert_eq!(rc.mnt_points, ["filer:/a", "filer:/b#1"]);
        assert_eq!((rc.procs, rc.mixfile.as_deref()), (Some(4), Some("$(it) is text")));
        assert_eq!(rc.ignored, ["WORK_DIR"]);
    }

    #[test]
    fn what_only_a_shell_could_work_out_matters_only_in_a_setting() {
        let text = "set -x\numask 022\nSFS_USER=`id -un`\nSFS_DIR=\"$(dirname $(pwd))/bin\"\n\
                    SUFFIX=${TAG:-a b}.$$\nSITE=lab\nBENCHMARK=mine\nWORK_DIR=$BENCHMARK\nLOAD=100";
        let rc = parse_rc(text).unwrap();
        assert_eq!(rc.ignored, ["SFS_DIR", "SFS_USER", "SITE", "SUFFIX", "WORK_DIR"]);
        assert_eq!((rc.load, rc.sfs2008_by), (vec![100], None));
    }

    #[test]
    fn each_mistake_gets_its_line_and_advice() {
        for (text, line, advice) in [
            ("# only a comment", 0, "sets nothing"),
            ("\nLAOD=1", 2, "did you mean LOAD?"),
            ("LOAD=\"1 \\\n2\"\nPROCS=$(nproc)", 3, "never run"),
            ("N=\"`nproc`\"\nPROCS=$N", 1, "never run"),
            ("LOAD=${RATE:-100}", 1, "only $NAME"),
            ("RSH=`which ssh\nLOAD=1\nRCP=`which scp", 1, "never closed"),
            ("echo hello; LOAD=1", 1, "not an assignment"),
            ("set LOAD=1", 1, "not an assignment"),
            ("if true\nthen LOAD=1\nfi", 1, "not an assignment"),
            ("EDITOR=vi", 0, "none of SFS's settings"),
            ("FS_PROTOCOL=cifs\nWORK_DIR=$FS_PROTOCOL", 1, "give nfs"),
            ("BLOCK_SIZE=32", 1, "1 to 8"),
            ("BENCHMARK=VDA\nWORK_DIR=$BENCHMARK\nLOAD=4", 1, "SFS 2014"),
            ("LOAD=4\nCLIENT_MOUNTPOINTS = a:/m b:/m", 2, "not in op/s"),
            ("LOAD=100 200", 1, "quotes around a list"),
            ("LOAD = 100", 1, "no space"),
            ("LOAD=\"1,000\"", 1, "whole number"),
            ("LOAD=\"1\n\n", 1, "never closed"),
            ("MIXFILE=$HOME/mix", 1, "not set above"),
            ("NFS_VERSION=4", 1, "2 to 3"),
            ("TCP=maybe", 1, "on or off"),
            (&format!("A=x;{}", "A=$A$A;".repeat(60)), 1, "megabytes"),
        ] {
            assert_fault(parse_rc(text), line, advice);
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_file_reads_the_same_however_saved(
            text in resaved("#!/bin/sh\nload=\"100 200\"\nexport tcp=on\nruntime=\nprocs='4'\n"),
        ) {
            let rc = Rc { load: vec![100, 200], tcp: true, procs: Some(4), ..Rc::default() };
            prop_assert_eq!(parse_rc(&text), Ok(rc));
        }

        #[test]
        fn a_fault_is_on_a_line_of_the_file(text in "(LOAD=|export |[1é \n;#'\"$`{}(=\\\\]){0,12}") {
            if let Err(error) = parse_rc(&text) {
                prop_assert!(error.line <= Some(text.split('\n').count()));
            }
        }
    }
}
