//! What every host's session does alike, with nothing to return.

use nfsload_engine::{Error, Observer, Session, Trial};
use nfsload_pacing::Network;
use serde::{Deserialize, Serialize};

/// Each is the method of [`Session`] with that name.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Step {
    CheckRoom(Option<f64>),
    Populate(Option<f64>),
    Prepare(Trial),
    SetNetwork(Network),
    Close,
}

impl Step {
    pub(crate) fn run(
        self,
        session: &mut Session,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        match self {
            Self::CheckRoom(rate) => session.check_room(rate, observer),
            Self::Populate(rate) => session.populate(rate, observer),
            Self::Prepare(trial) => session.prepare(&trial, observer),
            Self::SetNetwork(network) => session.set_network(network),
            Self::Close => session.close(observer),
        }
    }
}
