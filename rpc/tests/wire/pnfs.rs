//! Layouts, devices and callbacks, spelt out from the XDR of RFC 8881 and RFC 8435.

use nfsload_rpc::Version;
use nfsload_rpc::fs::Status;
use nfsload_rpc::nfs41::Results;
use nfsload_rpc::nfs41::callback::{self, Callback, MAX_ANSWER_BYTES};
use nfsload_rpc::nfs41::pnfs::{Device, DeviceId, LayoutType, Segment, Striping};
use nfsload_rpc::xdr::{Decoder, Encoder, Malformed};
use proptest::prelude::*;

use crate::common::{garbage, hex, seeded};

const DEVICE: &str = "d d d d";

fn opaque(bytes: &[u8]) -> Vec<u8> {
    let padding = vec![0; bytes.len().next_multiple_of(4) - bytes.len()];
    [&(bytes.len() as u32).to_be_bytes(), bytes, &padding].concat()
}

/// A writable one for the whole file.
fn segment(kind: LayoutType, body: &[u8]) -> Result<Segment, Malformed> {
    let head = format!("0 0 2  16 0  32 0  1  1 2 3 4  1  0 0 ffffffff ffffffff 2 {}", kind as u32);
    let reply = [hex(&head), opaque(body)].concat();
    Ok(Results::new(Decoder::new(&reply))?.layout(kind)?.unwrap().segments.remove(0))
}

fn device(kind: LayoutType, body: &[u8]) -> Result<Device, Malformed> {
    let reply = [hex(&format!("0 0 1  2f 0 {}", kind as u32)), opaque(body), hex("0")].concat();
    Ok(Results::new(Decoder::new(&reply))?.device(kind)?.unwrap())
}

fn addresses(all: &[(&str, &str)]) -> Vec<u8> {
    let each = all.iter().flat_map(|(netid, at)| [opaque(netid.as_bytes()), opaque(at.as_bytes())]);
    [hex(&all.len().to_string()), each.flatten().collect()].concat()
}

/// That of the examples in RFC 8881, sections 13.4.2 and 13.4.3, with a unit of 4 KiB.
fn files_example(flags: u32, handles: &str) -> Option<Striping> {
    let servers =
        ["10.0.0.1.8.1", "10.0.0.2.8.1", "10.0.0.3.8.1"].map(|at| addresses(&[("tcp", at)]));
    let device =
        device(LayoutType::Files, &[hex("4 2 0 1 0  3"), servers.concat()].concat()).unwrap();
    let body = hex(&format!("{DEVICE} {:x} 2 0 0 {handles}", 4096 | flags));
    Striping::new(&segment(LayoutType::Files, &body).unwrap(), |_| Some(&device))
}

#[test]
fn the_files_layout_places_each_unit_as_the_rfcs_examples_do() {
    let sparse = files_example(0, "3  1 36000000 1 87000000 1 67000000").unwrap();
    let dense = files_example(1, "4  1 67000000 1 37000000 1 87000000 1 36000000").unwrap();
    for (striping, handles) in
        [(&sparse, [0x87, 0x36, 0x67, 0x36]), (&dense, [0x87, 0x36, 0x67, 0x37])]
    {
        for unit in 0..12 {
            let extent = striping.extent(unit as u64 * 4096 + 96);
            let file = &striping.files[extent.stripe];
            let server = format!("10.0.0.{}:2049", [2, 1, 3, 1][unit % 4]);
            assert_eq!(file.addresses[0].address.to_string(), server);
            assert_eq!(file.handle.as_deref(), Some(&[handles[unit % 4]][..]));
            let place = if striping == &dense { unit / 4 } else { unit };
            assert_eq!((extent.offset, extent.len), (place as u64 * 4096 + 96, 4000));
        }
    }
    let shared = files_example(2, "0").unwrap();
    assert!(shared.commits_through_mds && shared.files.iter().all(|it| it.handle.is_none()));
    assert_eq!(files_example(1, "1  1 36000000"), None, "dense stripes can't share a handle");
}

fn flexible_device() -> Device {
    let at = addresses(&[("udp", "10.0.0.1.8.1"), ("rdma6", "::1.78.81"), ("tcp", "10.0.0.1.8.1")]);
    // NFSv4.0, which has no pNFS, and then NFSv3.
    device(LayoutType::FlexFiles, &[at, hex("2  4 0 1000 1000 0  3 0 80000 10000 0")].concat())
        .unwrap()
}

