//! What stands for mounting in NFSv4: a short session that walks from the server's root.

use std::thread;
use std::time::Duration;

use nfsload_rpc::NFS_PROGRAM;
use nfsload_rpc::fs::{Body, FileKind, Listed, Name, Op, Page, Request, Status};
use nfsload_rpc::message::{Credential, Refusal};
use nfsload_rpc::nfs41::pnfs::LayoutType;
use nfsload_rpc::nfs41::{COMPOUND, Channel, Compound, Granted, Results, Sequence, StateId};
use nfsload_rpc::xdr::{Decoder, Malformed};
use nfsload_workload::MAX_BLOCK_BYTES;

use super::client::{Client, RpcError, RpcProgram};
use super::explain::{self, Program};

/// What a WRITE holds besides its data, with the longest credential and handle, and what a READ's
/// reply does. A server that grants just what Linux asks for 1 MiB, 1,044 and 904 more, has room.
const CALL_HEAD_BYTES: u32 = 640;
const REPLY_HEAD_BYTES: u32 = 256;
/// Servers reckon with more, so more is asked.
const HEAD_BYTES: u32 = 2048;
const ASKED: Channel = Channel {
    max_call_bytes: MAX_BLOCK_BYTES as u32 + HEAD_BYTES,
    max_reply_bytes: MAX_BLOCK_BYTES as u32 + HEAD_BYTES,
    max_operations: 16,
    slots: 1,
};
const LEAST_MESSAGE_BYTES: u32 = 2048;
/// For a server that doesn't say. RFC 8881 gives no default, and this is short enough for any.
const ASSUMED_LEASE: Duration = Duration::from_secs(15);
/// It doubles with each try, as in Linux, to 25 s in all.
const FIRST_RETRY_WAIT: Duration = Duration::from_millis(100);
const RETRIES: u32 = 8;

/// What a server's sessions are like.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ServerLimits {
    pub(crate) lease: Duration,
    pub(crate) channel: Channel,
    /// Whether it was in its grace period.
    pub(crate) in_grace: bool,
    /// Whether the export offers layouts, and the first type of them that is known here.
    pub(crate) has_layouts: bool,
    pub(crate) layout_type: Option<LayoutType>,
}

impl ServerLimits {
    /// The most data in a READ, and in a WRITE.
    pub(crate) fn transfer_bytes(&self) -> [u32; 2] {
        let Channel { max_reply_bytes, max_call_bytes, .. } = self.channel;
        [max_reply_bytes - REPLY_HEAD_BYTES, max_call_bytes - CALL_HEAD_BYTES]
            .map(|bytes| bytes / 1024 * 1024)
    }
}

enum CompoundError {
    Rpc(RpcError),
    Status(Status),
}

/// Ends its session and its client when it is dropped.
struct ShortSession<'a> {
    nfs: &'a mut Client,
    program: RpcProgram,
    minor: u32,
    client: Option<u64>,
    session: Option<(Granted, u32)>,
}

/// As whom to call, and in which minor version.
pub(super) type Caller<'a> = (&'a Credential, u32);

type Read<T> = Result<Result<T, Status>, Malformed>;

impl<'a> ShortSession<'a> {
    fn new(nfs: &'a mut Client, (credential, minor): Caller<'_>) -> Self {
        let program = RpcProgram::new(NFS_PROGRAM, 4, credential);
        Self { nfs, program, minor, client: None, session: None }
    }

    fn begin(&mut self) -> Result<Channel, CompoundError> {
        let owner = format!("nfsload {:016x}", rand::random::<u64>());
        if self.minor == 0 {
            let (client, confirmation) = self
                .ask(|it| it.set_client_id(owner.as_bytes(), 1), |it| it.unconfirmed_client_id())?;
            let unless_refused = |status| if status == Status::OK { Ok(()) } else { Err(status) };
            self.ask(
                |it| it.confirm_client_id(client, confirmation),
                |it| Ok(unless_refused(it.status())),
            )?;
            self.client = Some(client);
            return Ok(ASKED);
        }
        let client = self.ask(|it| it.exchange_id(owner.as_bytes(), 1), |it| it.client_id())?;
        self.client = Some(client.id);
        let granted = self.ask(|it| it.create_session(client, ASKED), |it| it.granted())?;
        self.session = Some((granted, 1));
        let unless_delayed = |status| if status == Status::JUKEBOX { Err(status) } else { Ok(()) };
        self.ask(|it| it.reclaim_complete(), |it| Ok(unless_delayed(it.status())))?;
        Ok(granted.channel)
    }

