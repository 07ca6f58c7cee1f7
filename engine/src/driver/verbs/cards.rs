//! The verbs of this host's cards, connected through librdmacm.

use std::ffi::c_int;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::os::fd::BorrowedFd;
use std::ptr::null_mut;
use std::time::Duration;

use socket2::SockAddr;

use super::device::Device;
use super::ffi::*;
use super::library::{Library, checked, checked_number, library, made};
use super::{Access, CmEvent, Keys, MAX_SGES, QueuePairPlan, Receives, Sends, Verbs, explain};
use crate::driver::{ConnectionId, Telemetry, Wait};
use crate::socket::Endpoint;

const RESOLVE_MS: c_int = 1_000;
/// As in Linux. A server that grants a credit has a receive ready, so lacking one is not retried.
const RETRIES: u8 = 6;
/// Holds most calls that have no data. A card that copies less is asked for none.
const COPIED_BYTES: u32 = 220;

/// Every device takes a completion queue this long.
const LEAST_MAX_CQE: usize = 32_767;

struct Connection {
    id: *mut CmId,
    peer: IpAddr,
    /// Known once it has a queue pair.
    device: usize,
    copied_bytes: usize,
}

pub(crate) struct Cards {
    library: &'static Library,
    channel: *mut EventChannel,
    /// librdmacm keeps these devices open until the list is freed.
    contexts: *mut *mut Context,
    plan: QueuePairPlan,
    connections: Vec<Option<Connection>>,
    devices: Vec<Device>,
    /// The connection manager's, and then each device's.
    watched: Vec<libc::pollfd>,
    syscalls: u64,
}

impl Cards {
    pub(crate) fn open() -> io::Result<Self> {
        let (library, mut count) = (library()?, 0);
        // SAFETY: the list is freed once, and is not read.
        unsafe {
            if let Ok(list) = made((library.ibv_get_device_list)(&mut count)) {
                (library.ibv_free_device_list)(list);
            }
        }
        if count == 0 {
            return Err(explain::no_device());
        }
        // SAFETY: it takes no arguments.
        let channel = made(unsafe { (library.rdma_create_event_channel)() });
        let channel = channel.map_err(explain::no_connection_manager)?;
        // SAFETY: the channel was just opened, and the count may be left out.
        let (fd, contexts) = unsafe {
            (BorrowedFd::borrow_raw((*channel).fd), (library.rdma_get_devices)(null_mut()))
        };
        let (plan, connections, devices) = Default::default();
        let watched = vec![readable(fd)];
        let cards =
            Self { library, channel, contexts, plan, connections, devices, watched, syscalls: 0 };
        rustix::io::ioctl_fionbio(fd, true)?;
        // A wait would otherwise end up to 50 µs late.
        rustix::thread::set_current_timer_slack(1.try_into().ok())?;
        Ok(cards)
    }

    fn connection(&mut self, index: ConnectionId) -> &mut Connection {
        self.connections[index].as_mut().expect("it has not been closed")
    }

    /// Takes the next step of connecting. An error ends the connection.
    fn advance(&mut self, index: ConnectionId, kind: c_int, status: c_int) -> io::Result<()> {
        let cause = || io::Error::from_raw_os_error(status.abs());
        match kind {
            RDMA_CM_EVENT_ADDR_RESOLVED => {
                let id = self.connection(index).id;
                // SAFETY: the ID is open.
                checked(unsafe { (self.library.rdma_resolve_route)(id, RESOLVE_MS) })
                    .map_err(explain::no_route)
            }
            RDMA_CM_EVENT_ROUTE_RESOLVED => self.request_connection(index),
            RDMA_CM_EVENT_ADDR_ERROR | RDMA_CM_EVENT_ROUTE_ERROR => Err(explain::no_route(cause())),
            RDMA_CM_EVENT_REJECTED => Err(ErrorKind::ConnectionRefused.into()),
            RDMA_CM_EVENT_UNREACHABLE => Err(ErrorKind::TimedOut.into()),
            RDMA_CM_EVENT_CONNECT_ERROR => Err(cause()),
            RDMA_CM_EVENT_DISCONNECTED => Err(ErrorKind::UnexpectedEof.into()),
            RDMA_CM_EVENT_DEVICE_REMOVAL | RDMA_CM_EVENT_ADDR_CHANGE => {
                Err(ErrorKind::NetworkDown.into())
            }
            _ => Ok(()),
        }
    }