#[test]
fn flexible_files_give_the_best_mirror_first_with_its_user_and_handle() {
    let file = |efficiency: u32, handle: u32| {
        let head = hex(&format!("{DEVICE} {efficiency} 0 0 0 0  2 1 ff000000 1 {handle}000000"));
        [head, opaque(b"19452"), opaque(b"28418")].concat()
    };
    let mirrors = [hex("2"), file(1, 11), file(1, 12), hex("2"), file(9, 21), file(9, 22)];
    let body = [hex("0 10000 2"), mirrors.concat(), hex("3 0")].concat();
    let device = flexible_device();
    let striping =
        Striping::new(&segment(LayoutType::FlexFiles, &body).unwrap(), |_| Some(&device));
    let striping = striping.unwrap();
    let handles: Vec<_> = striping.files.iter().map(|it| it.handle.as_ref().unwrap()[0]).collect();
    assert_eq!((handles, striping.width), (vec![0x21, 0x22, 0x11, 0x12], 2));
    assert!(!striping.needs_layoutcommit && !striping.allows_io_through_mds);
    let first = &striping.files[0];
    assert_eq!((first.version, first.user), (Some(Version::V3), Some([19452, 28418])));
    assert_eq!((first.read_bytes, first.write_bytes), (512 << 10, 64 << 10));
    let places: Vec<_> =
        first.addresses.iter().map(|it| format!("{} {}", it.netid, it.address)).collect();
    assert_eq!(places, ["RDMA [::1]:20049", "TCP 10.0.0.1:2049"]);
    let extent = striping.extent(3 * 0x10000 + 1);
    assert_eq!((extent.stripe, extent.offset, extent.len), (1, 3 * 0x10000 + 1, 0xffff));
}

const CB_HEAD: &str = "7 0 2 40000000 1 1  0 0 0 0  0 1 0";
/// With one referring call.
const CB_SEQUENCE: &str = "b  a a a a 5 0 0 0  1 a a a a 1 3 4";

fn answer<'a>(
    call: &'a [u8],
    act: impl FnMut(Callback<'a>) -> Status,
) -> Result<Vec<u8>, Malformed> {
    let mut bytes = [0; MAX_ANSWER_BYTES];
    let mut out = Encoder::new(&mut bytes);
    callback::answer(Decoder::new(call), &mut out, act)?;
    let len = out.position();
    Ok(bytes[..len].into())
}

#[test]
fn each_callback_is_understood_and_answered() {
    let device = DeviceId(hex(DEVICE).try_into().unwrap());
    type Expects<'a> = &'a dyn Fn(Callback<'_>) -> bool;
    let cases: [(&str, Expects<'_>); 5] = [
        ("5  4 3 0  1  1 f1000000 0 0 ffffffff ffffffff 2 2 3 4", &|it| {
            matches!(it, Callback::RecallLayout { file: [0xf1], .. })
        }),
        ("5  4 3 0  2  0 1 0 2", &|it| it == Callback::RecallLayouts),
        ("8  6 1 20000", &|it| it == Callback::RecallAnyLayouts { keep: 6 }),
        ("a  3", &|it| it == Callback::RecallSlots { target_highest: 3 }),
        ("e  1  1 2  18 4 d d d d 1", &|it| it == Callback::RecallDevice(device)),
    ];
    for (operation, is_expected) in cases {
        let (call, mut asked) =
            (hex(&format!("{CB_HEAD} 2 {CB_SEQUENCE} {operation}")), Vec::new());
        let answer = answer(&call, |callback| {
            asked.push(callback);
            Status::OK
        });
        let number = &operation[..1];
        let expected = format!("7 1 0 0 0 0  0 0 2  b 0 a a a a 5 0 0 0  {number} 0");
        assert_eq!(answer, Ok(hex(&expected)));
        assert!(asked.len() == 2 && is_expected(asked[1]), "{asked:?}");
    }
    let outside_a_session = answer(&hex(&format!("{CB_HEAD} 1 a 3")), |_| unreachable!());
    assert_eq!(outside_a_session, Ok(hex("7 1 0 0 0 0  2757 0 1  a 2757")));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_layout_leads_outside_its_data_files(layout in garbage(), servers in garbage(), offset: u64) {
        for kind in [LayoutType::Files, LayoutType::FlexFiles] {
            let device = device(kind, &servers).unwrap_or_else(|_| flexible_device());
            let striping = segment(kind, &layout).ok().and_then(|it| Striping::new(&it, |_| Some(&device)));
            if let Some(striping) = striping {
                let extent = striping.extent(offset);
                prop_assert!(extent.len > 0 && extent.stripe < striping.width);
                prop_assert_eq!(striping.files.len() % striping.width, 0);
            }
        }
    }

    #[test]
    fn any_callback_gets_an_answer(operation in 0..17u32, arguments in garbage()) {
        let call = [hex(&format!("{CB_HEAD} 2 {CB_SEQUENCE} {operation:x}")), arguments].concat();
        prop_assert_eq!(answer(&call, |_| Status::OK).map(|it| it.len()), Ok(84));
    }
}
