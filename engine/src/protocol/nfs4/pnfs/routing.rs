//! Cutting a READ, WRITE or COMMIT into parts: by segment, stripe, mirror and transfer size.

use std::rc::Rc;

use nfsload_rpc::fs::{Request, Status};
use nfsload_rpc::nfs41::pnfs::{IoError, Step};
use nfsload_rpc::xdr::Encoder;

use super::Pnfs;
use super::transfers::{Part, Transfer};
use crate::protocol::nfs4::Nfs4;
use crate::protocol::nfs4::call::Call;
use crate::protocol::nfs4::layouts::{FileLayout, Mapped};
use crate::protocol::{Encoded, Goal};

/// How soon a call looks again whether a data server is back.
const DOWN_WAIT_NS: u64 = 10_000_000;
/// While a data server is down, how long a layout that names it is kept before asking for another.
const ASK_AGAIN_NS: u64 = 5_000_000_000;

/// Why a transfer can't go to the data servers as it is.
enum Obstacle {
    NoSegment { offset: u64 },
    Down(Down),
}

/// A data file whose servers are all down.
struct Down {
    segment: Rc<Mapped>,
    file: usize,
}

#[derive(Clone, Copy)]
struct Io {
    step: Step,
    offset: u64,
    len: u32,
}

impl Nfs4 {
    #[inline(never)]
    pub(in crate::protocol::nfs4) fn begin_transfer(
        &mut self,
        call: &mut Call,
        request: Request<'_>,
        out: &mut Encoder<'_>,
        now_ns: u64,
    ) -> Encoded {
        let (handle, io) = match request {
            Request::Read { file, offset, len } => (file, Io { step: Step::Read, offset, len }),
            Request::Write { file, offset, len, .. } => {
                (file, Io { step: Step::Write, offset, len })
            }
            Request::Commit { file, .. } => (file, Io { step: Step::Commit, offset: 0, len: 0 }),
            _ => unreachable!("only I/O is a transfer"),
        };
        let index = match self.open_file(call, (handle, io.step != Step::Read), out, now_ns) {
            Ok((index, _)) => index,
            Err(instead) => return instead,
        };
        let (number, mut is_failover) = (self.client_indices[call.connection()], false);
        loop {
            let (layout, mut spared) = (&self.clients[number].opens.file(index).layout, None);
            self.pnfs.staged.clear();
            let is_unavailable = layout.unavailable_until_ns > now_ns;
            let routed = match io.step {
                Step::Commit => self.pnfs.stage_commit(layout, number),
                _ => self.pnfs.stage_io(layout, io, &mut spared),
            };
            let instead = match routed {
                Ok(())
                    if spared
                        .as_ref()
                        .is_some_and(|down| self.report(call, index, io, down, now_ns)) =>
                {
                    continue;
                }
                Ok(()) => break,
                Err(Obstacle::NoSegment { .. }) if is_unavailable => None,
                Err(Obstacle::NoSegment { offset }) => {
                    match self.ask_for_layout(call, (index, offset, io.step), out, now_ns) {
                        None => continue,
                        instead => instead,
                    }
                }
                Err(Obstacle::Down(down)) if self.report(call, index, io, &down, now_ns) => {
                    continue;
                }
                Err(Obstacle::Down(down)) if down.segment.striping.allows_io_through_mds => {
                    is_failover = true;
                    None
                }
                Err(Obstacle::Down(Down { segment, file })) => {
                    self.await_data_server(segment.servers[file][0], now_ns);
                    // Its wait is the server's doing, and no lateness of the client's.
                    call.was_sent = true;
                    Some(Encoded::Parked { wake_ns: now_ns + DOWN_WAIT_NS })
                }
            };
            self.pnfs.staged.clear();
            match instead {
                Some(instead) => return instead,
                None => {
                    self.pnfs.staged.push(Part::new(number as u32, None, [0, io.len], io.offset))
                }
            }
            break;
        }
        if matches!(self.goal, Goal::OpenFiles { .. }) {
            self.connect_ahead(number, index);
        }
        self.clients[number].opens.file(index).users += 1;
        let transfer = Transfer::new(*call, (number, index), io.step, (io.offset, io.len));
        self.pnfs.begin(transfer, now_ns).is_failover = is_failover;
        Encoded::Held
    }