    /// For a connection whose route, and so whose device, is known.
    fn request_connection(&mut self, index: ConnectionId) -> io::Result<()> {
        let (library, plan) = (self.library, self.plan);
        let Connection { id, peer, .. } = *self.connection(index);
        // SAFETY: the ID is open.
        let context = unsafe { (*id).verbs };
        let known = self.devices.iter().position(|device| device.context == context);
        let device = known.unwrap_or(self.devices.len());
        if known.is_none() {
            // A queue pair that fails completes even its unsignalled sends.
            let completions = plan.connections * (plan.sends + plan.receives);
            // SAFETY: `contexts` keeps it open.
            let new = |completions| unsafe { Device::new(library, context, completions) };
            // Connections that are held in reserve are seldom all made.
            let fewer = plan.first_connections * (plan.sends + plan.receives);
            self.devices.push(new(completions).or_else(|_| new(fewer.max(LEAST_MAX_CQE)))?);
            self.watched.push(readable(self.devices[device].fd()));
        }
        let (domain, cq) = (self.devices[device].domain(peer)?, self.devices[device].cq);
        let create = |max_inline_data| {
            let mut attributes = QpInitAttr {
                qp_context: null_mut(),
                send_cq: cq,
                recv_cq: cq,
                srq: null_mut(),
                cap: QpCap {
                    max_send_wr: plan.sends as u32,
                    max_recv_wr: plan.receives as u32,
                    max_send_sge: MAX_SGES as u32,
                    max_recv_sge: 1,
                    max_inline_data,
                },
                qp_type: IBV_QPT_RC,
                sq_sig_all: 0,
            };
            // SAFETY: the domain and the queue are of the ID's device.
            checked(unsafe { (library.rdma_create_qp)(id, domain, &mut attributes) })
                .map(|()| max_inline_data.min(attributes.cap.max_inline_data) as usize)
        };
        let copied_bytes = create(COPIED_BYTES)
            .or_else(|_| create(0))
            .map_err(|error| explain::not_made("a queue pair", None, error))?;
        *self.connection(index) = Connection { id, peer, device, copied_bytes };
        let mut parameters = ConnParam {
            private_data: plan.private_data.as_ptr(),
            private_data_len: plan.private_data.len() as u8,
            responder_resources: RDMA_MAX_RESP_RES,
            retry_count: RETRIES,
            ..ConnParam::default()
        };
        // SAFETY: the ID has its queue pair, and the private data is copied.
        checked(unsafe { (library.rdma_connect)(id, &mut parameters) })
    }

    #[inline]
    fn queue_pair(&mut self, index: ConnectionId) -> (*mut Qp, &ContextOps) {
        // SAFETY: only an established connection is posted to, and that has its queue pair.
        unsafe {
            let pair = (*self.connection(index).id).qp;
            (pair, &(*(*pair).context).ops)
        }
    }
}

fn readable(fd: BorrowedFd<'_>) -> libc::pollfd {
    libc::pollfd { fd: std::os::fd::AsRawFd::as_raw_fd(&fd), events: libc::POLLIN, revents: 0 }
}

impl Telemetry for Cards {
    fn syscalls(&self) -> u64 {
        self.syscalls
    }
}

impl Verbs for Cards {
    fn connect(
        &mut self,
        index: ConnectionId,
        endpoint: &Endpoint,
        plan: &QueuePairPlan,
    ) -> io::Result<()> {
        self.plan = *plan;
        self.connections.resize_with(plan.connections, || None);
        let (library, mut id) = (self.library, null_mut());
        // SAFETY: the channel is open. The context is only a number.
        checked(unsafe {
            (library.rdma_create_id)(self.channel, &mut id, index as _, RDMA_PS_TCP)
        })
        .map_err(explain::no_connection_manager)?;
        let peer = endpoint.address.ip();
        self.connections[index] = Some(Connection { id, peer, device: 0, copied_bytes: 0 });
        let source = endpoint.source.map(|ip| SockAddr::from(SocketAddr::new(ip, 0)));
        let from = source.as_ref().map_or(null_mut(), |source| source.as_ptr() as _);
        let to = SockAddr::from(endpoint.address);
        // SAFETY: the addresses are whole, and are copied.
        checked(unsafe { (library.rdma_resolve_addr)(id, from, to.as_ptr() as _, RESOLVE_MS) })
            .map_err(explain::no_route)
            .inspect_err(|_| self.close(index))
    }

