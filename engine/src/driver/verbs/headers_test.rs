//! Our declarations, compiled against the libraries' own headers.

use std::mem::offset_of;

use super::ffi::*;
use super::library::Library;
use crate::driver::dynamic::headers::Check;

const TYPES: [(&str, &str); 12] = [
    ("Context", "struct ibv_context"),
    ("Pd", "struct ibv_pd"),
    ("Mr", "struct ibv_mr"),
    ("Cq", "struct ibv_cq"),
    ("CompChannel", "struct ibv_comp_channel"),
    ("QpInitAttr", "struct ibv_qp_init_attr"),
    ("EventChannel", "struct rdma_event_channel"),
    ("Event", "struct rdma_cm_event"),
    ("CmId", "struct rdma_cm_id"),
    ("ConnParam", "struct rdma_conn_param"),
    ("PortSpace", "enum rdma_port_space"),
    ("DeviceEntry", "struct ibv_device"),
];

#[test]
fn the_declarations_agree_with_the_headers() {
    let mut check = Check::of(&["infiniband/verbs.h", "rdma/rdma_cma.h"]);
    macro_rules! fields {
        ($($ours:ty = $theirs:literal { $($field:ident),* })*) => {$($(
            let size = Check::size_of_field(|it: &$ours| &it.$field);
            check.field($theirs, stringify!($field), offset_of!($ours, $field), size);
        )*)*};
    }
    fields! {
        Context = "ibv_context" { device, num_comp_vectors }
        ContextOps = "ibv_context_ops" { poll_cq, req_notify_cq, post_send, post_recv }
        Qp = "ibv_qp" { context }
        CompChannel = "ibv_comp_channel" { fd }
        Mr = "ibv_mr" { lkey, rkey }
        QpCap = "ibv_qp_cap" { max_send_wr, max_recv_wr, max_send_sge, max_recv_sge, max_inline_data }
        QpInitAttr = "ibv_qp_init_attr" { qp_context, send_cq, recv_cq, srq, cap, qp_type, sq_sig_all }
        Sge = "ibv_sge" { addr, length, lkey }
        SendWr = "ibv_send_wr" { wr_id, next, sg_list, num_sge, opcode, send_flags }
        RecvWr = "ibv_recv_wr" { wr_id, next, sg_list, num_sge }
        Completion = "ibv_wc" { wr_id, status, byte_len }
        EventChannel = "rdma_event_channel" { fd }
        CmId = "rdma_cm_id" { verbs, context, qp }
        Event = "rdma_cm_event" { id, event, status }
        ConnParam = "rdma_conn_param" {
            private_data, private_data_len, responder_resources, initiator_depth, retry_count,
            rnr_retry_count
        }
    }
    check.value("offsetof(struct ibv_context, ops)", offset_of!(Context, ops));
    check.value("offsetof(struct rdma_cm_event, param.conn)", offset_of!(Event, param));
    for (name, size) in [
        ("ibv_qp_init_attr", size_of::<QpInitAttr>()),
        ("ibv_sge", size_of::<Sge>()),
        ("ibv_send_wr", size_of::<SendWr>()),
        ("ibv_recv_wr", size_of::<RecvWr>()),
        ("ibv_wc", size_of::<Completion>()),
        ("rdma_conn_param", size_of::<ConnParam>()),
    ] {
        check.value(&format!("sizeof(struct {name})"), size);
    }
    macro_rules! constants {
        ($($name:ident)*) => {$(check.value(stringify!($name), $name);)*};
    }
    constants! {
        IBV_ACCESS_LOCAL_WRITE IBV_ACCESS_REMOTE_WRITE IBV_ACCESS_REMOTE_READ
        IBV_ACCESS_RELAXED_ORDERING IBV_QPT_RC IBV_WR_SEND IBV_SEND_SIGNALED IBV_SEND_INLINE
        IBV_WC_WR_FLUSH_ERR IBV_WC_RETRY_EXC_ERR IBV_WC_RNR_RETRY_EXC_ERR
        RDMA_PS_TCP RDMA_MAX_RESP_RES RDMA_CM_EVENT_ADDR_RESOLVED RDMA_CM_EVENT_ADDR_ERROR
        RDMA_CM_EVENT_ROUTE_RESOLVED RDMA_CM_EVENT_ROUTE_ERROR RDMA_CM_EVENT_CONNECT_ERROR
        RDMA_CM_EVENT_UNREACHABLE RDMA_CM_EVENT_REJECTED RDMA_CM_EVENT_ESTABLISHED
        RDMA_CM_EVENT_DISCONNECTED RDMA_CM_EVENT_DEVICE_REMOVAL RDMA_CM_EVENT_ADDR_CHANGE
    }
    check.value("IBV_WC_SUCCESS", 0);
    check.functions(Library::SIGNATURES, &TYPES);
    check.compile("libibverbs-dev and librdmacm-dev");
}
