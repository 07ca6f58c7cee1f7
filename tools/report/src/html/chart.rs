//! What `assets/report.js` needs to draw a chart.

use serde::Serialize;

#[derive(Serialize)]
pub(super) struct Chart {
    x: Axis,
    y: Axis,
    height: u32,
    series: Vec<Series>,
    marks: Vec<Mark>,
    /// Shaded stretches of x.
    bands: Vec<[f64; 2]>,
    bands_name: &'static str,
}

#[derive(Serialize)]
pub(super) struct Axis {
    label: &'static str,
    /// `us` is shown in the unit of time that suits, and `nines` as a percentile. A count has none.
    unit: &'static str,
    /// If the values span a wide range.
    may_be_log: bool,
}

#[derive(Serialize)]
struct Series {
    name: String,
    kind: Kind,
    /// Chooses the colour, the dash and the marker.
    style: usize,
    data: Vec<DataPoint>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Line,
    /// A line with markers.
    Curve,
    Markers,
    /// For what is invalid or failed.
    Crosses,
}

#[derive(Serialize)]
pub(super) struct DataPoint {
    x: f64,
    /// `None` breaks the line.
    y: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    margin: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<String>,
}

#[derive(Serialize)]
struct Mark {
    axis: char,
    at: f64,
    label: String,
}

impl Axis {
    pub(super) fn new(label: &'static str, unit: &'static str) -> Self {
        Self { label, unit, may_be_log: false }
    }

    pub(super) fn rate(label: &'static str) -> Self {
        Self::new(label, "op/s")
    }

    pub(super) fn latency(label: &'static str) -> Self {
        Self { label, unit: "us", may_be_log: true }
    }
}

impl DataPoint {
    pub(super) fn new(x: f64, y: impl Into<Option<f64>>) -> Self {
        Self { x: short(x), y: y.into().map(short), margin: None, note: None }
    }

    pub(super) fn within(self, margin: Option<f64>) -> Self {
        Self { margin: margin.map(short), ..self }
    }

    /// For the reader who hovers over it.
    pub(super) fn noted(self, note: String) -> Self {
        Self { note: Some(note), ..self }
    }
}

/// Further digits would only fill the file.
fn short(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}

impl Chart {
    pub(super) fn new(x: Axis, y: Axis) -> Self {
        let (series, marks, bands) = Default::default();
        Self { x, y, height: 340, series, marks, bands, bands_name: "" }
    }

    pub(super) fn latency_curve() -> Self {
        Self::new(Axis::rate("Throughput"), Axis::latency("Mean latency"))
    }

    pub(super) fn low(self) -> Self {
        Self { height: 220, ..self }
    }

    /// Leaves out a series that has nothing to show.
    pub(super) fn add(
        &mut self,
        name: &str,
        kind: Kind,
        style: usize,
        data: impl IntoIterator<Item = DataPoint>,
    ) {
        let data: Vec<_> = data.into_iter().collect();
        if data.iter().any(|datum| datum.y.is_some()) {
            self.series.push(Series { name: name.to_owned(), kind, style, data });
        }
    }

    /// A line across the chart where `axis`, which is `x` or `y`, has the value `at`.
    pub(super) fn mark(&mut self, axis: char, at: f64, label: String) {
        self.marks.push(Mark { axis, at, label });
    }

    pub(super) fn shade(&mut self, name: &'static str, from: f64, to: f64) {
        self.bands_name = name;
        self.bands.push([from, to].map(short));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.series.is_empty()
    }
}
