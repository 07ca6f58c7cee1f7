//! Any bytes from a server: as a stream of records, as a message over RDMA, as a callback, and as the results of each procedure.
#![no_main]

use nfsload_rpc::fs::{Body, Listed, MAX_HANDLE_BYTES, Op, Operation, Reply, Status};
use nfsload_rpc::message::accept_reply;
use nfsload_rpc::nfs2::Nfs2;
use nfsload_rpc::nfs3::Nfs3;
use nfsload_rpc::nfs41::pnfs::{LayoutType, Striping};
use nfsload_rpc::nfs41::v42::V4Body;
use nfsload_rpc::nfs41::{Results, Sequence, SessionId, callback};
use nfsload_rpc::record::RecordReader;
use nfsload_rpc::xdr::{Decoder, Encoder, Malformed};
use nfsload_rpc::{Codec, mount, portmap, rdma};

libfuzzer_sys::fuzz_target!(|input: (u8, u8, &[u8])| {
    let (op, piece_bytes, bytes) = input;
    let _ =
        v42_results(Operation::ALL[usize::from(op) % Operation::COUNT], bytes, piece_bytes.into());
    let op = Op::ALL[usize::from(op) % Op::COUNT];
    check(Nfs2::decode(op, &mut Decoder::new(bytes)));
    check(Nfs3::decode(op, &mut Decoder::new(bytes)));
    let _ = compound_results(op, bytes);
    set_up_results(bytes);
    rdma_message(bytes);
    let _ = layout(bytes, piece_bytes);
    let answer = &mut [0; callback::MAX_ANSWER_BYTES];
    let _ = callback::answer(Decoder::new(bytes), &mut Encoder::new(answer), |_| Status::OK);
    assert_eq!(records(bytes, usize::from(piece_bytes) + 1), records(bytes, usize::MAX));
});

fn check(reply: Result<Reply<'_>, Malformed>) {
    match reply.map(|reply| reply.body) {
        Ok(Body::Handle(handle)) => assert!((1..=MAX_HANDLE_BYTES).contains(&handle.len())),
        Ok(Body::Read { len, data, .. }) => assert_eq!(data.len(), len as usize),
        Ok(Body::Listing(mut listing)) => while let Ok(Listed::Entry(_)) = listing.read() {},
        _ => {}
    }
}

fn compound_results(op: Op, bytes: &[u8]) -> Result<(), Malformed> {
    let fresh = || Results::new(Decoder::new(bytes));
    check(fresh()?.reply(op));
    if let attrs @ Some(_) = fresh()?.whole_stat() {
        assert_eq!(fresh()?.reply(Op::Getattr).map(|reply| reply.attrs), Ok(attrs));
    }
    if let Ok(Ok((_, reply))) = fresh()?.created() {
        check(Ok(reply));
    }
    if let Ok(Ok(granted)) = fresh()?.granted() {
        assert!(granted.channel.slots > 0);
    }
    let _ = (fresh()?.opened(), fresh()?.lease(), fresh()?.client_id(), fresh()?.layout_type());
    let _ = (fresh()?.unconfirmed_client_id(), fresh()?.opened_file(), fresh()?.stateid());
    fresh()?.sequence(&Sequence { session: SessionId::default(), number: 0, slot: 0 }).map(drop)
}

fn v42_results(operation: Operation, bytes: &[u8], skipped: usize) -> Result<(), Malformed> {
    let reply =
        Results::new(Decoder::with_skipped(bytes, skipped))?.v4_reply(operation, 16..4096)?;
    match V4Body::of(operation, &reply.body).expect("it was accepted") {
        V4Body::Segments(segments) => assert!(segments.count() <= bytes.len()),
        V4Body::Names { names, .. } => assert!(names.count() <= bytes.len()),
        _ => {}
    }
    Ok(())
}

/// The device's reply starts at a word that `choice` names.
fn layout(bytes: &[u8], choice: u8) -> Result<(), Malformed> {
    let kind = [LayoutType::Files, LayoutType::FlexFiles][usize::from(choice % 2)];
    let rest = bytes.get(usize::from(choice / 2) * 4..).ok_or(Malformed)?;
    let device = Results::new(Decoder::new(rest)).and_then(|mut it| it.device(kind));
    let (Ok(layout), Ok(device)) = (Results::new(Decoder::new(bytes))?.layout(kind)?, device?)
    else {
        return Ok(());
    };
    for segment in &layout.segments {
        let Some(striping) = Striping::new(segment, |_| Some(&device)) else { continue };
        for offset in [segment.range.start, segment.range.end] {
            let extent = striping.extent(offset);
            assert!(extent.len > 0 && extent.stripe < striping.width.min(striping.files.len()));
        }
    }
    Ok(())
}

fn set_up_results(bytes: &[u8]) {
    let fresh = || Decoder::new(bytes);
    let _ = accept_reply(&mut fresh());
    let _ = mount::decode_mnt(&mut fresh()).map(|root| root.map(|root| root.flavors().count()));
    let _ = mount::decode_mnt1(&mut fresh());
    let _ = mount::decode_export(&mut fresh()).map(|export| export.map(|it| it.clients().count()));
    let _ = portmap::decode_getport(&mut fresh());
    let _ = portmap::decode_getaddr(&mut fresh());
    let _ = portmap::decode_mapping(&mut fresh());
}

/// The head of each record, which must not depend on how the stream is cut.
fn records(stream: &[u8], piece_bytes: usize) -> Vec<Vec<u8>> {
    const KEPT_BYTES: usize = 16;
    let (mut reader, mut heads) = (RecordReader::new(KEPT_BYTES, 1 << 20), Vec::new());
    for mut piece in stream.chunks(piece_bytes) {
        loop {
            match reader.next(&mut piece) {
                Ok(Some(it)) => heads.push(it.rest().iter().copied().take(KEPT_BYTES).collect()),
                Ok(None) => break,
                Err(_) => return heads,
            }
        }
    }
    heads
}

fn rdma_message(bytes: &[u8]) {
    if let Ok(rdma::Body::Message { inline, chunks }) =
        rdma::Received::decode(bytes).map(|it| it.body)
    {
        assert!(inline.len() + rdma::MIN_HEADER_BYTES <= bytes.len());
        assert!(chunks.are_within(&chunks) && (chunks.reply.is_none() || inline.is_empty()));
    }
    let agreed = rdma::Thresholds { send_bytes: 4096, receive_bytes: 4096 }.agreed_with(bytes);
    assert!([agreed.send_bytes, agreed.receive_bytes].iter().all(|it| (1024..=4096).contains(it)));
}
