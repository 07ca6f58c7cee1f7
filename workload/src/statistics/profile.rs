//! What a table says of a load.

use std::collections::{BTreeMap, BTreeSet};

use nfsload_rpc::Version;
use nfsload_rpc::fs::{Op, Operation};

use super::choice::{Chosen, title};
use super::names;
use super::table::Layout;
use crate::MAX_BLOCK_BYTES;

/// About what RPC and NFS add to the data of a READ's reply or a WRITE's call.
const HEADER_BYTES: f64 = 140.0;
/// Headers vary by less than half of this.
const SECTOR_BYTES: f64 = 512.0;

#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Profile {
    /// Percents of the calls. It is empty only if NULL alone was called.
    pub mix: BTreeMap<Operation, f64>,
    /// The mean data of a READ, and of a WRITE, where the file tells.
    pub mean_bytes: BTreeMap<Op, u64>,
    /// Which table was read.
    pub title: String,
    /// What was left out or changed, for the user.
    pub notes: Vec<String>,
    /// NULL's percent of the calls, if the file is one table of counts and percents. That is also
    /// a form of SFS's mix file, in which NULL has its share.
    pub(crate) null_in_mix_file: f64,
}

impl Profile {
    pub(super) fn of(chosen: Chosen<'_>, keeps_v4: bool) -> Self {
        let Chosen { table, counts, plumbing, is_alone, notes } = chosen;
        let mut profile = Self { title: title(table), notes, ..Self::default() };
        let (mut mapped, mut left_out, mut nulls) = (BTreeSet::new(), BTreeSet::new(), 0.0);
        let (mapping, has_v4, mut bytes) = (table.mapping(), table.has_v4(), BTreeMap::new());
        for &(cell, count) in counts.cells.iter().filter(|it| it.1 > 0.0) {
            let name = cell.name.to_uppercase();
            let own = names::v4_operation(&cell.name).filter(|_| has_v4 && keeps_v4);
            match own.or(mapping(&cell.name).map(Operation::from)) {
                None => _ = left_out.insert(name),
                Some(Operation::Null) => nulls += count,
                Some(op) => {
                    *profile.mix.entry(op).or_default() += count;
                    let is_named = op.name() == cell.name
                        || names::procedure(&cell.name).map(Operation::from) == Some(op);
                    if has_v4 && !is_named {
                        mapped.insert(format!("{name} as {op}"));
                    }
                    if let (Op::Read, Some((_, mean))) | (Op::Write, Some((mean, _))) =
                        (op.nearest(), cell.bytes)
                    {
                        let (sum, calls) = bytes.entry(op.nearest()).or_insert((0.0, 0.0));
                        (*sum, *calls) = (*sum + mean * count, *calls + count);
                    }
                }
            }
        }
        let sizes =
            bytes.into_iter().filter_map(|(op, (sum, calls))| Some((op, data_bytes(sum / calls)?)));
        profile.mean_bytes = sizes.collect();
        let calls: f64 = profile.mix.values().sum();
        profile.mix.values_mut().for_each(|count| *count = 100.0 * *count / calls);
        if is_alone && !has_v4 && table.layout == Layout::Grid && table.has_percents() {
            profile.null_in_mix_file = 100.0 * nulls / (calls + nulls);
        }

        let beside = plumbing.iter().flat_map(|table| &table.cells);
        let beside = beside.filter(|cell| !cell.is_zero() && cell.name != "null");
        left_out.extend(beside.map(|cell| cell.name.to_uppercase()));
        let has_operations =
            left_out.contains("PUTFH") && profile.mix.contains_key(&Operation::Getattr);
        let why = if has_v4 && keeps_v4 {
            "as plumbing, or with nothing like them in a mix"
        } else if has_v4 {
            "as plumbing, or with nothing like them in NFSv3"
        } else {
            "as no procedures of NFS"
        };
        for (start, names) in
            [("Counted: ".into(), mapped), (format!("Left out, {why}: "), left_out)]
        {
            let names = Vec::from_iter(names).join(", ");
            profile.notes.extend((!names.is_empty()).then(|| format!("{start}{names}.")));
        }
        if let Some(version) = [Version::V41, Version::V3]
            .into_iter()
            .find(|version| profile.mix.keys().any(|&op| !version.has_operation(op)))
        {
            let needed = if version == Version::V41 { "4.2" } else { "4" };
            profile.notes.push(format!("This mix needs --nfs {needed}."));
        }
        if has_operations {
            let note = "These are operations, so getattr includes those that follow another in its COMPOUND.";
            profile.notes.push(note.into());
        }
        profile
    }
}

fn data_bytes(message_bytes: f64) -> Option<u64> {
    let sectors = ((message_bytes - HEADER_BYTES) / SECTOR_BYTES).round().max(1.0);
    Some((sectors * SECTOR_BYTES) as u64)
        .filter(|&bytes| message_bytes > 0.0 && bytes <= MAX_BLOCK_BYTES)
}
