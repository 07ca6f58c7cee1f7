//! The metadata server's operations on layouts and devices.

use nfsload_rpc::fs::Status;
use nfsload_rpc::xdr::Decoder;

use super::attributes::bitmap;
use super::compound::{Compound, Context};
use super::devices::{self, NOTIFY_CHANGE, NOTIFY_DELETE};
use super::error::*;
use super::layout_body;
use super::state::{ANY_IOMODE, READING, StateId, WRITING};
use crate::backend::{FileSystem, Kind, Object};
use crate::counts::PnfsCounts;
use crate::options::Pnfs;
use crate::output::Output;

const LAYOUTRETURN4_FILE: u32 = 1;
const LAYOUTRETURN4_FSID: u32 = 2;
const LAYOUTRETURN4_ALL: u32 = 3;
const TO_THE_END: u64 = u64::MAX;

fn is_range(offset: u64, length: u64) -> bool {
    length == TO_THE_END || offset.checked_add(length).is_some()
}

impl<F: FileSystem> Compound<'_, '_, F> {
    fn pnfs(&self) -> OpResult<Pnfs> {
        self.params.pnfs.ok_or(OpError(Status::NOTSUPP))
    }

    fn count(&mut self, add: impl FnOnce(&mut PnfsCounts)) {
        if let Some(clients) = &mut self.clients {
            add(&mut clients.counts);
        }
    }

    fn device_generation(&mut self, client: u64) -> OpResult<u32> {
        let Some(clients) = &mut self.clients else { return Ok(0) };
        Ok(clients.client(client)?.device_generation)
    }

    pub(super) fn layoutget(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let pnfs = self.pnfs()?;
        let (_signal, layout_type, iomode) = (input.bool()?, input.u32()?, input.u32()?);
        let (offset, length, min_length) = (input.u64()?, input.u64()?, input.u64()?);
        let (state, max_bytes) = (context.stateid(input)?, input.u32()?);
        let handle = *context.current()?;
        let file = Object { handle, attributes: self.fs.attributes(&handle)? };
        if layout_type != pnfs.layout_type as u32 {
            return Err(OpError(UNKNOWN_LAYOUTTYPE));
        } else if !matches!(iomode, READING | WRITING) {
            return Err(OpError(BADIOMODE));
        } else if length == 0 || length < min_length || !is_range(offset, length) {
            return Err(OpError(Status::INVAL));
        } else if file.attributes.kind != Kind::Regular {
            return Err(OpError(WRONG_TYPE));
        }
        // Written first, since a layout that is too long must not be granted.
        let (generation, mut body) = (self.device_generation(context.slot.client)?, Vec::new());
        let out = &mut Output::new(&mut body);
        out.u32(1).u64(0).u64(TO_THE_END).u32(iomode).u32(layout_type).nested(|out| {
            if pnfs.is_files() {
                layout_body::write_files(&pnfs, generation, &file, out);
            } else {
                layout_body::write_flex_files(&pnfs, generation, (&file, iomode == WRITING), out);
            }
        });
        if body.len() > max_bytes as usize {
            return Err(OpError(Status::TOOSMALL));
        }
        let (client, place) = (context.slot.client, context.slot.place);
        let granted = match &mut self.clients {
            Some(clients) => {
                clients.refuse_in_grace()?;
                let name = clients.name_for_state(client)?;
                clients.change_states(client, |states| {
                    states.grant_layout((&state, &handle), iomode, name, place)
                })?
            }
            None => StateId::NULL_LAYOUT,
        };
        self.count(|counts| counts.layoutgets += 1);
        granted.write(self.out.bool(pnfs.return_on_close));
        self.out.bytes(&body);
        Ok(())
    }

