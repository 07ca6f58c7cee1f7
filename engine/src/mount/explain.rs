//! The cause and the remedy of each way that a mount fails.

use std::fmt::{self, Display};
use std::path::Path;

use nfsload_rpc::fs::Status;
use nfsload_rpc::message::Refusal;
use nfsload_rpc::mount::{self, Export};
use nfsload_rpc::xdr::Decoder;
use nfsload_rpc::{Netid, Version, portmap};

use super::client::{RpcAddress, RpcError};
use crate::driver::verbs::remedy_in;
use crate::socket::{ReservedPorts, reserved_ports};
use crate::transport::Rejection;

const MAX_LISTED: usize = 20;
/// RPCSEC_GSS, and its pseudo-flavours krb5, krb5i and krb5p.
const KERBEROS_FLAVORS: [u32; 4] = [6, 390_003, 390_004, 390_005];

#[derive(Clone, Copy)]
pub(super) enum Program {
    Nfs,
    Mount,
}

impl Display for RpcAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.transport {
            Netid::Tcp => self.address.fmt(f),
            other => write!(f, "{} ({other})", self.address),
        }
    }
}

pub(super) fn fault(program: Program, place: RpcAddress, fault: &RpcError) -> String {
    let (name, set_port) = match program {
        Program::Nfs => ("NFS", "give its port as nfs://host:PORT/export"),
        Program::Mount => ("MOUNT", "give its port with --mount-port"),
    };
    match fault {
        RpcError::Closed if place.transport == Netid::Rdma => format!(
            "nothing listens on {place} (connection refused); enable RDMA on the server (for Linux, \
             rdma=y under [nfsd] in nfs.conf), or {set_port}"
        ),
        RpcError::Unreachable if place.transport == Netid::Rdma => format!(
            "no answer from {place} (timed out); check that the address is one of the server's RDMA \
             ports, that no firewall drops RoCE (UDP port 4791), and that `rping` gets through"
        ),
        RpcError::Rejected(why) => format!(
            "{place} {}; see the server's log, or use --transport tcp",
            match why {
                Rejection::Version => "does not speak version 1 of RPC-over-RDMA",
                Rejection::Chunks => "refused a call's chunks (RDMA_ERROR)",
                Rejection::Malformed => "sent a malformed RPC-over-RDMA header",
            }
        ),
        RpcError::Closed => format!(
            "nothing listens on {place} (connection refused); start the {name} server, or {set_port}"
        ),
        RpcError::Unreachable => format!(
            "no answer from {place} (timed out); check that the host is up and that no firewall \
             drops its {name} port"
        ),
        RpcError::Silent => format!(
            "{place} took the connection but did not answer (timed out); check that \
             the {name} server is not hung, or {set_port}"
        ),
        RpcError::HungUp => format!(
            "{place} closed the connection without answering; check that the {name} server admits \
             this client, or {set_port}"
        ),
        RpcError::NotRpc => {
            format!("{place} is not an RPC service; find the {name} server and {set_port}")
        }
        RpcError::Refused(Refusal::ProgramUnavailable) => {
            format!("{place} speaks RPC but does not serve {name}; enable {name}, or {set_port}")
        }
        RpcError::Refused(Refusal::VersionMismatch { low, high }) => format!(
            "{place} serves {name} versions {low} to {high}, but not the one needed; enable that \
             version of NFS on the server, or choose another with --nfs"
        ),
        RpcError::Refused(refusal) => {
            format!("a call to {name} at {place} failed: {refusal}; see the server's log")
        }
        RpcError::Io(error) => match remedy_in(error) {
            Some(text) => format!("cannot reach {name} at {place}: {text}"),
            None => format!(
                "cannot reach {name} at {place}: {error}; check the address and the route to it"
            ),
        },
    }
}

/// `served` is the other versions and transports that answered.
pub(super) fn not_served(
    place: RpcAddress,
    version: Version,
    served: &[(Version, Netid)],
) -> Option<String> {
    let RpcAddress { address, transport, .. } = place;
    let names = list(served.iter().map(|(number, over)| format!("NFSv{number} over {over}")))?;
    let nearest = served.iter().max_by_key(|&&(it, over)| {
        (it.number() == version.number(), over == transport, it == Version::V3, it.minor())
    });
    let or_flags = nearest.map_or(String::new(), |(number, over)| {
        format!(", or use --nfs {number} --transport {}", over.to_string().to_lowercase())
    });
    Some(format!(
        "{address} does not serve NFSv{version} over {transport}, only {names}; enable it on the \
         server{or_flags}"
    ))
}

pub(super) fn no_mount(nfs: RpcAddress, portmapper_failed: bool) -> String {
    let portmapper = if portmapper_failed { "does not answer" } else { "does not list it" };
    format!(
        "{nfs} serves NFS but not MOUNT, and the portmapper on port {} {portmapper}; start the \
         server's mountd and rpcbind, give MOUNT's port with --mount-port, or use --nfs 4, \
         which needs neither",
        portmap::PORT
    )
}

