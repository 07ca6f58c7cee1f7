mod mock;
mod versions;

use std::io::Write;

use self::mock::{Call, accepted, closed_port, serve_raw, serve_tcp, serve_udp, success, words};
use super::*;

const ROOT: u32 = u32::from_be_bytes(*b"root");
const PATIENT: Duration = Duration::from_secs(30);

fn sys() -> Credential {
    Credential::Sys { machine: "test".into(), uid: 1, gid: 2, groups: vec![] }
}

fn v3_over_tcp(portmap_port: u16, timeout: Duration) -> MountOptions {
    MountOptions {
        version: Version::V3,
        transport: Netid::Tcp,
        source: None,
        portmap_port,
        timeout,
    }
}

fn attempt(target: &str, portmap_port: Option<u16>, timeout: Duration) -> Result<Mounted, String> {
    let (_held, closed) = closed_port();
    let target: Target = target.parse().unwrap();
    let options = v3_over_tcp(portmap_port.unwrap_or(closed), timeout);
    mount_any(&target, &sys(), &resolve(&target.host)?, options)
}

fn at_port(port: u16, path: &str) -> Result<Mounted, String> {
    attempt(&format!("nfs://127.0.0.1:{port}{path}"), None, PATIENT)
}

#[track_caller]
fn assert_fails(outcome: Result<Mounted, String>, parts: &[&str]) {
    let message = outcome.unwrap_err();
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");
    assert!(!message.contains(char::is_control), "{message:?}");
}

/// NFS and MOUNT, which answers MNT with `mnt` and lists `/vol` for `lab`, and an escape sequence.
fn server(mnt: &'static [u32]) -> impl Fn(Call<'_>) -> Vec<u8> {
    let [vol, lab, clear] = [b"/vol", b"lab\0", b"\x1b[2J"].map(|text| u32::from_be_bytes(*text));
    move |call| match (call.program, call.procedure) {
        (protocol::PROGRAM, protocol::MNT) => success(mnt),
        (protocol::PROGRAM, protocol::EXPORT) => {
            success(&[1, 4, vol, 1, 3, lab, 0, 1, 4, clear, 0, 0])
        }
        (NFS_PROGRAM, 19) => success(&[0; 14]),
        _ => success(&[]),
    }
}

fn working(call: Call<'_>) -> Vec<u8> {
    server(&[0, 4, ROOT, 1, 1])(call)
}

fn nfs_only(call: Call<'_>) -> Vec<u8> {
    if call.program == NFS_PROGRAM { working(call) } else { accepted(&[1]) }
}

fn portmapper(nfs_port: u16, mount_protocol: u32, mount_port: u16) -> Option<u16> {
    Some(serve_tcp(move |call| {
        let is_mount = call.arguments == words(&[protocol::PROGRAM, 3, mount_protocol, 0]);
        let is_nfs = call.arguments == words(&[NFS_PROGRAM, 3, 6, 0]);
        success(&[
            u32::from(nfs_port) * u32::from(is_nfs) + u32::from(mount_port) * u32::from(is_mount)
        ])
    }))
}

#[test]
fn the_portmapper_leads_to_mount_on_tcp_or_udp_and_otherwise_it_is_on_the_nfs_port() {
    let (alone, both) = (serve_tcp(nfs_only), serve_tcp(working));
    for (nfs, protocol, mountd) in [(alone, 6, both), (alone, 17, serve_udp(working)), (both, 6, 0)]
    {
        let mounted =
            attempt("127.0.0.1:/vol", portmapper(nfs, protocol, mountd), PATIENT).unwrap();
        assert_eq!((mounted.address.port(), &*mounted.root), (nfs, &b"root"[..]));
        assert_eq!(mounted.credential, sys());
    }
}

#[test]
fn a_server_that_mounts_only_what_it_lists_gives_any_spelling_and_directory() {
    let [vol, sub] = [b"/vol", b"sub\0"].map(|text| u32::from_be_bytes(*text));
    let port = serve_tcp(move |call| match (call.program, call.procedure) {
        (protocol::PROGRAM, protocol::MNT) if call.arguments != words(&[4, vol]) => success(&[13]),
        (NFS_PROGRAM, 3) if call.arguments == words(&[4, ROOT, 3, sub]) => {
            success(&[0, 4, sub, 0, 0])
        }
        (NFS_PROGRAM, 3) => success(&[2, 0]),
        _ => working(call),
    });
    for (path, root, lookups) in
        [("//vol", b"root", 0), ("/vol/", b"root", 0), ("/vol//sub", b"sub\0", 1)]
    {
        let mounted = at_port(port, path).unwrap();
        assert_eq!((&*mounted.root, &*mounted.export), (&root[..], "/vol"));
        assert_eq!(mounted.calls(Op::Lookup), lookups);
    }
    assert_fails(at_port(port, "/vol/gone"), &["gone", "export /vol", "correct the path"]);
}

#[test]
fn given_ports_outrank_the_portmapper() {
    let other = serve_tcp(server(&[0, 4, 0, 0]));
    let (alone, both) = (serve_tcp(nfs_only), serve_tcp(working));
    for target in [format!(":{both}/vol"), format!(":{alone}/vol?mountport={both}")] {
        let target = format!("nfs://127.0.0.1{target}");
        assert_eq!(attempt(&target, portmapper(other, 6, other), PATIENT).unwrap().root, b"root");
    }
}