    fn close(&mut self, index: ConnectionId) {
        let Some(Connection { id, .. }) = self.connections.get_mut(index).and_then(Option::take)
        else {
            return;
        };
        // SAFETY: each of its events has been acknowledged, and it is not used again.
        unsafe {
            if !(*id).qp.is_null() {
                (self.library.rdma_disconnect)(id);
                (self.library.rdma_destroy_qp)(id);
            }
            (self.library.rdma_destroy_id)(id);
        }
    }

    fn next_event(&mut self) -> Option<(ConnectionId, CmEvent)> {
        loop {
            self.syscalls += 1;
            let mut event = null_mut();
            // SAFETY: the event and its private data last until they are acknowledged.
            let (index, kind, status, private_data) = unsafe {
                checked((self.library.rdma_get_cm_event)(self.channel, &mut event)).ok()?;
                let Event { id, event: kind, status, ref param, .. } = *event;
                let data = std::ptr::slice_from_raw_parts(
                    param.private_data,
                    param.private_data_len.into(),
                );
                let read = ((*id).context as usize, kind, status, data.as_ref().map(Vec::from));
                (self.library.rdma_ack_cm_event)(event);
                read
            };
            if kind == RDMA_CM_EVENT_ESTABLISHED {
                let (private_data, copied_bytes) =
                    (private_data.unwrap_or_default(), self.connection(index).copied_bytes);
                return Some((index, CmEvent::Established { private_data, copied_bytes }));
            }
            if let Err(cause) = self.advance(index, kind, status) {
                self.close(index);
                return Some((index, CmEvent::Closed(cause)));
            }
        }
    }

    unsafe fn register(
        &mut self,
        index: ConnectionId,
        memory: Range<u64>,
        access: Access,
    ) -> io::Result<Keys> {
        let Connection { peer, device, .. } = *self.connection(index);
        // SAFETY: the caller vouches for the memory.
        unsafe { self.devices[device].register(peer, memory, access) }
    }

    fn deregister(&mut self, memory: Range<u64>) {
        self.devices.iter_mut().for_each(|device| device.deregister(&memory));
    }

    fn post_receives(&mut self, index: ConnectionId, chain: &mut Receives) -> io::Result<()> {
        let (pair, provider) = self.queue_pair(index);
        // SAFETY: the chain is whole, and the card checks each buffer against its key.
        checked_number(unsafe { (provider.post_recv)(pair, chain.link(), &mut null_mut()) })
    }

    unsafe fn post_sends(&mut self, index: ConnectionId, chain: &mut Sends) -> io::Result<()> {
        let (pair, provider) = self.queue_pair(index);
        // SAFETY: the chain is whole, and the caller vouches for its elements.
        checked_number(unsafe { (provider.post_send)(pair, chain.link(), &mut null_mut()) })
    }

    fn poll(&mut self, completions: &mut [Completion]) -> io::Result<usize> {
        let mut devices = self.devices.iter_mut();
        devices.try_fold(0, |count, device| Ok(count + device.poll(&mut completions[count..])?))
    }

    fn request_notification(&mut self) -> io::Result<bool> {
        self.devices
            .iter_mut()
            .try_fold(false, |any, device| Ok(device.request_notification()? | any))
    }

    fn wait(&mut self, wait: Wait) -> io::Result<bool> {
        let Wait::Until(until_ns) = wait else { return Ok(false) };
        let left = Duration::from_nanos(until_ns.saturating_sub(self.now_ns()));
        let mut timeout = libc::timespec::default();
        (timeout.tv_sec, timeout.tv_nsec) = (left.as_secs() as _, left.subsec_nanos() as _);
        let (watched, count) = (self.watched.as_mut_ptr(), self.watched.len() as _);
        self.syscalls += 1;
        // SAFETY: there are that many entries. Not rustix's, whose entries would have to be made anew.
        if unsafe { libc::ppoll(watched, count, &timeout, std::ptr::null()) } <= 0 {
            return Ok(false);
        }
        for (device, watched) in self.devices.iter_mut().zip(&self.watched[1..]) {
            if watched.revents != 0 {
                self.syscalls += 1;
                device.take_notification()?;
            }
        }
        Ok(self.watched[0].revents != 0)
    }
}

impl Drop for Cards {
    fn drop(&mut self) {
        (0..self.connections.len()).for_each(|index| self.close(index));
        self.devices.clear();
        // SAFETY: all that was made from them is gone.
        unsafe {
            (self.library.rdma_destroy_event_channel)(self.channel);
            if !self.contexts.is_null() {
                (self.library.rdma_free_devices)(self.contexts);
            }
        }
    }
}
