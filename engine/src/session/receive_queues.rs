//! Giving each connection to the shard nearest the CPU that takes its packets.
//!
//! A card picks a connection's receive queue by a hash of its ports, so that is known only once it
//! is connected. Connections between the same two addresses are alike, and can be dealt out anew.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use nfsload_rpc::{Netid, Transport};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::net::sockopt::socket_incoming_cpu;
use socket2::Socket;

use super::thread_pool::WorkerPlan;
use crate::host::Topology;
use crate::socket::{Endpoint, start_connect};

/// A connection that takes longer goes to any shard, which reports what becomes of it.
const HANDSHAKES: Duration = Duration::from_millis(250);

/// What a CPU is part of, from itself outwards.
type Domains = [usize; 4];

/// Opens the TCP connections that go through a card, for the shards to take.
pub(super) fn open_near_shards(plans: &mut [WorkerPlan]) {
    if plans.len() < 2 || plans[0].stack.transport != Netid::Tcp {
        return;
    }
    let mut alike = HashMap::<_, Vec<(usize, &mut Endpoint)>>::new();
    for WorkerPlan { cpu, plan, .. } in plans {
        let endpoints = plan.lanes.iter_mut().flat_map(|lane| &mut lane.endpoints);
        for endpoint in endpoints.filter(|it| !it.address.ip().to_canonical().is_loopback()) {
            alike.entry((endpoint.address, endpoint.source)).or_default().push((*cpu, endpoint));
        }
    }
    let (topology, mut known) = (Topology::of_this_host(), HashMap::new());
    let mut domains = |cpu| *known.entry(cpu).or_insert_with(|| topology.domains_of(cpu));
    let deadline = Instant::now() + HANDSHAKES;
    for mut places in alike.into_values() {
        let open = |_| start_connect(places[0].1, Transport::Tcp).ok();
        let sockets: Vec<_> = (0..places.len()).map_while(open).collect();
        let queues: Vec<_> =
            sockets.iter().map(|it| incoming_cpu(it, deadline).map(&mut domains)).collect();
        let shards: Vec<_> = places.iter().map(|(cpu, _)| domains(*cpu)).collect();
        for (socket, place) in sockets.into_iter().zip(nearest(&queues, &shards)) {
            places[place].1.start_with(socket);
        }
    }
}

/// The CPU that took the server's half of the handshake.
fn incoming_cpu(socket: &Socket, deadline: Instant) -> Option<usize> {
    let left = deadline.saturating_duration_since(Instant::now()).try_into().ok()?;
    poll(&mut [PollFd::new(socket, PollFlags::OUT)], Some(&left)).ok()?;
    socket_incoming_cpu(socket).ok().filter(|&cpu| cpu != u32::MAX).map(|cpu| cpu as usize)
}

/// For each of `queues`, a different one of `places`, of which there are at least as many.
fn nearest(queues: &[Option<Domains>], places: &[Domains]) -> Vec<usize> {
    let (mut chosen, mut is_taken) = (vec![None; queues.len()], vec![false; places.len()]);
    for level in 0..Domains::default().len() {
        let mut free = HashMap::<_, Vec<_>>::new();
        for place in (0..places.len()).filter(|&place| !is_taken[place]) {
            free.entry(places[place][level]).or_default().push(place);
        }
        for (choice, queue) in chosen.iter_mut().zip(queues).filter(|(it, _)| it.is_none()) {
            *choice = queue.and_then(|queue| free.get_mut(&queue[level])?.pop());
            choice.inspect(|&place| is_taken[place] = true);
        }
    }
    let mut rest = (0..places.len()).filter(|&place| !is_taken[place]);
    chosen.into_iter().filter_map(|choice| choice.or_else(|| rest.next())).collect()
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;
    use crate::host;

    #[test]
    fn the_nearest_pairs_are_made_first_and_every_place_is_filled() {
        // Two threads a core, four a cache and eight a node.
        let domains = |cpu: usize| [cpu, cpu / 2, cpu / 4, cpu / 8];
        let queues =
            [None, Some(15), Some(3), Some(1), Some(0), Some(31)].map(|it| it.map(domains));
        let shards = [0, 0, 8, 2, 16, 16];
        let chosen = nearest(&queues, &shards.map(domains));
        assert_eq!(chosen.iter().map(|&at| shards[at]).collect::<Vec<_>>(), [16, 8, 2, 0, 0, 16]);
        assert_eq!(chosen.iter().collect::<std::collections::HashSet<_>>().len(), 6);
    }

    #[test]
    fn a_socket_tells_its_cpu_and_is_taken_once() {
        let cpu = *host::allowed_cpus().last().unwrap();
        host::pin_to(cpu).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut endpoint = Endpoint::new(listener.local_addr().unwrap(), None);
        let socket = start_connect(&endpoint, Transport::Tcp).unwrap();
        // Loopback delivers on the sender's CPU.
        assert_eq!(incoming_cpu(&socket, Instant::now() + HANDSHAKES), Some(cpu));
        let local = socket.local_addr().unwrap();
        endpoint.start_with(socket);
        let [first, second] =
            [(); 2].map(|()| start_connect(&endpoint.clone(), Transport::Tcp).unwrap());
        assert!(first.local_addr().unwrap() == local && second.local_addr().unwrap() != local);
    }
}
