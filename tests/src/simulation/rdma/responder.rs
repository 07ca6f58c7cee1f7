//! The server's half of RFC 8166. It shares no code with the client's.

use std::net::IpAddr;

use nfsload_engine::internals::verbs::Access;
use nfsload_rpc::xdr::Decoder;

use super::RdmaSeen;
use super::memory::{Memory, Place};

/// Where the length of a READ's data lies in a successful reply of the built-in server.
const V3_LENGTH_AT: usize = 24 + 4 + 88 + 8;
const V4_LENGTH_AT: usize = 24 + 12 + 44 + 8 + 12;

/// What is kept of a call until it is answered.
pub(super) struct Call {
    pub(super) xid: u32,
    peer: IpAddr,
    is_v4: bool,
    write: Option<Place>,
    reply: Option<Place>,
}

impl Call {
    /// With its whole RPC message.
    pub(super) fn read(
        message: &[u8],
        peer: IpAddr,
        memory: &Memory,
        seen: &mut RdmaSeen,
    ) -> (Self, Vec<u8>) {
        let input = &mut Decoder::new(message);
        let word = |input: &mut Decoder<'_>| input.u32().expect("a whole header");
        let segment = |input: &mut Decoder<'_>| {
            let (key, len) = (word(input), word(input) as usize);
            (key, input.u64().expect("a whole header"), len)
        };
        let [xid, version, credits, procedure] = [(); 4].map(|()| word(input));
        assert!(version == 1 && credits > 0 && procedure <= 1);
        let (mut position, mut chunk) = (None, Vec::new());
        while word(input) == 1 {
            let at = word(input) as usize;
            assert!(*position.get_or_insert(at) == at && at.is_multiple_of(4));
            chunk.extend_from_slice(memory.read(peer, segment(input)));
        }
        let one_chunk = |input: &mut Decoder<'_>| {
            (word(input) == 1).then(|| {
                assert_eq!(word(input), 1, "this server takes only one segment");
                segment(input)
            })
        };
        let write = one_chunk(input).inspect(|_| assert_eq!(word(input), 0));
        let reply = one_chunk(input);
        assert_eq!(procedure == 1, position == Some(0));
        assert_eq!(procedure == 1, input.rest().is_empty());
        chunk.resize(chunk.len().next_multiple_of(4), 0);
        let (head, tail) = input.rest().split_at(position.unwrap_or(0));
        let rpc = [head, &chunk, tail].concat();
        assert!(rpc.starts_with(&xid.to_be_bytes()) && rpc.len().is_multiple_of(4));
        seen.calls += 1;
        seen.long_calls += u64::from(procedure);
        seen.read_chunks += u64::from(position > Some(0));
        seen.write_chunks += u64::from(write.is_some());
        seen.reply_chunks += u64::from(reply.is_some());
        (Self { xid, peer, is_v4: rpc[19] == 4, write, reply }, rpc)
    }

    /// Fills the chunks. Returns the message to send, and the length of its header.
    pub(super) fn answer(&self, mut rpc: &[u8], credits: u32, memory: &Memory) -> (Vec<u8>, usize) {
        let mut words = vec![self.xid, 1, credits, self.reply.is_some().into(), 0];
        let fill = |words: &mut Vec<u32>, place @ (key, start, _): Place, bytes: &[u8]| {
            memory.write(self.peer, Access::RemoteWrite, place, bytes);
            words.extend([1, 1, key, bytes.len() as u32, (start >> 32) as u32, start as u32]);
        };
        if let Some(place) = self.write {
            let data_at = 4 + if self.is_v4 { V4_LENGTH_AT } else { V3_LENGTH_AT };
            let (head, rest) = rpc.split_at(data_at.min(rpc.len()));
            let len = head.last_chunk().map_or(0, |it| u32::from_be_bytes(*it)) as usize;
            fill(&mut words, place, &rest[..len.min(rest.len())]);
            rpc = head;
        }
        words.push(0);
        match self.reply {
            // Like Linux nfsd, it uses any that is offered.
            Some(place) => fill(&mut words, place, std::mem::take(&mut rpc)),
            None => words.push(0),
        }
        let header: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
        ([&header, rpc].concat(), header.len())
    }
}
