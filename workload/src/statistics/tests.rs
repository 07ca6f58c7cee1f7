use std::collections::BTreeMap;

use nfsload_rpc::fs::Operation;
use proptest::prelude::*;

use super::*;
use crate::Workload;
use crate::text::tests::{assert_fault, resaved, seeded};

const V3: &str = "null getattr setattr lookup access readlink read write create mkdir symlink mknod \
    remove rmdir rename link readdir readdirplus fsstat fsinfo pathconf commit";
const BSD: &str = "Getattr Setattr Lookup Readlink Read Write Create Remove Rename Link Symlink \
    Mkdir Rmdir Readdir RdirPlus Access Mknod Fsstat Fsinfo PathConf Commit";
const V4: &str = "reserved access close commit create delegpurge delegreturn getattr getfh link lock \
    lockt locku lookup lookupp nverify open openattr open_confirm open_downgrade putfh putpubfh \
    putrootfh read readdir readlink remove rename renew restorefh savefh secinfo setattr \
    setclientid setclientid_confirm verify write release_lockowner illegal";
const WORK: [(&str, u64); 3] = [("getattr", 50_000), ("read", 30_000), ("write", 20_000)];

fn count_of(name: &str, counts: &[(&str, u64)]) -> u64 {
    counts.iter().find(|it| it.0.eq_ignore_ascii_case(name)).map_or(0, |it| it.1)
}

/// Names above counts, as `nfsstat` prints them.
fn grid(names: &str, counts: &[(&str, u64)], width: usize, has_percents: bool) -> String {
    let total = counts.iter().map(|it| it.1).sum::<u64>().max(1);
    let cell = |name: &&str| match count_of(name, counts) {
        count if has_percents => format!("{count:<8}{:3}% ", 100 * count / total),
        count => format!("{count:12} "),
    };
    let rows = |row: &[&str]| {
        format!("{}\n{}\n", row.join("  "), row.iter().map(cell).collect::<String>())
    };
    names.split(' ').collect::<Vec<_>>().chunks(width).map(rows).collect()
}

fn each(names: &str, row: impl Fn(&str, u64) -> String) -> String {
    names.split(' ').map(|name| row(name, count_of(name, &WORK))).collect()
}

fn profile(text: &str, choices: &[&str]) -> Result<Profile, ParseError> {
    read(text, &choices.iter().map(|&choice| choice.into()).collect::<Vec<_>>(), false)
}

fn work() -> BTreeMap<Operation, f64> {
    [(Operation::Getattr, 50.0), (Operation::Read, 30.0), (Operation::Write, 20.0)].into()
}

#[track_caller]
fn assert_work(text: &str, choices: &[&str]) -> Profile {
    let profile = profile(text, choices).unwrap_or_else(|error| panic!("{error}\n{text}"));
    assert_eq!(profile.mix, work(), "{text}");
    profile
}

