use clap::{Args, ValueEnum};
use nfsload_engine::{Error, Settings, highest_minor_version, host};
use nfsload_fleet::HostOptions;
use nfsload_rpc::message::{Credential, MAX_GROUPS};
use nfsload_rpc::{Netid, Version};

use nfsload_workload::units::parse_size;

use super::mount::Mounts;
use super::scale_out::ScaleOutFlags;
use super::version::AskedVersion;
use crate::values::{self, choice, target::GivenTarget};

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Server")]
pub(crate) struct TargetFlags {
    /// host:/export, [v6addr]:/export, nfs://host[:port]/export, or a directory in an NFS mount.
    /// Several share the load evenly. With none, the built-in server is started
    #[arg(value_name = "TARGET", help_heading = None)]
    pub(crate) targets: Vec<GivenTarget>,
    /// Mount options as in fstab, such as vers=4.1,nconnect=8,rsize=1048576; those with no meaning
    /// here are noted
    #[arg(short = 'o', long = "options", value_name = "LIST")]
    options: Vec<String>,
    /// The version of NFS: 2, 3, 4.0, 4.1, 4.2, or 4 for the highest that the server has
    /// [default: a target's ?version=, else 3, or 4 with --pnfs]
    #[arg(long, value_name = "VERSION", value_parser = AskedVersion::parse)]
    pub(crate) nfs: Option<AskedVersion>,
    /// Send READs and WRITEs to the data servers that pNFS layouts name
    #[arg(long)]
    pnfs: bool,
    /// tcp, udp or rdma [default: tcp]
    #[arg(long, value_name = "NAME", value_parser = transport)]
    pub(crate) transport: Option<Netid>,
    /// The longest message that RDMA carries inline, if the server agrees: 1K to 256K [default: 4K]
    #[arg(long, value_name = "SIZE", value_parser = inline_size)]
    rdma_inline: Option<u32>,
    /// How often an unanswered call is sent again over UDP [default: 0]
    #[arg(long, value_name = "N")]
    retries: Option<u8>,
    /// What NFSv4's READs and WRITEs go under [default: open]
    #[arg(id = "stateid", long = "stateid", value_name = "KIND")]
    #[arg(value_parser = choice([("open", false), ("anonymous", true)]))]
    is_anonymous: Option<bool>,
    /// How many files NFSv4 keeps open; I/O on any other opens it first [default: 16384]
    #[arg(long, value_name = "N", value_parser = values::count::<10_000_000>)]
    open_files: Option<usize>,
    /// NFSv4.1 sessions for each shard and address; more get past a server's limit on slots [default: 1]
    #[arg(long, value_name = "N", value_parser = values::count::<{ Settings::MAX_SESSIONS }>)]
    sessions: Option<usize>,
    /// The MOUNT port [default: the portmapper's answer, else the NFS port]
    #[arg(long, value_name = "PORT", requires = "targets")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    mount_port: Option<u16>,
    /// Send AUTH_SYS or AUTH_NONE credentials [default: sys]
    #[arg(long, value_enum, value_name = "FLAVOR")]
    auth: Option<AuthChoice>,
    /// The user to call as [default: yours]
    #[arg(long, value_name = "ID", value_parser = values::id)]
    uid: Option<u32>,
    /// The group to call as [default: yours]
    #[arg(long, value_name = "ID", value_parser = values::id)]
    gid: Option<u32>,
    /// Up to 16 further groups, such as 20,100 [default: yours, or none with --uid or --gid]
    #[arg(long, value_name = "IDS", value_delimiter = ',', value_parser = values::id)]
    groups: Option<Vec<u32>>,
    #[command(flatten)]
    scale_out: ScaleOutFlags,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum AuthChoice {
    Sys,
    None,
}

fn transport(text: &str) -> Result<Netid, &'static str> {
    match text.to_ascii_lowercase().as_str() {
        "tcp" => Ok(Netid::Tcp),
        "udp" => Ok(Netid::Udp),
        "rdma" => Ok(Netid::Rdma),
        _ => Err("choose tcp, udp or rdma"),
    }
}

