//! Statistics over trials. Nothing here opens a socket or reads a clock.

#![forbid(unsafe_code)]

mod bound;
pub mod compare;
mod estimate;
mod fit;
pub mod model;
pub mod peak;
#[doc(hidden)]
pub mod percentile;
pub mod sensitivity;
#[doc(hidden)]
pub mod series;
#[doc(hidden)]
pub mod shift;
pub mod surface;

pub use bound::{Bound, Split};
pub use estimate::Estimate;
pub use fit::Fit;
