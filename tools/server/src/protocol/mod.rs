//! One module for each RPC program and version.

pub(crate) mod mount3;
pub(crate) mod nfs3;
pub(crate) mod rpc;
