//! What `-o` and the mount points among the targets ask for. A flag and `-o` must agree, and either
//! wins over a mount point.

use std::net::{IpAddr, ToSocketAddrs};

use nfsload_engine::{Error, Settings, Target};
use nfsload_rpc::Netid;
use nfsload_rpc::fs::Op;
use nfsload_workload::text::suggest;
use nfsload_workload::units::{format_size, parse_size};

use super::version::AskedVersion;
use crate::values;
use crate::values::mount_options::{KEYS, MountOptions};
use crate::values::mount_table::Mount;
use crate::values::target::GivenTarget;

/// Options that we don't act on, each with what does their job here.
const WITHOUT_EFFECT: [(&str, &str); 5] = [
    ("hard soft softerr timeo retrans", "see --timeout and --retries"),
    ("sync dirsync write", "see --stability"),
    (
        "ac noac actimeo acregmin acregmax acdirmin acdirmax cto nocto lookupcache rdirplus \
         nordirplus fsc nofsc",
        "nothing is cached, and the workload decides the calls",
    ),
    ("max_connect trunkdiscovery remoteports localports", "see --spread and --bind"),
    (
        "defaults auto noauto user nouser users owner group nofail _netdev comment bg fg retry \
         sloppy async atime noatime diratime nodiratime relatime norelatime strictatime lazytime \
         dev nodev exec noexec suid nosuid intr nointr lock nolock local_lock acl noacl namlen \
         posix noposix sharecache nosharecache resvport noresvport migration nomigration \
         softreval nosoftreval notrunkdiscovery clientaddr mountaddr mounthost mountvers bsize \
         context fscontext defcontext rootcontext seclabel fatal_neterrors",
        "",
    ),
];

pub(super) struct Mounts<'a> {
    given: MountOptions,
    targets: &'a [GivenTarget],
    pub(super) notes: Vec<String>,
}

/// A value, and the words that asked for it.
type Asked<T> = Option<(T, String)>;

impl<'a> Mounts<'a> {
    pub(super) fn new(lists: &[String], targets: &'a [GivenTarget]) -> Result<Self, Error> {
        let given = lists.join(",").parse().map_err(|why| Error::Usage(format!("-o: {why}")))?;
        Ok(Self { given, targets, notes: Vec::new() })
    }

    fn mounts(&self) -> impl Iterator<Item = &'a Mount> + use<'a> {
        self.targets.iter().filter_map(|target| target.mount.as_ref())
    }

