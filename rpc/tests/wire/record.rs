//! Record marking (RFC 5531, section 11).

use nfsload_rpc::record::{Oversized, RecordReader, mark};
use nfsload_rpc::xdr::Decoder;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::common::{self, hex};

/// A record as its fragments. It starts with the length of the rest, so that the decoder shows
/// how many bytes it believes to have arrived.
fn record() -> impl Strategy<Value = Vec<Vec<u8>>> {
    (vec(any::<u8>(), 0..60), vec(0..20usize, 0..5)).prop_map(|(data, sizes)| {
        let mut rest = [&(data.len() as u32).to_be_bytes()[..], &data].concat();
        let mut fragments: Vec<Vec<u8>> =
            sizes.into_iter().map(|size| rest.drain(..size.min(rest.len())).collect()).collect();
        fragments.push(rest);
        fragments
    })
}

fn stream(records: &[Vec<Vec<u8>>]) -> Vec<u8> {
    let mut stream = Vec::new();
    for fragments in records {
        for (index, fragment) in fragments.iter().enumerate() {
            let last = u32::from(index + 1 == fragments.len()) << 31;
            stream.extend((last | fragment.len() as u32).to_be_bytes());
            stream.extend(fragment);
        }
    }
    stream
}

/// The head of each record. A piece is a size, and whether to skip it where that is allowed.
fn heads(
    reader: &mut RecordReader,
    mut stream: &[u8],
    pieces: &[(usize, bool)],
) -> Result<Vec<Vec<u8>>, Oversized> {
    let mut heads = Vec::new();
    let mut take = |record: Option<Decoder<'_>>| {
        if let Some(mut record) = record {
            heads.push(record.rest().to_vec());
            assert!(record.trailing_opaque().is_ok(), "skipped bytes went uncounted");
        }
    };
    for &(size, skip) in pieces.iter().cycle() {
        if stream.is_empty() {
            break;
        }
        let size = size.min(stream.len());
        if skip && reader.skippable() > 0 {
            let size = size.min(reader.skippable());
            stream = &stream[size..];
            take(reader.skip(size));
        } else {
            let mut piece = stream.split_off(..size).unwrap();
            while !piece.is_empty() {
                take(reader.next(&mut piece)?);
            }
        }
    }
    Ok(heads)
}

fn pieces() -> impl Strategy<Value = Vec<(usize, bool)>> {
    vec((prop_oneof![1..6usize, 1..200usize], any::<bool>()), 1..8)
}

#[test]
fn a_reset_forgets_a_partial_record() {
    assert_eq!(mark(4), 0x8000_0004);
    let stream = hex("4 1 80000004 2");
    for cut in 0..stream.len() {
        let mut reader = RecordReader::new(8, 8);
        assert!(reader.next(&mut &stream[..cut]).unwrap().is_none());
        reader.reset();
        assert_eq!(reader.next(&mut &stream[..]).unwrap().unwrap().rest(), hex("1 2"));
    }
}

#[test]
fn a_head_has_no_gap_when_the_limit_rises_within_a_record() {
    let mut reader = RecordReader::new(4, 100);
    assert!(reader.next(&mut &hex("8000000c 1 2")[..]).unwrap().is_none());
    reader.set_limits(100, 100);
    assert_eq!(reader.next(&mut &hex("3")[..]).unwrap().unwrap().rest(), hex("1"));
}

proptest! {
    #![proptest_config(common::seeded())]

    #[test]
    fn records_survive_any_fragments_and_pieces(
        records in vec(record(), 0..6), pieces in pieces(), keep in 4..70usize,
    ) {
        let heads = heads(&mut RecordReader::new(keep, 64), &stream(&records), &pieces).unwrap();
        prop_assert_eq!(heads.len(), records.len());
        for (head, fragments) in heads.iter().zip(&records) {
            let whole = fragments.concat();
            prop_assert!(whole.starts_with(head));
            prop_assert!(head.len() == whole.len() || head.len() == keep);
        }
    }

    #[test]
    fn the_limit_applies_to_the_sum_of_the_fragments(
        record in record(), pieces in pieces(), limit in 0..70usize,
    ) {
        let len = record.concat().len();
        let outcome = heads(&mut RecordReader::new(8, limit), &stream(&[record]), &pieces);
        prop_assert_eq!(outcome.is_err(), len > limit);
    }

    #[test]
    fn garbage_is_consumed_or_refused(bytes in common::garbage(), keep in 0..20usize) {
        let (mut reader, mut input) = (RecordReader::new(keep, 64), &bytes[..]);
        while let Ok(Some(record)) = reader.next(&mut input) {
            prop_assert!(record.rest().len() <= 64);
        }
    }
}