fn inline_size(text: &str) -> Result<u32, String> {
    Ok(parse_size(text)?.try_into().unwrap_or(u32::MAX))
}

impl TargetFlags {
    /// Comes after the other groups, whose settings it checks. Returns notes for the user.
    pub(super) fn apply(
        &self,
        settings: &mut Settings,
        options: &mut HostOptions,
    ) -> Result<Vec<String>, Error> {
        let mut mounts = self.mounts()?;
        let is_anonymous = mounts.is_anonymous(self.auth.map(|auth| auth == AuthChoice::None))?;
        settings.credential = self.credential(is_anonymous, &mut mounts.notes)?;
        settings.version =
            mounts.version(self.version_of_flags()?)?.unwrap_or(self.default_version()).highest();
        settings.pnfs = self.pnfs;
        let netid = mounts.transport(self.transport)?.unwrap_or_default();
        settings.set_netid(netid);
        if netid == Netid::Rdma && self.targets.is_empty() {
            let message = "the built-in server does not speak RDMA; name a server as the target";
            return Err(Error::Usage(message.into()));
        }
        if netid != Netid::Rdma && self.rdma_inline.is_some() {
            return Err(Error::Usage("--rdma-inline needs --transport rdma".into()));
        }
        settings.rdma_inline_bytes = self.rdma_inline.unwrap_or(settings.rdma_inline_bytes);
        options.connections = mounts.connections(options.connections, self.parts())?;
        mounts.cap_transfers(settings)?;
        if settings.existing.is_none() {
            mounts.allow_changes()?;
        }
        settings.mount_options = (!self.options.is_empty()).then(|| self.options.join(","));
        settings.retries = self.retries()?;
        settings.open_files = self.open_files()?.unwrap_or(settings.open_files);
        if self.sessions.is_some() && !settings.version.has_sessions() {
            return Err(Error::Usage("--sessions needs --nfs 4.1 or 4.2".into()));
        }
        settings.sessions = self.sessions.unwrap_or(settings.sessions);
        options.built_in_server = self.targets.is_empty();
        let spreads = self.scale_out.spreads();
        let mut targets = mounts.targets(self.mount_port, netid, spreads)?;
        mounts.note_the_rest(netid);
        if options.built_in_server {
            // Each host puts in the address of its own server.
            targets.push("localhost:/".parse().map_err(Error::Failed)?);
        }
        mounts.notes.extend(self.scale_out.apply(&targets, settings, options)?);
        if self.asked_version()?.unwrap_or(self.default_version()) == AskedVersion::AnyMinor
            && !options.built_in_server
        {
            settings.version = highest_minor_version(settings);
        }
        Ok(mounts.notes)
    }