/// The same calls, as each system prints them.
fn layouts() -> Vec<String> {
    let (v3, bsd, idle) =
        (grid(V3, &WORK, 6, true), grid(BSD, &WORK, 8, false), grid(BSD, &[], 8, false));
    let operations = [&WORK[..], &[("putfh", 90_000)]].concat();
    let caches = "Rpc Info:\nTimedOut Invalid X Replies Retries Requests\n0 0 0 0 100000\n\
                  Cache Info:\nAttr Hits Misses Lkup Hits Misses\n7 8 9 10\n";
    let linux_all = format!(
        "Server packet stats:\npackets udp tcp tcpconn\n9 0 9 1\n\
         Server reply cache:\nhits misses nocache\n0 5 4\nServer io stats:\nread write\n81920 40960\n\
         Server read ahead cache:\nsize 0-10% 10-20% notfound\n32 0 0 0\n\
         Server file handle cache:\nlookup anon ncachedir ncachenondir stale\n7 0 0 0 2\n\
         Server nfs v3:\n{v3}"
    );
    let old_macos = format!(
        "Client Info:\nRPC Counts:\n{bsd}{caches}Server Info:\n{idle}Server Ret-Failed\n 3\n\
         Server Faults\n 0\n"
    );
    let macos = format!(
        "Client Info:\nNFSv3 RPC Counts:\n{idle}NLM RPC Counts:\nLock Test Unlock\n1 2 3\n\
         NFSv4 RPC Counts:\nNull Compound\n1 90000\nNFSv4 Operation Counts:\n{}{caches}",
        grid(V4, &operations, 6, false)
    );
    let extended = format!("{BSD} LookupP SetClId Open OpenAttr DelRet GetFH PutFH V4Create");
    let freebsd_extended = format!(
        "Server Info:\n{}BackChannelCtBindConnToSes ExchangeID\n0 0 4\n\
         Server:\nClients OpenOwner Opens\n3 9 12\n",
        grid(&extended, &operations, 6, false)
    );
    let solaris = format!(
        "Server NFSv4:\ncalls badcalls\n90000 0\nVersion 4: (90000 calls)\nnull compound\n\
         0 0% 90000 100%\nVersion 4: (190000 operations)\n{}Server nfs_acl:\nVersion 2: (9 calls)\n\
         null getacl setacl getattr access\n0 0% 0 0% 0 0% 9 100% 0 0%\n",
        grid(V4, &operations, 4, true)
    );
    let proc3 =
        format!("rpc 100000 0 0\nproc3 22{}\nproc4 3 0 0 0\n", each(V3, |_, it| format!(" {it}")));
    let proc4 = format!(
        "rpc 9 0 0\nproc4 36 0 30000 20000{} 50000{} 7\n",
        " 0".repeat(15),
        " 0".repeat(16)
    );
    let linux_list = format!(
        "nfs v4 server total: 90000\nnfs v4 server compound: 90000\nnfs v4 servop total: 100007\n\
         {}nfs v4 servop create_ses: 7\n",
        each("getattr read write", |name, count| format!("nfs v4 servop {name}: {count}\n"))
    );
    let rate = |name: &str, count: u64| {
        format!("{name} {}.00/s{}", count / 100, if name.len() == 6 { "\n" } else { " " })
    };
    let onefs_pstat = format!(
        "____NFS3 Operations Per Second____\n{}\nTotal 1000.00/s\n\
         ___CPU Utilization___ ___OneFS Stats___\nuser 1.5% In 4.1 MB/s\n\
         Pkt/s 12 Pkt/s 14 Read 3.20 MB/s\n",
        each(V3, rate)
    );
    let onefs_protocol = "Ops In Out TimeAvg Node Proto Class Operation\n----\n\
        1.5k 2M 3k 91.0 1 nfs3 read read\n9k 1 1 1.0 1 smb2 read read\n\
        1.5k 2M 3k 91.0 2 nfs3 read read\n5.0k 1 1 1.0 1 nfs3 namespace_read getattr\n\
        2k 1 1 1 2 nfs3 write write\n----\nTotal: 5\n";
    let macos_json = format!(
        "{{\"Client Info\": {{\"NFSv3 RPC Counts\": {{{}}}, \"RPC Info\": {{\"Requests\": 9}}}}}}",
        each(BSD, |name, count| format!("\"{name}\": {count}, "))
    );
    let csv = format!("operation,count\n{}", each(V3, |name, count| format!("{name},{count}\n")));
    let record =
        |name: &str, count| format!("{}: {count} {count} 0 0 0 1 2 3 0\n", name.to_uppercase());
    let mountstats = format!(
        "device elm:/a mounted on /a with fstype nfs4 statvers=1.1\nopts: rw,vers=4.1,rsize=65536\n\
         age: 9\nbytes: 1 2 3 4 5 6 7 8\nper-op statistics\n{}",
        each(&V4.replace("reserved", "null"), record)
    );
    vec![
        linux_all,
        old_macos,
        macos,
        freebsd_extended,
        solaris,
        proc3,
        proc4,
        linux_list,
        onefs_pstat,
        onefs_protocol.into(),
        macos_json,
        csv,
        mountstats,
    ]
}

#[test]
fn each_systems_layout_gives_the_same_mix() {
    for text in layouts() {
        let profile = assert_work(&text, &[]);
        assert!(!profile.notes.concat().contains("AGE"), "{text}");
        assert_eq!(
            Workload::from_toml(&profile.to_toml("a \"b\".txt")).unwrap().whole_mix(),
            work()
        );
    }
}

#[test]
fn pasting_changes_nothing() {
    let prose =
        "Hi,\nthe server has been slow since 3 May, and we only\nread 100 MB/s now:\n$ nfsstat\n";
    for text in layouts() {
        for pasted in [
            format!("{prose}{text}\nThanks,\nAda\nPhone 5551234\n"),
            text.lines().map(|line| format!("> > {line}\n> >\n")).collect(),
            format!("```\n{}\n```", text.replace(' ', "\t")),
            text.replace("  ", "\u{a0} "),
        ] {
            assert_work(&pasted, &[]);
        }
    }
}

