//! What was released for types that could not grow. Nothing else here uses it.
#![allow(deprecated)]

use nfsload_engine::Measurement;

use crate::{Conditions, Interval, Point};

impl Point {
    #[deprecated(note = "use `Point::of`, whose verdict knows where the calls' time went")]
    pub fn new(measured: &Measurement, conditions: &Conditions, intervals: Vec<Interval>) -> Self {
        Self::of(&measured.clone().into(), conditions, intervals)
    }
}
