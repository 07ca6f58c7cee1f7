//! From a target to the address of its NFS service and the file handle of its root.

mod client;
mod explain;
mod nfs41;
mod portmapper;
mod root;
mod services;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use nfsload_rpc::fs::Op;
use nfsload_rpc::message::{Credential, Refusal};
use nfsload_rpc::{NFS_PROGRAM, Netid, Version, mount as protocol, portmap};

use self::client::{Client, RpcAddress, RpcError, RpcProgram};
pub(crate) use self::nfs41::ServerLimits;
use self::services::Services;
use crate::Error;
use crate::settings::Settings;
use crate::target::Target;

const RESOLVE_TIMEOUT: Duration = Duration::from_secs(6);
const CALL_TIMEOUT: Duration = Duration::from_secs(3);
const UNMOUNT_TIMEOUT: Duration = Duration::from_secs(1);
/// How long one address of a name has to itself, before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(500);
const MINOR_VERSIONS: [Version; 3] = [Version::V40, Version::V41, Version::V42];
const MAX_ADDRESSES: usize = 8;

/// An export that is ready for NFS calls.
#[derive(Debug, Clone)]
pub(crate) struct Mounted {
    /// The NFS service.
    pub(crate) address: SocketAddr,
    pub(crate) root: Vec<u8>,
    /// The one given, or AUTH_NONE if the export offers only that.
    pub(crate) credential: Credential,
    /// For NFSv4.
    pub(crate) v41: Option<ServerLimits>,
    version: Version,
    transport: Netid,
    /// That of NFS itself where there is no MOUNT, and so no program.
    mount_place: RpcAddress,
    mount_program: Option<RpcProgram>,
    /// The path that MOUNT took, and the LOOKUPs that led on from there.
    export: String,
    lookups: u64,
}

impl Mounted {
    fn caller(&self) -> nfs41::Caller<'_> {
        (&self.credential, self.version.minor().unwrap_or(0))
    }

    /// The NFS calls that mounting made.
    pub(crate) fn calls(&self, op: Op) -> u64 {
        match op {
            Op::Lookup => self.lookups,
            _ => [Op::Null, root::probe(self).op()].contains(&op).into(),
        }
    }

    /// Calls one of `nfs2::OBSOLETE_PROCEDURES`. False means that the server says it has none such.
    pub(crate) fn call_obsolete(&self, procedure: u32) -> Result<bool, String> {
        let place = self.mount_place.at(self.address.port(), self.transport);
        let program = RpcProgram::new(NFS_PROGRAM, self.version.number(), &self.credential);
        let results = Client::connect(place, CALL_TIMEOUT)
            .and_then(|mut nfs| nfs.call(&program, procedure, |_| ()));
        match results {
            Ok(_) => Ok(true),
            Err(RpcError::Refused(Refusal::ProcedureUnavailable)) => Ok(false),
            Err(fault) => Err(explain::fault(explain::Program::Nfs, place, &fault)),
        }
    }

    /// Whether the export, which took our call when it was mounted, refuses it from a high port.
    pub(crate) fn demands_reserved_port(&self) -> bool {
        let place =
            RpcAddress { address: self.address, transport: self.transport, ..self.mount_place };
        self.transport != Netid::Rdma
            && Client::connect_from(false, place, CALL_TIMEOUT)
                .is_ok_and(|mut nfs| root::check(&mut nfs, self).is_err())
    }

    pub(crate) fn is_in_grace(&self) -> bool {
        let in_grace = |mut nfs| nfs41::is_in_grace(&mut nfs, self.caller(), &self.root);
        self.v41.is_some() && Client::connect(self.mount_place, CALL_TIMEOUT).is_ok_and(in_grace)
    }

    /// Takes this client off the server's list of mounts. The list is advisory, so this may fail.
    pub(crate) fn unmount(&self) {
        if let Some(program) = &self.mount_program
            && let Ok(mut client) = Client::connect(self.mount_place, UNMOUNT_TIMEOUT)
        {
            let _ = client.call(program, protocol::UMNT, |out| {
                protocol::encode_path(self.export.as_bytes(), out);
            });
        }
    }
}

