//! Each step that a call takes, and then all of them together.

mod data;
mod ranks;
mod rdma;
mod stamping;
mod steps;
mod whole_call;

criterion::criterion_group!(
    hot_path,
    steps::encode,
    steps::parse,
    steps::call_table,
    steps::pacer,
    steps::choice,
    steps::histogram,
    data::generate,
    stamping::clock,
    stamping::stamp_and_record,
    whole_call::in_memory,
    rdma::header,
    rdma::queue_pair,
    ranks::decode_and_merge
);
criterion::criterion_main!(hot_path);
