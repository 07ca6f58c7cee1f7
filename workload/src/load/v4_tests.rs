//! NFSv4.2's operations against a model of the scratch files, with replies out of order.

use std::collections::{BTreeMap, BTreeSet};

use nfsload_rpc::fs::{Body, Status};
use nfsload_rpc::xdr::Encoder;
use rand::{Rng, SeedableRng};

use super::*;
use crate::set::Object;
use crate::source::{Failure, Role};
use crate::{Layout, Placement, Workload};

const WINDOW: usize = 24;
const CALL_BYTES: u32 = 3000;

fn load(mix: &[(Operation, f64)]) -> Load {
    let mut workload = Workload::built_in("rand-read").unwrap();
    workload.set_whole_mix(mix.iter().copied().collect());
    let placement =
        Placement { export: vec![1], name: ".".into(), root: vec![1], salt: 0, lanes: 2 };
    let mut set = FileSet::new(&workload, Layout::new(&workload, 8), &placement);
    set.fit_to_window(WINDOW);
    for file in set.spares.of_lane(1).into_iter().flatten() {
        set.store(Object::Spare(file), &file.to_be_bytes());
    }
    let limits = TransferLimits { read_bytes: 8192, write_bytes: CALL_BYTES };
    let settings =
        LoadSettings { lane: 1, window: WINDOW, limits, verify: true, max_file_bytes: u64::MAX };
    Load::new(Arc::new(set), settings, SeedableRng::seed_from_u64(1))
}

fn reply(body: Body<'_>) -> Reply<'_> {
    Reply { status: Status::OK, attrs: None, body }
}

/// What the scratch files hold. It panics at a call that would fail, or find no work.
#[derive(Default)]
struct Model {
    allocated: BTreeMap<u32, u64>,
    values: BTreeMap<u32, Vec<u8>>,
    clones: BTreeMap<u32, Vec<u8>>,
}

impl Model {
    fn run<'a>(&mut self, load: &mut Load, ticket: &Ticket, result: &'a mut [u8]) -> Body<'a> {
        let (file, whole) = (ticket.item, u64::from(load.set.spares.extent_bytes));
        let allocated = self.allocated.entry(file).or_insert(load.set.spares.first_size(file));
        let shared = self.clones.remove(&file);
        if !ticket.is_v4_only() {
            match load.request(ticket) {
                Request::Write { offset, len, stability: Stability::FileSync, .. }
                    if len <= CALL_BYTES =>
                {
                    *allocated = offset + u64::from(len);
                    return Body::Written { len, stable: true, verifier: 0 };
                }
                Request::Setattr { change, .. } if change.size == Some(0) => *allocated = 0,
                other => panic!("{other:?}"),
            }
            return Body::None;
        }
        let mut out = Encoder::new(result);
        match load.v4_request(ticket) {
            V4Request::Allocate { len, .. } => assert_eq!(std::mem::replace(allocated, len), 0),
            V4Request::Deallocate { len, .. } => assert_eq!(std::mem::take(allocated), len),
            V4Request::Clone(extent) => {
                assert_ne!(Some(extent.source), shared.as_deref());
                self.clones.insert(file, extent.source.into());
                *allocated = extent.len;
            }
            V4Request::Copy(extent) => {
                let len = extent.len.min(CALL_BYTES.into());
                *allocated = extent.offset + len;
                assert!(*allocated <= whole && extent.source_offset % whole == extent.offset);
                out.u32(0).u64(len).u32(0).u64(7).u32(1).u32(1).u32(5).u32(0).u64(7);
            }
            V4Request::Setxattr { value, .. } => {
                assert_ne!(self.values.insert(file, value.into()).as_deref(), Some(value))
            }
            V4Request::Getxattr { .. } => _ = out.opaque(&self.values[&file]),
            V4Request::Removexattr { .. } => assert!(self.values.remove(&file).is_some()),
            other => panic!("{other:?}"),
        }
        Body::Target(result)
    }
}

