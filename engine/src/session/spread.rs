//! How connections are spread over shards and targets.

/// One shard's traffic to one target.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct LaneSpot {
    /// Among all the lanes.
    pub(super) number: usize,
    pub(super) shard: usize,
    pub(super) target: usize,
    /// Among the target's lanes, of which there are `peers`.
    pub(super) rank: u32,
    pub(super) peers: u32,
    pub(super) connections: usize,
}

/// The fewest connections that give every shard, and every target, an equal part of the load.
pub fn lane_count(shards: usize, targets: usize) -> usize {
    (1..=targets).map(|multiple| shards * multiple).find(|lanes| lanes % targets == 0).unwrap_or(0)
}

pub(super) fn spread(shards: usize, targets: usize, connections: usize) -> Vec<LaneSpot> {
    let lanes = lane_count(shards, targets);
    let peers = lanes / targets;
    let spot = |number| LaneSpot {
        number,
        shard: number / (lanes / shards),
        target: number % targets,
        rank: (number / targets) as u32,
        peers: peers as u32,
        connections: (connections - number).div_ceil(lanes),
    };
    (0..lanes).map(spot).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_and_targets_get_equal_parts() {
        for (shards, targets, extra) in
            (1..9).flat_map(|s| (1..9).flat_map(move |t| [(s, t, 0), (s, t, 13)]))
        {
            let connections = lane_count(shards, targets) + extra;
            let spots = spread(shards, targets, connections);
            assert_eq!(spots.iter().map(|spot| spot.connections).sum::<usize>(), connections);
            for shard in 0..shards {
                assert_eq!(
                    spots.iter().filter(|spot| spot.shard == shard).count(),
                    spots.len() / shards
                );
            }
            for target in 0..targets {
                let ours = || spots.iter().filter(|spot| spot.target == target);
                assert!(ours().map(|spot| spot.rank).eq(0..spots[0].peers));
                let count: usize = ours().map(|spot| spot.connections).sum();
                assert!(count.abs_diff(connections / targets) <= 1);
            }
        }
    }
}
