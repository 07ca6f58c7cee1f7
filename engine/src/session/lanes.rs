//! How connections are spread over shards and targets.

/// One shard's traffic to one target.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct LaneAssignment {
    /// Among all the lanes, of which there are `total`.
    pub(super) number: usize,
    pub(super) total: usize,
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

pub(super) fn assign(shards: usize, targets: usize, connections: usize) -> Vec<LaneAssignment> {
    let lanes = lane_count(shards, targets);
    let peers = lanes / targets;
    let lane = |number| LaneAssignment {
        number,
        total: lanes,
        shard: number / (lanes / shards),
        target: number % targets,
        rank: (number / targets) as u32,
        peers: peers as u32,
        connections: (connections - number).div_ceil(lanes),
    };
    (0..lanes).map(lane).collect()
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
            let lanes = assign(shards, targets, connections);
            assert_eq!(lanes.iter().map(|lane| lane.connections).sum::<usize>(), connections);
            for shard in 0..shards {
                assert_eq!(
                    lanes.iter().filter(|lane| lane.shard == shard).count(),
                    lanes.len() / shards
                );
            }
            for target in 0..targets {
                let ours = || lanes.iter().filter(|lane| lane.target == target);
                assert!(ours().map(|lane| lane.rank).eq(0..lanes[0].peers));
                let count: usize = ours().map(|lane| lane.connections).sum();
                assert!(count.abs_diff(connections / targets) <= 1);
            }
        }
    }
}
