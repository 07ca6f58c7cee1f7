//! Memory for bytes on their way to and from the kernel, all of it set aside before a run.

mod allocator;
mod batch;
mod pages;
mod pool;

pub use allocator::ShardAllocator;
pub use batch::Batch;
pub(crate) use pages::Pages;
pub use pool::{DataPool, PoolSlice};
