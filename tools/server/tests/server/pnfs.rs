//! Layouts, and the mistakes that data servers catch.

use nfsload_server::{Backend, Config, LayoutType, Options, Pnfs, Responder};

use crate::client::{Client, MDS};
use crate::{NFS, config, opaque, to_bytes};

const UNIT: u32 = 64;
const DATA: u32 = u32::from_be_bytes(*b"data");

fn pnfs(layout_type: LayoutType, change: impl FnOnce(&mut Pnfs)) -> Options {
    let mut pnfs = Pnfs::new(layout_type);
    pnfs.stripe_unit_bytes = UNIT;
    change(&mut pnfs);
    pnfs.into()
}

/// An `ff_data_server4`.
#[derive(Clone)]
struct DataFile {
    host: u8,
    handle: Vec<u32>,
    owner: [u32; 2],
}

impl DataFile {
    /// Each mirror's.
    fn all(client: &mut Client, layout: &[u32]) -> Vec<Vec<Self>> {
        let text = |words: &[u32]| {
            String::from_utf8(to_bytes(&words[1..])[..words[0] as usize].into()).unwrap()
        };
        let mut read = |entry: &[u32]| {
            let device = client.on(&[24], &[&[47], &entry[..4], &[4, 4096, 0]]).unwrap();
            let host = text(&device[5..]).split('.').nth(3).unwrap().parse().unwrap();
            let owner = [19, 22].map(|at| text(&entry[at..]).parse().unwrap());
            Self { host, handle: entry[10..19].into(), owner }
        };
        let mirrors = layout[3..].chunks_exact(1 + 25 * layout[3] as usize);
        mirrors.map(|mirror| mirror[1..].chunks(25).map(&mut read).collect()).collect()
    }

    /// The results of an NFSv3 procedure.
    fn call(&self, client: &mut Client, procedure: u32, arguments: &[u32]) -> Vec<u32> {
        let header =
            [9, 0, 2, NFS, 3, procedure, 1, 20, 0, 0, self.owner[0], self.owner[1], 0, 0, 0];
        client.send(self.host, &[&header, &self.handle[..], arguments].concat()).split_off(6)
    }

    /// UNSTABLE. Returns the verifier.
    fn write(&self, client: &mut Client, offset: u32) -> Result<Vec<u32>, u32> {
        let mut results = self.call(client, 7, &[0, offset, 4, 0, 4, DATA]);
        if results[0] == 0 { Ok(results.split_off(results.len() - 2)) } else { Err(results[0]) }
    }

    fn read(&self, client: &mut Client, offset: u32) -> u32 {
        *self.call(client, 6, &[0, offset, 4]).last().unwrap()
    }
}

#[test]
fn flexible_files_keep_stripes_mirrors_and_users_apart() {
    let options = pnfs(LayoutType::FlexFiles, |it| (it.data_servers, it.mirrors) = (4, 2));
    let client = &mut Client::with(&Config::default(), &options);
    let (file, open) = client.open(b"a", 3).unwrap();
    let (state, layout) = client.layoutget(&file, 4, &open).unwrap();
    let mirrors = DataFile::all(client, &layout);
    let (first, second) = (&mirrors[0][1], &mirrors[1][1]);

    assert_eq!([0, 2 * UNIT - 2].map(|offset| first.write(client, offset)), [Err(22), Err(22)]);
    assert_eq!(DataFile { owner: second.owner, ..first.clone() }.write(client, UNIT), Err(13));
    for handle in [second.handle.clone(), file[1..].into()] {
        assert_eq!(DataFile { handle, ..first.clone() }.write(client, UNIT), Err(10_001));
    }
    assert_eq!(client.write(&[&[22], &first.handle[..]].concat(), &[0; 4]), 10_001);
    assert_eq!(client.server.pnfs_counts().data_servers[usize::from(first.host) - 2].refused, 5);

    let verifier = first.write(client, UNIT).unwrap();
    assert_eq!([first, second].map(|mirror| mirror.read(client, UNIT)), [DATA, 0]);
    assert_ne!(second.write(client, UNIT).unwrap(), verifier);
    assert_eq!(second.read(client, UNIT), DATA);

    client.on(&file, &[&[5, 0, 0, 0]]).unwrap();
    assert!(first.call(client, 21, &[0, 0, 0]).ends_with(&verifier));
    let counts = client.server.pnfs_counts();
    assert_eq!(
        (counts.uncommitted_bytes, counts.bytes_beyond_size, client.size(&file)),
        (4, 68, 0)
    );
    let mut commit =
        |state| client.on(&file, &[&[49, 0, 0, 0, 99, 0], state, &[1, 0, 67, 0, 4, 0]]);
    assert_eq!([&open, &state].map(|state| commit(state)), [Err(10_025), Ok(vec![1, 0, 68])]);
    assert_eq!((client.size(&file), client.server.pnfs_counts().bytes_beyond_size), (68, 0));

    client.server.restart_data_server([127, 0, 0, first.host].into());
    assert_ne!(first.write(client, UNIT).unwrap(), verifier);
}

