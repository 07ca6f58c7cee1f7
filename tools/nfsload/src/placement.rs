//! How many shards and connections there are, and which CPU each thread gets.

use nfsload_engine::{Error, lane_count};

use crate::values::cpus;

const CONNECTIONS_PER_SHARD: usize = 4;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Request<'a> {
    /// Best first, and never empty.
    pub(crate) allowed: &'a [usize],
    pub(crate) cpus: Option<&'a [usize]>,
    pub(crate) shards: Option<usize>,
    pub(crate) connections: Option<usize>,
    pub(crate) targets: usize,
    pub(crate) built_in_server: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Placement {
    pub(crate) shard_cpus: Vec<usize>,
    pub(crate) server_cpu: Option<usize>,
    pub(crate) connections: usize,
}

impl Request<'_> {
    pub(crate) fn place(&self) -> Result<Placement, Error> {
        let pool = match (self.cpus, self.allowed) {
            (Some(cpus), _) => cpus,
            (None, [others @ .., _]) if self.built_in_server && !others.is_empty() => others,
            (None, all) => all,
        };
        check_allowed(pool, self.allowed)?;
        let shards = self.shards.unwrap_or_else(|| self.most_shards(pool.len()));
        let shard_cpus: Vec<_> = pool.iter().copied().cycle().take(shards).collect();
        let free = self.allowed.iter().find(|cpu| !shard_cpus.contains(cpu));
        let server_cpu = free.or(self.allowed.last()).copied().filter(|_| self.built_in_server);
        Ok(Placement { connections: self.connections(shards)?, shard_cpus, server_cpu })
    }

    fn most_shards(&self, cores: usize) -> usize {
        let fits = |&shards: &usize| {
            self.connections.is_none_or(|given| lane_count(shards, self.targets) <= given)
        };
        (1..=cores).rev().find(fits).unwrap_or(1)
    }

    fn connections(&self, shards: usize) -> Result<usize, Error> {
        let least = lane_count(shards, self.targets);
        match self.connections {
            None => Ok((CONNECTIONS_PER_SHARD * shards).next_multiple_of(least)),
            Some(given) if given >= least => Ok(given),
            Some(given) => Err(Error::Usage(format!(
                "--connections {given} is too few to spread the shards ({shards}) evenly over the \
                 targets ({}): give at least {least}{}",
                self.targets,
                if shards > 1 { ", or lower --shards" } else { "" }
            ))),
        }
    }
}

impl Placement {
    pub(crate) fn shares_a_cpu(&self) -> bool {
        let mut cpus: Vec<_> = self.shard_cpus.iter().chain(&self.server_cpu).collect();
        cpus.sort_unstable();
        cpus.windows(2).any(|pair| pair[0] == pair[1])
    }
}

pub(crate) fn check_allowed(wanted: &[usize], allowed: &[usize]) -> Result<(), Error> {
    match wanted.iter().find(|cpu| !allowed.contains(cpu)) {
        None => Ok(()),
        Some(cpu) => Err(Error::Usage(format!(
            "--cpus: CPU {cpu} is outside the set allowed to this process; choose from {}",
            cpus::format(allowed)
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REMOTE: Request<'static> = Request {
        allowed: &[0, 2, 1, 3],
        cpus: None,
        shards: None,
        connections: None,
        targets: 1,
        built_in_server: false,
    };
    const BUILT_IN: Request<'static> = Request { built_in_server: true, ..REMOTE };

    #[test]
    fn defaults_follow_the_cores_the_server_and_the_connections() {
        for (request, shard_cpus, server_cpu, connections, shared) in [
            (REMOTE, &[0, 2, 1, 3][..], None, 16, false),
            (BUILT_IN, &[0, 2, 1], Some(3), 12, false),
            (Request { allowed: &[5], ..BUILT_IN }, &[5], Some(5), 4, true),
            (Request { cpus: Some(&[0, 3]), ..BUILT_IN }, &[0, 3], Some(2), 8, false),
            (Request { shards: Some(5), ..REMOTE }, &[0, 2, 1, 3, 0], None, 20, true),
            (Request { connections: Some(1), ..REMOTE }, &[0], None, 1, false),
            (Request { targets: 3, ..REMOTE }, &[0, 2, 1, 3], None, 24, false),
            (Request { targets: 3, connections: Some(6), ..REMOTE }, &[0, 2, 1], None, 6, false),
        ] {
            let placed = request.place().unwrap();
            assert_eq!(
                placed,
                Placement { shard_cpus: shard_cpus.into(), server_cpu, connections }
            );
            assert_eq!(placed.shares_a_cpu(), shared);
        }
    }

    #[test]
    fn what_cannot_work_says_what_would() {
        let error = |request: Request<'_>| request.place().unwrap_err().to_string();
        assert!(error(Request { cpus: Some(&[4]), ..REMOTE }).ends_with("choose from 0-3"));
        let few = Request { shards: Some(2), connections: Some(1), ..REMOTE };
        assert!(error(few).contains("at least 2"));
    }
}
