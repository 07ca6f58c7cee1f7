use clap::{Args, ValueEnum};
use nfsload_engine::{Error, Target, host};
use nfsload_rpc::message::{Credential, MAX_GROUPS};

use crate::values;

#[derive(Debug, Args)]
#[command(next_help_heading = "Server")]
pub(crate) struct TargetFlags {
    /// host:/export, [v6addr]:/export or nfs://host[:port]/export. Several share the load evenly.
    /// With none, the built-in server is started
    #[arg(value_name = "TARGET", help_heading = None)]
    targets: Vec<Target>,
    /// The version of NFS
    #[arg(long, value_name = "VERSION", default_value = "3", value_parser = ["3"])]
    pub(crate) nfs: String,
    /// The transport
    #[arg(long, value_name = "NAME", default_value = "tcp", value_parser = ["tcp"])]
    pub(crate) transport: String,
    /// The MOUNT port [default: the portmapper's answer, else the NFS port]
    #[arg(long, value_name = "PORT", requires = "targets")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    mount_port: Option<u16>,
    /// Send AUTH_SYS or AUTH_NONE credentials
    #[arg(long, value_enum, value_name = "FLAVOR", default_value = "sys")]
    auth: AuthChoice,
    /// The user to call as [default: yours]
    #[arg(long, value_name = "ID", value_parser = values::id)]
    uid: Option<u32>,
    /// The group to call as [default: yours]
    #[arg(long, value_name = "ID", value_parser = values::id)]
    gid: Option<u32>,
    /// Up to 16 further groups, such as 20,100 [default: yours, or none with --uid or --gid]
    #[arg(long, value_name = "IDS", value_delimiter = ',', value_parser = values::id)]
    groups: Option<Vec<u32>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum AuthChoice {
    Sys,
    None,
}

impl TargetFlags {
    /// Empty if the built-in server is wanted.
    pub(crate) fn targets(&self) -> Result<Vec<Target>, Error> {
        let complete = |target: &Target| match &target.version {
            Some(version) if *version != self.nfs => Err(Error::Usage(format!(
                "{target} asks for NFS version {version}, but --nfs is {}",
                self.nfs
            ))),
            _ => Ok(Target { mount_port: self.mount_port.or(target.mount_port), ..target.clone() }),
        };
        self.targets.iter().map(complete).collect()
    }

    pub(crate) fn credential(&self) -> Result<Credential, Error> {
        let names_identity = self.uid.is_some() || self.gid.is_some();
        if self.auth == AuthChoice::None {
            if names_identity || self.groups.is_some() {
                let message = "--auth none sends no identity: leave out --uid, --gid and --groups";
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
            None => own_groups.into_iter().take(MAX_GROUPS).collect(),
        };
        let (uid, gid) = (self.uid.unwrap_or(own_uid), self.gid.unwrap_or(own_gid));
        Ok(Credential::Sys { machine: host::host_name(), uid, gid, groups })
    }
}
