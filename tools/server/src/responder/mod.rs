//! The server without its network: a call's bytes in, its reply's bytes out.

mod data_server;
mod simulation;

use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nfsload_rpc::NFS_PROGRAM;
use nfsload_rpc::fs::Op;
use nfsload_rpc::xdr::Decoder;

use crate::backend::{DataServer, MAX_TRANSFER_BYTES, Memory, Null};
use crate::config::{Backend, Config};
use crate::counts::Tally;
use crate::error::Error;
use crate::headroom::Headroom;
use crate::options::Options;
use crate::output::Output;
use crate::protocol::mount::{self, Mounts};
use crate::protocol::nfs2;
use crate::protocol::nfs3::{self, Call, Prebuilt, Procedures};
use crate::protocol::nfs4::{self, Clients, Compound, Origin, Params};
use crate::protocol::rpc::{self, Header, MAX_CALL_BYTES, MAX_HEAD_BYTES, Refusal};

/// With its headers, a reply of this much data fits in a datagram.
const MAX_DATAGRAM_TRANSFER_BYTES: u32 = 32 << 10;

/// Answers RPC messages, with no socket and no delay. Its clones share one file system.
#[derive(Clone)]
pub struct Responder {
    store: Store,
    mounts: Arc<Mutex<Mounts>>,
    write_verifier: u64,
    max_transfer_bytes: u32,
    last_version: u32,
    params: Params,
    /// Locked before the file system.
    clients: Arc<Mutex<Clients>>,
    cache: nfs4::ResultCache,
    pub(crate) headroom: Headroom,
    /// That of the messages being answered.
    pub(crate) origin: Origin,
    /// With pNFS, the metadata server's and then each data server's.
    tallies: Arc<[Tally]>,
    data_server_verifiers: Vec<u64>,
}

#[derive(Clone)]
enum Store {
    Memory(Arc<Mutex<Memory>>),
    Null(Arc<Prebuilt>),
}

