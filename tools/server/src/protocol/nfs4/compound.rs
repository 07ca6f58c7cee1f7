//! Runs a COMPOUND's operations in turn, until one fails.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::{Decoder, Malformed};

use super::attributes::{self, bitmap};
use super::error::*;
use super::opcode::*;
use super::slot::ActiveSlot;
use super::state::{StateId, StateTable};
use super::{Clients, Params, ResultCache};
use crate::backend::{FileSystem, HANDLE_BYTES, Handle, Object, Outcome, Owner};
use crate::counts::Tally;
use crate::output::Output;

const MAX_TAG_BYTES: usize = 1024;
const MAX_HANDLE_BYTES: usize = 128;
/// A session's limits on size count these too.
const REPLY_HEADER_BYTES: usize = 24;

/// Where a message came in.
#[derive(Clone, Copy, Default)]
pub(crate) struct Origin {
    /// None stands for the metadata server.
    pub data_server: Option<usize>,
    /// Without one, there can be no back channel.
    pub connection: Option<u64>,
}

pub(crate) struct Compound<'a, 'o, F> {
    pub fs: &'a mut F,
    pub out: &'a mut Output<'o>,
    /// The null back end has none, and accepts every session and stateid.
    pub clients: Option<&'a mut Clients>,
    /// Only for the null back end.
    pub cache: &'a mut ResultCache,
    pub params: &'a Params,
    pub caller: Owner,
    pub write_verifier: u64,
    /// The length of the whole RPC message.
    pub call_bytes: usize,
    pub origin: Origin,
    /// Only with pNFS.
    pub tally: Option<&'a Tally>,
    /// What follows the status, for the few errors that say more.
    pub error_body: Vec<u8>,
}

/// What one operation leaves for the next.
#[derive(Default)]
pub(super) struct Context {
    pub current: Option<Handle>,
    pub saved: Option<Handle>,
    pub slot: ActiveSlot,
    pub minor_version: u32,
    /// The last that an operation returned.
    pub current_state: Option<StateId>,
}

impl Context {
    #[inline]
    pub(super) fn current(&self) -> Outcome<&Handle> {
        self.current.as_ref().ok_or(NOFILEHANDLE)
    }

    /// Reads a stateid, which may stand for the current one.
    #[inline(always)]
    pub(super) fn stateid(&self, input: &mut Decoder<'_>) -> OpResult<StateId> {
        match StateId::read(input)? {
            StateId::CURRENT if self.minor_version > 0 => {
                self.current_state.ok_or(OpError(BAD_STATEID))
            }
            state => Ok(state),
        }
    }

    pub(super) fn saved(&self) -> Outcome<&Handle> {
        self.saved.as_ref().ok_or(NOFILEHANDLE)
    }
}

impl<F: FileSystem> Compound<'_, '_, F> {
    #[inline(always)]
    pub(crate) fn run(&mut self, input: &mut Decoder<'_>) -> Result<(), Malformed> {
        let (tag, minor_version, count) =
            (input.opaque(MAX_TAG_BYTES)?, input.u32()?, input.u32()?);
        let start = self.out.position();
        match tag {
            [] => self.out.bytes(&[0; 12]),
            _ => self.out.u32(0).opaque(tag).u32(0),
        };
        if !self.serves(minor_version) {
            self.out.patch(start, MINOR_VERS_MISMATCH.0);
            return Ok(());
        }
        let (count_at, mut done) = (self.out.position() - 4, 0);
        let mut context = Context { minor_version, ..Context::default() };
        while done < count {
            let (number, result_at) = (input.u32().unwrap_or(ILLEGAL), self.out.flush_zeros());
            self.out.u64(u64::from(number) << 32);
            let result = match done {
                0 if minor_version > 0 => self.first_operation(number, count, input, &mut context),
                _ => self.operation(number, input, &mut context),
            };
            done += 1;
            let reply_bytes =
                REPLY_HEADER_BYTES + self.out.position() - start + self.out.trailing_zeros();
            if let Err(OpError(status)) = result.and_then(|()| context.slot.allows(reply_bytes)) {
                self.fail((number, minor_version), status, [start, result_at]);
                break;
            }
        }
        self.out.patch(count_at, done);
        if let Some(clients) = &mut self.clients {
            context.slot.finish(clients, start, self.out);
        }
        Ok(())
    }