    /// Within the session, once there is one. Tries again for a while if the server asks for that.
    fn ask<T>(
        &mut self,
        operations: impl Fn(&mut Compound<'_, '_>),
        read: impl Fn(&mut Results<'_>) -> Read<T>,
    ) -> Result<T, CompoundError> {
        for tries in 0..RETRIES {
            match self.ask_once(&operations, &read).map_err(CompoundError::Rpc)? {
                Err(Status::JUKEBOX) => thread::sleep(FIRST_RETRY_WAIT * (1 << tries)),
                outcome => return outcome.map_err(CompoundError::Status),
            }
        }
        self.ask_once(&operations, &read)
            .map_err(CompoundError::Rpc)?
            .map_err(CompoundError::Status)
    }

    fn ask_once<T>(
        &mut self,
        operations: impl Fn(&mut Compound<'_, '_>),
        read: impl Fn(&mut Results<'_>) -> Read<T>,
    ) -> Result<Result<T, Status>, RpcError> {
        let sequence =
            self.session.map(|(it, number)| Sequence { session: it.session, number, slot: 0 });
        let minor = self.minor;
        let reply = self.nfs.call(&self.program, COMPOUND, |out| {
            let mut compound = Compound::of_minor_version(minor, out);
            sequence.inspect(|sequence| compound.sequence(sequence, 0, false));
            operations(&mut compound);
        });
        // A server that has stopped answering is not waited for again.
        let reply = reply.inspect_err(|_| (self.client, self.session) = (None, None))?;
        let mut results = Results::new(Decoder::new(&reply))?;
        if let Some((sequence, (_, number))) = sequence.zip(self.session.as_mut()) {
            if let Err(status) = results.sequence(&sequence)? {
                return Ok(Err(status));
            }
            *number += 1;
        }
        Ok(read(&mut results)?)
    }

    /// The handle, and whether it is known to be no directory.
    fn find(&mut self, at: Option<Name<'_>>) -> Result<(Vec<u8>, bool), CompoundError> {
        let operations = |compound: &mut Compound<'_, '_>| match at {
            Some(at) => compound.request(&Request::Lookup(at), 0, StateId::ANONYMOUS),
            None => compound.find_root(),
        };
        self.ask(operations, |results| {
            let reply = results.reply(Op::Lookup)?;
            let is_other = reply.attrs.is_some_and(|attrs| attrs.kind != FileKind::Directory);
            Ok(match reply.body {
                Body::Handle(handle) => Ok((handle.to_vec(), is_other)),
                _ => Err(reply.status),
            })
        })
    }

    fn names_in(&mut self, dir: &[u8]) -> Vec<String> {
        let request = Request::Readdir(Page { dir, cookie: 0, verifier: 0, max_bytes: 4096 });
        let names = self.ask(
            |it| it.request(&request, 0, StateId::ANONYMOUS),
            |results| {
                let mut names = Vec::new();
                if let Body::Listing(mut listing) = results.reply(Op::Readdir)?.body {
                    while let Listed::Entry(entry) = listing.read()? {
                        names.push(explain::shown(entry.name));
                    }
                }
                Ok(Ok(names))
            },
        );
        names.unwrap_or_default()
    }

    fn lease(&mut self, root: &[u8]) -> Result<Duration, CompoundError> {
        let request = Request::Fsinfo { file: root };
        let seconds =
            self.ask(|it| it.request(&request, 0, StateId::ANONYMOUS), |it| it.lease())?;
        Ok(if seconds == 0 { ASSUMED_LEASE } else { Duration::from_secs(seconds.into()) })
    }

    /// A server in its grace period refuses an OPEN before it looks for the name.
    fn is_in_grace(&mut self, root: &[u8]) -> bool {
        let (name, client) = (format!("nfsload-none-{:016x}", rand::random::<u64>()), self.client);
        let at = Name { dir: root, name: name.as_bytes() };
        let opened = self.ask(|it| it.open_name(at, client.unwrap_or(0)), |it| it.opened());
        matches!(opened, Err(CompoundError::Status(Status::GRACE)))
    }

    fn explain(&self, error: &CompoundError) -> String {
        let (place, had_reserved_port) = (self.nfs.place, self.nfs.has_reserved_port);
        match *error {
            CompoundError::Rpc(RpcError::Refused(refusal @ Refusal::Auth(_))) => {
                explain::root_refused(&refusal, had_reserved_port)
            }
            CompoundError::Rpc(ref fault) => explain::fault(Program::Nfs, place, fault),
            CompoundError::Status(status @ (Status::PERM | Status::ACCES)) => {
                explain::root_refused(&status, had_reserved_port)
            }
            CompoundError::Status(Status::WRONGSEC) => "the export does not accept this security \
                flavour, as when it takes only Kerberos, which nfsload does not speak; add \
                sec=sys to it, and use --auth sys"
                .to_owned(),
            CompoundError::Status(Status::MOVED) => {
                "the path refers to another server; name that server as the target".to_owned()
            }
            CompoundError::Status(status) => {
                format!("{place} refused: {status}; see the server's log")
            }
        }
    }
}

impl Drop for ShortSession<'_> {
    fn drop(&mut self) {
        let status = |results: &mut Results<'_>| Ok(Ok(results.status()));
        if let Some((granted, _)) = self.session.take() {
            let _ends_with_its_lease =
                self.ask_once(|it| it.destroy_session(granted.session), status);
        }
        if let Some(client) = self.client.filter(|_| self.minor > 0) {
            let _ends_with_its_lease = self.ask_once(|it| it.destroy_client(client), status);
        }
    }
}

/// The handle of the directory at `path`.
pub(super) fn walk(
    nfs: &mut Client,
    caller: Caller<'_>,
    path: &str,
) -> Result<(Vec<u8>, ServerLimits), String> {
    let mut session = ShortSession::new(nfs, caller);
    let channel = session.begin().map_err(|error| session.explain(&error))?;
    let least_bytes = channel.max_call_bytes.min(channel.max_reply_bytes);
    if channel.max_operations < Channel::OPERATIONS_NEEDED || least_bytes < LEAST_MESSAGE_BYTES {
        return Err(format!(
            "its sessions allow only {} operations and {least_bytes} bytes in a call, and {} and \
             {LEAST_MESSAGE_BYTES} are needed; raise those limits, or use --nfs 3",
            channel.max_operations,
            Channel::OPERATIONS_NEEDED
        ));
    }
    let mut dir = match session.find(None) {
        Err(CompoundError::Status(Status::NOENT)) => {
            return Err(
                "the server exports nothing to this client over NFSv4; check its exports".into()
            );
        }
        found => found.map_err(|error| session.explain(&error))?.0,
    };
    let mut walked = String::from("/");
    for name in path.split('/').filter(|name| !name.is_empty()) {
        dir = match session.find(Some(Name { dir: &dir, name: name.as_bytes() })) {
            Ok((handle, false)) => handle,
            Ok(_) => {
                return Err(format!("{walked}{name} is no directory; name one, through no link"));
            }
            Err(CompoundError::Status(Status::NOENT)) => {
                let names =
                    session.names_in(&dir).into_iter().map(|name| format!("{walked}{name}"));
                let others =
                    explain::list(names).map_or(String::new(), |it| format!(", which has {it}"));
                // A server may hide an export that this connection is not allowed.
                let ports = explain::reserved_port_advice(session.nfs.has_reserved_port);
                return Err(format!(
                    "there is no {walked}{name} in the server's NFSv4 tree{others}; paths there \
                     can differ from those of NFSv3{ports}"
                ));
            }
            Err(error) => return Err(session.explain(&error)),
        };
        walked = format!("{walked}{name}/");
    }
    let lease = session.lease(&dir).map_err(|error| session.explain(&error))?;
    let in_grace = session.is_in_grace(&dir);
    let layouts =
        (caller.1 > 0).then(|| session.ask(|it| it.get_layout_types(&dir), |it| it.layout_type()));
    let (has_layouts, layout_type) = layouts.and_then(Result::ok).unwrap_or_default();
    Ok((dir, ServerLimits { lease, channel, in_grace, has_layouts, layout_type }))
}

/// Whether a server of NFSv4 has this minor version, if it says. The COMPOUND is empty.
pub(super) fn has_minor_version(nfs: &mut Client, (credential, minor): Caller<'_>) -> Option<bool> {
    let program = RpcProgram::new(NFS_PROGRAM, 4, credential);
    let reply =
        nfs.call(&program, COMPOUND, |out| _ = Compound::of_minor_version(minor, out)).ok()?;
    Decoder::new(&reply).u32().ok().map(|status| Status(status) != Status::MINOR_VERS_MISMATCH)
}

/// Fails if the server refuses a call on `root` over this connection.
pub(super) fn check(nfs: &mut Client, caller: Caller<'_>, root: &[u8]) -> Result<(), String> {
    let mut session = ShortSession::new(nfs, caller);
    match session.begin().and_then(|_| session.lease(root)) {
        Err(
            error @ (CompoundError::Rpc(RpcError::Refused(Refusal::Auth(_)))
            | CompoundError::Status(Status::PERM | Status::ACCES)),
        ) => Err(session.explain(&error)),
        _ => Ok(()),
    }
}

pub(super) fn is_in_grace(nfs: &mut Client, caller: Caller<'_>, root: &[u8]) -> bool {
    let mut session = ShortSession::new(nfs, caller);
    session.begin().is_ok() && session.is_in_grace(root)
}