/// What is wanted, where the portmapper is, and how long a connection or a call may take.
#[derive(Clone, Copy)]
struct MountOptions {
    version: Version,
    transport: Netid,
    source: Option<IpAddr>,
    portmap_port: u16,
    timeout: Duration,
}

/// How far an attempt got. Of several addresses, the one that got furthest says the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    FindingNfs,
    FindingMount,
    Mounting,
}

/// Mounts `target` as `credential`, with the target's user and group if it gives any. The calls
/// come from the first of `sources` that can reach it.
pub(crate) fn mount(
    target: &Target,
    credential: &Credential,
    version: Version,
    transport: Netid,
    sources: &[IpAddr],
) -> Result<Mounted, Error> {
    if target.export.len() > protocol::MAX_PATH_BYTES {
        let limit = protocol::MAX_PATH_BYTES;
        return Err(Error::Usage(format!("an export's path must be at most {limit} bytes")));
    }
    let (portmap_port, timeout) = (portmap::PORT, CALL_TIMEOUT);
    let credential = &target.credential(credential);
    resolve(&target.host)
        .and_then(|mut addresses| {
            let source = choose_source(sources, &mut addresses)?;
            let options = MountOptions { version, transport, source, portmap_port, timeout };
            mount_any(target, credential, &addresses, options)
        })
        .map_err(|cause| Error::Failed(format!("cannot mount {target}: {cause}")))
}

/// The highest minor version of NFSv4 that all the targets have, and that `settings` can use. If
/// there is none, or a target can't be asked, that is left for its mount to explain.
pub fn highest_minor_version(settings: &Settings) -> Version {
    let of = |target: &Target| {
        let (credential, mut addresses) =
            (target.credential(&settings.credential), resolve(&target.host).ok()?);
        let source = choose_source(&settings.sources, &mut addresses).ok()?;
        let (version, transport, portmap_port, timeout) =
            (Version::V42, settings.netid(), portmap::PORT, CALL_TIMEOUT);
        let options = MountOptions { version, transport, source, portmap_port, timeout };
        let mut nfs = addresses
            .into_iter()
            .find_map(|it| Services::new(target, &credential, it, options).nfs().ok())?;
        let has = |it: &Version| {
            nfs41::has_minor_version(&mut nfs, (&credential, it.minor().unwrap_or(0))) == Some(true)
        };
        Some(MINOR_VERSIONS.into_iter().filter(has).collect::<Vec<_>>())
    };
    let mut asked = HashSet::new();
    let servers = settings.targets.iter().filter(|it| asked.insert((&it.host, it.nfs_port)));
    let offers: Vec<_> = servers.map_while(of).collect();
    let mut usable = MINOR_VERSIONS.into_iter().filter(|it| it.has_sessions() || !settings.pnfs);
    usable.rfind(|it| offers.iter().all(|offer| offer.contains(it))).unwrap_or(Version::V42)
}

/// Leaves in `addresses` those that the source can reach.
fn choose_source(
    sources: &[IpAddr],
    addresses: &mut Vec<SocketAddr>,
) -> Result<Option<IpAddr>, String> {
    let reaches = |source: &IpAddr, address: &SocketAddr| source.is_ipv4() == address.is_ipv4();
    match sources.iter().find(|source| addresses.iter().any(|address| reaches(source, address))) {
        Some(source) => {
            addresses.retain(|address| reaches(source, address));
            Ok(Some(*source))
        }
        None if sources.is_empty() => Ok(None),
        None => {
            let family = if sources[0].is_ipv4() { "IPv6" } else { "IPv4" };
            Err(format!("it has only {family} addresses; give --bind an {family} address"))
        }
    }
}

fn resolve(host: &str) -> Result<Vec<SocketAddr>, String> {
    let (sender, receiver) = mpsc::channel();
    let name = host.to_owned();
    // The resolver takes no deadline, so a slow one is left behind.
    spawn(move || drop(sender.send((name, 0).to_socket_addrs())))?;
    let cause = match receiver.recv_timeout(RESOLVE_TIMEOUT) {
        Ok(Ok(addresses)) => return Ok(addresses.take(MAX_ADDRESSES).collect()),
        Ok(Err(error)) => error.to_string(),
        Err(_) => "the name server does not answer".to_owned(),
    };
    Err(format!(
        "the name {host:?} does not resolve ({cause}); check its spelling, or give an IP address"
    ))
}

