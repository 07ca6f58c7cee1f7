//! What `nfsload sensitivity` makes of its points.

use nfsload_rpc::{Netid, Transport, Version};
use nfsload_study::sensitivity::{Line, OverheadFit};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{AddedNetwork, Limit, Point};

/// The part of the saturation point up to which a curve counts as straight.
const LINEAR_REGION: f64 = 0.8;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sensitivity {
    pub knob: Knob,
    /// Whether the server paid the added overhead too.
    pub overhead_on_server: bool,
    /// One for each protocol.
    pub sweeps: Vec<Sweep>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Knob {
    Latency,
    Overhead,
    Gap,
    Bandwidth,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self")]
#[non_exhaustive]
pub struct Sweep {
    pub nfs: Version,
    /// [`Self::netid`] has the transport of NFS. Over RDMA, this is that of MOUNT.
    #[serde(skip, default = "tcp")]
    pub transport: Transport,
    #[serde(rename = "transport")]
    netid: Netid,
    pub curves: Vec<SweptCurve>,
    /// The mean latency against the time added, both in µs, at `latency_at_ops_per_sec`.
    pub latency: Option<Line>,
    pub latency_at_ops_per_sec: Option<f64>,
    pub overhead_fit: Option<OverheadFit>,
}

fn tcp() -> Transport {
    Transport::Tcp
}

impl Sweep {
    pub fn netid(&self) -> Netid {
        self.netid.or_sockets(self.transport)
    }
}

impl Serialize for Sweep {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(&Self { netid: self.netid(), ..self.clone() }, serializer)
    }
}

impl<'de> Deserialize<'de> for Sweep {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::deserialize(deserializer).map(|it| Self { transport: it.netid.sockets(), ..it })
    }
}

/// Its figures come from its valid points.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SweptCurve {
    pub network: AddedNetwork,
    /// Indices into the result's points.
    pub points: Vec<usize>,
    /// The mean latency at the lightest load that was held.
    pub base_us: Option<f64>,
    pub base_ops_per_sec: Option<f64>,
    /// The mean latency in µs against op/s.
    pub line: Option<Line>,
    pub saturation: Option<Saturation>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Saturation {
    pub ops_per_sec: f64,
    pub limited_by: Limit,
    /// Neither the server nor the network gave out.
    pub is_lower_bound: bool,
}

impl Knob {
    /// `None` for bandwidth, which is no time.
    pub(crate) fn added_us(self, network: &AddedNetwork) -> Option<f64> {
        match self {
            Self::Latency => Some(network.latency_us),
            Self::Overhead => Some(network.overhead_us),
            Self::Gap => Some(network.gap_us),
            Self::Bandwidth => None,
        }
    }
}

impl Sensitivity {
    pub fn new(knob: Knob, overhead_on_server: bool) -> Self {
        Self { knob, overhead_on_server, sweeps: Vec::new() }
    }

    /// Starts a sweep, whose curves have no points yet.
    pub fn begin(&mut self, nfs: Version, transport: Transport, networks: &[AddedNetwork]) {
        self.begin_over(nfs, transport.into(), networks);
    }

    /// The same over any transport.
    pub fn begin_over(&mut self, nfs: Version, netid: Netid, networks: &[AddedNetwork]) {
        self.sweeps.push(Sweep {
            nfs,
            transport: netid.sockets(),
            netid,
            curves: networks.iter().map(|&it| SweptCurve::of(it, Vec::new(), &[])).collect(),
            latency: None,
            latency_at_ops_per_sec: None,
            overhead_fit: None,
        });
    }

