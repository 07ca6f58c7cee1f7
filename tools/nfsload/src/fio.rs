//! fio's flags, which are refused with our spelling of each.

use std::ffi::OsString;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use nfsload_workload::units::{parse_duration, parse_size};

/// Our flags for one of fio's, and a remark. Either may be empty.
type Ours = (String, &'static str);

/// Explains all of fio's flags among the `arguments`, if one of them caused the `error`.
pub(crate) fn advice(error: &clap::Error, arguments: &[OsString]) -> Option<String> {
    let Some(ContextValue::String(culprit)) = error.get(ContextKind::InvalidArg) else {
        return None;
    };
    let culprit = culprit.split('=').next()?;
    translate(culprit.strip_prefix("--")?, "", &|_| None)
        .filter(|_| error.kind() == ErrorKind::UnknownArgument)?;
    let words: Vec<_> = arguments.iter().map(|word| word.to_string_lossy()).collect();
    let flag = |index: usize| {
        let word = words[index].strip_prefix("--")?;
        let next =
            words.get(index + 1).filter(|next| !next.starts_with('-') && !next.contains(":/"));
        Some(word.split_once('=').unwrap_or((word, next.map_or("", |next| next))))
    };
    let flags: Vec<_> = (1..words.len()).filter_map(flag).collect();
    let value_of = |wanted: &str| {
        flags.iter().rev().find(|(name, _)| *name == wanted).map(|(_, value)| value.to_string())
    };
    let mut text = format!("{culprit} is a flag of fio. For `nfsload run`:");
    for (name, value) in &flags {
        if let Some(ours) = translate(name, value, &value_of) {
            let equals = if value.is_empty() { "" } else { "=" };
            text += &format!("\n--{name}{equals}{value} -> {}", spelt(ours));
        }
    }
    Some(text)
}

/// For a key of a study file.
pub(crate) fn ours_for(name: &str, value: Option<&str>) -> Option<String> {
    translate(name, value.unwrap_or(""), &|_| None).map(spelt)
}

fn spelt((flags, remark): Ours) -> String {
    match (flags.as_str(), remark) {
        (_, "") => flags,
        ("", _) => format!("leave it out: {remark}"),
        _ => format!("{flags} ({remark})"),
    }
}

/// A value that has no sure translation gives way to a placeholder.
fn translate(name: &str, value: &str, other: &dyn Fn(&str) -> Option<String>) -> Option<Ours> {
    let with = |flag: &str, value: Option<String>, placeholder: &str| {
        format!("{flag} {}", value.as_deref().unwrap_or(placeholder))
    };
    let number = value.parse::<u32>().ok();
    let count = number.map(|number| number.to_string());
    let size = parse_size(value).ok().map(|_| value.to_owned());
    let time =
        parse_duration(value).ok().map(|_| number.map_or(value.into(), |it| format!("{it}s")));
    let percent = number.filter(|&percent| percent <= 100);
    let ratio = percent
        .filter(|&percent| percent < 100)
        .map(|percent| ((1e4 / f64::from(100 - percent)).round() / 100.0).to_string());
    let of_other = |name| other(name).and_then(|text| text.parse::<u32>().ok());
    let mix = |reads: u32| format!("--mix read={reads},write={}", 100 - reads.min(100));
    let none = |remark| (String::new(), remark);
    Some(match name.replace('-', "_").as_str() {
        "rw" | "readwrite" => {
            let writes = of_other("rwmixwrite").map(|writes| 100 - writes.min(100));
            let both = mix(of_other("rwmixread").or(writes).unwrap_or(50));
            match value.split(':').next().unwrap_or("") {
                "read" => ("--workload seq-read".into(), ""),
                "write" => ("--workload seq-write".into(), ""),
                "randread" => ("--workload rand-read".into(), ""),
                "randwrite" => ("--workload rand-write".into(), ""),
                "randrw" => (format!("--workload rand-read {both}"), ""),
                "rw" | "readwrite" => (
                    format!("--workload seq-read {both}"),
                    "only a workload file makes its WRITEs sequential too",
                ),
                _ => ("--workload NAME".into(), "seq-read, seq-write, rand-read or rand-write"),
            }
        }
        "rwmixread" => (percent.map_or("--mix read=N,write=N".into(), mix), ""),
        "rwmixwrite" => (percent.map_or("--mix read=N,write=N".into(), |it| mix(100 - it)), ""),
        "bs" | "blocksize" => (with("--io-size", size, "SIZE"), ""),
        "bsrange" | "bssplit" => ("--workload FILE".into(), "with `transfers` of several lengths"),
        "iodepth" => (with("--depth", count, "N"), "on each of the --connections"),
        "numjobs" => (with("--connections", count, "N"), "--shards sets the threads"),
        "runtime" => (with("--duration", time, "TIME"), ""),
        "ramp_time" => (with("--warmup", time, "TIME"), ""),
        "size" if of_other("nrfiles").is_some_and(|files| files > 1) => {
            ("--file-size SIZE".into(), "of each file, so divide by nrfiles")
        }
        "size" | "filesize" => (with("--file-size", size, "SIZE"), "of each of the --files"),
        "nrfiles" | "rate_iops" => {
            let jobs = u64::from(of_other("numjobs").unwrap_or(1));
            let total = number.map(|each| (u64::from(each) * jobs).to_string());
            (
                with(if name == "nrfiles" { "--files" } else { "--rate" }, total, "N"),
                "over all jobs",
            )
        }
        "rate_process" if value == "linear" => ("--arrivals uniform".into(), ""),
        "rate_process" => ("--arrivals poisson".into(), ""),
        "sync" | "fsync" | "fdatasync" | "end_fsync" => {
            ("--stability unstable|data-sync|file-sync".into(), "")
        }
        "buffer_compress_percentage" => (with("--compress", ratio, "RATIO"), ""),
        "dedupe_percentage" => (with("--dedupe", ratio, "RATIO"), ""),
        "randseed" => (with("--seed", count, "N"), ""),
        "cpus_allowed" => (with("--cpus", (!value.is_empty()).then(|| value.into()), "LIST"), ""),
        "do_verify" => ("--verify".into(), ""),
        "readonly" => ("--existing".into(), "reads the files that are there"),
        "output" | "output_format" => ("--json FILE".into(), "or --csv, or --html"),
        "client" => ("--hosts LIST".into(), ""),
        "directory" | "filename" | "nfs_url" => {
            ("TARGET".into(), "with no flag: a directory in an NFS mount, or host:/export")
        }
        "direct" | "buffered" | "invalidate" => none("there is no client cache"),
        "ioengine" => none("nfsload speaks NFS itself"),
        "time_based" => none("a load always lasts for its --duration"),
        "name" | "group_reporting" | "thread" => none("a run is one load, with one result"),
        "refill_buffers" => none("each WRITE has fresh data"),
        "norandommap" | "randrepeat" => none("each offset is drawn anew, from --seed"),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use clap::Parser;
    use proptest::prelude::*;

    use super::*;
    use crate::commands::Cli;

    fn advice_on(flags: &str) -> Option<String> {
        let words: Vec<_> = format!("nfsload {flags}").split(' ').map(OsString::from).collect();
        advice(&Cli::try_parse_from(&words).err()?, &words)
    }

    #[test]
    fn each_flag_gets_a_spelling_that_we_accept() {
        for (fio, ours) in [
            ("--rw=randread", "--workload rand-read"),
            ("--rw randrw --rwmixread=70", "--workload rand-read --mix read=70,write=30"),
            ("--bs 4k", "--io-size 4k"),
            ("--iodepth=32", "--depth 32"),
            ("--numjobs=4", "--connections 4"),
            ("--runtime=60", "--duration 60s"),
            ("--ramp_time=2m", "--warmup 2m"),
            ("--rate_iops=500 --numjobs=4", "--rate 2000"),
            ("--buffer_compress_percentage=50", "--compress 2"),
        ] {
            for command in ["run ", "peak ", ""] {
                let text = advice_on(&format!("{command}{fio}")).unwrap();
                assert!(text.contains(ours), "{text}");
            }
            assert!(Cli::try_parse_from(format!("nfsload run {ours}").split(' ')).is_ok());
        }
        assert!(advice_on("run --bs=4k,64k").unwrap().ends_with("--io-size SIZE"));
        assert_eq!(advice_on("run --dept 4"), None);
    }

    proptest! {
        #![proptest_config(crate::values::seeded())]

        #[test]
        fn any_value_gets_advice(
            name in "rw|rwmixread|rwmixwrite|bs|runtime|rate_iops|dedupe_percentage",
            value in "[0-9]{0,11}[kmé:,-]?",
        ) {
            let other = |_: &str| Some(value.clone());
            prop_assert!(translate(&name, &value, &other).is_some());
        }
    }
}
