//! Getting and returning layouts, and the devices that they name.

use std::cell::Cell;
use std::rc::Rc;

use nfsload_rpc::fs::Status;
use nfsload_rpc::nfs41::pnfs::{IoError, MAX_BODY_BYTES, Segment, Step, Striping};
use nfsload_rpc::nfs41::{Compound, Results, StateId};
use nfsload_rpc::xdr::{Encoder, Malformed};

use crate::protocol::nfs4::Nfs4;
use crate::protocol::nfs4::call::{Call, Kind};
use crate::protocol::nfs4::client::Client;
use crate::protocol::nfs4::layouts::{BulkReturn, HeldLayout, Mapped};
use crate::protocol::nfs4::opens::Handle;
use crate::protocol::nfs4::recovery::is_lost_state;
use crate::protocol::{Encoded, Rpc};
use crate::stats::Incident;

/// For each client, and for each file. With more, it starts anew.
const MAX_DEVICES: usize = 4096;
const MAX_SEGMENTS: usize = 64;
/// How long a file that got no usable layout goes without, as in Linux.
const UNAVAILABLE_NS: u64 = 120_000_000_000;
/// The key of the calls that wait for a device, or for the return of all layouts.
pub(super) const CLIENT_WIDE: u32 = u32::MAX;
const BULK_WAIT_NS: u64 = 1_000_000;
const LAYOUTCOMMIT_WAIT_NS: u64 = 50_000;

impl Client {
    /// No LAYOUTCOMMIT that has yet to be made may reach past it.
    #[inline]
    pub(in crate::protocol::nfs4) fn note_size(&mut self, handle: &[u8], size: u64) {
        let Some(index) = self.layouts.plan.and_then(|_| self.opens.index_of(handle)) else {
            return;
        };
        let file = self.opens.file(index);
        file.size = size;
        for segment in file.layout.held.iter().flat_map(|held| &held.segments) {
            let written = segment.written.get().map(|(start, end)| (start, end.min(size)));
            segment.written.set(written.filter(|(start, end)| start < end));
        }
    }

    /// Once its I/O has ended. New I/O waits until then. Returns whether the file had a layout.
    pub(in crate::protocol::nfs4) fn return_layout(
        &mut self,
        index: u32,
        error: Option<IoError>,
    ) -> bool {
        let file = self.opens.file(index);
        let Some(mut held) = file.layout.held.take() else { return false };
        (held.error, file.layout.is_returning) = (error, true);
        file.users += 1;
        let release = self.releases.add(Kind::ReturnLayout, file.handle, StateId::ANONYMOUS);
        (release.layout, release.file) = (Some(held), Some(index));
        self.layouts.has_strays = true;
        true
    }

    pub(in crate::protocol::nfs4) fn encode_return(
        &self,
        file: &[u8],
        held: Option<&HeldLayout>,
        compound: &mut Compound<'_, '_>,
    ) {
        let Some(held) = held else { return compound.return_all_layouts(self.layouts.kind()) };
        let layout = (self.layouts.kind(), held.state);
        let written = held.segments.iter().filter_map(|segment| segment.written.get());
        if let Some((start, end)) = written.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))) {
            compound.commit_layout(file, layout, &(start..end));
        }
        compound.return_layout(file, layout, held.error.as_ref());
    }

    pub(in crate::protocol::nfs4) fn go_on_with_bulk_return(&mut self) {
        if self.layouts.bulk_return == BulkReturn::Files
            && self.releases.all.iter().all(|(_, it)| it.kind != Kind::ReturnLayout)
            && self.opens.iter_mut().all(|file| file.layout.asked.is_none())
        {
            self.layouts.bulk_return = BulkReturn::Ending;
            self.releases.add(Kind::ReturnLayout, Handle::new(&[]), StateId::ANONYMOUS);
        }
    }

    /// For `GetLayout` and `GetDevice`.
    pub(in crate::protocol::nfs4) fn encode_get(
        &mut self,
        call: &Call,
        compound: &mut Compound<'_, '_>,
    ) -> Encoded {
        let (kind, file) = (self.layouts.kind(), self.opens.file(call.state.item));
        match (call.state.kind, file.layout.asked, self.layouts.asked_device) {
            (Kind::GetLayout, Some((offset, for_writing)), _) => {
                let state =
                    file.layout.held.as_ref().map_or(file.access.stateid(), |held| held.state);
                compound.get_layout(
                    file.handle.bytes(),
                    (kind, state),
                    offset..offset + 1,
                    for_writing,
                );
            }
            (.., device) => compound.get_device(kind, device.expect("one is asked for")),
        }
        Encoded::Long {
            other: Some(call.state.kind as usize),
            reply_bytes: MAX_BODY_BYTES as usize,
        }
    }

    /// Lets the calls go on that waited for a `GetLayout` or a `GetDevice`.
    pub(in crate::protocol::nfs4) fn end_get(
        &mut self,
        call: &Call,
        rpc: &mut impl Rpc<Nfs4>,
        now_ns: u64,
    ) {
        let file = self.opens.file(call.state.item);
        file.users -= 1;
        if call.state.kind == Kind::GetLayout {
            file.layout.asked = None;
            self.wake(call.state.item, rpc, now_ns);
        } else {
            self.layouts.asked_device = None;
            self.wake(CLIENT_WIDE, rpc, now_ns);
        }
    }

    fn do_without_layout(&mut self, index: u32, now_ns: u64) {
        self.opens.file(index).layout.unavailable_until_ns = now_ns + UNAVAILABLE_NS;
        self.return_layout(index, None);
    }
}

