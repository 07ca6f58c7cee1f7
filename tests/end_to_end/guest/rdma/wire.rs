//! RPC-over-RDMA as tshark decodes it. The numbers are those of RFC 8166.

use std::collections::{BTreeSet, HashMap};

use nfsload_tests::PROCEDURES;

use crate::guest::{capture, variable};

const RDMA_MSG: u32 = 0;
const RDMA_NOMSG: u32 = 1;

/// The operations that name an NFSv4.1 call, from RFC 8881. The first here that it holds wins.
#[rustfmt::skip]
const OPERATIONS: [(&str, &str); 16] = [
    ("25", "read"), ("38", "write"), ("5", "commit"), ("11", "link"), ("29", "rename"),
    ("27", "readlink"), ("26", "readdir"), ("28", "remove"), ("6", "create"), ("18", "open"),
    ("4", "close"), ("34", "setattr"), ("15", "lookup"), ("3", "access"), ("9", "getattr"),
    ("42", "exchange_id"),
];

/// A transport header's message type, and the kinds of chunk in it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Form {
    pub(super) message_type: u32,
    pub(super) position_zero_chunk: bool,
    pub(super) read_chunk: bool,
    pub(super) write_chunk: bool,
    pub(super) reply_chunk: bool,
}

impl Form {
    pub(super) const INLINE: Form = Form {
        message_type: RDMA_MSG,
        position_zero_chunk: false,
        read_chunk: false,
        write_chunk: false,
        reply_chunk: false,
    };

    pub(super) fn is_long_call(self) -> bool {
        self.message_type == RDMA_NOMSG && self.position_zero_chunk
    }

    pub(super) fn is_long_reply(self) -> bool {
        self.message_type == RDMA_NOMSG && self.reply_chunk
    }
}

#[derive(Debug)]
pub(super) struct Call {
    /// Empty, like `name`, if tshark found no NFS in the call.
    version: &'static str,
    pub(super) name: &'static str,
    /// Of a READ or a WRITE.
    pub(super) bytes: Option<u32>,
    pub(super) form: Form,
    pub(super) reply: Option<Form>,
}

pub(super) struct Traffic {
    calls: Vec<Call>,
    malformed: Vec<String>,
    pub(super) programs_over_tcp: BTreeSet<u32>,
}

impl Traffic {
    pub(super) fn during<T>(action: impl FnOnce() -> T) -> (Traffic, T) {
        let (mut capture, value) = capture(action);
        let server = variable("SERVER");
        capture.make_rdma_keys_unique(server.parse().expect("an address"));
        #[rustfmt::skip]
        let fields = [
            "frame.number", "ip.src", "tcp.port", "_ws.malformed", "_ws.col.Info",
            "rpcordma.xid", "rpcordma.msg_type", "rpcordma.position", "rpcordma.writes_count",
            "rpcordma.reply_count", "rpc.xid", "rpc.program", "rpc.programversion",
            "nfs.procedure_v3", "nfs.opcode", "nfs.count3", "nfs.count4", "nfs.write.data_length",
            "rpcordma.fragment.overlap.conflicts",
        ];
        let filter = "rpcordma || rpc || (_ws.malformed && (infiniband || tcp))";
        let mut traffic =
            Traffic { calls: Vec::new(), malformed: Vec::new(), programs_over_tcp: [].into() };
        let mut by_xid = HashMap::new();
        for values in capture.fields(filter, fields) {
            let packet = Packet(fields.into_iter().zip(values).collect());
            if packet.is_malformed() {
                let [number, info] = ["frame.number", "_ws.col.Info"].map(|it| packet.get(it));
                traffic.malformed.push(format!("{number}: {info}"));
            }
            if !packet.get("tcp.port").is_empty() {
                traffic.programs_over_tcp.extend(packet.number("rpc.program"));
            } else {
                traffic.add(&packet, packet.get("ip.src") == server, &mut by_xid);
            }
        }
        (traffic, value)
    }

    /// A call with a Read chunk is decoded in a later packet than its header: the chunk's last.
    fn add(&mut self, packet: &Packet, is_reply: bool, by_xid: &mut HashMap<String, usize>) {
        let xid = packet.get("rpcordma.xid");
        if is_reply {
            if let Some(&index) = by_xid.get(xid) {
                self.calls[index].reply = packet.form();
            }
            return;
        }
        if let Some(form) = packet.form() {
            by_xid.insert(xid.to_owned(), self.calls.len());
            self.calls.push(Call { version: "", name: "", bytes: None, form, reply: None });
        }
        if let Some(&index) = by_xid.get(packet.get("rpc.xid")) {
            let call = &mut self.calls[index];
            (call.version, call.name) = packet.version_and_name();
            let lengths = ["nfs.count3", "nfs.count4", "nfs.write.data_length"];
            call.bytes = lengths.iter().find_map(|it| packet.number(it));
        }
    }

    pub(super) fn calls_in(&self, version: &str) -> impl Iterator<Item = &Call> {
        self.calls.iter().filter(move |call| call.version == version)
    }

    /// Nothing is malformed, and every call was decoded as NFS and answered without RDMA_ERROR.
    #[track_caller]
    pub(super) fn assert_well_formed(&self) {
        assert!(self.malformed.is_empty(), "malformed: {:#?}", self.malformed);
        assert!(!self.calls.is_empty(), "tshark found no RPC-over-RDMA");
        for call in &self.calls {
            assert!(!call.version.is_empty(), "not decoded as NFS: {call:?}");
            assert!(call.reply.is_some_and(|it| it.message_type <= RDMA_NOMSG), "{call:?}");
        }
    }
}

struct Packet(HashMap<&'static str, String>);

impl Packet {
    fn get(&self, field: &str) -> &str {
        &self.0[field]
    }

    fn number(&self, field: &str) -> Option<u32> {
        self.get(field).split(',').next()?.parse().ok()
    }

    /// nfsd fills the Reply chunk of an NFSv3 listing with three RDMA Writes, end to end. Within
    /// one segment, tshark 4.0 lays the third over the second, and then misses the listing's end.
    fn is_malformed(&self) -> bool {
        let is_misassembled = !self.get("rpcordma.fragment.overlap.conflicts").is_empty()
            && self.form().is_some_and(Form::is_long_reply)
            && matches!(self.version_and_name(), ("3", "readdir" | "readdirplus"));
        !self.get("_ws.malformed").is_empty() && !is_misassembled
    }

    fn form(&self) -> Option<Form> {
        let positions = || self.get("rpcordma.position").split_terminator(',');
        Some(Form {
            message_type: self.number("rpcordma.msg_type")?,
            position_zero_chunk: positions().any(|position| position == "0"),
            read_chunk: positions().any(|position| position != "0"),
            write_chunk: self.number("rpcordma.writes_count") > Some(0),
            reply_chunk: self.number("rpcordma.reply_count") > Some(0),
        })
    }

    fn version_and_name(&self) -> (&'static str, &'static str) {
        if let Some(procedure) = self.number("nfs.procedure_v3") {
            return ("3", PROCEDURES[procedure as usize]);
        }
        if (self.number("rpc.program"), self.number("rpc.programversion"))
            != (Some(100_003), Some(4))
        {
            return ("", "");
        }
        let holds = |number| self.get("nfs.opcode").split(',').any(|it| it == number);
        let named = OPERATIONS.iter().find(|(number, _)| holds(*number));
        ("4.1", named.map_or("other", |(_, name)| name))
    }
}
