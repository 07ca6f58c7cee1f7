//! Which operations a workload calls, and how often.

use std::collections::BTreeMap;

use nfsload_rpc::fs::{Op, Operation, two_maps};

use super::Workload;

impl Workload {
    /// `mix`, with the weights of the operations that only NFSv4 has.
    pub fn whole_mix(&self) -> BTreeMap<Operation, f64> {
        self.weights().collect()
    }

    pub fn set_whole_mix(&mut self, weights: BTreeMap<Operation, f64>) {
        (self.mix, self.v4_mix) = two_maps::split(weights);
    }

    fn weights(&self) -> impl Iterator<Item = (Operation, f64)> {
        two_maps::join(&self.mix, &self.v4_mix).map(|(operation, &weight)| (operation, weight))
    }

    fn total_weight(&self) -> f64 {
        self.weights().map(|(_, weight)| weight).sum()
    }

    /// Each operation that is ever called, with its percentage of the calls.
    pub fn operation_shares(&self) -> BTreeMap<Operation, f64> {
        let total = self.total_weight();
        let called = self.weights().filter(|(_, weight)| *weight > 0.0);
        called.map(|(operation, weight)| (operation, weight * 100.0 / total)).collect()
    }

    /// Those of [`Self::operation_shares`] that NFSv3 has.
    pub fn shares(&self) -> BTreeMap<Op, f64> {
        two_maps::split(self.operation_shares()).0
    }

    pub fn calls(&self, op: Op) -> bool {
        self.calls_any(&[op])
    }

    #[doc(hidden)]
    pub fn calls_any(&self, operations: &[impl Into<Operation> + Copy]) -> bool {
        operations.iter().any(|&operation| self.weight(operation.into()) > 0.0)
    }

    /// Whether it reads the data files, with READ or READ_PLUS.
    #[doc(hidden)]
    pub fn reads(&self) -> bool {
        self.calls_any(&[Operation::Read, Operation::ReadPlus])
    }

    /// Whether it sends WRITEs: its own, or those that give DEALLOCATE something to free.
    #[doc(hidden)]
    pub fn writes(&self) -> bool {
        self.calls_any(&[Operation::Write, Operation::Deallocate])
    }

    /// Whether it has calls that NFSv4 sends on an open file.
    #[doc(hidden)]
    pub fn needs_open_files(&self) -> bool {
        use Operation::{Allocate, Clone, Deallocate, Lock};
        self.needs_data() || self.calls_any(&[Lock, Allocate, Deallocate, Clone])
    }

    /// Whether the data files must hold something.
    #[doc(hidden)]
    pub fn needs_data(&self) -> bool {
        self.reads() || self.calls_any(&[Operation::Write, Operation::Seek, Operation::Copy])
    }

    fn weight(&self, operation: Operation) -> f64 {
        let weight = operation.op().map_or(self.v4_mix.get(&operation), |op| self.mix.get(&op));
        weight.copied().unwrap_or(0.0)
    }

    /// The fraction of calls that are one of `operations`.
    pub(crate) fn fraction_of(&self, operations: &[impl Into<Operation> + Copy]) -> f64 {
        operations.iter().map(|&it| self.weight(it.into())).sum::<f64>() / self.total_weight()
    }
}
