//! Which address each connection goes to, and which it comes from.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr, UdpSocket};

use super::lanes::LaneAssignment;
use crate::Error;
use crate::mount::{Mounted, mount};
use crate::settings::Settings;
use crate::socket::Endpoint;
use crate::target::Target;

/// The ends of one target's connections.
pub(super) struct Routes {
    addresses: Vec<SocketAddr>,
    sources: Vec<IpAddr>,
}

impl Routes {
    /// Mounts the target, and checks that each of its further addresses serves the same files.
    pub(super) fn mount(settings: &Settings, index: usize) -> Result<(Mounted, Self), Error> {
        let ours = sources_of(&settings.targets, index, &settings.sources);
        let mut sources = ours.clone();
        // A target is then mounted from the address of its first connection.
        sources.rotate_left(index % ours.len().max(1));
        let mount = |target: &Target| {
            mount(target, &settings.credential, settings.version, settings.netid(), &sources)
        };
        let target = &settings.targets[index];
        let mounted = mount(target)?;
        let further = |ip: &IpAddr| {
            if *ip == mounted.address.ip() {
                return Ok(mounted.address);
            }
            let mut there = target.clone();
            there.host = ip.to_string();
            let other = mount(&there)?;
            other.unmount();
            if other.root != mounted.root {
                return Err(Error::Failed(format!(
                    "--spread: {ip} gives {} another file handle than {} does, so they are \
                     different file systems; name each as a target of its own",
                    target.export, target.host
                )));
            }
            Ok(other.address)
        };
        let spread = settings.spread.get(index).filter(|spread| !spread.is_empty());
        let addresses = spread
            .map_or(Ok(vec![mounted.address]), |spread| spread.iter().map(further).collect())
            .inspect_err(|_| mounted.unmount())?;
        Ok((mounted, Self { addresses, sources: ours }))
    }

    pub(super) fn endpoints(&self, lane: &LaneAssignment) -> Vec<Endpoint> {
        let targets = lane.total / lane.peers as usize;
        let endpoint = |connection: usize| {
            let number = lane.number + connection * lane.total;
            // Each target starts on another address, in case it has too few connections for all.
            let address = self.addresses[(number / targets + lane.target) % self.addresses.len()];
            let sources = || self.sources.iter().filter(|ip| ip.is_ipv4() == address.is_ipv4());
            Endpoint::new(address, sources().nth(number % sources().count().max(1)).copied())
        };
        (0..lane.connections).map(endpoint).collect()
    }
}

/// Servers tell clients apart by address, so an identity keeps to one source of each family
/// unless that would leave a source unused.
fn sources_of(targets: &[Target], index: usize, sources: &[IpAddr]) -> Vec<IpAddr> {
    let mut numbers = HashMap::new();
    let number_of = |target: &Target| {
        let next = numbers.len();
        *numbers.entry((target.machine.clone(), target.uid, target.gid)).or_insert(next)
    };
    let identity = targets.iter().map(number_of).collect::<Vec<_>>()[index];
    let is_ours = |source: &IpAddr| {
        let family: Vec<_> = sources.iter().filter(|ip| ip.is_ipv4() == source.is_ipv4()).collect();
        numbers.len() < family.len() || family[identity % family.len()] == source
    };
    sources.iter().copied().filter(is_ours).collect()
}

pub(super) fn check_sources(sources: &[IpAddr]) -> Result<(), Error> {
    sources.iter().try_for_each(|&source| match UdpSocket::bind((source, 0)) {
        Ok(_) => Ok(()),
        Err(error) if error.kind() == ErrorKind::AddrNotAvailable => Err(Error::Usage(format!(
            "--bind: {source} is not an address of this host; `ip address` lists those that are"
        ))),
        Err(error) => Err(Error::Usage(format!("--bind: cannot use {source}: {error}"))),
    })
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::session::lanes::assign;

    #[test]
    fn an_identity_keeps_to_one_source_on_all_its_targets() {
        let names = ["a:/?machine=x", "b:/?machine=x", "a:/?machine=y", "b:/?machine=y"];
        let targets = names.map(|name| name.parse().unwrap());
        let all = [11, 12, 13].map(|last| IpAddr::from([127, 0, 0, last]));
        let chosen = [0, 1, 2, 3].map(|index| sources_of(&targets, index, &all[..2]));
        assert_eq!(chosen, [[all[0]], [all[0]], [all[1]], [all[1]]]);
        assert_eq!(sources_of(&targets, 3, &all), all, "two identities, and three sources");
    }

    #[test]
    fn every_address_and_source_gets_as_many_connections() {
        let ip = |last| IpAddr::from([127, 0, 0, last]);
        let routes = Routes {
            addresses: (1..=4).map(|last| SocketAddr::new(ip(last), 2049)).collect(),
            sources: vec![ip(11), "::1".parse().unwrap(), ip(12), ip(13)],
        };
        for (shards, targets) in [(1, 1), (2, 1), (3, 2), (1, 12)] {
            let lanes = assign(shards, targets, 24);
            let mut counts = BTreeMap::<IpAddr, usize>::new();
            for end in lanes.iter().flat_map(|lane| routes.endpoints(lane)) {
                *counts.entry(end.address.ip()).or_default() += 1;
                *counts.entry(end.source.unwrap()).or_default() += 1;
            }
            assert!(counts.values().eq(&[6, 6, 6, 6, 8, 8, 8]), "{shards}, {targets}: {counts:?}");
        }
    }
}
