//! `--spread`, `--bind` and `--identities`, seen from the server's side of the wire.

use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::net::{IpAddr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use nfsload_tests::{Answer, drivers, intercept, target};

use crate::{LIGHT, NFSLOAD};

const BRIEF: &str = "--mix access=100 --shards 1 --duration 300ms";

/// Who sent an ACCESS or a MNT, and to where.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Caller {
    is_mount: bool,
    from: IpAddr,
    to: IpAddr,
    machine: String,
    uid: u32,
}

type Callers = Arc<Mutex<BTreeSet<Caller>>>;

/// Relays from 127.0.0.1, .2 and .3, all on one port.
fn nodes_before(server: SocketAddr) -> (SocketAddr, Callers) {
    let (mut port, callers) = (0, Callers::default());
    for node in 1..=3 {
        let listener = TcpListener::bind((IpAddr::from([127, 0, 0, node]), port)).unwrap();
        port = listener.local_addr().unwrap().port();
        let callers = callers.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let callers = callers.clone();
                thread::spawn(move || relay(client, server, &callers));
            }
        });
    }
    (([127, 0, 0, 1], port).into(), callers)
}

fn relay(mut client: TcpStream, server: SocketAddr, callers: &Callers) -> io::Result<()> {
    let mut server = TcpStream::connect(server)?;
    let (mut replies, mut back) = (server.try_clone()?, client.try_clone()?);
    [&server, &client].iter().try_for_each(|stream| stream.set_nodelay(true))?;
    thread::spawn(move || io::copy(&mut replies, &mut back));
    let mut call = vec![0; 4];
    while client.read_exact(&mut call[..4]).is_ok() {
        let word =
            |call: &[u8], at: usize| u32::from_be_bytes(call[at..at + 4].try_into().unwrap());
        call.resize(4 + (word(&call, 0) & !(1 << 31)) as usize, 0);
        client.read_exact(&mut call[4..])?;
        // RFC 5531: the program is at 16, the procedure at 24 and AUTH_SYS's machine name at 40.
        if let procedure @ ((100_003, 4) | (100_005, 1)) = (word(&call, 16), word(&call, 24)) {
            let length = word(&call, 40) as usize;
            callers.lock().unwrap().insert(Caller {
                is_mount: procedure.0 == 100_005,
                from: client.peer_addr()?.ip(),
                to: client.local_addr()?.ip(),
                machine: String::from_utf8_lossy(&call[44..44 + length]).into(),
                uid: word(&call, 44 + length.next_multiple_of(4)),
            });
        }
        server.write_all(&call)?;
    }
    server.shutdown(Shutdown::Both)
}

fn seen<T: Ord>(callers: &Callers, is_mount: bool, pick: fn(&Caller) -> T) -> Vec<T> {
    let callers = callers.lock().unwrap();
    let picked = callers.iter().filter(|caller| caller.is_mount == is_mount).map(pick);
    picked.collect::<BTreeSet<T>>().into_iter().collect()
}

#[test]
fn the_load_goes_to_every_address_and_comes_from_every_source() {
    let server = NFSLOAD.serve("");
    for driver in drivers() {
        let (first, callers) = nodes_before(server.address);
        let flags = format!("--driver {driver} --spread=127.0.0.1-3 --bind 127.0.0.8-9");
        let run = NFSLOAD.measure(&format!("run {} {LIGHT} {BRIEF} {flags}", target(first, "/")));
        run.assert_valid();
        let to = seen(&callers, false, |caller| caller.to.to_string());
        assert_eq!(to, ["127.0.0.1", "127.0.0.2", "127.0.0.3"]);
        let from = |is_mount| seen(&callers, is_mount, |caller| caller.from.to_string());
        assert_eq!(from(false), ["127.0.0.8", "127.0.0.9"]);
        assert_eq!(from(true), ["127.0.0.8"]);
        assert_eq!(run.result["config"]["connections"], 6);
        for (index, address) in to.iter().enumerate() {
            assert_eq!(run.field(&format!("addresses/{index}/address")), address.as_str());
            assert!(run.count(&format!("addresses/{index}/calls")) > 0, "{run}");
        }
    }
}

#[test]
fn each_identity_has_its_own_name_user_and_source() {
    let server = NFSLOAD.serve("");
    let (first, callers) = nodes_before(server.address);
    let (target, flags) = (target(first, "/"), "--identities 3 --uids 70,80 --bind 127.0.0.7-9");
    NFSLOAD.measure(&format!("run {target}&machine=lab {LIGHT} {BRIEF} {flags}")).assert_valid();
    for is_mount in [false, true] {
        assert_eq!(
            seen(&callers, is_mount, |it| format!("{} {} {}", it.machine, it.uid, it.from)),
            ["lab-1 70 127.0.0.7", "lab-2 80 127.0.0.8", "lab-3 70 127.0.0.9"]
        );
    }
}

#[test]
fn an_address_that_cannot_be_used_is_named() {
    let server = NFSLOAD.serve("");
    let run = |flags| NFSLOAD.output(&format!("run {} {LIGHT} {BRIEF} {flags}", server.target()));
    run("--spread=127.0.0.1-2").assert_error(1, &["127.0.0.2"]);
    run("--spread").assert_error(2, &["only one address", "--spread="]);
    run("--spread=127.0.0.1-3 --connections 2").assert_error(2, &["at least 3"]);
    run("--identities 2 --uids 1000-1005").assert_error(2, &["--identities 2", "6 --uids"]);
    run("--bind 192.0.2.77").assert_error(2, &["192.0.2.77", "not an address of this host"]);
    if nfsload_tests::has_ipv6() {
        run("--bind ::1").assert_error(1, &["--bind", "IPv4"]);
    }
}

#[test]
fn each_set_is_cleaned_once_by_whichever_identity_may() {
    let server = NFSLOAD.serve("");
    let run = |command, target: &str| NFSLOAD.output(&format!("{command} {target} --uids 70-72"));
    run("populate --files 9 --file-size 1k", &server.target()).assert_exit_code(0);
    // Cleaning starts with the MKDIR of a lock. 13 is NFS3ERR_ACCES.
    let target = intercept(server.address, |call| match call.procedure {
        "mkdir" if call.ids[0] != 72 => Answer::Results(&[13, 0, 0]),
        _ => Answer::Relayed,
    });
    for (command, fate) in [("clean --dry-run", "To remove"), ("clean", "Removed")] {
        let output = run(command, &target);
        output.assert_exit_code(0);
        let count = |text| output.stdout.matches(text).count();
        assert_eq!((count(fate), count("nfsload-set-")), (3, 3), "{output}");
    }
}

#[test]
fn nfs41_opens_the_working_files_ahead_at_every_address() {
    let server = NFSLOAD.serve("");
    let (first, _) = nodes_before(server.address);
    let flags = "--nfs 4.1 --spread=127.0.0.1-3 --mix read=100 --shards 1 --duration 300ms";
    let run = NFSLOAD.measure(&format!("run {} {LIGHT} {flags}", target(first, "/")));
    run.assert_valid();
    assert_eq!(run.field("wire_calls").get("open"), None, "{run}");
    assert!((0..3).all(|index| run.count(&format!("addresses/{index}/calls")) > 0), "{run}");
}
