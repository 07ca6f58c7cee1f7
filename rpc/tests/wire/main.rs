//! The crate against byte vectors spelt out from the RFCs, and against seeded random input.

mod common;
mod nfs2;
mod nfs3;
mod nfs41;
mod nfs42;
mod pnfs;
mod rdma;
mod record;
mod setup;