#[test]
fn io_through_the_metadata_server_waits_for_the_layout_to_come_back() {
    let options = pnfs(LayoutType::FlexFiles, |it| it.no_io_through_mds = true);
    let client = &mut Client::with(&Config::default(), &options);
    let (file, open) = client.open(b"a", 3).unwrap();
    assert_eq!(client.layoutget(&file, 1, &open), Err(10_062));
    assert_eq!(client.layoutget(&file, 4, &[0; 4]), Err(10_025));
    let (state, _) = client.layoutget(&file, 4, &open).unwrap();
    assert_eq!([&open, &state].map(|state| client.write(&file, state)), [13, 13]);
    let report = [&[1, 0, 0, 0, 4][..], &state, &[1, 0, 0, 0, 1, 6, 38, 0]].concat();
    let whole = [51, 0, 4, 3, 1, 0, 0, !0, !0];
    assert_eq!(client.on(&file, &[&whole, &state, &opaque(&to_bytes(&report))]), Ok(vec![0]));
    let counts = client.server.pnfs_counts();
    assert_eq!((counts.layouts_held, counts.error_reports, client.write(&file, &open)), (0, 1, 0));
}

#[test]
fn a_data_server_of_the_files_layout_checks_the_stateid_the_layout_and_the_stripe() {
    let options = pnfs(LayoutType::Files, |_| {});
    let client = &mut Client::with(&Config::default(), &options);
    let (file, open) = client.open(b"a", 3).unwrap();
    let (state, layout) = client.layoutget(&file, 1, &open).unwrap();
    let indices = &client.on(&file, &[&[47], &layout[..4], &[1, 4096, 0]]).unwrap()[3..5];
    let index = indices[layout[5] as usize] as usize;
    let data_file = [&[22], &layout[9 + 9 * index..][..9]].concat();
    let join = |owner| Client::join_at(client.server.clone(), 2 + index as u8, [1, owner]);
    let (mut own, mut stranger, latest) = (join(0), join(5), [&[0], &open[1..]].concat());

    assert_eq!(
        [&open[..], &[0; 4], &latest].map(|it| own.write(&data_file, it)),
        [10_025, 10_025, 0]
    );
    assert_eq!((stranger.write(&data_file, &latest), client.size(&file)), (10_025, 4));
    assert_eq!(own.on(&data_file, &[&[25], &latest, &[0, UNIT, 4]]), Err(10_075));
    assert_eq!(own.on(&data_file, &[&[9, 1, 2]]), Err(10_004));
    client.on(&file, &[&[51, 0, 1, 3, 1, 0, 0, !0, !0], &state, &[0]]).unwrap();
    assert_eq!(own.write(&data_file, &latest), 10_080);
    own.host = MDS;
    assert_eq!(own.next(&[])[0], 10_052, "the session is the data server's");
}

#[test]
fn the_null_back_end_has_data_servers_with_verifiers_of_their_own() {
    let client = &mut Client::with(&config(Backend::Null), &pnfs(LayoutType::FlexFiles, |_| {}));
    let (file, open) = client.open(b"a", 3).unwrap();
    let (_, layout) = client.layoutget(&file, 4, &open).unwrap();
    let stripes = DataFile::all(client, &layout).remove(0);
    assert_ne!(stripes[0].write(client, 0).unwrap(), stripes[1].write(client, UNIT).unwrap());
    assert!(client.server.pnfs_counts().data_servers.iter().map(|it| it.writes).eq([1, 1]));
}

#[test]
fn layouts_that_cannot_be_are_refused_with_the_reason() {
    for (options, reason) in [
        (pnfs(LayoutType::Files, |it| it.mirrors = 2), "only flexible files"),
        (pnfs(LayoutType::FlexFiles, |it| it.mirrors = 0), "a multiple of the number of mirrors"),
        (pnfs(LayoutType::FlexFiles, |it| it.dense = true), "only the files layout"),
        (pnfs(LayoutType::Files, |it| it.stripe_unit_bytes = 100), "a multiple of 64"),
        (pnfs(LayoutType::Files, |it| it.first_address = [127, 0, 0, 1].into()), "the address of"),
    ] {
        let error = Responder::with_options(&Config::default(), &options).err().unwrap();
        assert!(error.to_string().contains(reason), "{error}");
    }
}