    /// Adds the last of `points` to a curve of the last sweep, and brings the figures up to date.
    pub fn add(&mut self, curve: usize, points: &[Point]) {
        let sweep = self.sweeps.last_mut().expect("a sweep has begun");
        let curve = &mut sweep.curves[curve];
        curve.points.push(points.len() - 1);
        *curve = SweptCurve::of(curve.network, curve.points.clone(), points);
        (sweep.latency, sweep.latency_at_ops_per_sec) = sweep.response(self.knob, points).unzip();
        if self.knob == Knob::Overhead {
            sweep.overhead_fit = sweep.fit_overhead(self.overhead_on_server);
        }
    }

    /// Those of every sweep, in order.
    pub fn curves(&self) -> impl Iterator<Item = &SweptCurve> {
        self.sweeps.iter().flat_map(|sweep| &sweep.curves)
    }
}

impl Sweep {
    /// At the lightest load that the most curves held.
    fn response(&self, knob: Knob, points: &[Point]) -> Option<(Line, f64)> {
        let slice = |rate: f64| {
            let sample = |curve: &SweptCurve| {
                let (_, us) = held(&curve.points, points).find(|&(load, _)| load == rate)?;
                Some((knob.added_us(&curve.network)?, us))
            };
            (self.curves.iter().filter_map(sample).collect::<Vec<_>>(), rate)
        };
        let slices = self.curves.iter().filter_map(|curve| curve.base_ops_per_sec).map(slice);
        let (samples, rate) =
            slices.max_by(|a, b| a.0.len().cmp(&b.0.len()).then(b.1.total_cmp(&a.1)))?;
        Some((Line::through(&samples)?, rate))
    }

    /// The law holds only where a processor that pays the overhead is the limit.
    fn fit_overhead(&self, on_server: bool) -> Option<OverheadFit> {
        let sample = |curve: &SweptCurve| {
            let Saturation { ops_per_sec, limited_by, .. } = curve.saturation?;
            let pays = limited_by == Limit::Network || on_server && limited_by == Limit::Server;
            pays.then_some((curve.network.overhead_us, ops_per_sec))
        };
        OverheadFit::through(&self.curves.iter().filter_map(sample).collect::<Vec<_>>())
    }
}

impl SweptCurve {
    /// The standard error of the rise for each 1,000 op/s.
    pub(crate) fn slope_error_us(&self) -> Option<f64> {
        Some(1e3 * self.line?.slope_error?)
    }

    fn of(network: AddedNetwork, indices: Vec<usize>, points: &[Point]) -> Self {
        let saturation = Saturation::of(valid(&indices, points));
        let base = held(&indices, points).min_by(|a, b| a.0.total_cmp(&b.0));
        let is_straight = |&(rate, _): &(f64, f64)| {
            saturation.is_none_or(|it| {
                it.limited_by == Limit::Rate || rate <= LINEAR_REGION * it.ops_per_sec
            })
        };
        let line = Line::through(&held(&indices, points).filter(is_straight).collect::<Vec<_>>());
        let (base_ops_per_sec, base_us) = base.unzip();
        Self { network, points: indices, base_us, base_ops_per_sec, line, saturation }
    }
}

impl Saturation {
    fn of<'a>(points: impl Iterator<Item = &'a Point> + Clone) -> Option<Self> {
        let by_rate =
            |a: &&Point, b: &&Point| a.achieved_ops_per_sec.total_cmp(&b.achieved_ops_per_sec);
        let ops_per_sec = points.clone().max_by(by_rate)?.achieved_ops_per_sec;
        // A load that was missed well below the best was a passing disturbance.
        let is_at_limit = |point: &&Point| {
            point.limited_by != Limit::Rate
                && point.achieved_ops_per_sec >= LINEAR_REGION * ops_per_sec
        };
        let limited_by =
            points.filter(is_at_limit).max_by(by_rate).map_or(Limit::Rate, |it| it.limited_by);
        let is_lower_bound = !matches!(limited_by, Limit::Server | Limit::Network);
        Some(Self { ops_per_sec, limited_by, is_lower_bound })
    }
}