/// Runs the mix with one call in 50 lost, before or after it ran. Returns the calls by operation,
/// and those of upkeep.
fn run(mix: &[(Operation, f64)]) -> (BTreeMap<Operation, f64>, f64) {
    let (mut load, mut model, mut random) =
        (load(mix), Model::default(), Xoshiro256PlusPlus::seed_from_u64(2));
    let (mut in_flight, mut calls, mut upkeep) = (Vec::new(), BTreeMap::new(), 0.0);
    for _ in 0..20_000 {
        while in_flight.len() < WINDOW
            && let Some(ticket) = load.upkeep().or_else(|| load.next())
        {
            match ticket.role {
                Role::Restock => upkeep += 1.0,
                _ => *calls.entry(ticket.operation()).or_default() += 1.0,
            }
            in_flight.push(ticket);
        }
        let files: BTreeSet<_> = in_flight.iter().map(|ticket| ticket.item).collect();
        assert_eq!(files.len(), in_flight.len(), "two calls have one file");
        let ticket = in_flight.swap_remove(random.random_range(0..in_flight.len()));
        let (fate, mut result) = (random.random_range(0..100), [0; 128]);
        let body = if fate == 0 { Body::None } else { model.run(&mut load, &ticket, &mut result) };
        if fate < 2 {
            load.lost(&ticket);
            continue;
        }
        match load.complete(&ticket, &reply(body)) {
            Verdict::Continue(ticket) => in_flight.push(ticket),
            verdict => assert_eq!(verdict, Verdict::Done),
        }
    }
    (calls, upkeep)
}

#[test]
fn each_call_has_a_file_to_itself_and_work_to_do_there() {
    use Operation::*;
    let all = [Allocate, Deallocate, Copy, Clone, Getxattr, Setxattr, Removexattr];
    for operation in all {
        assert!(run(&[(operation, 1.0)]).0[&operation] > 4000.0, "{operation}");
    }
    let (calls, _) = run(&all.map(|operation| (operation, 1.0)));
    let mean = calls.values().sum::<f64>() / all.len() as f64;
    assert!(all.iter().all(|it| (calls[it] / mean - 1.0).abs() < 0.02), "{calls:?}");
}

#[test]
fn a_mix_that_undoes_its_own_work_needs_little_upkeep() {
    use Operation::*;
    for pair in [[Allocate, Deallocate], [Setxattr, Removexattr]] {
        let (calls, upkeep) = run(&pair.map(|operation| (operation, 1.0)));
        assert!(upkeep < 0.1 * calls.values().sum::<f64>(), "{upkeep} beside {calls:?}");
    }
}

#[test]
fn verifying_checks_each_segment_of_a_read_plus() {
    let mut load = load(&[(Operation::ReadPlus, 1.0)]);
    let mut verdict = |spoil: fn(&mut Vec<u8>), has_hole: bool| {
        let ticket = load.next().unwrap();
        let (mut data, mut segments) = (vec![0; ticket.len as usize], vec![0; 8192]);
        load.fill(&ticket, &mut data);
        spoil(&mut data);
        let mut out = Encoder::new(&mut segments);
        out.u32(2).u32(0).u64(ticket.offset).opaque(&data[..1001]);
        out.bool(has_hole).u64(ticket.offset + 1001);
        if has_hole {
            out.u64(1 << 40)
        } else {
            out.opaque(&data[1001..])
        };
        load.complete(&ticket, &reply(Body::Read { len: ticket.len, eof: false, data: &segments }))
    };
    let wrong = Verdict::Failed(Failure::WrongData);
    assert_eq!(verdict(|_| (), false), Verdict::Done);
    assert_eq!(verdict(|data| data[4000] ^= 1, false), wrong);
    assert_eq!(verdict(|data| data.truncate(4000), false), wrong);
    assert_eq!(verdict(|_| (), true), wrong, "a hole where data was written");
}
