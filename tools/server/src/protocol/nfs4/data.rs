//! Operations on one file's data and attributes.

use nfsload_rpc::xdr::Decoder;

use super::attributes::{sattr, write_bitmap};
use super::compound::{Compound, Context};
use super::error::{BADXDR, OpError, OpResult};
use super::state::{READING, StateId, WRITING};
use crate::backend::{FileSystem, MAX_TRANSFER_BYTES};
use crate::protocol::common::{ANY_ACCESS, FILE_SYNC, access_bits};

/// What Linux and nfsload put after a WRITE: a GETATTR of the change, the sizes and two times.
const USUAL_TRAILER: &[u8] = &[0, 0, 0, 9, 0, 0, 0, 2, 0, 0, 0, 0x18, 0, 0x30, 0x20, 0];

impl<F: FileSystem> Compound<'_, '_, F> {
    #[inline(always)]
    fn check_state(&mut self, state: &StateId, access: u32, context: &Context) -> OpResult {
        let Some(clients) = &mut self.clients else { return Ok(()) };
        // An open that exists in a grace period was reclaimed, and conflicts with nothing.
        if state.is_special() {
            clients.refuse_in_grace()?;
        }
        Ok(clients.states(context.slot.client)?.check_state(state, context.current()?, access)?)
    }

    #[inline(always)]
    pub(super) fn read(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (state, offset, count) = (StateId::read(input)?, input.u64()?, input.u32()?);
        let file = context.current()?;
        let (count, eof) = self.fs.readable(file, offset, count.min(MAX_TRANSFER_BYTES))?;
        self.check_state(&state, READING, context)?;
        self.out.bool(eof).u32(count);
        self.fs.read(file, offset, count, self.out);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn write(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (state, offset, stable) = (StateId::read(input)?, input.u64()?, input.u32()?);
        let mut after = input.clone();
        let (len, data) = input.trailing_opaque()?;
        match after.opaque(usize::MAX) {
            Ok(_) => *input = after,
            Err(malformed) if F::KEEPS_DATA => return Err(malformed.into()),
            Err(_) => {}
        }
        // The end of a long call is dropped unseen with its data, so it has to be guessed.
        if !F::KEEPS_DATA && USUAL_TRAILER.starts_with(input.rest()) {
            *input = Decoder::new(USUAL_TRAILER);
        }
        if stable > FILE_SYNC {
            return Err(OpError(BADXDR));
        }
        self.check_state(&state, WRITING, context)?;
        let count = len.min(MAX_TRANSFER_BYTES);
        self.fs.write(
            context.current()?,
            offset,
            count,
            &data[..data.len().min(count as usize)],
        )?;
        self.out.u32(count).u32(stable).u64(self.write_verifier);
        Ok(())
    }

    pub(super) fn commit(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (offset, _count) = (input.u64()?, input.u32()?);
        self.fs.readable(context.current()?, offset, 0)?;
        self.out.u64(self.write_verifier);
        Ok(())
    }

    pub(super) fn setattr(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (state, (sattr, bits)) = (StateId::read(input)?, sattr(input)?);
        if sattr.size.is_some() {
            self.check_state(&state, WRITING, context)?;
        }
        self.fs.set_attributes(context.current()?, &sattr)?;
        write_bitmap(bits, self.out);
        Ok(())
    }

    pub(super) fn access(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let wanted = input.u32()?;
        let kind = self.fs.attributes(context.current()?)?.kind;
        let allowed = if F::KEEPS_DATA { access_bits(kind) } else { ANY_ACCESS };
        let (supported, granted) = (wanted & allowed, wanted & allowed);
        self.out.u32(supported).u32(granted);
        Ok(())
    }
}