#[test]
fn separators_and_spreadsheets_change_nothing() {
    let table = grid(V3, &WORK, 7, true);
    for separator in [",", ".", "'", " ", "\u{202f}"] {
        assert_work(&table.replace("0000 ", &format!("0{separator}000 ")), &[]);
    }
    for table in [table, grid(BSD, &WORK, 8, false)] {
        for delimiter in [",", ";"] {
            let row =
                |line: &str| line.split_whitespace().collect::<Vec<_>>().join(delimiter) + "\n";
            assert_work(&table.lines().map(row).collect::<String>(), &[]);
        }
    }
}

fn wrapped(text: &str, width: usize) -> String {
    let mut out = String::new();
    for word in text.split_inclusive([' ', '\n']) {
        let column = out.len() - out.rfind('\n').map_or(0, |at| at + 1);
        out.extend([if column + word.len() > width { "\n" } else { "" }, word]);
    }
    out
}

#[test]
fn wrapped_or_joined_lines_change_nothing() {
    let table = grid(V3, &WORK, 7, true);
    let linux = format!("Server nfs v3:\n{table}");
    let solaris =
        format!("Client nfs:\ncalls badcalls\n100000 0\nVersion 3: (100000 calls)\n{table}");
    for text in [&linux, &solaris] {
        assert_work(&text.replace('\n', " "), &[]);
    }
    for width in [40, 72] {
        for text in [&linux, &solaris, &layouts()[1], &layouts()[5]] {
            assert_work(&wrapped(text, width), &[]);
        }
    }
}

#[test]
fn an_ambiguous_file_names_choices_that_work() {
    let (v3, other) = (grid(V3, &WORK, 6, true), grid(V3, &[("read", 7)], 6, true));
    for (text, choice) in [
        (format!("Server nfs v3:\n{other}Client nfs v3:\n{v3}"), "client"),
        (format!("Server nfs v3:\n{other}Server nfs v3:\n{v3}"), "line=11"),
        (format!("Client: ash\nServer nfs V3:\n{other}Client: elm\nServer nfs V3:\n{v3}"), "elm"),
    ] {
        assert_fault(profile(&text, &[]), 0, &format!("--table {choice}"));
        assert_work(&text, &[choice]);
        assert_fault(profile(&text, &["v4"]), 0, "fits no table");
    }
    let busy = format!("Server nfs v3:\n{v3}Server nfs v4:\nnull compound\n0 0% 12345678100%\n");
    assert_fault(profile(&busy, &[]), 11, "not the operations in them");
    assert_work(&busy, &["server", "v3"]);
}

#[test]
fn nfsv4_operations_become_their_nearest_and_the_notes_say_how() {
    let counts = [("open", 40), ("close", 40), ("lookup", 20), ("create", 15), ("read", 25)];
    let profile = profile(&grid(V4, &counts, 5, true), &[]).unwrap();
    assert_eq!(
        profile.mix,
        [(Operation::Lookup, 60.0), (Operation::Read, 25.0), (Operation::Mkdir, 15.0)].into()
    );
    assert_eq!(profile.notes[0], "Counted: CREATE as mkdir, OPEN as lookup.");
    assert!(profile.notes[1].ends_with(": CLOSE."));
}

#[test]
fn a_workload_keeps_the_operations_that_only_nfsv4_has() {
    let names = format!("{V4} allocate copy read_plus seek getxattr");
    let counts = [
        ("open", 40),
        ("close", 40),
        ("lock", 10),
        ("locku", 10),
        ("read_plus", 30),
        ("getxattr", 20),
    ];
    let profile = read(&grid(&names, &counts, 5, true), &[], true).unwrap();
    let workload = Workload::from_toml(&profile.to_toml("site")).unwrap();
    let mix: Vec<_> =
        workload.whole_mix().into_iter().map(|(op, share)| (op.name(), share)).collect();
    assert_eq!(mix, [("open", 40.0), ("lock", 10.0), ("read_plus", 30.0), ("getxattr", 20.0)]);
    assert!(profile.notes[0].ends_with(": CLOSE, LOCKU."), "{:?}", profile.notes);
    assert_eq!(profile.notes[1], "This mix needs --nfs 4.2.");
}

