//! NFSv4.2's operations on ranges of files (RFC 7862).

use std::ops::Range;

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::attributes::CLONE_BLOCK_BYTES;
use super::compound::{Compound, Context};
use super::error::{OpError, OpResult, UNION_NOTSUPP, WRONG_TYPE};
use super::state::{READING, StateId, WRITING};
use crate::backend::{Content, FileSystem, Handle, Kind, MAX_TRANSFER_BYTES, Stable};
use crate::counts::Event;

impl<F: FileSystem> Compound<'_, '_, F> {
    fn size_of_regular(&self, file: &Handle) -> OpResult<u64> {
        match self.fs.attributes(file)? {
            of if of.kind == Kind::Regular => Ok(of.size),
            of if of.kind == Kind::Directory => Err(OpError(Status::ISDIR)),
            _ => Err(OpError(WRONG_TYPE)),
        }
    }

    pub(super) fn read_plus(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (state, offset, count) = (context.stateid(input)?, input.u64()?, input.u32()?);
        self.note(Event::Read);
        let file = context.current()?;
        self.size_of_regular(file)?;
        let (count, eof) = self.fs.readable(file, offset, count.min(MAX_TRANSFER_BYTES))?;
        self.check_io(&state, READING, context)?;
        let count_at = self.out.bool(eof).position();
        self.out.u32(0);
        let (mut at, end, mut segments) = (offset, offset.saturating_add(count.into()), 0);
        while at < end {
            self.out.flush_zeros();
            let mut next = self.fs.seek(file, Content::Data, at..end)?;
            if next > at {
                self.out.u32(Content::Hole as u32).u64(at).u64(next - at);
            } else {
                next = self.fs.seek(file, Content::Hole, at..end)?;
                self.out.u32(Content::Data as u32).u64(at).u32((next - at) as u32);
                self.fs.read(file, at, (next - at) as u32, self.out);
            }
            (at, segments) = (next, segments + 1);
        }
        self.out.patch(count_at, segments);
        Ok(())
    }

    pub(super) fn seek(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (state, offset, what) = (context.stateid(input)?, input.u64()?, input.u32()?);
        let content = *[Content::Data, Content::Hole].get(what as usize).ok_or(UNION_NOTSUPP)?;
        let file = context.current()?;
        let size = self.size_of_regular(file)?;
        self.check_state((&state, file), READING, context)?;
        if offset >= size {
            return Err(OpError(Status::NXIO));
        }
        let found = self.fs.seek(file, content, offset..size)?;
        self.out.bool(found == size).u64(found);
        Ok(())
    }

    pub(super) fn allocate(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let range = self.range_to_change(input, context)?;
        Ok(self.fs.allocate(context.current()?, range)?)
    }

    pub(super) fn deallocate(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let range = self.range_to_change(input, context)?;
        Ok(self.fs.deallocate(context.current()?, range)?)
    }

    fn range_to_change(
        &mut self,
        input: &mut Decoder<'_>,
        context: &Context,
    ) -> OpResult<Range<u64>> {
        let (state, offset, length) = (context.stateid(input)?, input.u64()?, input.u64()?);
        let file = context.current()?;
        self.size_of_regular(file)?;
        self.check_state((&state, file), WRITING, context)?;
        Ok(offset..offset.checked_add(length).filter(|_| length > 0).ok_or(Status::INVAL)?)
    }

    /// Always at once and in full, and only within this server.
    pub(super) fn copy(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (range, to, _) = self.ranges_to_copy(input, context)?;
        let (_consecutive, _synchronous, servers) = (input.bool()?, input.bool()?, input.u32()?);
        let (source, target, count) =
            (context.saved()?, context.current()?, range.end - range.start);
        if servers > 0 {
            return Err(OpError(Status::NOTSUPP));
        } else if F::KEEPS_DATA && source == target {
            return Err(OpError(Status::INVAL));
        }
        self.fs.copy((source, range), (target, to))?;
        let (callback_ids, is_consecutive, is_synchronous) = (0, true, true);
        self.out.u32(callback_ids).u64(count).u32(Stable::FileSync as u32).u64(self.write_verifier);
        self.out.bool(is_consecutive).bool(is_synchronous);
        Ok(())
    }

    /// It copies, so the clone takes space of its own.
    pub(super) fn clone_range(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (range, to, size) = self.ranges_to_copy(input, context)?;
        let (source, target, count) =
            (context.saved()?, context.current()?, range.end - range.start);
        let is_aligned = |offset: u64| offset.is_multiple_of(CLONE_BLOCK_BYTES.into());
        let fits =
            is_aligned(range.start) && is_aligned(to) && (is_aligned(count) || range.end == size);
        let overlaps = source == target && range.start.abs_diff(to) < count;
        if F::KEEPS_DATA && (overlaps || !fits) {
            return Err(OpError(Status::INVAL));
        }
        Ok(self.fs.copy((source, range), (target, to))?)
    }

    /// The range of the saved file, the offset in the current one, and the saved file's size.
    fn ranges_to_copy(
        &mut self,
        input: &mut Decoder<'_>,
        context: &Context,
    ) -> OpResult<(Range<u64>, u64, u64)> {
        let states = [StateId::read(input)?, context.stateid(input)?];
        let (from, to, count) = (input.u64()?, input.u64()?, input.u64()?);
        let (source, target) = (context.saved()?, context.current()?);
        let size = self.size_of_regular(source)?;
        self.size_of_regular(target)?;
        self.check_state((&states[0], source), READING, context)?;
        self.check_state((&states[1], target), WRITING, context)?;
        let end = if count == 0 { size } else { from.saturating_add(count) };
        if from > end || end > size {
            Err(OpError(Status::INVAL))
        } else {
            Ok((from..end, to, size))
        }
    }
}
