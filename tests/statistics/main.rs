//! The intervals, the warning `unsteady` and `compare`, on seeded runs whose truth is known.

mod comparing;
mod coverage;
mod runs;
mod steadiness;
