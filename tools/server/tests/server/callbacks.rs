//! The back channel, and what each answer to a recall does.

use nfsload_server::{Callback, Config, LayoutType, Pnfs};

use crate::client::{Client, MDS};
use crate::to_words;

/// Where CB_SEQUENCE's arguments start in a callback.
const SEQUENCE: usize = 15;

/// With a PUTFH of a file that it has a layout of, and the open's stateid.
fn holder() -> (Client, Vec<u32>, Vec<u32>) {
    let mut client = Client::with(&Config::default(), &Pnfs::new(LayoutType::FlexFiles).into());
    let (file, open) = client.open(b"a", 3).unwrap();
    client.layoutget(&file, 4, &open).unwrap();
    (client, file, open)
}

fn call_back(client: &Client, kind: Callback) -> Vec<u32> {
    let (connection, call) = client.server.call_back(kind).expect("a callback");
    assert_eq!(connection, client.connection);
    to_words(&call)
}

fn answer(client: &mut Client, call: &[u32], [operation, status]: [u32; 2]) {
    let head = [call[0], 1, 0, 0, 0, 0, status, 0, 2, 11, 0];
    let reply = [&head, &call[SEQUENCE..][..6], &[0, 0, operation, status]].concat();
    assert_eq!(client.send(MDS, &reply), []);
}

/// Layouts held, recalls outstanding and recalls answered.
fn recalls(client: &Client) -> (usize, usize, u64) {
    let counts = client.server.pnfs_counts();
    assert_eq!((counts.callbacks_failed, counts.callbacks_outstanding), (0, 0));
    (counts.layouts_held, counts.recalls_outstanding, counts.recalls_answered)
}

#[test]
fn a_recalled_layout_is_not_granted_again_until_it_is_returned() {
    let (mut client, file, open) = holder();
    let call = call_back(&client, Callback::RecallFile);
    assert_eq!(call[1..6], [0, 2, 77, 1, 1]);
    let referring = [&[1], &client.session[..], &[1, client.sequence, 0]].concat();
    let recall = [&[5, 4, 3, 0, 1], &file[1..], &[0, 0, !0, !0, 2]].concat();
    let expected = [&client.session[..], &[1, 0, 0, 0], &referring, &recall].concat();
    assert_eq!(call[SEQUENCE..call.len() - 3], expected);
    assert_eq!(client.server.call_back(Callback::RecallAll), None, "the one slot is busy");
    answer(&mut client, &call, [5, 0]);
    assert_eq!((client.layoutget(&file, 4, &open), recalls(&client)), (Err(10_061), (1, 1, 1)));
    client.on(&file, &[&[51, 0, 4, 3, 1, 0, 0, !0, !0], &call[call.len() - 4..], &[0]]).unwrap();
    assert_eq!(recalls(&client), (0, 0, 1));
    assert_eq!(client.layoutget(&file, 4, &open).unwrap().0[0], 1);
}

#[test]
fn a_recall_that_is_put_off_is_given_up_and_a_disowned_layout_ends() {
    for kind in [Callback::RecallFile, Callback::RecallAll] {
        let (mut client, file, open) = holder();
        for (number, status, held) in [(1, 10_008, 1), (2, 10_060, 0)] {
            let call = call_back(&client, kind);
            answer(&mut client, &call, [5, status]);
            assert_eq!((call[SEQUENCE + 4], recalls(&client)), (number, (held, 0, number.into())));
        }
        assert!(client.layoutget(&file, 4, &open).is_ok());
    }
}

#[test]
fn a_callback_that_was_lost_with_its_connection_is_sent_again() {
    let (mut client, ..) = holder();
    let call = call_back(&client, Callback::RecallSlot { target_highest_slot: 3 });
    client.server.close_connection(client.connection);
    client.connection = 9;
    assert_eq!(client.next(&[])[11..], [99, 3, 0x200]);
    assert_eq!(client.server.call_back(Callback::RecallFile), None);
    let bind = [&[41], &client.session[..], &[7, 0]].concat();
    assert_eq!((client.alone(&[&bind])[9], client.next(&[])[13]), (3, 0));
    assert_eq!(call_back(&client, Callback::RecallFile), call);
    answer(&mut client, &call, [5, 0]);
    assert_eq!(client.server.pnfs_counts().callbacks_failed, 1, "it answers another operation");
}

#[test]
fn a_deleted_device_id_never_comes_back() {
    let (mut client, file, open) = holder();
    let device = client.layoutget(&file, 4, &open).unwrap().1[4..8].to_vec();
    let ask =
        |client: &mut Client, most| client.on(&file, &[&[47], &device, &[4, most, 1, 6]]).map(drop);
    assert_eq!(client.server.call_back(Callback::DevicesChanged), None, "it has not asked");
    assert_eq!([8, 4096].map(|most| ask(&mut client, most)), [Err(10_005), Ok(())]);
    assert_eq!(client.server.call_back(Callback::DevicesDeleted), None, "a layout names them");
    client.on(&file, &[&[51, 0, 4, 3, 3]]).unwrap();
    let call = call_back(&client, Callback::DevicesDeleted);
    assert!(call.windows(8).any(|notice| notice[..4] == [1, 4, 20, 4] && notice[4..] == device));
    assert_eq!(ask(&mut client, 4096), Err(2));
    assert_ne!(client.layoutget(&file, 4, &open).unwrap().1[4..8], device);
}
