//! Several addresses at either end, and several identities.

use std::collections::BTreeSet;
use std::net::{IpAddr, ToSocketAddrs, UdpSocket};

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
    /// Returns notes for the user.
    pub(super) fn apply(
        &self,
        targets: &[Target],
        settings: &mut Settings,
        options: &mut HostOptions,
    ) -> Result<Vec<String>, Error> {
        self.check_users()?;
        let mut notes = Vec::new();
        let spread = self.spread(targets, &mut notes)?;
        options.addresses = spread.iter().map(Vec::len).max().unwrap_or(1) * targets.len();
        options.sources = self.bind.clone().map_or_else(Vec::new, |List(sources)| sources);
        settings.targets = self.as_each_identity(targets);
        settings.spread = spread.iter().cycle().take(settings.targets.len()).cloned().collect();
        Ok(notes)
    }

    pub(super) fn spreads(&self) -> bool {
        self.spread.is_some()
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
    fn spread(
        &self,
        targets: &[Target],
        notes: &mut Vec<String>,
    ) -> Result<Vec<Vec<IpAddr>>, Error> {
        match &self.spread {
            None => Ok(Vec::new()),
            Some(Some(List(addresses))) => Ok(vec![addresses.clone(); targets.len()]),
            Some(None) => {
                let of = |Target { host, .. }: &Target| {
                    usable(host, addresses_of(host)?, |ip| self.reaches(ip), notes)
                };
                targets.iter().map(of).collect()
            }
        }
    }

    /// Connecting a UDP socket asks for a route, and sends nothing.
    fn reaches(&self, address: IpAddr) -> bool {
        let has_family =
            |List(all): &List<IpAddr>| all.iter().any(|it| it.is_ipv4() == address.is_ipv4());
        let any = if address.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" };
        self.bind.as_ref().is_none_or(has_family)
            && UdpSocket::bind(any).and_then(|socket| socket.connect((address, 2049))).is_ok()
    }
}

fn addresses_of(host: &str) -> Result<BTreeSet<IpAddr>, Error> {
    let found = (host, 0).to_socket_addrs().map_err(|error| {
        Error::Failed(format!("the name {host:?} does not resolve ({error}); check its spelling"))
    })?;
    Ok(found.map(|address| address.ip()).collect())
}

/// Of both families, since nothing tells whether they name the same nodes.
fn usable(
    host: &str,
    all: BTreeSet<IpAddr>,
    reaches: impl Fn(IpAddr) -> bool,
    notes: &mut Vec<String>,
) -> Result<Vec<IpAddr>, Error> {
    let (usable, others): (Vec<_>, Vec<_>) = all.into_iter().partition(|&ip| reaches(ip));
    let others = others.iter().map(IpAddr::to_string).reduce(|list, ip| format!("{list}, {ip}"));
    let others = others.map(|list| format!("{list}, which no route or no --bind address reaches"));
    if usable.len() < 2 {
        let count = if usable.is_empty() { "no address" } else { "only one address" };
        let besides = others.map(|others| format!(" besides {others}")).unwrap_or_default();
        return Err(Error::Usage(format!(
            "--spread: {host} has {count}{besides}; list the server's addresses, as in \
             --spread=10.0.0.1-8"
        )));
    }
    notes.extend(others.map(|others| format!("--spread leaves out {others}.")));
    if usable.iter().any(IpAddr::is_ipv4) && usable.iter().any(IpAddr::is_ipv6) {
        notes.push(format!(
            "--spread takes both the IPv4 and the IPv6 addresses of {host}, so a node with one of \
             each counts twice. To choose, list them."
        ));
    }
    Ok(usable)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_families_count_and_what_is_left_out_is_named() {
        let all = |list: &str| list.split(' ').map(|ip| ip.parse().unwrap()).collect();
        let mut notes = Vec::new();
        assert_eq!(usable("h", all("127.0.0.1 ::1"), |_| true, &mut notes).unwrap().len(), 2);
        let only_v6 = |ip: IpAddr| ip.is_ipv6();
        assert_eq!(usable("h", all("127.0.0.1 ::1 ::2"), only_v6, &mut notes).unwrap().len(), 2);
        assert!(notes[0].contains("both") && notes[1].contains("leaves out 127.0.0.1"));
        let error = usable("h", all("127.0.0.1 ::1"), only_v6, &mut notes).unwrap_err();
        assert!(error.to_string().contains("only one address besides 127.0.0.1"));
    }
}
