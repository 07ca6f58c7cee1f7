//! Several addresses at either end, and several identities.

use std::collections::BTreeSet;
use std::net::{IpAddr, ToSocketAddrs};

use clap::Args;
use nfsload_engine::{Error, Settings, Target, host};
use nfsload_fleet::HostOptions;

use crate::values::{self, addresses::List};

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Many addresses and identities")]
pub(crate) struct ScaleOutFlags {
    /// Spread the connections over every address of the server's name, or over those given, as in
    /// --spread=10.0.0.1-8
    #[arg(long, value_name = "ADDRESSES", require_equals = true, requires = "targets")]
    spread: Option<Option<List<IpAddr>>>,
    /// The local addresses that connections come from in turn, such as 10.0.0.5,10.0.1.5
    #[arg(long, value_name = "ADDRESSES")]
    bind: Option<List<IpAddr>>,
    /// Act as this many clients, each with its own machine name, connections and directory
    /// [default: one for each of --uids, or 1]
    #[arg(long, value_name = "N", value_parser = values::count::<1_024>)]
    identities: Option<usize>,
    /// The users that the identities take in turn, such as 1000-1015
    #[arg(long, value_name = "IDS", conflicts_with = "uid")]
    uids: Option<List<u32>>,
}

impl ScaleOutFlags {
    pub(super) fn apply(
        &self,
        targets: &[Target],
        settings: &mut Settings,
        options: &mut HostOptions,
    ) -> Result<(), Error> {
        self.check_users()?;
        let spread = self.spread(targets)?;
        options.addresses = spread.iter().map(Vec::len).max().unwrap_or(1) * targets.len();
        options.sources = self.bind.clone().map_or_else(Vec::new, |List(sources)| sources);
        settings.targets = self.as_each_identity(targets);
        settings.spread = spread.iter().cycle().take(settings.targets.len()).cloned().collect();
        Ok(())
    }

    pub(crate) fn identities(&self) -> usize {
        self.identities.or(self.uids.as_ref().map(|List(uids)| uids.len())).unwrap_or(1)
    }

    pub(super) fn names_users(&self) -> bool {
        self.uids.is_some()
    }

    fn check_users(&self) -> Result<(), Error> {
        match (self.identities, &self.uids) {
            (Some(identities), Some(List(uids))) if identities < uids.len() => {
                Err(Error::Usage(format!(
                    "--identities {identities} would leave some of the {} --uids unused; raise it, \
                     or leave it out",
                    uids.len()
                )))
            }
            _ => Ok(()),
        }
    }

    /// Each target once for each identity.
    fn as_each_identity(&self, targets: &[Target]) -> Vec<Target> {
        let host = host::host_name().replace(|c: char| !c.is_ascii_alphanumeric(), "-");
        let as_identity = |number: usize, target: &Target| {
            let mut target = target.clone();
            if self.identities() > 1 {
                let stem = target.machine.as_deref().unwrap_or(&host);
                target.machine = Some(format!("{stem:.240}-{}", number + 1));
            }
            if let Some(List(uids)) = &self.uids {
                target.uid = Some(uids[number % uids.len()]);
            }
            target
        };
        let all = |number| targets.iter().map(move |target| as_identity(number, target));
        (0..self.identities()).flat_map(all).collect()
    }

    /// The addresses that each target's connections go to. Empty without `--spread`.
    fn spread(&self, targets: &[Target]) -> Result<Vec<Vec<IpAddr>>, Error> {
        match &self.spread {
            None => Ok(Vec::new()),
            Some(Some(List(addresses))) => Ok(vec![addresses.clone(); targets.len()]),
            Some(None) => targets.iter().map(|target| addresses_of(&target.host)).collect(),
        }
    }
}

/// Those of the family that the resolver prefers, since the other names the same nodes again.
fn addresses_of(host: &str) -> Result<Vec<IpAddr>, Error> {
    let found = (host, 0).to_socket_addrs().map_err(|error| {
        Error::Failed(format!("the name {host:?} does not resolve ({error}); check its spelling"))
    })?;
    let all: Vec<IpAddr> = found.map(|address| address.ip()).collect();
    let preferred: BTreeSet<IpAddr> =
        all.iter().copied().filter(|ip| ip.is_ipv4() == all[0].is_ipv4()).collect();
    if preferred.len() < 2 {
        return Err(Error::Usage(format!(
            "--spread: {host} has only one address; list the server's addresses, as in \
             --spread=10.0.0.1-8"
        )));
    }
    Ok(preferred.into_iter().collect())
}
