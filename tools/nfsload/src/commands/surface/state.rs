//! The trials of an unfinished study, saved so that it can go on.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use nfsload_engine::Error;
use nfsload_report::Peak;
use nfsload_study::peak::Policy;
use nfsload_workload::{Commits, Workload};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::commands::peak::Log;
use crate::output;

const FORMAT: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct State {
    format: u32,
    /// The study as read, with its workloads.
    study: Value,
    /// Of the samples under way or out of time, by their place in the grid.
    pub(super) logs: BTreeMap<usize, Log>,
    pub(super) peaks: BTreeMap<usize, Peak>,
    #[serde(skip)]
    pub(super) path: PathBuf,
}

impl State {
    /// Refuses the trials of another study, which would pass for this one's.
    pub(super) fn open(path: &Path, study: Value, restart: bool) -> Result<Self, Error> {
        let refusal = |why: &str| Error::Usage(format!("{} {why}", path.display()));
        let bytes = match fs::metadata(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Ok(found) if !found.is_file() => {
                return Err(refusal("is no file; give another --state"));
            }
            _ => Some(fs::read(path).map_err(|error| refusal(&format!("can't be read: {error}")))?),
        };
        let saved = bytes.map(|bytes| {
            let state = serde_json::from_slice::<Self>(&bytes).ok();
            state.filter(|state| state.format == FORMAT).ok_or_else(|| {
                refusal("holds no trials that this version can read; remove it, or give another --state")
            })
        });
        let (logs, peaks) = match saved.transpose()?.filter(|_| !restart) {
            Some(saved) if normalized(saved.study.clone()) == normalized(study.clone()) => {
                (saved.logs, saved.peaks)
            }
            Some(saved) if !saved.is_empty() => {
                return Err(refusal(
                    "holds trials from before the study or its workload was changed; undo the \
                     change, or give --restart to discard them",
                ));
            }
            _ => Default::default(),
        };
        Ok(Self { format: FORMAT, study, logs, peaks, path: path.to_owned() })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.logs.is_empty() && self.peaks.is_empty()
    }

    /// The one that its searches were begun with.
    pub(super) fn policy(&self) -> Option<Policy> {
        let done = self.peaks.values().map(|peak| peak.search.policy);
        done.chain(self.logs.values().filter_map(Log::policy)).next()
    }

    pub(super) fn save(&self) -> Result<(), String> {
        let bytes = serde_json::to_vec(self).map_err(io::Error::from);
        let path = std::path::absolute(&self.path);
        path.and_then(|path| output::replace(&path, &bytes?)).map_err(|error| {
            let (path, cause) = (&self.path, error.kind());
            format!("cannot save the trials in {path:?} ({cause}); give another --state")
        })
    }
}

/// A stored study as this version would write it, since a workload gains settings with defaults.
fn normalized(mut study: Value) -> Value {
    for stored in study.get_mut("workloads").and_then(Value::as_array_mut).into_iter().flatten() {
        if let Ok(mut workload) = Workload::deserialize(&*stored) {
            // Format 1 began with no other kind, and so never named this one.
            workload.changes.commits.take_if(|commits| *commits == Commits::ByShare);
            // Its wording differs between versions, and no trial depends on it.
            workload.description.clear();
            *stored = json!(workload);
        }
    }
    study
}