    /// A data server has what its layouts promise, and with `Files` the client's choice.
    #[inline(always)]
    fn serves(&self, minor_version: u32) -> bool {
        match (self.origin.data_server, &self.params.pnfs) {
            (Some(_), Some(pnfs)) => minor_version == 1 || minor_version == 2 && pnfs.is_files(),
            _ => self.params.minor_versions.get(minor_version as usize) == Some(&true),
        }
    }

    /// Does nothing on the null back end.
    pub(super) fn with_clients(
        &mut self,
        run: impl FnOnce(&mut Clients) -> Outcome<()>,
    ) -> OpResult {
        Ok(self.clients.as_deref_mut().map_or(Ok(()), run)?)
    }

    /// Gives the default on the null back end.
    pub(super) fn with_states<T: Default>(
        &mut self,
        client: u64,
        change: impl FnOnce(&mut StateTable) -> Outcome<T>,
    ) -> OpResult<T> {
        let Some(clients) = &mut self.clients else { return Ok(T::default()) };
        Ok(clients.change_states(client, change)?)
    }

    /// Writes the stateid that `change` gives, or `for_null` on the null back end.
    pub(super) fn return_state(
        &mut self,
        client: u64,
        for_null: StateId,
        context: &mut Context,
        change: impl FnOnce(&mut StateTable) -> Outcome<StateId>,
    ) -> OpResult {
        let state =
            self.with_states(client, |states| change(states).map(Some))?.unwrap_or(for_null);
        state.write(self.out);
        context.current_state = Some(state);
        Ok(())
    }

    #[cold]
    fn fail(
        &mut self,
        (number, minor_version): (u32, u32),
        status: Status,
        [start, result_at]: [usize; 2],
    ) {
        let status = if (status, minor_version) == (REP_TOO_BIG, 0) { RESOURCE } else { status };
        self.out.rewind(result_at);
        self.out.patch(start, status.0);
        self.out
            .u32(if is_defined(number, minor_version) { number } else { ILLEGAL })
            .u32(status.0);
        self.out.bytes(&self.error_body);
        if number == SETATTR {
            attributes::write_bitmap(0, self.out);
        }
    }

    #[inline(always)]
    fn first_operation(
        &mut self,
        number: u32,
        count: u32,
        input: &mut Decoder<'_>,
        context: &mut Context,
    ) -> OpResult {
        match number {
            SEQUENCE => self.sequence(count, input, &mut context.slot),
            BIND_CONN_TO_SESSION..=DESTROY_SESSION | DESTROY_CLIENTID if count == 1 => {
                self.rarer_operation(number, input, context)
            }
            BIND_CONN_TO_SESSION..=DESTROY_SESSION | DESTROY_CLIENTID => Err(OpError(NOT_ONLY_OP)),
            _ if is_defined(number, context.minor_version) => Err(OpError(OP_NOT_IN_SESSION)),
            _ => Err(OpError(OP_ILLEGAL)),
        }
    }

    #[inline(always)]
    fn operation(
        &mut self,
        number: u32,
        input: &mut Decoder<'_>,
        context: &mut Context,
    ) -> OpResult {
        match number {
            _ if context.slot.is_retry => Err(OpError(RETRY_UNCACHED_REP)),
            PUTFH => self.put_handle(input, context),
            GETATTR => self.getattr(input, context),
            READ => self.read(input, context),
            WRITE => self.write(input, context),
            _ => self.rarer_operation(number, input, context),
        }
    }