    pub(super) fn getdeviceinfo(&mut self, input: &mut Decoder<'_>, client: u64) -> OpResult {
        let pnfs = self.pnfs()?;
        let (id, layout_type, max_bytes) = (input.array()?, input.u32()?, input.u32()? as usize);
        let notifications = bitmap(input)?.0 as u32 & (NOTIFY_CHANGE | NOTIFY_DELETE);
        if layout_type != pnfs.layout_type as u32 {
            return Err(OpError(UNKNOWN_LAYOUTTYPE));
        }
        let device = devices::find(&pnfs, self.device_generation(client)?, id);
        let (device, start, port) =
            (device.ok_or(Status::NOENT)?, self.out.position(), self.params.port);
        // A limit of zero asks only to change the notifications.
        self.out.u32(layout_type).nested(|out| {
            if max_bytes > 0 {
                devices::write_address(&pnfs, port, device, out);
            }
        });
        let needed = self.out.position() - start;
        if (1..needed).contains(&max_bytes) {
            self.error_body = (needed as u32).to_be_bytes().into();
            return Err(OpError(Status::TOOSMALL));
        }
        self.out.u32(1).u32(notifications);
        self.with_clients(|clients| {
            clients.client(client).map(|it| it.notifications = notifications)
        })
    }

    pub(super) fn layoutcommit(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let pnfs = self.pnfs()?;
        let (offset, length, reclaims) = (input.u64()?, input.u64()?, input.bool()?);
        let state = context.stateid(input)?;
        let last_byte = input.bool()?.then(|| input.u64()).transpose()?;
        let _time = input.bool()?.then(|| input.array::<12>()).transpose()?;
        let (layout_type, _update) = (input.u32()?, input.opaque(usize::MAX)?);
        let (file, client) = (context.current()?, context.slot.client);
        let is_outside = |last: u64| last < offset || last - offset >= length;
        if layout_type != pnfs.layout_type as u32 {
            return Err(OpError(UNKNOWN_LAYOUTTYPE));
        } else if !is_range(offset, length) || last_byte.is_some_and(is_outside) {
            return Err(OpError(Status::INVAL));
        }
        self.with_clients(|clients| match reclaims {
            true => clients.may_open(client, reclaims),
            false => clients.states(client)?.check_layout_for_commit(&state, file),
        })?;
        let end = last_byte.map_or(0, |last| last.saturating_add(1));
        match self.fs.commit_layout(file, end)? {
            Some(size) => self.out.bool(true).u64(size),
            None => self.out.bool(false),
        };
        self.count(|counts| counts.layoutcommits += 1);
        Ok(())
    }

    pub(super) fn layouterror(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        self.pnfs()?;
        context.current()?;
        let errors = layout_body::count_errors(input)?;
        self.count(|counts| counts.error_reports += errors);
        Ok(())
    }

    pub(super) fn layoutreturn(&mut self, input: &mut Decoder<'_>, context: &Context) -> OpResult {
        let (pnfs, client) = (self.pnfs()?, context.slot.client);
        let (_reclaims, layout_type, iomode) = (input.bool()?, input.u32()?, input.u32()?);
        if layout_type != pnfs.layout_type as u32 {
            return Err(OpError(UNKNOWN_LAYOUTTYPE));
        } else if !(READING..=ANY_IOMODE).contains(&iomode) {
            return Err(OpError(BADIOMODE));
        }
        let mut left = None;
        match input.u32()? {
            LAYOUTRETURN4_FILE => {
                let (offset, length, state) = (input.u64()?, input.u64()?, context.stateid(input)?);
                let (body, file) = (input.opaque(usize::MAX)?, context.current()?);
                if length == 0 || !is_range(offset, length) {
                    return Err(OpError(Status::INVAL));
                } else if !pnfs.is_files() {
                    let errors = layout_body::count_flex_files_errors(body)?;
                    self.count(|counts| counts.error_reports += errors);
                }
                // A layout is held for as long as any part of it is.
                let iomodes = if (offset, length) == (0, TO_THE_END) { iomode } else { 0 };
                left = self.with_states(client, |it| it.return_layout(&state, file, iomodes))?;
            }
            scope @ (LAYOUTRETURN4_FSID | LAYOUTRETURN4_ALL) => {
                if scope == LAYOUTRETURN4_FSID {
                    context.current()?;
                }
                self.with_states(client, |states| {
                    states.return_all_layouts(iomode);
                    Ok(())
                })?;
            }
            _ => return Err(OpError(BADXDR)),
        }
        self.count(|counts| counts.layoutreturns += 1);
        self.out.bool(left.is_some());
        left.into_iter().for_each(|state| state.write(self.out));
        Ok(())
    }
}