pub(super) fn flavors(flavors: &[u32]) -> String {
    let accepted = if flavors.iter().all(|flavor| KERBEROS_FLAVORS.contains(flavor)) {
        "Kerberos".to_owned()
    } else {
        format!(
            "the security flavours {}",
            list(flavors.iter().map(u32::to_string)).unwrap_or_default()
        )
    };
    format!("the export accepts only {accepted}, which nfsload does not speak; add sec=sys to it")
}

/// MOUNT gave out the root, and NFS then refused a call on it.
pub(super) fn root_refused(reason: &dyn Display, had_reserved_port: bool) -> String {
    format!(
        "NFS refused access to the export: {reason}; check that it allows this client and sec=sys{}",
        reserved_port_advice(had_reserved_port)
    )
}

pub(super) fn foreign_root(nfs: RpcAddress, mount: RpcAddress, status: Status) -> String {
    format!(
        "NFS at {nfs} does not know the root that MOUNT at {mount} gave: {status}; if they are \
         different servers, give the right port with --mount-port"
    )
}

/// A MNT that failed with a status or for its credential.
pub(super) struct RefusedMount<'a> {
    pub(super) path: &'a str,
    pub(super) reason: Result<Status, Refusal>,
    pub(super) had_reserved_port: bool,
    /// EXPORT's results, or nothing if that failed too.
    pub(super) export_list: &'a [u8],
}

impl<'a> RefusedMount<'a> {
    /// The longest that is listed and holds the path.
    pub(super) fn nearest_export(&self) -> Option<&'a str> {
        let (exports, _) = decode_exports(self.export_list);
        let paths = exports.into_iter().filter_map(|export| str::from_utf8(export.path).ok());
        paths
            .filter(|it| it.starts_with('/') && Path::new(self.path).starts_with(it))
            .max_by_key(|it| it.len())
    }

    /// Servers answer ACCES for paths that they don't export, so the list decides what is meant.
    pub(super) fn explain(&self) -> String {
        let (exports, complete) = decode_exports(self.export_list);
        let path = Path::new(self.path);
        let nearest = exports
            .iter()
            .filter(|export| str::from_utf8(export.path).is_ok_and(|it| path.starts_with(it)))
            .max_by_key(|export| export.path.len());
        let exact = nearest.is_some_and(|export| Path::new(&shown(export.path)) == path);
        let missing = matches!(self.reason, Ok(Status::NOENT | Status::NOTDIR));
        let denied = matches!(self.reason, Ok(Status::ACCES | Status::PERM) | Err(_));
        let reason = self.reason.map_or_else(|it| it.to_string(), |it| it.to_string());
        let offered = match list(exports.iter().map(|export| shown(export.path))) {
            Some(paths) => format!("the server exports {paths}"),
            None => "the server lists no exports".to_owned(),
        };
        let ports = reserved_port_advice(self.had_reserved_port);

        if (missing && !exact) || (denied && nearest.is_none() && complete) {
            let hidden = if denied { " to this client" } else { "" };
            let is_escaped = self.path.to_uppercase().contains("%3F");
            let escape = if is_escaped { ". %3F stands for ? only after nfs://" } else { "" };
            format!("no such export; {offered}{hidden}; correct the path, or export it{escape}")
        } else if !denied {
            format!("the mount failed: {reason}; check the exported directory and the server's log")
        } else if let Some(export) = nearest {
            let clients = list(export.clients().map(shown)).unwrap_or("everyone".into());
            let or_path = if exact {
                String::new()
            } else {
                format!(", and that the path exists ({offered})")
            };
            format!(
                "the server refused the mount: {reason}; {} is exported to {clients}; check that \
                 its allowed clients include this host{or_path}{ports}",
                shown(export.path)
            )
        } else {
            format!(
                "the server refused the mount: {reason}; check the path, and that the export's \
                 allowed clients include this host{ports}"
            )
        }
    }
}

/// The entries that can be read, and whether they are all.
fn decode_exports(results: &[u8]) -> (Vec<Export<'_>>, bool) {
    let mut input = Decoder::new(results);
    let mut exports = Vec::new();
    loop {
        match mount::decode_export(&mut input) {
            Ok(Some(export)) => exports.push(export),
            end => return (exports, end.is_ok()),
        }
    }
}

pub(super) fn reserved_port_advice(had_reserved_port: bool) -> &'static str {
    if had_reserved_port {
        ""
    } else if matches!(reserved_ports(), ReservedPorts::Exhausted) {
        ". It may demand a reserved source port, and all are in use: wait a minute, or mark the \
         export `insecure`"
    } else {
        ". It may demand a reserved source port: run as root or with CAP_NET_BIND_SERVICE, or mark \
         the export `insecure`"
    }
}

/// A server's text, made safe for a terminal.
pub(super) fn shown(text: &[u8]) -> String {
    String::from_utf8_lossy(text).escape_debug().to_string()
}

pub(super) fn list(mut items: impl Iterator<Item = String>) -> Option<String> {
    let first: Vec<_> = items.by_ref().take(MAX_LISTED).collect();
    match items.count() {
        _ if first.is_empty() => None,
        0 => Some(first.join(", ")),
        more => Some(format!("{} and {more} more", first.join(", "))),
    }
}
