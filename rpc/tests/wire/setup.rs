//! RPC headers (RFC 5531), the portmapper (RFC 1833) and MOUNT (RFC 1813, appendix I).

use nfsload_rpc::fs::Status;
use nfsload_rpc::message::{CallHeader, Credential, Refusal, accept_reply};
use nfsload_rpc::portmap::{self, Service};
use nfsload_rpc::xdr::{Decoder, Malformed};
use nfsload_rpc::{Transport, mount};
use proptest::prelude::*;

use crate::common::{self, encoded, hex};

const NFS: Service = Service { program: 100_003, version: 3, transport: Transport::Tcp };

#[test]
fn call_headers() {
    let header =
        |credential| encoded(|out| CallHeader::new(100_003, 3, &credential).encode(9, 6, out));
    assert_eq!(header(Credential::None), hex("9 0 2 186a3 3 6  0 0  0 0"));
    let sys = Credential::Sys { machine: "m".into(), uid: 4, gid: 5, groups: vec![7] };
    assert_eq!(header(sys), hex("9 0 2 186a3 3 6  1 1c 0 1 6d000000 4 5 1 7  0 0"));
    let huge = Credential::Sys { machine: "m".repeat(999), uid: 0, gid: 0, groups: vec![0; 99] };
    assert_eq!(header(huge).len(), 40 + 20 + 256 + 16 * 4);
}

#[test]
fn reply_headers() {
    for (text, expected) in [
        ("1 0 0 0 0", Ok(())),
        ("1 0 2 4 ff 0", Ok(())),
        ("1 0 0 0 1", Err(Refusal::ProgramUnavailable)),
        ("1 0 0 0 2 2 4", Err(Refusal::VersionMismatch { low: 2, high: 4 })),
        ("1 0 0 0 3", Err(Refusal::ProcedureUnavailable)),
        ("1 0 0 0 4", Err(Refusal::GarbageArguments)),
        ("1 0 0 0 5", Err(Refusal::SystemError)),
        ("1 1 0 2 2", Err(Refusal::RpcMismatch)),
        ("1 1 1 5", Err(Refusal::Auth(5))),
        ("0 0 0 0 0", Err(Refusal::Malformed)),
    ] {
        assert_eq!(accept_reply(&mut Decoder::new(&hex(text))), expected, "{text}");
    }
}

#[test]
fn getport_and_dump() {
    assert_eq!(encoded(|out| portmap::encode_getport(NFS, out)), hex("186a3 3 6 0"));
    for (text, port) in [("801", Ok(Some(2049))), ("0", Ok(None)), ("10000", Err(Malformed))] {
        assert_eq!(portmap::decode_getport(&mut Decoder::new(&hex(text))), port);
    }
    let bytes = hex("1 186a3 3 84 801  1 186a3 3 6 801  0");
    let mut input = Decoder::new(&bytes);
    assert_eq!(portmap::decode_mapping(&mut input), Ok(Some((NFS, 2049))));
    assert_eq!(portmap::decode_mapping(&mut input), Ok(None));
}

#[test]
fn getaddr() {
    let arguments = encoded(|out| portmap::encode_getaddr(NFS, true, out));
    assert_eq!(arguments, hex("186a3 3 4 74637036 0 0"));
    let address = |text: &str| Ok(text.parse().ok());
    for (text, expected) in [
        ("192.0.2.7.203.81", address("192.0.2.7:52049")),
        ("::.8.1", address("[::]:2049")),
        ("fe80::1%eth0.8.1", address("[fe80::1]:2049")),
        ("", Ok(None)),
        ("::1.256.1", Err(Malformed)),
        ("192.0.2.7", Err(Malformed)),
    ] {
        let bytes = encoded(|out| _ = out.opaque(text.as_bytes()));
        assert_eq!(portmap::decode_getaddr(&mut Decoder::new(&bytes)), expected, "{text}");
    }
}

#[test]
fn mnt() {
    assert_eq!(encoded(|out| mount::encode_path(b"/a", out)), hex("2 2f610000"));
    let bytes = hex("0 2 abcd0000 2 5f373 1");
    let root = mount::decode_mnt(&mut Decoder::new(&bytes)).unwrap().unwrap();
    assert_eq!((root.handle, root.flavors().collect()), (&[0xab, 0xcd][..], vec![390_003, 1]));
    assert!(
        (0..bytes.len()).all(|len| mount::decode_mnt(&mut Decoder::new(&bytes[..len])).is_err())
    );
    assert_eq!(mount::decode_mnt(&mut Decoder::new(&hex("d"))), Ok(Err(Status::ACCES)));
}

#[test]
fn mnt_of_version_1() {
    let bytes = hex("0 1 2 3 4 5 6 7 8");
    let root = mount::decode_mnt1(&mut Decoder::new(&bytes)).unwrap().unwrap();
    assert_eq!((root.handle, root.flavors().count()), (&bytes[4..], 0));
    assert!(
        (0..bytes.len()).all(|len| mount::decode_mnt1(&mut Decoder::new(&bytes[..len])).is_err())
    );
    assert_eq!(mount::decode_mnt1(&mut Decoder::new(&hex("d"))), Ok(Err(Status::ACCES)));
}

#[test]
fn export() {
    let bytes = hex("1 2 2f610000 1 1 78000000 1 1 79000000 0  1 1 2f000000 0  0");
    let mut input = Decoder::new(&bytes);
    let exports = std::iter::from_fn(|| mount::decode_export(&mut input).unwrap());
    let exports: Vec<_> = exports.map(|it| (it.path, it.clients().collect::<Vec<_>>())).collect();
    assert_eq!(exports, [(&b"/a"[..], vec![&b"x"[..], b"y"]), (b"/", vec![])]);
}

proptest! {
    #![proptest_config(common::seeded())]

    #[test]
    fn garbage_never_panics_or_yields_more_than_it_holds(bytes in common::garbage()) {
        let input = || Decoder::new(&bytes);
        let _ = (accept_reply(&mut input()), portmap::decode_mapping(&mut input()));
        let _ = (portmap::decode_getport(&mut input()), portmap::decode_getaddr(&mut input()));
        if let Ok(Ok(root)) = mount::decode_mnt(&mut input()) {
            prop_assert!(root.handle.len() + 4 * root.flavors().count() < bytes.len());
        }
        if let Ok(Some(export)) = mount::decode_export(&mut input()) {
            prop_assert!(export.path.len() + 8 * export.clients().count() < bytes.len());
        }
    }
}