#[test]
fn what_has_no_sound_mix_is_refused_with_its_cause() {
    for (text, line, cause) in [
        (
            "a:/b mounted on /b:\nread: ops/s kB/s kB/op retrans\n1.5 20.0 13.3 0 (0.0%)",
            0,
            "nfsiostat",
        ),
        ("/b from a:/b\n Flags: rw,vers=3", 0, "nfsstat -m"),
        ("GtAttr Lookup Rdlink Read Write Rename Access Rddir\n1 2 3 4 5 6 7 8", 2, "incomplete"),
        ("nfs v3 client total: 100\nnfs v3 client read: 60", 2, "40% of the calls"),
        ("Version 2:\nread\n9 100%\nVersion 3: (80 calls)", 4, "this title has no counts"),
        ("a:/b mounted on /b\nREAD:\n6 ops (66%)\n3 ops (33%)", 4, "no name"),
        ("proc3 22 0 5 6", 1, "whole line"),
        ("getattr read\n-2147483000 50% 5 50%", 2, "overflowed"),
        ("getattr 5\nread 1.200\nwrite 7", 2, "thousands or decimals"),
        ("getattr 5\nread 1 200\nwrite 7", 2, "not a count"),
        ("raed 70\nwrite 30", 1, "did you mean read?"),
        ("900 RPC requests sent\nREAD:\n600 ops (66%)", 3, "33% of the calls"),
    ] {
        assert_fault(profile(text, &[]), line, cause);
    }
}

#[test]
fn a_report_that_shares_its_connection_is_whole_and_gives_sizes() {
    let text = "Stats for a:/b mounted on /my b:\nNFS mount options: rw,vers=4.2\n\
                9000 RPC requests sent, 9000\nREAD_PLUS:\n600 ops (6%) 2 errors (0%)\n\
                avg bytes sent per op: 220 avg bytes received per op: 4220\n\
                OPEN_NOATTR:\n200 ops (2%)\nNULL:\n1 ops (0%)\n";
    let profile = profile(text, &["/my b"]).unwrap();
    assert_eq!(profile.mix, [(Operation::Access, 25.0), (Operation::Read, 75.0)].into());
    assert_eq!(profile.mean_bytes, [(nfsload_rpc::fs::Op::Read, 4096)].into());
}

const SAVED: &str =
    "Server nfs v3: (10 calls)\nnull getattr read\n0 0% 5 50% 3 30%\nwrite\n2 20%\n";

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_file_reads_the_same_however_saved(text in resaved(SAVED)) {
        assert_work(&text, &[]);
    }

    #[test]
    fn a_table_is_read_exactly_and_never_in_silence_once_it_loses_a_part(
        counts in prop::collection::vec(1..4_000_000_000_u64, 21),
        width in 3..9_usize,
        (has_percents, is_cut) in any::<(bool, bool)>(),
        place in any::<prop::sample::Index>(),
    ) {
        let counts: Vec<_> = V3.split(' ').skip(1).zip(counts).collect();
        let text = grid(V3, &counts, width, has_percents);
        let (whole, total) = (profile(&text, &[]).unwrap(), counts.iter().map(|it| it.1).sum::<u64>());
        for (name, count) in counts {
            let percent = whole.mix[&Operation::from_name(name).unwrap()];
            prop_assert!((percent - 100.0 * count as f64 / total as f64).abs() < 1e-9);
        }
        let mut lines: Vec<_> = text.lines().collect();
        let at = place.index(lines.len());
        if is_cut { lines.truncate(at) } else { _ = lines.remove(at) }
        if let Ok(part) = profile(&lines.join("\n"), &[]) {
            prop_assert!(part.notes.iter().any(|note| note.contains("check that it is whole")));
        }
    }

    #[test]
    fn whatever_is_accepted_is_a_workload(
        text in "((read|write|null|open|compound|total|Server|v4|ops|proc3|é|0|7|1.200|50%|100%|read_total)[ \n,:]){0,14}",
    ) {
        if let Some(profile) = profile(&text, &[]).ok().filter(|profile| !profile.mix.is_empty()) {
            prop_assert!((profile.mix.values().sum::<f64>() - 100.0).abs() < 1e-6);
            prop_assert!(Workload::from_toml(&profile.to_toml("any")).is_ok());
        }
    }
}

#[test]
fn a_spreadsheets_exponent_is_read_and_a_missing_count_is_refused() {
    let mix = crate::legacy::parse_mix("getattr,6.00E+06\nread,4000000\n");
    assert_eq!(
        mix,
        Ok([(nfsload_rpc::fs::Op::Getattr, 60.0), (nfsload_rpc::fs::Op::Read, 40.0)].into())
    );
    assert_fault(
        crate::legacy::parse_mix("getattr,6\nwrite,n/a\nread,4\n"),
        2,
        "write has no count",
    );
}
