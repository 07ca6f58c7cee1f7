//! The engine inside this program, for `tests/slow`: under a counting allocator, on real sockets,
//! and in the simulations that score the verdict.

mod allocation;
mod allocator;
mod sharing;
mod stamps;
mod verdicts;