    #[inline(never)]
    fn rarer_operation(
        &mut self,
        number: u32,
        input: &mut Decoder<'_>,
        context: &mut Context,
    ) -> OpResult {
        match number {
            _ if !is_defined(number, context.minor_version) => return Err(OpError(OP_ILLEGAL)),
            _ if self.origin.data_server.is_some() && !is_for_data_servers(number) => {
                return Err(OpError(Status::NOTSUPP));
            }
            SETCLIENTID if context.minor_version == 0 => self.setclientid(input)?,
            SETCLIENTID_CONFIRM if context.minor_version == 0 => self.setclientid_confirm(input)?,
            RENEW if context.minor_version == 0 => self.renew(input)?,
            OPEN_CONFIRM if context.minor_version == 0 => self.open_confirm(input, context)?,
            RELEASE_LOCKOWNER if context.minor_version == 0 => {
                self.release_lockowner(input, context)?
            }
            PUTROOTFH => context.current = Some(self.fs.mount(b"/")?),
            SAVEFH => context.saved = Some(*context.current()?),
            RESTOREFH => context.current = Some(*context.saved()?),
            GETFH => _ = self.out.opaque(context.current()?),
            ACCESS => self.access(input, context)?,
            SETATTR => self.setattr(input, context)?,
            COMMIT => self.commit(input, context)?,
            READLINK => _ = self.out.opaque(self.fs.read_link(context.current()?)?),
            READDIR => self.list(input, context)?,
            LOOKUP => self.lookup(input, context)?,
            LOOKUPP => self.lookup_parent(context)?,
            CREATE => self.create(input, context)?,
            REMOVE => self.remove(input, context)?,
            RENAME => self.rename(input, context)?,
            LINK => self.link(input, context)?,
            OPEN => self.open(input, context)?,
            OPEN_DOWNGRADE => self.downgrade(input, context)?,
            CLOSE => self.close(input, context)?,
            DELEGRETURN => self.delegreturn(input, context)?,
            LOCK => self.lock(input, context)?,
            LOCKT => self.lockt(input, context)?,
            LOCKU => self.locku(input, context)?,
            TEST_STATEID => self.test_stateids(input, context.slot.client)?,
            FREE_STATEID => self.free_stateid(input, context.slot.client)?,
            EXCHANGE_ID => self.exchange_id(input)?,
            CREATE_SESSION => self.create_session(input, context.minor_version)?,
            BIND_CONN_TO_SESSION => self.bind_connection(input)?,
            DESTROY_SESSION => self.destroy_session(input)?,
            DESTROY_CLIENTID => self.destroy_client(input)?,
            RECLAIM_COMPLETE => self.reclaim_complete(input, context.slot.client)?,
            SECINFO => self.secinfo(input, context)?,
            SECINFO_NO_NAME => self.secinfo_no_name(input, context)?,
            LAYOUTGET => self.layoutget(input, context)?,
            GETDEVICEINFO => self.getdeviceinfo(input, context.slot.client)?,
            LAYOUTCOMMIT => self.layoutcommit(input, context)?,
            LAYOUTRETURN => self.layoutreturn(input, context)?,
            LAYOUTERROR => self.layouterror(input, context)?,
            READ_PLUS => self.read_plus(input, context)?,
            SEEK => self.seek(input, context)?,
            ALLOCATE => self.allocate(input, context)?,
            DEALLOCATE => self.deallocate(input, context)?,
            COPY => self.copy(input, context)?,
            CLONE => self.clone_range(input, context)?,
            GETXATTR => self.getxattr(input, context)?,
            SETXATTR => self.setxattr(input, context)?,
            LISTXATTRS => self.listxattrs(input, context)?,
            REMOVEXATTR => self.removexattr(input, context)?,
            SEQUENCE => return Err(OpError(SEQUENCE_POS)),
            _ => return Err(OpError(Status::NOTSUPP)),
        }
        Ok(())
    }

    /// Whether it is stale shows when it is used, so a file that has gone can still be closed.
    #[inline(always)]
    fn put_handle(&mut self, input: &mut Decoder<'_>, context: &mut Context) -> OpResult {
        context.current_state = None;
        context.current = match input.opaque(MAX_HANDLE_BYTES)?.try_into() {
            Ok(handle) => Some(handle),
            Err(_) if F::KEEPS_DATA => return Err(OpError(Status::BADHANDLE)),
            Err(_) => Some([0; HANDLE_BYTES]),
        };
        Ok(())
    }

    #[inline(always)]
    fn getattr(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (asked, handle) = ((bitmap(input)?.0, context.minor_version), context.current()?);
        let describe = |out: &mut Output<'_>| {
            let object = Object { handle: *handle, attributes: self.fs.attributes(handle)? };
            attributes::write(asked, &object, (&*self.fs, self.params), out);
            Ok(())
        };
        if F::KEEPS_DATA || attributes::includes_handle(asked.0) {
            describe(self.out)
        } else {
            self.cache.write((asked, None), self.out, describe)
        }
    }
}

fn is_defined(number: u32, minor_version: u32) -> bool {
    let last = match minor_version {
        0 => RELEASE_LOCKOWNER,
        1 => RECLAIM_COMPLETE,
        _ => REMOVEXATTR,
    };
    (ACCESS..=last).contains(&number)
}

/// Among the rarer operations.
fn is_for_data_servers(number: u32) -> bool {
    matches!(number, BIND_CONN_TO_SESSION..=DESTROY_SESSION)
        || matches!(number, PUTROOTFH | COMMIT | SEQUENCE | DESTROY_CLIENTID | RECLAIM_COMPLETE)
}