impl Nfs4 {
    /// A LAYOUTCOMMIT that came after a truncation would undo it. So one that is under way, from any
    /// of the lane's clients, is waited for.
    #[inline(never)]
    pub(in crate::protocol::nfs4) fn await_layoutcommits(
        &mut self,
        call: &mut Call,
        (handle, size): (&[u8], u64),
        now_ns: u64,
    ) -> Option<Encoded> {
        let (lane, mut is_clear) = (self.client_of(call.connection()).lane, true);
        for (number, client) in self.clients.iter_mut().enumerate().filter(|it| it.1.lane == lane) {
            client.note_size(handle, size);
            let is_committing = |index| self.pnfs.is_committing_past((number, index), size);
            let returning = client.releases.all.iter().filter(|it| it.1.handle.bytes() == handle);
            let mut segments = returning.flat_map(|it| &it.1.layout).flat_map(|it| &it.segments);
            is_clear &= !client.opens.index_of(handle).is_some_and(is_committing)
                && !segments.any(|it| it.written.get().is_some_and(|(_, end)| end > size));
        }
        // Its wait is the server's doing, and no lateness of the client's.
        call.was_sent |= !is_clear;
        (!is_clear).then_some(Encoded::Parked { wake_ns: now_ns + LAYOUTCOMMIT_WAIT_NS })
    }

    /// Takes the next step towards a segment for this offset of a file, which has none. `None` means
    /// that the file's layout has changed, and is worth another look.
    #[inline(never)]
    pub(super) fn ask_for_layout(
        &mut self,
        call: &mut Call,
        (index, offset, step): (u32, u64, Step),
        out: &mut Encoder<'_>,
        now_ns: u64,
    ) -> Option<Encoded> {
        self.has_work = true;
        let number = self.client_indices[call.connection()];
        let client = &mut self.clients[number];
        let (file, layouts) = (client.opens.file(index), &mut client.layouts);
        if file.layout.asked.is_some() || file.layout.is_returning {
            return Some(client.await_file(index, call));
        }
        if layouts.bulk_return != BulkReturn::None {
            call.was_sent = true;
            return Some(Encoded::Parked { wake_ns: now_ns + BULK_WAIT_NS });
        }
        match file.layout.held.as_deref_mut() {
            Some(held) if !held.pending.is_empty() => {
                let mut named = held.pending.iter().flat_map(Segment::devices);
                let Some(unknown) = named.find(|id| !layouts.devices.contains_key(id)) else {
                    self.map_segments(number, index, now_ns);
                    return None;
                };
                if layouts.asked_device.is_some() {
                    return Some(client.await_file(CLIENT_WIDE, call));
                }
                (layouts.asked_device, call.state.kind) = (Some(unknown), Kind::GetDevice);
            }
            Some(held) if held.segments.len() >= MAX_SEGMENTS => {
                client.return_layout(index, None);
                return None;
            }
            held => {
                // The first is for the whole file, and serves its WRITEs too if it may have any.
                let asked = held.map_or((0, file.is_writable), |_| (offset, step != Step::Read));
                (file.layout.asked, call.state.kind) = (Some(asked), Kind::GetLayout);
            }
        }
        file.users += 1;
        call.state.item = index;
        Some(self.encode_other(call, out))
    }

