use std::path::Path;

use clap::{Args, Command, FromArgMatches};
use nfsload_fleet::Plan;
use nfsload_rpc::Version;

use super::*;
use crate::flags::LoadFlags;
use crate::values::mount_table::find;

const V3: &str = "rw,relatime,vers=3,rsize=65536,wsize=32768,namlen=255,hard,proto=tcp,nconnect=3,\
                  timeo=600,retrans=2,sec=sys,mountaddr=127.0.0.9,mountvers=3,mountport=20048,\
                  mountproto=udp,local_lock=none,addr=127.0.0.9";

/// Of these flags, with a mount point for each list of options. A plan sends nothing.
fn plan(flags: &str, mounts: &[&str]) -> Result<Plan, String> {
    let command = LoadFlags::augment_args(Command::new("run").no_binary_name(true));
    let matches = command.get_matches_from(format!("--shards 1 {flags}").split_whitespace());
    let mut flags = LoadFlags::from_arg_matches(&matches).unwrap();
    flags.target.targets.extend(mounts.iter().map(|options| {
        let table = format!("localhost:/vol /mnt nfs {options} 0 0");
        let (target, mount) = find(table.as_bytes(), Path::new("/mnt/a")).unwrap();
        GivenTarget { target, mount: Some(mount) }
    }));
    flags.plan().map_err(|error| error.to_string())
}

fn has_note(plan: &Plan, words: &str) -> bool {
    plan.notes.iter().any(|note| note.contains(words))
}

#[test]
fn a_mount_point_brings_its_address_and_options() {
    let plan = plan("", &[V3]).unwrap();
    let Settings { targets, version, connections, rsize, wsize, .. } = &plan.settings;
    assert_eq!(targets[0].to_string(), "127.0.0.9:/vol/a", "that MOUNT port is UDP's");
    assert_eq!((*version, *connections), (Version::V3, 3));
    assert_eq!((*rsize, *wsize), (Some(65_536), Some(32_768)));
    assert!(has_note(&plan, "hard, timeo=600, retrans=2 (see") && !has_note(&plan, "unknown"));
}

#[test]
fn flags_and_options_win_over_a_mount_point_and_say_so() {
    let mount = "ro,vers=4.0,proto=rdma,port=20049,sec=krb5p,xprtsec=tls,nconnect=8";
    let flags = "--nfs 3 --transport tcp --auth sys --connections 2 -o xprtsec=none -o rw";
    let plan = plan(flags, &[mount]).unwrap();
    assert_eq!((plan.settings.targets[0].nfs_port, plan.settings.connections), (None, 2));
    assert_eq!(plan.notes.iter().filter(|note| note.contains("gives way")).count(), 6);
}

#[test]
fn an_rdma_mount_keeps_both_its_ports() {
    let plan = plan("", &["vers=3,proto=rdma,port=20050,mountproto=tcp,mountport=20048"]).unwrap();
    let Settings { targets, .. } = &plan.settings;
    assert_eq!(plan.settings.netid(), Netid::Rdma);
    assert_eq!((targets[0].nfs_port, targets[0].mount_port), (Some(20_050), Some(20_048)));
}

#[test]
fn what_we_cannot_do_is_refused_from_either_source() {
    for (option, remedy) in [
        ("sec=krb5", "-o sec=sys"),
        ("sec=krb5i:krb5p", "-o sec=sys"),
        ("xprtsec=mtls", "-o xprtsec=none"),
        ("vers=4.3", "4.2"),
        ("ro", "--existing"),
        ("rsize=8", "1024"),
        ("nconnect=0", "from 1"),
        ("port=65536", "65535"),
    ] {
        for refused in [plan(&format!("localhost:/ -o {option}"), &[]), plan("", &[option])] {
            let error = refused.err().unwrap();
            assert!(error.contains(option) && error.contains(remedy), "{error}");
        }
    }
    assert!(plan("--existing", &["ro"]).is_ok());
}

#[test]
fn a_mounts_minor_version_is_the_one_measured() {
    for (options, version) in [
        ("vers=4.0", Version::V40),
        ("vers=4.1", Version::V41),
        ("vers=4.2", Version::V42),
        ("vers=4,minorversion=2", Version::V42),
    ] {
        assert_eq!(plan("", &[options]).unwrap().settings.version, version, "{options}");
    }
}

#[test]
fn two_answers_to_one_question_are_refused() {
    for flags in [
        "localhost:/ --nfs 3 -o vers=4.1",
        "localhost:/?version=3 -o vers=4.1",
        "localhost:/ --transport tcp -o udp",
        "localhost:/ --auth none -o sec=sys",
        "localhost:/a localhost:/b --connections 4 -o nconnect=4",
        "nfs://localhost:1/ -o port=2",
        "localhost:/ --mount-port 1 -o mountport=2",
    ] {
        assert!(plan(flags, &[]).err().unwrap().contains("conflicts with"), "{flags}");
    }
    assert!(plan("", &["vers=3", "vers=4.1"]).err().unwrap().contains("-o vers="));
    assert!(plan("localhost:/ --nfs 4.1 --connections 4 -o vers=4.1,nconnect=4", &[]).is_ok());
}

#[test]
fn a_misspelt_option_is_noted_with_the_right_one() {
    assert!(has_note(&plan("localhost:/ -o nconect=8", &[]).unwrap(), "did you mean nconnect?"));
}
