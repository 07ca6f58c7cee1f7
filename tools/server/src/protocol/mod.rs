//! One module for RPC, one for MOUNT, and one for each version of NFS.

mod common;
pub(crate) mod mount;
pub(crate) mod nfs2;
pub(crate) mod nfs3;
pub(crate) mod nfs4;
pub(crate) mod rpc;
