//! What a shard has on one card: its completion queue, and a protection domain for each server.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::ops::Range;
use std::os::fd::BorrowedFd;
use std::ptr::null_mut;

use super::ffi::*;
use super::library::{Library, checked, checked_number, made};
use super::{Access, Keys, explain};

pub(super) struct Device {
    library: &'static Library,
    pub(super) context: *mut Context,
    channel: *mut CompChannel,
    pub(super) cq: *mut Cq,
    is_armed: bool,
    /// A key is good only within its domain, so no server reaches another's buffers.
    domains: HashMap<IpAddr, *mut Pd>,
    regions: HashMap<(Range<u64>, IpAddr), *mut Mr>,
}

impl Device {
    /// # Safety
    /// `context` must be open, and stay so.
    pub(super) unsafe fn new(
        library: &'static Library,
        context: *mut Context,
        completions: usize,
    ) -> io::Result<Self> {
        let (channel, cq, domains, regions) = Default::default();
        let mut it = Self { library, context, channel, cq, is_armed: false, domains, regions };
        let refused = |error| explain::not_made("a completion queue", None, error);
        // SAFETY: the context is open, and the channel was made from it.
        unsafe {
            it.channel = made((library.ibv_create_comp_channel)(context)).map_err(refused)?;
            rustix::io::ioctl_fionbio(it.fd(), true)?;
            // Each vector interrupts a CPU of its own, as a rule the one with its number.
            let vector = rustix::thread::sched_getcpu() as i32 % (*context).num_comp_vectors.max(1);
            let cq = (library.ibv_create_cq)(
                context,
                completions as i32,
                null_mut(),
                it.channel,
                vector,
            );
            it.cq = made(cq).map_err(refused)?;
        }
        Ok(it)
    }

    /// It is readable once a notification has come.
    pub(super) fn fd(&self) -> BorrowedFd<'_> {
        // SAFETY: the channel is open until `self` is dropped.
        unsafe { BorrowedFd::borrow_raw((*self.channel).fd) }
    }

    pub(super) fn domain(&mut self, peer: IpAddr) -> io::Result<*mut Pd> {
        if !self.domains.contains_key(&peer) {
            // SAFETY: the context is open.
            let domain = made(unsafe { (self.library.ibv_alloc_pd)(self.context) });
            let refused = |error| explain::not_made("a protection domain", None, error);
            self.domains.insert(peer, domain.map_err(refused)?);
        }
        Ok(self.domains[&peer])
    }

    /// # Safety
    /// As for [`super::Verbs::register`].
    pub(super) unsafe fn register(
        &mut self,
        peer: IpAddr,
        memory: Range<u64>,
        access: Access,
    ) -> io::Result<Keys> {
        let (start, len, key) = (memory.start, memory.end - memory.start, (memory, peer));
        if !self.regions.contains_key(&key) {
            // Nothing is read before its completion, so the order of writes is free, as in Linux.
            let flags = IBV_ACCESS_RELAXED_ORDERING
                | match access {
                    Access::Receive => IBV_ACCESS_LOCAL_WRITE,
                    Access::RemoteRead => IBV_ACCESS_REMOTE_READ,
                    Access::RemoteWrite => IBV_ACCESS_LOCAL_WRITE | IBV_ACCESS_REMOTE_WRITE,
                };
            let (domain, register) = (self.domain(peer)?, self.library.ibv_reg_mr_iova2);
            // SAFETY: the caller vouches for the memory.
            let region = made(unsafe { register(domain, start as _, len as usize, start, flags) });
            let refused = |error| explain::not_made("a buffer", Some(len), error);
            self.regions.insert(key.clone(), region.map_err(refused)?);
        }
        // SAFETY: it is registered for as long as it is in the table.
        let region = unsafe { &*self.regions[&key] };
        Ok(Keys { local: region.lkey, remote: region.rkey })
    }

    pub(super) fn deregister(&mut self, memory: &Range<u64>) {
        for &peer in self.domains.keys() {
            if let Some(region) = self.regions.remove(&(memory.clone(), peer)) {
                // SAFETY: it has just left the table.
                unsafe { (self.library.ibv_dereg_mr)(region) };
            }
        }
    }

    #[inline]
    pub(super) fn poll(&mut self, completions: &mut [Completion]) -> io::Result<usize> {
        let (room, start) = (completions.len() as i32, completions.as_mut_ptr());
        // SAFETY: the queue is this context's, and there is room for that many.
        let count = unsafe { ((*self.context).ops.poll_cq)(self.cq, room, start) };
        count.try_into().map_err(|_| io::Error::other("the completion queue has failed"))
    }

    pub(super) fn request_notification(&mut self) -> io::Result<bool> {
        if std::mem::replace(&mut self.is_armed, true) {
            return Ok(false);
        }
        let only_solicited = 0;
        // SAFETY: the queue is this context's.
        checked_number(unsafe { ((*self.context).ops.req_notify_cq)(self.cq, only_solicited) })?;
        Ok(true)
    }

    pub(super) fn take_notification(&mut self) -> io::Result<()> {
        let (mut cq, mut context) = (null_mut(), null_mut());
        // SAFETY: the channel is open, and only our queue reports to it.
        unsafe {
            match checked((self.library.ibv_get_cq_event)(self.channel, &mut cq, &mut context)) {
                Ok(()) => (self.library.ibv_ack_cq_events)(cq, 1),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
        }
        self.is_armed = false;
        Ok(())
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        let library = self.library;
        // SAFETY: its queue pairs are gone, and each of these goes before what it was made from.
        unsafe {
            self.regions.values().for_each(|&region| _ = (library.ibv_dereg_mr)(region));
            self.domains.values().for_each(|&domain| _ = (library.ibv_dealloc_pd)(domain));
            if !self.cq.is_null() {
                (library.ibv_destroy_cq)(self.cq);
            }
            if !self.channel.is_null() {
                (library.ibv_destroy_comp_channel)(self.channel);
            }
        }
    }
}
