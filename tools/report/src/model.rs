//! The result of `nfsload model`.

use nfsload_study::model::{Fit, Parameters, Prediction, Sample};
use serde::{Deserialize, Serialize};

use crate::FORMAT;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SavedModel {
    pub format: u32,
    pub model: Model,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Model {
    pub parameters: Parameters,
    pub saturation_ops_per_sec: f64,
    pub predictions: Vec<Prediction>,
    /// The file that `data` came from.
    pub source: Option<String>,
    pub data: Vec<Sample>,
    pub fit: Option<Fit>,
    /// How the file was read, and what was left out.
    pub notes: Vec<String>,
}

impl Model {
    /// With no data.
    pub fn predicting(parameters: Parameters, rates: &[f64]) -> Self {
        Self {
            parameters,
            saturation_ops_per_sec: parameters.saturation_ops_per_sec(),
            predictions: rates.iter().map(|&rate| parameters.predict(rate)).collect(),
            source: None,
            data: Vec::new(),
            fit: None,
            notes: Vec::new(),
        }
    }

    /// The data's latency at the rate of a prediction.
    pub(crate) fn measured_us(&self, prediction: usize) -> Option<f64> {
        let mut data = self.data.get(prediction).into_iter().chain(&self.data);
        Some(data.find(|it| it.ops_per_sec == self.predictions[prediction].ops_per_sec)?.latency_us)
    }
}

impl From<Model> for SavedModel {
    fn from(model: Model) -> Self {
        Self { format: FORMAT, model }
    }
}