    /// For a file whose pending segments have all their devices.
    fn map_segments(&mut self, number: usize, index: u32, now_ns: u64) {
        let client = &mut self.clients[number];
        let held = client.opens.file(index).layout.held.as_deref_mut().expect("it has segments");
        let (layouts, unstable) =
            (&client.layouts, u64::from(client.layouts.has_strays).wrapping_neg());
        let state = held.state;
        let mut map = |segment: Segment| {
            let striping = Striping::new(&segment, |id| layouts.devices.get(&id))?;
            let servers = striping
                .files
                .iter()
                .map(|file| self.pnfs.servers_of(file, number, client.minor, layouts));
            let servers = servers.collect::<Option<_>>()?;
            let (Segment { range, is_writable, .. }, written) = (segment, Cell::new(None));
            Some(Rc::new(Mapped {
                range,
                is_writable,
                striping,
                servers,
                state: Cell::new(state),
                unstable: Cell::new(unstable),
                written,
            }))
        };
        match held.pending.drain(..).map(&mut map).collect::<Option<Vec<_>>>() {
            Some(mapped) => held.segments.extend(mapped),
            None => client.do_without_layout(index, now_ns),
        }
    }

    /// For `GetLayout` and `GetDevice`.
    pub(in crate::protocol::nfs4) fn take_get(
        &mut self,
        call: &Call,
        results: &mut Results<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed> {
        use Status as S;
        self.has_work = true;
        let (client, index) = (self.client_of(call.connection()), call.state.item);
        let status = match call.state.kind {
            Kind::GetLayout => client.read_layout(index, results, now_ns)?,
            _ => client.read_device(results)?,
        };
        client.end_get(call, rpc, now_ns);
        match status {
            S::OK => {}
            S::LAYOUTTRYLATER | S::RECALLCONFLICT => {
                rpc.retry_later(*call, Incident::Jukebox, now_ns);
                return Ok(());
            }
            _ if is_lost_state(status) || matches!(status, S::JUKEBOX | S::GRACE | S::STALE) => {
                // The stateid was the layout's if it had one, and otherwise the open's.
                let held = client.opens.file(index).layout.held.take_if(|_| is_lost_state(status));
                if held.is_none() {
                    let mut call = *call;
                    call.state.kind = Kind::Io;
                    self.take_refusal(call, status, rpc, now_ns);
                    return Ok(());
                }
            }
            _ => client.do_without_layout(index, now_ns),
        }
        rpc.park(*call, now_ns);
        Ok(())
    }
}

impl Client {
    fn read_layout(
        &mut self,
        index: u32,
        results: &mut Results<'_>,
        now_ns: u64,
    ) -> Result<Status, Malformed> {
        let layout = match results.layout(self.layouts.kind())? {
            Ok(layout) => layout,
            Err(status) => return Ok(status),
        };
        let ours = &mut self.opens.file(index).layout;
        let (offset, for_writing) = ours.asked.expect("it was asked for");
        let serves = |it: &Segment| it.range.contains(&offset) && (it.is_writable || !for_writing);
        let is_of_use = layout.segments.iter().any(serves) && layout.segments.len() <= MAX_SEGMENTS;
        let (state, (segments, pending, got_ns, error)) = (layout.state, Default::default());
        let held = ours.held.get_or_insert_with(|| {
            Box::new(HeldLayout { state, segments, pending, got_ns, error })
        });
        held.set_state(state);
        (held.pending, held.got_ns) = (layout.segments, now_ns);
        if self.layouts.bulk_return != BulkReturn::None {
            self.return_layout(index, None);
        }
        Ok(if is_of_use { Status::OK } else { Status::LAYOUTUNAVAILABLE })
    }

    fn read_device(&mut self, results: &mut Results<'_>) -> Result<Status, Malformed> {
        let layouts = &mut self.layouts;
        let device = match results.device(layouts.kind())? {
            Ok(device) => device,
            Err(status) => return Ok(status),
        };
        if layouts.devices.len() >= MAX_DEVICES {
            layouts.devices.clear();
        }
        layouts.devices.insert(layouts.asked_device.expect("it was asked for"), device);
        Ok(Status::OK)
    }
}