    /// Returns the layout with an error, unless it is the answer to such a report.
    #[cold]
    fn report(&mut self, call: &Call, index: u32, io: Io, down: &Down, now_ns: u64) -> bool {
        let servers = down.segment.servers[down.file].iter();
        let down_ns = servers.filter_map(|&it| self.pnfs.servers[it as usize].down_since_ns).max();
        let client = self.client_of(call.connection());
        let got_ns =
            client.opens.file(index).layout.held.as_ref().map_or(now_ns, |held| held.got_ns);
        if Some(got_ns) >= down_ns && now_ns < got_ns + ASK_AGAIN_NS {
            return false;
        }
        let range = io.offset..if io.len == 0 { u64::MAX } else { io.offset + u64::from(io.len) };
        let device = down.segment.striping.files[down.file].device;
        let has_returned = client.return_layout(
            index,
            Some(IoError { range, device, status: Status::NXIO, step: io.step }),
        );
        self.has_work = true;
        has_returned
    }

    /// In place of a READ that is only to open its file: connects to all of the file's data servers.
    #[cold]
    fn connect_ahead(&mut self, number: usize, index: u32) {
        self.pnfs.staged.clear();
        let held = &self.clients[number].opens.file(index).layout.held;
        for servers in held.iter().flat_map(|held| &held.segments).flat_map(|it| &it.servers) {
            self.pnfs.first_up(servers).inspect(|&server| self.pnfs.will_serve(server));
        }
    }
}

impl Pnfs {
    /// A READ goes to the best mirror that is up, and notes in `spared` a better one that is not.
    #[inline(always)]
    fn stage_io(
        &mut self,
        layout: &FileLayout,
        io: Io,
        spared: &mut Option<Down>,
    ) -> Result<(), Obstacle> {
        let mut skip = 0;
        loop {
            let offset = io.offset + u64::from(skip);
            let segments = layout.held.as_ref().map_or(&[][..], |held| &held.segments);
            let segment = segments.iter().rfind(|it| it.serves(offset, io.step));
            let segment = segment.ok_or(Obstacle::NoSegment { offset })?;
            let (striping, first_part) = (&segment.striping, self.staged.len());
            let extent = striping.extent(offset);
            let mut len =
                extent.len.min(segment.range.end - offset).min((io.len - skip).into()) as u32;
            for file in (extent.stripe..striping.files.len()).step_by(striping.width) {
                let down = || Down { segment: segment.clone(), file };
                match (self.first_up(&segment.servers[file]), io.step) {
                    (Some(server), step) => {
                        let limits = &striping.files[file];
                        len = len.min(if step == Step::Read {
                            limits.read_bytes
                        } else {
                            limits.write_bytes
                        });
                        self.staged.push(Part::new(
                            server,
                            Some((segment.clone(), file)),
                            [skip, 0],
                            extent.offset,
                        ));
                        if step == Step::Read {
                            break;
                        }
                    }
                    (None, Step::Read) => _ = spared.get_or_insert_with(down),
                    (None, _) => return Err(Obstacle::Down(down())),
                }
            }
            if self.staged.len() == first_part {
                return Err(Obstacle::Down(Down { segment: segment.clone(), file: extent.stripe }));
            }
            self.staged[first_part..].iter_mut().for_each(|part| part.len = len);
            skip += len;
            if skip == io.len {
                return Ok(());
            }
        }
    }

    /// To the data files that have unstable data. If none is known to have any, to all: another COMMIT
    /// may be under way.
    fn stage_commit(
        &mut self,
        layout: &FileLayout,
        metadata_server: usize,
    ) -> Result<(), Obstacle> {
        let segments =
            || layout.held.iter().flat_map(|held| &held.segments).filter(|it| it.is_writable);
        segments().next().ok_or(Obstacle::NoSegment { offset: 0 })?;
        let is_known = layout.is_unstable_at_mds || segments().any(|it| it.unstable.get() != 0);
        for segment in segments().filter(|it| !it.striping.commits_through_mds) {
            let needs_one = |file: &usize| !is_known || segment.unstable.get() >> file & 1 != 0;
            for file in (0..segment.servers.len()).filter(needs_one) {
                let down = || Obstacle::Down(Down { segment: segment.clone(), file });
                let server = self.first_up(&segment.servers[file]).ok_or_else(down)?;
                self.staged.push(Part::new(server, Some((segment.clone(), file)), [0, 0], 0));
            }
        }
        segments().for_each(|segment| segment.unstable.set(0));
        if layout.is_unstable_at_mds || segments().any(|it| it.striping.commits_through_mds) {
            self.staged.push(Part::new(metadata_server as u32, None, [0, 0], 0));
        }
        Ok(())
    }
}
