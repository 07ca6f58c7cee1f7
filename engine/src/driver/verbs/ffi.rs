//! The structures and constants of `infiniband/verbs.h` and `rdma/rdma_cma.h`, with their names.
//!
//! Of a structure that the libraries allocate, only the start is declared.

use std::ffi::{c_int, c_uint, c_void};

pub(super) const IBV_ACCESS_LOCAL_WRITE: c_uint = 1;
pub(super) const IBV_ACCESS_REMOTE_WRITE: c_uint = 2;
pub(super) const IBV_ACCESS_REMOTE_READ: c_uint = 4;
pub(super) const IBV_ACCESS_RELAXED_ORDERING: c_uint = 1 << 20;
pub(super) const IBV_QPT_RC: c_int = 2;
pub(super) const IBV_WR_SEND: c_int = 2;
pub(super) const IBV_SEND_SIGNALED: c_uint = 2;
pub(super) const IBV_SEND_INLINE: c_uint = 8;
pub(super) const IBV_WC_WR_FLUSH_ERR: c_int = 5;
pub(super) const IBV_WC_RETRY_EXC_ERR: c_int = 12;
pub(super) const IBV_WC_RNR_RETRY_EXC_ERR: c_int = 13;
pub(super) type PortSpace = c_uint;
pub(super) const RDMA_PS_TCP: PortSpace = 0x106;
/// Asks for as many RDMA Reads at once as the card can answer.
pub(super) const RDMA_MAX_RESP_RES: u8 = 0xff;
pub(super) const RDMA_CM_EVENT_ADDR_RESOLVED: c_int = 0;
pub(super) const RDMA_CM_EVENT_ADDR_ERROR: c_int = 1;
pub(super) const RDMA_CM_EVENT_ROUTE_RESOLVED: c_int = 2;
pub(super) const RDMA_CM_EVENT_ROUTE_ERROR: c_int = 3;
pub(super) const RDMA_CM_EVENT_CONNECT_ERROR: c_int = 6;
pub(super) const RDMA_CM_EVENT_UNREACHABLE: c_int = 7;
pub(super) const RDMA_CM_EVENT_REJECTED: c_int = 8;
pub(super) const RDMA_CM_EVENT_ESTABLISHED: c_int = 9;
pub(super) const RDMA_CM_EVENT_DISCONNECTED: c_int = 10;
pub(super) const RDMA_CM_EVENT_DEVICE_REMOVAL: c_int = 11;
pub(super) const RDMA_CM_EVENT_ADDR_CHANGE: c_int = 14;

#[repr(C)]
pub(super) struct DeviceEntry {
    _private: [u8; 0],
}

#[repr(C)]
pub(super) struct Context {
    pub device: *mut DeviceEntry,
    pub ops: ContextOps,
    _fds: [c_int; 2],
    pub num_comp_vectors: c_int,
}

/// The provider's own functions, which the header's inline ones call.
#[repr(C)]
pub(super) struct ContextOps {
    _before: [usize; 11],
    pub poll_cq: unsafe extern "C" fn(*mut Cq, c_int, *mut Completion) -> c_int,
    pub req_notify_cq: unsafe extern "C" fn(*mut Cq, c_int) -> c_int,
    _between: [usize; 12],
    pub post_send: unsafe extern "C" fn(*mut Qp, *mut SendWr, *mut *mut SendWr) -> c_int,
    pub post_recv: unsafe extern "C" fn(*mut Qp, *mut RecvWr, *mut *mut RecvWr) -> c_int,
    _after: [usize; 5],
}

#[repr(C)]
pub(super) struct Pd {
    pub context: *mut Context,
}

#[repr(C)]
pub(super) struct Cq {
    pub context: *mut Context,
}

#[repr(C)]
pub(super) struct Qp {
    pub context: *mut Context,
}

#[repr(C)]
pub(super) struct CompChannel {
    pub context: *mut Context,
    pub fd: c_int,
}

#[repr(C)]
pub(super) struct Mr {
    _before: [usize; 4],
    pub handle: u32,
    pub lkey: u32,
    pub rkey: u32,
}

#[repr(C)]
pub(super) struct QpCap {
    pub max_send_wr: u32,
    pub max_recv_wr: u32,
    pub max_send_sge: u32,
    pub max_recv_sge: u32,
    pub max_inline_data: u32,
}

#[repr(C)]
pub(super) struct QpInitAttr {
    pub qp_context: *mut c_void,
    pub send_cq: *mut Cq,
    pub recv_cq: *mut Cq,
    pub srq: *mut c_void,
    pub cap: QpCap,
    pub qp_type: c_int,
    pub sq_sig_all: c_int,
}

/// A stretch of registered memory.
#[derive(Debug, Clone, Copy, Default)]
#[repr(C)]
pub struct Sge {
    pub addr: u64,
    pub length: u32,
    pub lkey: u32,
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct SendWr {
    pub wr_id: u64,
    pub next: *mut SendWr,
    pub sg_list: *mut Sge,
    pub num_sge: c_int,
    pub opcode: c_int,
    pub send_flags: c_uint,
    _for_other_opcodes: [u64; 11],
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct RecvWr {
    pub wr_id: u64,
    pub next: *mut RecvWr,
    pub sg_list: *mut Sge,
    pub num_sge: c_int,
}

/// `ibv_wc`. A `status` of 0 is success.
#[derive(Debug, Clone, Copy, Default)]
#[repr(C)]
pub struct Completion {
    pub wr_id: u64,
    pub status: c_int,
    _opcode_and_vendor_err: [u32; 2],
    pub byte_len: u32,
    _rest: [u32; 6],
}

#[repr(C)]
pub(super) struct EventChannel {
    pub fd: c_int,
}

#[repr(C)]
pub(super) struct CmId {
    pub verbs: *mut Context,
    pub channel: *mut EventChannel,
    pub context: *mut c_void,
    pub qp: *mut Qp,
}

#[derive(Default)]
#[repr(C)]
pub(super) struct ConnParam {
    pub private_data: *const u8,
    pub private_data_len: u8,
    pub responder_resources: u8,
    pub initiator_depth: u8,
    pub flow_control: u8,
    pub retry_count: u8,
    pub rnr_retry_count: u8,
    pub srq: u8,
    pub qp_num: u32,
}

#[repr(C)]
pub(super) struct Event {
    pub id: *mut CmId,
    pub listen_id: *mut CmId,
    pub event: c_int,
    pub status: c_int,
    pub param: ConnParam,
}
