//! NFSv2, UDP, and servers that lack what is asked for.

use super::*;
use Netid::{Tcp, Udp};
use Version::{V2, V3};

fn mount_as(
    version: Version,
    transport: Netid,
    target: &str,
    portmap_port: Option<u16>,
) -> Result<Mounted, String> {
    let (_held, closed) = closed_port();
    let target: Target = target.parse().unwrap();
    let options = MountOptions {
        source: None,
        version,
        transport,
        portmap_port: portmap_port.unwrap_or(closed),
        timeout: PATIENT,
    };
    mount_any(&target, &sys(), &resolve(&target.host)?, options)
}

fn directly(version: Version, transport: Netid, port: u16) -> Result<Mounted, String> {
    mount_as(version, transport, &format!("nfs://127.0.0.1:{port}/vol"), None)
}

/// NFSv2 without WRITECACHE, and one version of MOUNT, whose root is eight times `root`.
fn old_server(mount_version: u32, root: u32) -> impl Fn(Call<'_>) -> Vec<u8> {
    move |call| match (call.program, call.version, call.procedure) {
        (NFS_PROGRAM, 2, 0 | 3) => success(&[]),
        (NFS_PROGRAM, 2, 17) if call.arguments == words(&[ROOT; 8]) => success(&[0; 6]),
        (NFS_PROGRAM, 2, 17) => success(&[70]),
        (NFS_PROGRAM, 2, _) => accepted(&[3]),
        (NFS_PROGRAM, ..) => accepted(&[2, 2, 2]),
        _ if call.version != mount_version => accepted(&[2, mount_version, mount_version]),
        (.., protocol::MNT) => [success(&[0]), words(&[root; 8])].concat(),
        _ => success(&[]),
    }
}

#[test]
fn nfs_2_mounts_with_mount_1_or_2_on_either_transport() {
    for (transport, port) in
        [(Tcp, serve_tcp(old_server(2, ROOT))), (Udp, serve_udp(old_server(1, ROOT)))]
    {
        let mounted = directly(V2, transport, port).unwrap();
        assert_eq!((&mounted.root, mounted.calls(Op::Fsstat)), (&b"root".repeat(8), 1));
        assert_eq!([3, 7].map(|it| mounted.call_obsolete(it)), [Ok(true), Ok(false)]);
    }
    assert_fails(directly(V2, Tcp, serve_tcp(old_server(1, 0))), &["different servers"]);
}

#[test]
fn a_run_over_udp_prefers_mount_on_udp_and_needs_no_tcp() {
    let (udp, tcp) = (serve_udp(old_server(1, ROOT)), serve_tcp(old_server(1, ROOT)));
    for (registered_on_udp, expected) in [(udp, Udp), (0, Tcp)] {
        let portmapper = serve_udp(move |call| {
            let ports = [
                (NFS_PROGRAM, 2, 17, udp),
                (protocol::PROGRAM, 1, 17, registered_on_udp),
                (protocol::PROGRAM, 1, 6, tcp),
            ];
            let found = ports.iter().find(|it| call.arguments == words(&[it.0, it.1, it.2, 0]));
            success(&[found.map_or(0, |it| it.3.into())])
        });
        let mounted = mount_as(V2, Udp, "127.0.0.1:/vol", Some(portmapper)).unwrap();
        assert_eq!((mounted.address.port(), mounted.mount_place.transport), (udp, expected));
    }
}

#[test]
fn what_is_served_is_listed_with_the_flags_that_choose_it() {
    let (tcp, udp) = (serve_tcp(old_server(1, ROOT)), serve_udp(old_server(1, ROOT)));
    let over_tcp = ["only NFSv2 over TCP;", "--nfs 2 --transport tcp"];
    assert_fails(directly(V3, Tcp, tcp), &over_tcp);
    assert_fails(directly(V2, Udp, tcp), &over_tcp);
    assert_fails(
        directly(V3, Tcp, udp),
        &["NFSv3 over TCP, only NFSv2 over UDP;", "--transport udp"],
    );

    let only_v4 =
        serve_tcp(|call| if call.version == 4 { success(&[]) } else { accepted(&[2, 4, 4]) });
    let message = directly(V3, Tcp, only_v4).unwrap_err();
    assert!(
        message.contains("only NFSv4.0 over TCP, NFSv4.1") && message.contains("--nfs 4.2"),
        "{message}"
    );
}