fn spawn(work: impl FnOnce() + Send + 'static) -> Result<(), String> {
    let thread = thread::Builder::new().name("mount".into()).spawn(work);
    thread.map(drop).map_err(|error| format!("cannot start a thread: {error}; raise ulimit -u"))
}

/// Tries the addresses in order, overlapping so that the timeouts of dead ones don't add up.
fn mount_any(
    target: &Target,
    credential: &Credential,
    addresses: &[SocketAddr],
    options: MountOptions,
) -> Result<Mounted, String> {
    // With no buffer, an attempt knows whether its result was taken.
    let (sender, receiver) = mpsc::sync_channel(0);
    let mut failures = Vec::new();
    for &address in addresses {
        let (target, credential, sender) = (target.clone(), credential.clone(), sender.clone());
        spawn(move || {
            let outcome = mount_at(&target, &credential, address, options);
            if let Err(mpsc::SendError(Ok(surplus))) = sender.send(outcome) {
                surplus.unmount();
            }
        })?;
        match receiver.recv_timeout(HEAD_START) {
            Ok(Ok(mounted)) => return Ok(mounted),
            Ok(Err(failure)) => failures.push(failure),
            Err(_) => {}
        }
    }
    drop(sender);
    for outcome in receiver {
        match outcome {
            Ok(mounted) => return Ok(mounted),
            Err(failure) => failures.push(failure),
        }
    }
    let furthest = failures.into_iter().max_by_key(|(stage, _)| *stage);
    Err(furthest.map_or("the name has no address; give an IP address".into(), |(_, cause)| cause))
}

fn mount_at(
    target: &Target,
    credential: &Credential,
    address: SocketAddr,
    options: MountOptions,
) -> Result<Mounted, (Stage, String)> {
    let mut services = Services::new(target, credential, address, options);
    let mut nfs = services.nfs().map_err(|cause| (Stage::FindingNfs, cause))?;
    let (address, mount_place, MountOptions { version, transport, .. }) =
        (nfs.place.address, nfs.place, options);
    let mut mounted = Mounted {
        address,
        root: Vec::new(),
        credential: credential.clone(),
        v41: None,
        version,
        transport,
        mount_place,
        mount_program: None,
        export: target.export.clone(),
        lookups: 0,
    };
    if version.is_v4() {
        // It has shown that it is alive, and may now have to look up this client's name.
        nfs.timeout *= 3;
        let (root, limits) =
            nfs41::walk(&mut nfs, mounted.caller(), &target.export).map_err(|cause| {
                let lacks_it = nfs41::has_minor_version(&mut nfs, mounted.caller()) == Some(false);
                (
                    Stage::Mounting,
                    lacks_it.then(|| services.lacks_version(nfs.place)).flatten().unwrap_or(cause),
                )
            })?;
        return Ok(Mounted { root, v41: Some(limits), ..mounted });
    }
    let (mut mountd, mount_version) =
        services.mount(nfs.place).map_err(|cause| (Stage::FindingMount, cause))?;
    // It has shown that it is alive, and may now have to look up this client's name.
    mountd.timeout *= 3;
    let mount_program = RpcProgram::new(protocol::PROGRAM, mount_version, credential);
    let root::Root { handle, flavors, export, below } =
        root::fetch(&mut mountd, &mount_program, &target.export, version)
            .map_err(|cause| (Stage::Mounting, cause))?;
    (mounted.root, mounted.mount_place, mounted.export) = (handle, mountd.place, export);
    mounted.mount_program = Some(mount_program);
    drop(mountd);
    let usable = root::choose_credential(&flavors, &mut mounted.credential)
        .and_then(|()| root::check(&mut nfs, &mounted))
        .and_then(|()| root::descend(&mut nfs, &mut mounted, &below));
    if let Err(cause) = usable {
        mounted.unmount();
        return Err((Stage::Mounting, cause));
    }
    Ok(mounted)
}
