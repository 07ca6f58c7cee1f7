//! A client with a session, for the tests of NFSv4.1 and later.

use std::time::Duration;

use nfsload_server::{Config, Options, Responder};

use crate::{NFS, call_of, opaque, reply, to_bytes, to_words};

pub(crate) const ROOT: &[u32] = &[24];
pub(crate) const GETFH: &[u32] = &[10];
/// Where the results after a SEQUENCE and one PUTFH start, and those of the operation itself.
pub(crate) const THIRD: usize = 3 + 11 + 2;
pub(crate) const BODY: usize = THIRD + 2;
/// The last byte of the metadata server's address.
pub(crate) const MDS: u8 = 1;

pub(crate) struct Client {
    pub server: Responder,
    pub id: Vec<u32>,
    pub session: Vec<u32>,
    pub minor_version: u32,
    /// The last byte of the server's address.
    pub host: u8,
    pub connection: u64,
    pub sequence: u32,
}

fn compound_call(minor_version: u32, operations: &[&[u32]]) -> Vec<u8> {
    let head = [0, minor_version, operations.len() as u32];
    call_of(4, 9, NFS, 1, &[&head, &operations.concat()[..]].concat())
}

pub(crate) fn compound_of(minor: u32, server: &mut Responder, operations: &[&[u32]]) -> Vec<u32> {
    reply(server, &compound_call(minor, operations)).split_off(6)
}

pub(crate) fn compound(server: &mut Responder, operations: &[&[u32]]) -> Vec<u32> {
    compound_of(1, server, operations)
}

/// For 100 slots, messages of 4 KiB, of which 512 bytes are cached, 8 operations, and callbacks
/// to the program 77.
pub(crate) fn create_session(id: &[u32], sequence: u32) -> Vec<u32> {
    let channel = [0, 4096, 4096, 512, 8, 100, 0];
    [&[43], id, &[sequence, 2], &channel, &channel, &[77, 0]].concat()
}

impl Client {
    pub(crate) fn of(config: &Config) -> Self {
        Self::with(config, &Options::default())
    }

    pub(crate) fn with(config: &Config, options: &Options) -> Self {
        let mut server = Responder::with_options(config, options).unwrap();
        server.set_clock(Duration::ZERO);
        Self::join(server, 1)
    }

    pub(crate) fn join(server: Responder, verifier: u32) -> Self {
        Self::join_at(server, MDS, [verifier, 0])
    }

    pub(crate) fn join_at(server: Responder, host: u8, [verifier, owner]: [u32; 2]) -> Self {
        let (id, session, connection) = (Vec::new(), Vec::new(), host.into());
        let mut new = Self { server, id, session, minor_version: 1, host, connection, sequence: 0 };
        new.id = new.alone(&[&[42, 0, verifier, 4, owner, 0, 0, 0]])[5..7].to_vec();
        new.session = new.alone(&[&create_session(&new.id, 1)])[5..9].to_vec();
        assert_eq!(new.next(&[&[58, 0]])[0], 0);
        new
    }

    /// The whole reply, which is empty unless the message is a call.
    pub(crate) fn send(&mut self, host: u8, message: &[u32]) -> Vec<u32> {
        let (address, mut reply) = ([127, 0, 0, host].into(), Vec::new());
        self.server.answer_at(address, self.connection, &to_bytes(message), &mut reply);
        to_words(&reply)
    }

    /// Without a SEQUENCE.
    pub(crate) fn alone(&mut self, operations: &[&[u32]]) -> Vec<u32> {
        self.send(self.host, &to_words(&compound_call(self.minor_version, operations))).split_off(6)
    }

    /// At a sequence number and a slot, cached or not.
    pub(crate) fn at(
        &mut self,
        [sequence, slot, cached]: [u32; 3],
        operations: &[&[u32]],
    ) -> Vec<u32> {
        let first = [&[53], &self.session[..], &[sequence, slot, slot, cached]].concat();
        self.alone(&[&[&first[..]], operations].concat())
    }

    pub(crate) fn next(&mut self, operations: &[&[u32]]) -> Vec<u32> {
        self.sequence += 1;
        self.at([self.sequence, 0, 0], operations)
    }

    /// The results of one operation on a file, or its error.
    pub(crate) fn on(&mut self, file: &[u32], operation: &[&[u32]]) -> Result<Vec<u32>, u32> {
        let mut results = self.next(&[file, &operation.concat()]);
        if results[0] == 0 { Ok(results.split_off(BODY)) } else { Err(results[0]) }
    }

    /// Makes the file if need be. Returns a PUTFH of it and its stateid, or the error.
    pub(crate) fn open(&mut self, name: &[u8], access: u32) -> Result<(Vec<u32>, Vec<u32>), u32> {
        let open = [&[18, 0, access, 0, 0, 0, 0, 1, 0, 0, 0, 0], &opaque(name)[..]].concat();
        match self.next(&[ROOT, &open, GETFH]) {
            results if results[0] != 0 => Err(results[0]),
            results => {
                Ok(([&[22], &results[results.len() - 9..]].concat(), results[BODY..][..4].into()))
            }
        }
    }

    pub(crate) fn write(&mut self, file: &[u32], state: &[u32]) -> u32 {
        self.next(&[file, &[&[38], state, &[0, 0, 2], &opaque(b"data")].concat()])[0]
    }

    pub(crate) fn size(&mut self, file: &[u32]) -> u32 {
        *self.on(file, &[&[9, 1, 1 << 4]]).unwrap().last().unwrap()
    }

    /// For reading and writing. Returns the stateid and the layout's body.
    pub(crate) fn layoutget(
        &mut self,
        file: &[u32],
        kind: u32,
        state: &[u32],
    ) -> Result<(Vec<u32>, Vec<u32>), u32> {
        let results = self.on(file, &[&[50, 0, kind, 2, 0, 0, !0, !0, 0, 0], state, &[4096]])?;
        assert_eq!(results[5..12], [1, 0, 0, !0, !0, 2, kind]);
        Ok((results[1..5].into(), results[13..].into()))
    }
}
