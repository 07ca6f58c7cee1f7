//! The built-in server's layouts, as Linux's client reads them.
//!
//! Linux 6.12 fails I/O under a flexible-file layout that has stripes, so only the files layout is
//! striped here.

use std::os::unix::fs::FileExt;

use nfsload_server::{Callback, LayoutType, Pnfs};

use super::served::{Served, assert_has_pattern, write_pattern};

fn mirrored() -> Pnfs {
    let mut pnfs = Pnfs::new(LayoutType::FlexFiles);
    (pnfs.data_servers, pnfs.mirrors) = (2, 2);
    pnfs
}

fn striped() -> Pnfs {
    let mut pnfs = Pnfs::new(LayoutType::Files);
    (pnfs.data_servers, pnfs.stripe_unit_bytes) = (3, 64 << 10);
    pnfs
}

fn assert_io_goes_to_the_data_servers(pnfs: Pnfs, version: &str) {
    let server = Served::start(pnfs);
    // Files start at different data servers.
    let names = ["a", "b"];
    let writer = server.mount(version);
    names.iter().for_each(|name| drop(write_pattern(&writer.path().join(name))));
    let reader = server.mount(version);
    names.iter().for_each(|name| assert_has_pattern(&reader.path().join(name)));

    let counts = server.0.pnfs_counts();
    let (metadata, data) = (counts.metadata_server, &counts.data_servers);
    assert_eq!((metadata.reads, metadata.writes), (0, 0), "{pnfs:?} {counts:?}");
    assert!(data.iter().all(|it| it.writes > 0 && it.refused == 0), "{pnfs:?} {counts:?}");
    let read_from = data.iter().filter(|it| it.reads > 0).count();
    assert!(read_from >= pnfs.data_servers / pnfs.mirrors, "{pnfs:?} {counts:?}");
    assert_eq!((counts.uncommitted_bytes, counts.bytes_beyond_size), (0, 0), "{pnfs:?}");
    // NFSv4.0 has no layouts, so this shows that each stripe went to its place in the file.
    let plain = server.mount("4.0");
    names.iter().for_each(|name| assert_has_pattern(&plain.path().join(name)));
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn linux_writes_every_mirror_of_flexible_files() {
    let mut pnfs = mirrored();
    pnfs.no_io_through_mds = true;
    assert_io_goes_to_the_data_servers(pnfs, "4.2");
    (pnfs.v4_data_servers, pnfs.no_layoutcommit, pnfs.multipath) = (true, true, true);
    assert_io_goes_to_the_data_servers(pnfs, "4.1");
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn linux_stripes_the_files_layout_sparsely_and_densely() {
    let mut pnfs = striped();
    pnfs.multipath = true;
    assert_io_goes_to_the_data_servers(pnfs, "4.2");
    (pnfs.dense, pnfs.commit_through_mds, pnfs.return_on_close) = (true, true, true);
    assert_io_goes_to_the_data_servers(pnfs, "4.1");
}

#[test]
#[ignore = "needs the guest: run tests/real-servers"]
fn linux_answers_each_callback_and_goes_on() {
    for pnfs in [mirrored(), striped()] {
        let server = Served::start(pnfs);
        let mount = server.mount("4.1");
        let file = write_pattern(&mount.path().join("a"));
        let kinds = [
            (Callback::RecallFile, true),
            (Callback::RecallAll, true),
            (Callback::RecallAny { keep: 1 }, false),
            (Callback::RecallSlot { target_highest_slot: 3 }, false),
            (Callback::DeviceChanged { device: 0 }, false),
            (Callback::RecallFile, true),
            (Callback::DevicesDeleted, false),
        ];
        for (answered, (kind, ends_the_layout)) in (1..).zip(kinds) {
            assert!(server.0.call_back(kind), "{kind:?}");
            server.wait_until(|it| it.callbacks_answered == answered);
            server.wait_until(|it| it.layouts_held == 0 || !ends_the_layout);
            // Devices can be deleted only while no layout names them.
            if answered != kinds.len() as u64 - 1 {
                file.write_all_at(&[0; 4], 0).and_then(|()| file.sync_all()).unwrap();
            }
        }
        let counts = server.0.pnfs_counts();
        assert_eq!((counts.recalls_answered, counts.metadata_server.writes), (3, 0), "{counts:?}");
        assert_has_pattern(&server.mount("4.1").path().join("a"));
    }
}