    /// The one value of `key` for all of `mounts`. `read` says why one can't be had.
    fn settle_for<T: PartialEq>(
        &mut self,
        mounts: impl IntoIterator<Item = &'a Mount>,
        key: &str,
        mut chosen: Asked<T>,
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>, Error> {
        let spelt = |text| if key == "access" { text } else { format!("{key}={text}") };
        if let Some(text) = self.given.get(key) {
            let words = format!("-o {}", spelt(text.to_owned()));
            let value = read(text).map_err(|why| Error::Usage(format!("{words}: {why}")))?;
            if let Some((_, other)) = chosen.as_ref().filter(|(other, _)| *other != value) {
                return Err(Error::Usage(format!("{words} conflicts with {other}; keep one")));
            }
            chosen = Some((value, words));
        }
        let is_explicit = chosen.is_some();
        for Mount { directory, options } in mounts {
            let Some(text) = options.get(key) else { continue };
            let has = format!("{} is mounted with {}", directory.display(), spelt(text.to_owned()));
            match (read(text), &chosen) {
                (Ok(value), Some((other, _))) if value == *other => {}
                (_, Some((_, words))) if is_explicit => {
                    self.notes.push(format!("{has}, which gives way to {words}."));
                }
                (Err(why), _) => return Err(Error::Usage(format!("{has}: {why}"))),
                (Ok(_), Some((_, other))) => {
                    let message = format!("{has}, but {other}; choose one with -o {key}=");
                    return Err(Error::Usage(message));
                }
                (Ok(value), None) => chosen = Some((value, has)),
            }
        }
        Ok(chosen.map(|(value, _)| value))
    }

    fn settle<T: PartialEq>(
        &mut self,
        key: &str,
        flag: Asked<T>,
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>, Error> {
        self.settle_for(self.mounts(), key, flag, read)
    }

    /// What is written for `key`, apart from what `-o` overrides.
    fn written(&self, key: &str) -> Vec<&str> {
        let of_mounts = || self.mounts().filter_map(|mount| mount.options.get(key)).collect();
        self.given.get(key).map_or_else(of_mounts, |text| vec![text])
    }

    pub(super) fn version(
        &mut self,
        flag: Asked<AskedVersion>,
    ) -> Result<Option<AskedVersion>, Error> {
        self.settle("vers", flag, |text| Ok(AskedVersion::parse(text)?))
    }

    pub(super) fn transport(&mut self, flag: Option<Netid>) -> Result<Option<Netid>, Error> {
        let flag = flag.map(|it| (it, format!("--transport {it}").to_lowercase()));
        self.settle("proto", flag, transport)
    }

    /// Whether calls go without an identity.
    pub(super) fn is_anonymous(&mut self, flag: Option<bool>) -> Result<bool, Error> {
        self.settle("xprtsec", None, |text| match text {
            "none" => Ok(()),
            _ => {
                Err("nfsload does not speak TLS. To measure without it, give -o xprtsec=none"
                    .into())
            }
        })?;
        let flag = flag.map(|is| (is, format!("--auth {}", if is { "none" } else { "sys" })));
        let is_anonymous = self.settle("sec", flag, |text| {
            let flavor = text.split(':').find(|it| matches!(*it, "sys" | "none" | "null"));
            flavor.map(|flavor| flavor != "sys").ok_or_else(|| {
                "nfsload speaks only sys and none, not Kerberos. To measure without it, give -o \
                 sec=sys"
                    .into()
            })
        })?;
        let is_anonymous = is_anonymous.unwrap_or(false);
        let used = if is_anonymous { "none" } else { "sys" };
        let list = self.written("sec").into_iter().find(|text| text.contains(':'));
        let note = list.map(|list| format!("Of sec={list}, this uses {used}."));
        self.notes.extend(note);
        Ok(is_anonymous)
    }

    /// Over `parts` targets and identities, each of which stands for a mount.
    pub(super) fn connections(
        &mut self,
        flag: Option<usize>,
        parts: usize,
    ) -> Result<Option<usize>, Error> {
        let over = if parts > 1 { format!(", over {parts} targets") } else { String::new() };
        let flag = flag.map(|count| (count, format!("--connections {count}{over}")));
        self.settle("nconnect", flag, |text| Ok(values::count::<65_536>(text)? * parts))
    }

    pub(super) fn cap_transfers(&mut self, settings: &mut Settings) -> Result<(), Error> {
        settings.rsize = self.settle("rsize", None, transfer_size)?.flatten();
        settings.wsize = self.settle("wsize", None, transfer_size)?.flatten();
        let Settings { workload, rsize, wsize, .. } = &*settings;
        for (key, cap, op, io) in [
            ("rsize", rsize, Op::Read, &workload.read),
            ("wsize", wsize, Op::Write, &workload.write),
        ] {
            if workload.calls(op) && cap.is_some_and(|cap| u64::from(cap) > io.block.0) {
                self.notes.push(format!(
                    "{key} is only a cap, and this workload's {}s are at most {}: see --io-size.",
                    op.name().to_uppercase(),
                    format_size(io.block.0)
                ));
            }
        }
        Ok(())
    }

    /// Our calls go past the kernel, which would have refused them.
    pub(super) fn allow_changes(&mut self) -> Result<(), Error> {
        let refusal = "this would write to the export. Give --existing to read what is there, \
                       or -o rw";
        let read = |text: &str| if text == "rw" { Ok(()) } else { Err(refusal.to_owned()) };
        self.settle("access", None, read).map(drop)
    }

    /// With their ports. With `keeps_names`, none is tied to one address.
    pub(super) fn targets(
        &mut self,
        mount_port: Option<u16>,
        over: Netid,
        keeps_names: bool,
    ) -> Result<Vec<Target>, Error> {
        let for_a_server =
            ["port", "mountport"].into_iter().find(|it| self.given.get(it).is_some());
        if let Some(key) = for_a_server.filter(|_| self.targets.is_empty()) {
            return Err(Error::Usage(format!("-o {key} needs a target; name the server")));
        }
        let mut targets = Vec::new();
        for GivenTarget { target, mount } in self.targets {
            let mut target = target.clone();
            let asked = |port: Option<u16>| port.map(|it| (Some(it), format!("port {it}")));
            // A service may have another port on each transport.
            let holds = |options: &MountOptions, key| {
                let over = if key == "mountproto" { over.sockets().into() } else { over };
                options.get(key).is_none_or(|text| transport(text) == Ok(over))
            };
            let on = |key| mount.as_ref().filter(|mount| holds(&mount.options, key));
            target.nfs_port =
                self.settle_for(on("proto"), "port", asked(target.nfs_port), port)?.flatten();
            target.mount_port = mount_port.or(target.mount_port);
            if holds(&self.given, "mountproto") {
                let flag = asked(target.mount_port);
                target.mount_port =
                    self.settle_for(on("mountproto"), "mountport", flag, port)?.flatten();
            }
            let name = target.to_string();
            if !keeps_names {
                self.choose_address(&mut target, mount.as_ref())?;
            }
            if let Some(Mount { directory, .. }) = mount {
                self.notes.push(format!(
                    "{} is {name}. The calls go straight to {}, and not through the mount.",
                    directory.display(),
                    target.host
                ));
            }
            targets.push(target);
        }
        Ok(targets)
    }

    /// A name may have several addresses, and the mount is on one.
    fn choose_address(&self, target: &mut Target, mount: Option<&Mount>) -> Result<(), Error> {
        let is_address =
            |text: &&str| text.split('%').next().unwrap_or("").parse::<IpAddr>().is_ok();
        if let Some(address) = mount.and_then(|it| it.options.get("addr")).filter(is_address) {
            target.host = address.to_owned();
        }
        if let Some(proto) = self.given.get("proto").filter(|proto| proto.ends_with('6'))
            && !target.host.contains(':')
        {
            let found = (target.host.as_str(), 0).to_socket_addrs().into_iter().flatten();
            let address = found.map(|it| it.ip()).find(IpAddr::is_ipv6).ok_or_else(|| {
                let host = &target.host;
                Error::Usage(format!("-o proto={proto}: {host} has no IPv6 address; drop the 6"))
            })?;
            target.host = address.to_string();
        }
        Ok(())
    }

    pub(super) fn note_the_rest(&mut self, over: Netid) {
        let mut rest = self.given.others.clone();
        for option in self.mounts().flat_map(|mount| &mount.options.others) {
            if !rest.contains(option) {
                rest.push(option.clone());
            }
        }
        let key = |option: &str| option.split('=').next().unwrap_or("").trim().to_lowercase();
        let mut groups = Vec::new();
        for (keys, instead) in WITHOUT_EFFECT {
            let is_in = |option: &mut String| {
                let key = key(option);
                keys.split(' ').any(|it| it == key) || instead.is_empty() && key.starts_with("x-")
            };
            groups.push((rest.extract_if(.., is_in).collect::<Vec<_>>(), instead));
        }
        let given = |key| self.given.get(key).map(|value| format!("{key}={value}"));
        groups.push((given("addr").into_iter().collect(), "the target names the server"));
        if self
            .given
            .get("mountproto")
            .is_some_and(|text| transport(text) != Ok(over.sockets().into()))
        {
            let both = ["mountproto", "mountport"].into_iter().filter_map(given).collect();
            groups.push((both, "see --mount-port"));
        }
        groups.retain(|(options, _)| !options.is_empty());
        let groups = groups.iter().map(|(options, instead)| match *instead {
            "" => options.join(", "),
            _ => format!("{} ({instead})", options.join(", ")),
        });
        if let Some(all) = groups.reduce(|before, group| format!("{before}; {group}")) {
            self.notes.push(format!("These mount options have no effect here: {all}."));
        }
        self.notes.extend(rest.iter().map(|option| {
            let advice = Some(suggest(&key(option), &KEYS)).filter(|it| it.ends_with('?'));
            let advice = advice.map_or(".".into(), |advice| format!("; {advice}"));
            format!("The mount option {option} is unknown, and has no effect{advice}")
        }));
    }
}

fn transport(text: &str) -> Result<Netid, String> {
    match text {
        "tcp" | "tcp6" => Ok(Netid::Tcp),
        "udp" | "udp6" => Ok(Netid::Udp),
        "rdma" | "rdma6" => Ok(Netid::Rdma),
        _ => Err("choose tcp, udp or rdma".into()),
    }
}

/// 0 leaves it to the portmapper.
fn port(text: &str) -> Result<Option<u16>, String> {
    let port: u16 = text.parse().map_err(|_| "give a port from 0 to 65535")?;
    Ok((port > 0).then_some(port))
}

/// 0 leaves it to the server.
fn transfer_size(text: &str) -> Result<Option<u32>, String> {
    match u32::try_from(parse_size(text)?) {
        Ok(0) => Ok(None),
        Ok(bytes @ 1024..) => Ok(Some(bytes)),
        _ => Err("give bytes from 1024 to under 4G, such as 1048576".into()),
    }
}

#[cfg(test)]
#[path = "mount_tests.rs"]
mod tests;