    fn mounts(&self) -> Result<Mounts<'_>, Error> {
        Mounts::new(&self.options, &self.targets)
    }

    fn parts(&self) -> usize {
        self.targets.len().max(1) * self.scale_out.identities()
    }

    /// Those of `--connections`, or else of nconnect.
    pub(crate) fn named_connections(&self, flag: Option<usize>) -> Result<Option<usize>, Error> {
        self.mounts()?.connections(flag, self.parts())
    }

    /// With `--nfs 4`, the highest that it may turn out to be.
    pub(crate) fn version(&self) -> Result<Version, Error> {
        Ok(self.asked_version()?.unwrap_or(self.default_version()).highest())
    }

    fn default_version(&self) -> AskedVersion {
        if self.pnfs { AskedVersion::AnyMinor } else { Version::V3.into() }
    }

    /// The one version that the flags and the targets name, if any does.
    pub(crate) fn named_version(&self) -> Result<Option<Version>, Error> {
        Ok(self.asked_version()?.map(AskedVersion::highest))
    }

    fn asked_version(&self) -> Result<Option<AskedVersion>, Error> {
        self.mounts()?.version(self.version_of_flags()?)
    }

    /// That of `--nfs` and of each `?version=`, with the words that name it.
    fn version_of_flags(&self) -> Result<Option<(AskedVersion, String)>, Error> {
        let mut named = self.nfs.map(|it| (it, "--nfs is".to_owned(), format!("--nfs {it}")));
        for GivenTarget { target, .. } in &self.targets {
            let Some(text) = &target.version else { continue };
            let asks = format!("{target} asks for NFS version {text}");
            let asked =
                AskedVersion::parse(text).map_err(|why| Error::Usage(format!("{asks}: {why}")))?;
            let (agreed, source, _) =
                named.get_or_insert((asked, format!("{target} asks for"), target.to_string()));
            if *agreed != asked {
                return Err(Error::Usage(format!("{asks}, but {source} {agreed}")));
            }
        }
        Ok(named.map(|(version, _, words)| (version, words)))
    }

    pub(crate) fn named_transport(&self) -> Result<Option<Netid>, Error> {
        self.mounts()?.transport(self.transport)
    }

    pub(crate) fn retries(&self) -> Result<u8, Error> {
        match self.retries {
            Some(1..) if self.named_transport()? != Some(Netid::Udp) => Err(Error::Usage(
                "--retries needs --transport udp, since the others resend by themselves".into(),
            )),
            retries => Ok(retries.unwrap_or(0)),
        }
    }

    /// `None` takes the default, and 0 is the anonymous stateid.
    fn open_files(&self) -> Result<Option<usize>, Error> {
        let usage = |message: &str| Err(Error::Usage(message.to_owned()));
        match (self.is_anonymous, self.open_files) {
            (None, None) => Ok(None),
            _ if !self.version()?.is_v4() => usage("--stateid and --open-files need --nfs 4"),
            (Some(true), Some(_)) => {
                usage("--stateid anonymous opens no file: leave out --open-files")
            }
            (Some(true), None) => Ok(Some(0)),
            (_, files) => Ok(files),
        }
    }

    fn credential(&self, is_anonymous: bool, notes: &mut Vec<String>) -> Result<Credential, Error> {
        let names_identity =
            self.uid.is_some() || self.gid.is_some() || self.scale_out.names_users();
        if is_anonymous {
            if names_identity || self.groups.is_some() || self.scale_out.identities() > 1 {
                let message = "--auth none sends no identity: leave out --uid, --uids, --gid, \
                               --groups and --identities";
                return Err(Error::Usage(message.into()));
            }
            return Ok(Credential::None);
        }
        let (own_uid, own_gid, own_groups) = host::user_ids();
        let groups = match &self.groups {
            Some(groups) if groups.len() > MAX_GROUPS => {
                let message = format!("--groups: AUTH_SYS carries at most {MAX_GROUPS} groups");
                return Err(Error::Usage(message));
            }
            Some(groups) => groups.clone(),
            None if names_identity => Vec::new(),
            None => groups_that_fit(own_groups, own_gid, notes),
        };
        let (uid, gid) = (self.uid.unwrap_or(own_uid), self.gid.unwrap_or(own_gid));
        Ok(Credential::Sys { machine: host::host_name(), uid, gid, groups })
    }
}

fn groups_that_fit(mut groups: Vec<u32>, gid: u32, notes: &mut Vec<String>) -> Vec<u32> {
    if groups.len() > MAX_GROUPS {
        // It has a place of its own.
        groups.retain(|&group| group != gid);
    }
    if groups.len() > MAX_GROUPS {
        let (count, first) = (groups.len() - MAX_GROUPS, groups[MAX_GROUPS]);
        notes.push(format!(
            "AUTH_SYS carries only {MAX_GROUPS} groups, so the calls go without {count} of yours, \
             from group {first} on. If the server refuses them, choose with --groups."
        ));
        groups.truncate(MAX_GROUPS);
    }
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_dropped_only_if_it_must_be_and_with_a_note() {
        let mut notes = Vec::new();
        assert_eq!(groups_that_fit((1..=17).collect(), 1, &mut notes), Vec::from_iter(2..=17));
        assert!(notes.is_empty());
        assert_eq!(groups_that_fit((1..=17).collect(), 0, &mut notes), Vec::from_iter(1..=16));
        assert!(notes[0].contains("group 17") && notes[0].contains("--groups"));
    }
}