fn valid<'a>(indices: &'a [usize], points: &'a [Point]) -> impl Iterator<Item = &'a Point> + Clone {
    indices.iter().map(|&index| &points[index]).filter(|point| point.valid)
}

/// The rate and the mean latency of each load that was held.
fn held<'a>(indices: &'a [usize], points: &'a [Point]) -> impl Iterator<Item = (f64, f64)> {
    let held = valid(indices, points).filter(|point| point.limited_by == Limit::Rate);
    held.filter_map(|point| Some((point.requested_ops_per_sec?, point.latency_us?.mean)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::Case;

    fn point(rate: f64, mean_us: f64, limited_by: Limit) -> Point {
        let mut point = Point { limited_by, achieved_ops_per_sec: rate, ..Case::paced().point() };
        point.requested_ops_per_sec = (limited_by == Limit::Rate).then_some(rate);
        point.latency_us.as_mut().unwrap().mean = mean_us;
        point
    }

    /// Of a server that takes 50 µs and pays the overhead twice.
    fn overhead_sweep(on_server: bool, limits: [Limit; 3]) -> Sensitivity {
        let networks = [0.0, 25.0, 100.0].map(|overhead_us| AddedNetwork {
            overhead_us,
            ..nfsload_pacing::Network::default().into()
        });
        let (mut section, mut points) = (Sensitivity::new(Knob::Overhead, on_server), Vec::new());
        section.begin(Version::V3, Transport::Tcp, &networks);
        for (curve, AddedNetwork { overhead_us, .. }) in networks.into_iter().enumerate() {
            let peak = 1e6 / (50.0 + 2.0 * overhead_us);
            let light = |rate| point(rate, 100.0 + 4.0 * overhead_us + rate / 100.0, Limit::Rate);
            let invalid = Point { valid: false, ..point(1e6, 1.0, Limit::Server) };
            let ends = [point(0.95 * peak, 9e3, Limit::Rate), point(peak, 1e5, limits[curve])];
            for point in [2e3, 1e3, 3e3].map(light).into_iter().chain(ends).chain([invalid]) {
                points.push(point);
                section.add(curve, &points);
            }
        }
        section
    }

    #[test]
    fn a_sweep_gives_the_figures_that_its_points_were_made_from() {
        let section = overhead_sweep(true, [Limit::Server; 3]);
        let (sweep, near) = (&section.sweeps[0], |a: f64, b: f64| (a / b - 1.0).abs() < 1e-9);
        let curve = &sweep.curves[1];
        assert_eq!((curve.points[0], curve.base_us), (6, Some(210.0)));
        assert_eq!(
            curve.saturation.map(|it| (it.ops_per_sec, it.is_lower_bound)),
            Some((1e4, false))
        );
        assert!(near(curve.line.unwrap().slope, 0.01) && near(sweep.latency.unwrap().slope, 4.0));
        let fit = sweep.overhead_fit.unwrap();
        assert!(near(fit.service_us, 50.0) && near(fit.k, 2.0), "{fit:?}");
        let json = serde_json::to_string(&section).unwrap();
        assert_eq!(serde_json::from_str::<Sensitivity>(&json).unwrap(), section);
        let text = crate::text::sensitivity(&section);
        assert!(text.contains("1 / (50.0µs + 2.00 × overhead)"), "{text}");
        assert!(text.contains("± s.e.") && text.contains("0.000, r²"), "{text}");
        assert!(text.lines().all(|line| line.chars().count() <= 80), "{text}");
    }

    #[test]
    fn the_fit_leaves_out_a_window_and_a_server_that_pays_no_overhead() {
        let section = overhead_sweep(false, [Limit::Window, Limit::Server, Limit::Network]);
        assert_eq!(section.sweeps[0].overhead_fit, None);
        let bounds = section.curves().map(|curve| curve.saturation.unwrap().is_lower_bound);
        assert!(bounds.eq([true, false, false]));
        assert!(crate::text::sensitivity(&section).contains("--depth"));
    }
}