#[test]
fn a_dead_address_is_passed_over() {
    let port = serve_tcp(working);
    // Holds the same port on a second loopback address, and never answers there.
    let _silent = std::net::TcpListener::bind(("127.0.0.2", port)).unwrap();
    let addresses = ["127.0.0.2:0", "127.0.0.1:0"].map(|text| text.parse().unwrap());
    let target = format!("nfs://name:{port}/vol").parse().unwrap();
    let (_held, portmap_port) = closed_port();
    let mounted = mount_any(&target, &sys(), &addresses, v3_over_tcp(portmap_port, PATIENT));
    assert_eq!(mounted.unwrap().address, SocketAddr::from(([127, 0, 0, 1], port)));
}

#[test]
fn unmounting_names_the_export() {
    let (sender, receiver) = mpsc::channel();
    let port = serve_tcp(move |call| {
        if (call.program, call.procedure) == (protocol::PROGRAM, protocol::UMNT) {
            sender.send(call.arguments.to_vec()).unwrap();
        }
        working(call)
    });
    at_port(port, "/vol").unwrap().unmount();
    assert_eq!(receiver.recv_timeout(PATIENT).unwrap(), b"\0\0\0\x04/vol");
}

#[test]
fn the_credential_follows_the_flavours() {
    let with = |mnt| at_port(serve_tcp(server(mnt)), "/vol");
    assert_eq!(with(&[0, 4, ROOT, 0]).unwrap().credential, sys());
    assert_eq!(with(&[0, 4, ROOT, 2, 0, 1]).unwrap().credential, sys());
    assert_eq!(with(&[0, 4, ROOT, 2, 390_003, 0]).unwrap().credential, Credential::None);
    assert_fails(with(&[0, 4, ROOT, 2, 390_003, 390_005]), &["only Kerberos", "sec=sys"]);
}

#[test]
fn a_name_that_does_not_resolve_is_quoted() {
    // The NUL fails it before any name server is asked.
    assert!(resolve("no\0name").unwrap_err().contains(r#""no\0name" does not resolve"#));
}

#[test]
fn ports_without_nfs_are_told_apart() {
    let (_held, closed) = closed_port();
    assert_fails(at_port(closed, "/"), &["nothing listens", &closed.to_string()]);
    let ssh = serve_raw(|mut stream| {
        stream.write_all(b"SSH-2.0-x\r\n").unwrap();
        while mock::read_record(&mut stream).is_some() {}
    });
    assert_fails(at_port(ssh, "/"), &["not an RPC service"]);
    let rude = serve_raw(|mut stream| drop(mock::read_record(&mut stream)));
    assert_fails(at_port(rude, "/"), &["closed the connection"]);
    assert_fails(at_port(serve_tcp(|_| accepted(&[1])), "/"), &["does not serve NFS;"]);
    assert_fails(at_port(serve_tcp(|_| accepted(&[2, 2, 4])), "/"), &["versions 2 to 4", "--nfs"]);
    assert_fails(at_port(serve_tcp(nfs_only), "/"), &["not MOUNT", "--mount-port"]);
}

#[test]
fn silence_and_endless_empty_fragments_time_out() {
    let silent = serve_raw(|mut stream| while mock::read_record(&mut stream).is_some() {});
    let endless = serve_raw(|mut stream| while stream.write_all(&[0; 64]).is_ok() {});
    for port in [silent, endless] {
        let outcome =
            attempt(&format!("nfs://127.0.0.1:{port}/"), None, Duration::from_millis(100));
        assert_fails(outcome, &["timed out"]);
    }
}

#[test]
fn the_export_list_tells_an_unknown_path_from_a_refusal() {
    let denies = serve_tcp(server(&[13]));
    assert_fails(at_port(denies, "/volume"), &["no such export", r"exports /vol, \u{1b}[2J"]);
    assert_fails(at_port(denies, "/vol/"), &["refused", "/vol is exported to lab"]);
    assert_fails(at_port(denies, "/vol/sub"), &["refused", "that the path exists"]);
    assert_fails(at_port(serve_tcp(server(&[2])), "/vol/sub"), &["no such export"]);
    assert_fails(at_port(serve_tcp(server(&[5])), "/vol"), &["I/O error"]);
    assert_fails(at_port(serve_tcp(server(&[0, 65])), "/vol"), &["malformed"]);
}

#[test]
fn reserved_ports_are_mentioned_only_to_those_without() {
    for had_reserved_port in [false, true] {
        let reason = Ok(nfsload_rpc::fs::Status::ACCES);
        let refused =
            explain::RefusedMount { path: "/", reason, had_reserved_port, export_list: &[] };
        assert_eq!(refused.explain().contains("reserved source port"), !had_reserved_port);
    }
}

#[test]
fn a_root_that_nfs_rejects_fails_the_mount() {
    for (reply, cause) in
        [(words(&[1, 1, 1, 5]), "NFS refused"), (success(&[70]), "different servers")]
    {
        let port =
            serve_tcp(move |call| if call.procedure == 19 { reply.clone() } else { working(call) });
        assert_fails(at_port(port, "/vol"), &[cause]);
    }
}