/// What the sender of a reply needs to know.
pub(crate) struct ReplyInfo {
    /// How many zeros must follow the bytes that were appended.
    pub trailing_zeros: usize,
    pub is_nfs: bool,
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Responder {
    /// The address, the CPUs, the service model and spinning don't matter here.
    pub fn new(config: &Config) -> Self {
        Self::within(config, &Options::default(), Headroom::default())
    }

    /// Its layouts name the port of `config`, or 2049 if that is 0.
    pub fn with_options(config: &Config, options: &Options) -> Result<Self, Error> {
        Self::check(config, options).map(|()| Self::within(config, options, Headroom::default()))
    }

    pub(crate) fn check(config: &Config, options: &Options) -> Result<(), Error> {
        let Some(pnfs) = options.pnfs else { return Ok(()) };
        let clash = || {
            let taken = pnfs.data_server_at(config.listen.ip());
            taken.map(|_| "a data server would have the address of the metadata server")
        };
        pnfs.fault().or_else(clash).map_or(Ok(()), |fault| Err(Error::Layouts(fault)))
    }

    /// The options have been checked.
    pub(crate) fn within(config: &Config, options: &Options, headroom: Headroom) -> Self {
        let instance: u64 = rand::random();
        let store = match config.backend {
            Backend::Null => Store::Null(Arc::new(Prebuilt::new(instance, MAX_TRANSFER_BYTES))),
            Backend::Memory => {
                let mut memory = Memory::new(config.memory_limit_bytes, instance);
                memory.headroom = headroom.clone();
                memory.commits_for_data_servers =
                    options.pnfs.is_some_and(|it| it.commit_through_mds);
                Store::Memory(Arc::new(Mutex::new(memory)))
            }
        };
        let params = Params::new(config, options, instance);
        let data_servers = options.pnfs.map_or(0, |pnfs| pnfs.data_servers as u64);
        let servers = options.pnfs.map_or(0, |pnfs| 1 + pnfs.data_servers);
        Self {
            store,
            mounts: Arc::default(),
            write_verifier: instance,
            max_transfer_bytes: MAX_TRANSFER_BYTES,
            last_version: nfs4::VERSION,
            clients: Arc::new(Mutex::new(Clients::new(config, &params, headroom.clone()))),
            params,
            cache: nfs4::ResultCache::default(),
            headroom,
            origin: Origin::default(),
            tallies: (0..servers).map(|_| Tally::default()).collect(),
            data_server_verifiers: (1..=data_servers)
                .map(|number| instance ^ number << 48)
                .collect(),
        }
    }

    /// A clone whose every reply fits in a datagram.
    pub(crate) fn for_datagrams(&self) -> Self {
        let (max_transfer_bytes, last_version) = (MAX_DATAGRAM_TRANSFER_BYTES, nfs3::VERSION);
        let mut clone = Self { max_transfer_bytes, last_version, ..self.clone() };
        if let Store::Null(prebuilt) = &mut clone.store {
            *prebuilt = Arc::new(Prebuilt::new(clone.write_verifier, clone.max_transfer_bytes));
        }
        clone
    }

    /// Appends to `reply` the answer to one message of any version. Neither has a record mark.
    ///
    /// Returns false, having appended nothing, if the message is not an RPC call.
    pub fn answer(&mut self, call: &[u8], reply: &mut Vec<u8>) -> bool {
        self.respond_in_full(call, reply).is_some()
    }

    pub(crate) fn origin_of(&self, address: IpAddr, connection: u64) -> Origin {
        let data_server = self.params.pnfs.and_then(|pnfs| pnfs.data_server_at(address));
        Origin { data_server, connection: Some(connection) }
    }

    /// Takes a message that is no call, and may be the reply to a callback.
    pub(crate) fn take_reply(&self, message: &[u8]) {
        if let Some(connection) = self.origin.connection {
            lock(&self.clients).take_reply(connection, message);
        }
    }

    /// Appends the reply with its trailing zeros, and returns whether an NFS procedure ran.
    pub(crate) fn respond_in_full(&mut self, call: &[u8], reply: &mut Vec<u8>) -> Option<bool> {
        let info = self.respond(&mut Decoder::new(call), reply)?;
        Output::new(reply).zeros(info.trailing_zeros);
        Some(info.is_nfs)
    }

    /// Whether running `call` a second time could do harm, or give another answer.
    pub(crate) fn would_change_files(&self, call: &[u8]) -> bool {
        let input = &mut Decoder::new(call);
        if matches!(self.store, Store::Null(_)) || rpc::call_xid(input).is_none() {
            return false;
        }
        rpc::header(input).is_ok_and(|header| match (header.program, header.version) {
            (NFS_PROGRAM, nfs2::VERSION) => nfs2::changes_files(header.procedure),
            (NFS_PROGRAM, nfs3::VERSION) => nfs3::changes_files(header.procedure),
            _ => false,
        })
    }

    /// How much of each call must be shown to [`Self::respond`].
    pub(crate) fn keep_bytes(&self) -> usize {
        match self.store {
            Store::Memory(_) => MAX_CALL_BYTES,
            Store::Null(_) => MAX_HEAD_BYTES,
        }
    }

    #[inline(always)]
    pub(crate) fn respond(
        &mut self,
        call: &mut Decoder<'_>,
        reply: &mut Vec<u8>,
    ) -> Option<ReplyInfo> {
        let xid = rpc::call_xid(call)?;
        let mut out = Output::new(reply);
        let start = out.position();
        rpc::accept(xid, &mut out);
        let is_nfs = self.dispatch(call, &mut out).unwrap_or_else(|refusal| {
            out.rewind(start);
            rpc::refuse(xid, refusal, &mut out);
            false
        });
        Some(ReplyInfo { trailing_zeros: out.trailing_zeros(), is_nfs })
    }

    /// Runs the call, and returns whether it was one of NFS.
    #[inline(always)]
    fn dispatch(&mut self, input: &mut Decoder<'_>, out: &mut Output<'_>) -> Result<bool, Refusal> {
        let call_bytes = rpc::XID_AND_TYPE_BYTES + input.rest().len();
        let header = rpc::header(input)?;
        if let Some(index) = self.origin.data_server {
            return self.data_server(index, (&header, call_bytes), input, out).map(|()| true);
        }
        match (header.program, header.version) {
            (NFS_PROGRAM, nfs3::VERSION) => self.nfs3(&header, input, out).map(|()| true),
            (NFS_PROGRAM, nfs2::VERSION) => self.nfs2(&header, input, out).map(|()| true),
            (NFS_PROGRAM, nfs4::VERSION) if self.last_version == nfs4::VERSION => {
                self.nfs4((&header, call_bytes), input, out).map(|()| true)
            }
            (NFS_PROGRAM, _) => {
                Err(Refusal::Version { low: nfs2::VERSION, high: self.last_version })
            }
            (mount::PROGRAM, mount::FIRST_VERSION..=mount::LAST_VERSION) => {
                self.mount(&header, input, out).map(|()| false)
            }
            (mount::PROGRAM, _) => {
                Err(Refusal::Version { low: mount::FIRST_VERSION, high: mount::LAST_VERSION })
            }
            _ => Err(Refusal::Program),
        }
    }

    #[inline(always)]
    fn nfs3(
        &self,
        header: &Header<'_>,
        input: &mut Decoder<'_>,
        out: &mut Output<'_>,
    ) -> Result<(), Refusal> {
        let op = *Op::ALL.get(header.procedure as usize).ok_or(Refusal::Procedure)?;
        let max_transfer_bytes = self.max_transfer_bytes;
        // Borrowed where it lies: moving so large a value costs as much as decoding it.
        let Ok(call) = &Call::decode(op, input, max_transfer_bytes) else {
            return Err(Refusal::Arguments);
        };
        match &self.store {
            Store::Null(prebuilt) => prebuilt.run(op, call, out),
            Store::Memory(memory) => {
                let (caller, write_verifier) = (header.caller, self.write_verifier);
                let fs = &mut *lock(memory);
                Procedures { fs, out, caller, write_verifier, max_transfer_bytes }.run(call);
            }
        }
        Ok(())
    }

    /// Not inlined, so that the loop that serves version 3 stays small.
    #[inline(never)]
    fn nfs2(
        &self,
        header: &Header<'_>,
        input: &mut Decoder<'_>,
        out: &mut Output<'_>,
    ) -> Result<(), Refusal> {
        match &self.store {
            Store::Null(_) => nfs2::run(&mut Null, header, input, out),
            Store::Memory(memory) => nfs2::run(&mut *lock(memory), header, input, out),
        }
    }

    #[inline(never)]
    fn nfs4(
        &mut self,
        (header, call_bytes): (&Header<'_>, usize),
        input: &mut Decoder<'_>,
        out: &mut Output<'_>,
    ) -> Result<(), Refusal> {
        match header.procedure {
            nfs4::NULL => return Ok(()),
            nfs4::COMPOUND => {}
            _ => return Err(Refusal::Procedure),
        }
        let (caller, write_verifier) = (header.caller, self.verifier_here());
        let Self { store, params, clients, cache, origin, tallies, .. } = self;
        let tally = tallies.get(origin.data_server.map_or(0, |index| index + 1));
        // Not a closure, since the file system's type differs.
        macro_rules! run {
            ($fs:expr, $clients:expr) => {{
                let (fs, clients, origin, error_body) = ($fs, $clients, *origin, Vec::new());
                Compound {
                    fs,
                    out,
                    clients,
                    cache,
                    params,
                    caller,
                    write_verifier,
                    call_bytes,
                    origin,
                    tally,
                    error_body,
                }
                .run(input)
            }};
        }
        let Store::Memory(memory) = store else { return Ok(run!(&mut Null, None)?) };
        let clients = &mut *lock(clients);
        clients.tick();
        let memory = &mut *lock(memory);
        Ok(match (origin.data_server, &params.pnfs, tally) {
            (Some(index), Some(pnfs), Some(tally)) => {
                run!(&mut DataServer { memory, pnfs, index, caller, tally }, Some(clients))
            }
            _ => run!(memory, Some(clients)),
        }?)
    }

    #[cold]
    fn mount(
        &self,
        header: &Header<'_>,
        input: &mut Decoder<'_>,
        out: &mut Output<'_>,
    ) -> Result<(), Refusal> {
        let (mut mounts, max_bytes) = (lock(&self.mounts), self.max_transfer_bytes as usize);
        match &self.store {
            Store::Null(_) => mounts.run(&Null, header, input, max_bytes, out),
            Store::Memory(memory) => mounts.run(&*lock(memory), header, input, max_bytes, out),
        }
    }
}
