//! Operations on one file's data and attributes.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::attributes::{sattr, write_bitmap};
use super::compound::{Compound, Context};
use super::error::{BAD_STATEID, BADXDR, OpError, OpResult, PNFS_NO_LAYOUT};
use super::state::{READING, StateId, WRITING};
use crate::backend::{FileSystem, Handle, MAX_TRANSFER_BYTES, Stable, file_handle};
use crate::counts::Event;
use crate::protocol::common::{ANY_ACCESS, access_bits};

/// What Linux and nfsload put after a WRITE: a GETATTR of the change, the sizes and two times.
const USUAL_TRAILER: &[u8] = &[0, 0, 0, 9, 0, 0, 0, 2, 0, 0, 0, 0x18, 0, 0x30, 0x20, 0];

/// To read, write and list extended attributes.
const XATTR_ACCESS: u32 = 0x1c0;

impl<F: FileSystem> Compound<'_, '_, F> {
    #[inline(always)]
    pub(super) fn check_state(
        &mut self,
        (state, file): (&StateId, &Handle),
        access: u32,
        context: &Context,
    ) -> OpResult {
        // An open that exists in a grace period was reclaimed, and conflicts with nothing.
        if state.is_special() {
            return self.with_clients(|clients| clients.refuse_in_grace());
        }
        let client = self.client_of(state, context)?;
        self.with_clients(|clients| clients.states(client)?.check_state(state, file, access))
    }

    /// An opaque's length and bytes, of which the null back end may be shown only the first.
    #[inline(always)]
    pub(super) fn payload<'i>(input: &mut Decoder<'i>) -> OpResult<(u32, &'i [u8])> {
        let mut after = input.clone();
        let payload = input.trailing_opaque()?;
        match after.opaque(usize::MAX) {
            Ok(_) => *input = after,
            Err(malformed) if F::KEEPS_DATA => return Err(malformed.into()),
            Err(_) => {}
        }
        Ok(payload)
    }

    #[inline(always)]
    pub(super) fn note(&self, event: Event) {
        if let Some(tally) = self.tally {
            tally.add(event);
        }
    }

    /// Whether a READ or WRITE may run here, under this stateid.
    #[inline(always)]
    pub(super) fn check_io(&mut self, state: &StateId, access: u32, context: &Context) -> OpResult {
        if F::KEEPS_DATA && self.params.pnfs.is_some() && context.minor_version > 0 {
            self.check_layout_rules(state, access, context)
                .inspect_err(|_| self.note(Event::Refusal))?;
        }
        match self.origin.data_server {
            Some(_) => Ok(()),
            None => self.check_state((state, context.current()?), access, context),
        }
    }

    fn check_layout_rules(&mut self, state: &StateId, access: u32, context: &Context) -> OpResult {
        let (Some(clients), Some(pnfs)) = (&mut self.clients, &self.params.pnfs) else {
            return Ok(());
        };
        let (client, handle) = (context.slot.client, context.current()?);
        match self.origin.data_server {
            None if pnfs.no_io_through_mds && clients.states(client)?.iomodes(handle) != 0 => {
                Err(OpError(Status::ACCES))
            }
            None => Ok(()),
            // RFC 8881, section 13.9.1.
            Some(server) if pnfs.is_files() => {
                let file = file_handle(handle, server).ok_or(Status::BADHANDLE)?;
                let states = clients.states_at_metadata_server(client);
                let states = states.filter(|_| state.version == 0 && !state.is_special());
                let states = states.ok_or(BAD_STATEID)?;
                states.check_state(state, &file, access)?;
                let allows = states.iomodes(&file) & (access | WRITING) != 0;
                if allows { Ok(()) } else { Err(OpError(PNFS_NO_LAYOUT)) }
            }
            // That which the layout gives.
            Some(_) if *state == StateId::ANONYMOUS => Ok(()),
            Some(_) => Err(OpError(BAD_STATEID)),
        }
    }

    #[inline(always)]
    pub(super) fn read(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (state, offset, count) = (context.stateid(input)?, input.u64()?, input.u32()?);
        self.note(Event::Read);
        let file = context.current()?;
        let (count, eof) = self.fs.readable(file, offset, count.min(MAX_TRANSFER_BYTES))?;
        self.check_io(&state, READING, context)?;
        self.out.bool(eof).u32(count);
        self.fs.read(file, offset, count, self.out);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn write(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (state, offset, stable) = (context.stateid(input)?, input.u64()?, input.u32()?);
        let (len, data) = Self::payload(input)?;
        // The end of a long call is dropped unseen with its data, so it has to be guessed.
        if !F::KEEPS_DATA && USUAL_TRAILER.starts_with(input.rest()) {
            *input = Decoder::new(USUAL_TRAILER);
        }
        let how = Stable::from_number(stable).ok_or(BADXDR)?;
        self.note(Event::Write);
        self.check_io(&state, WRITING, context)?;
        let count = len.min(MAX_TRANSFER_BYTES);
        let data = &data[..data.len().min(count as usize)];
        self.fs.write_as(how, context.current()?, (offset, count), data)?;
        self.out.u32(count).u32(stable).u64(self.write_verifier);
        Ok(())
    }

    pub(super) fn commit(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (offset, _count) = (input.u64()?, input.u32()?);
        self.note(Event::Commit);
        if self.origin.data_server.is_none() {
            self.fs.readable(context.current()?, offset, 0)?;
        }
        self.fs.commit(context.current()?)?;
        self.out.u64(self.write_verifier);
        Ok(())
    }

    pub(super) fn setattr(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (state, (sattr, bits)) = (context.stateid(input)?, sattr(input)?);
        if sattr.size.is_some() {
            self.check_state((&state, context.current()?), WRITING, context)?;
        }
        self.fs.set_attributes(context.current()?, &sattr)?;
        write_bitmap(bits, self.out);
        Ok(())
    }

    pub(super) fn access(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let wanted = input.u32()?;
        let kind = self.fs.attributes(context.current()?)?.kind;
        let allowed = if F::KEEPS_DATA { access_bits(kind) } else { ANY_ACCESS };
        let allowed = allowed | if context.minor_version >= 2 { XATTR_ACCESS } else { 0 };
        let (supported, granted) = (wanted & allowed, wanted & allowed);
        self.out.u32(supported).u32(granted);
        Ok(())
    }
}
