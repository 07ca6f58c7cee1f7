//! libibverbs and librdmacm, loaded at run time so that one binary starts with or without them.

use std::ffi::{c_int, c_uint, c_void};
use std::io;
use std::sync::LazyLock;

use libc::sockaddr;

use super::explain;
use super::ffi::*;
use crate::driver::dynamic::functions;

functions! {
    Library {
        "libibverbs.so.1" {
            fn ibv_get_device_list(*mut c_int) -> *mut *mut DeviceEntry;
            fn ibv_free_device_list(*mut *mut DeviceEntry);
            fn ibv_alloc_pd(*mut Context) -> *mut Pd;
            fn ibv_dealloc_pd(*mut Pd) -> c_int;
            fn ibv_reg_mr_iova2(*mut Pd, *mut c_void, usize, u64, c_uint) -> *mut Mr;
            fn ibv_dereg_mr(*mut Mr) -> c_int;
            fn ibv_create_comp_channel(*mut Context) -> *mut CompChannel;
            fn ibv_destroy_comp_channel(*mut CompChannel) -> c_int;
            fn ibv_create_cq(*mut Context, c_int, *mut c_void, *mut CompChannel, c_int) -> *mut Cq;
            fn ibv_destroy_cq(*mut Cq) -> c_int;
            fn ibv_get_cq_event(*mut CompChannel, *mut *mut Cq, *mut *mut c_void) -> c_int;
            fn ibv_ack_cq_events(*mut Cq, c_uint);
        }
        "librdmacm.so.1" {
            fn rdma_get_devices(*mut c_int) -> *mut *mut Context;
            fn rdma_free_devices(*mut *mut Context);
            fn rdma_create_event_channel() -> *mut EventChannel;
            fn rdma_destroy_event_channel(*mut EventChannel);
            fn rdma_get_cm_event(*mut EventChannel, *mut *mut Event) -> c_int;
            fn rdma_ack_cm_event(*mut Event) -> c_int;
            fn rdma_create_id(*mut EventChannel, *mut *mut CmId, *mut c_void, PortSpace) -> c_int;
            fn rdma_destroy_id(*mut CmId) -> c_int;
            fn rdma_resolve_addr(*mut CmId, *mut sockaddr, *mut sockaddr, c_int) -> c_int;
            fn rdma_resolve_route(*mut CmId, c_int) -> c_int;
            fn rdma_create_qp(*mut CmId, *mut Pd, *mut QpInitAttr) -> c_int;
            fn rdma_destroy_qp(*mut CmId);
            fn rdma_connect(*mut CmId, *mut ConnParam) -> c_int;
            fn rdma_disconnect(*mut CmId) -> c_int;
        }
    }
}

pub(super) fn library() -> io::Result<&'static Library> {
    static LIBRARY: LazyLock<Result<Library, String>> = LazyLock::new(Library::load);
    LIBRARY.as_ref().map_err(|cause| explain::no_library(cause))
}

/// For a function that returns -1 and sets `errno`.
pub(super) fn checked(status: c_int) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// For a function that returns the number of its error.
#[inline]
pub(super) fn checked_number(number: c_int) -> io::Result<()> {
    if number == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(number.abs())) }
}

/// For a function that returns null and sets `errno`.
pub(super) fn made<T>(pointer: *mut T) -> io::Result<*mut T> {
    if pointer.is_null() { Err(io::Error::last_os_error()) } else { Ok(pointer) }
}
