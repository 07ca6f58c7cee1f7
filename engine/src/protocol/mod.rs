//! Which calls carry an operation, to which server, and under which state.

mod call;
mod nfs4;
mod stateless;

use nfsload_rpc::fs::{Name, Reply, Request, V4Request};
use nfsload_rpc::nfs41::pnfs::NetAddress;
use nfsload_rpc::xdr::{Decoder, Encoder, Malformed};

pub use self::call::{Call, Purpose};
pub(crate) use self::nfs4::Nfs4;
pub use self::nfs4::{PnfsPlan, SessionPlan};
pub use self::stateless::Stateless;
use crate::stats::{Cause, Incident, PnfsLoad};
use crate::transport::ConnectionId;

/// A version of NFS, and all that a shard holds on its servers. One without state needs only the
/// first three methods.
///
/// A source's call is the protocol's from `encode` on, until it is given to [`Rpc::complete`],
/// `abandon` or `park`, or is lost in flight. Meanwhile the protocol may hold it, and send any
/// number of calls for it on any of the lane's connections, whichever servers those lead to.
pub trait Protocol: Sized + 'static {
    /// What it notes in each call: at most 8 bytes, so that a call fits one cache line.
    type State: Copy + Default;

    /// Its number in an RPC header.
    const VERSION: u32;
    /// The names, in a result, of the calls that are no source's request. At most 32.
    const OTHER_CALLS: &[&str] = &[];
    /// For a call that a busy server has put off. The default is Linux's NFS_JUKEBOX_RETRY_TIME.
    const BUSY_BACKOFF: Backoff = Backoff { first_ns: 5_000_000_000, longest_ns: 5_000_000_000 };

    /// Whether servers call it, on the connections that it has made.
    const HAS_BACK_CHANNEL: bool = false;

    fn procedure(call: &Call<Self::State>) -> u32;

    /// The user and group to call as, if not the lane's own.
    #[inline(always)]
    fn user(&self, _call: &Call<Self::State>) -> Option<[u32; 2]> {
        None
    }

    /// What decides a WRITE's fresh data, if several calls must carry the same.
    #[inline(always)]
    fn data_key(&self, _call: &Call<Self::State>) -> Option<u64> {
        None
    }

    /// Writes a call's arguments, up to a WRITE's data.
    fn encode(
        &mut self,
        call: &mut Call<Self::State>,
        request: Request<'_>,
        out: &mut Encoder<'_>,
        now_ns: u64,
    ) -> Encoded;

    /// The same for an operation that only NFSv4 has.
    fn encode_v4(
        &mut self,
        _call: &mut Call<Self::State>,
        request: V4Request<'_>,
        _out: &mut Encoder<'_>,
        _now_ns: u64,
    ) -> Encoded {
        unreachable!("this version has no {}", request.operation())
    }

    /// Comes before a CREATE that empties this file. Gives what the call must do first, if anything.
    fn before_truncating(
        &mut self,
        _call: &mut Call<Self::State>,
        (_file, _size): (&[u8], u64),
        _now_ns: u64,
    ) -> Option<Encoded> {
        None
    }

    /// Follows [`Encoded::NeedsName`]. The source may not know the name.
    fn encode_named(
        &mut self,
        _call: &mut Call<Self::State>,
        _name: Option<Name<'_>>,
        _out: &mut Encoder<'_>,
    ) -> Encoded {
        unreachable!("it has asked for no name")
    }

    /// Takes a server's own call.
    fn take_callback(
        &mut self,
        _connection: ConnectionId,
        _call: Decoder<'_>,
        _rpc: &mut impl Rpc<Self>,
    ) {
    }

    /// Takes a call's results. After an error, the call counts as lost.
    fn decode(
        &mut self,
        call: &Call<Self::State>,
        results: Decoder<'_>,
        rpc: &mut impl Rpc<Self>,
        now_ns: u64,
    ) -> Result<(), Malformed>;

    /// Takes back a source's call whose connection was lost, if it can send it again in such a way
    /// that it runs only once. Otherwise the call is `lost`.
    fn replay(&mut self, _call: &Call<Self::State>, _now_ns: u64) -> bool {
        false
    }

    /// Frees what a call held that got no usable reply. Returns whether the shard is to end it or send
    /// it again, which it is not if the call was only a part of a source's.
    fn lost(&mut self, _call: &Call<Self::State>, _rpc: &mut impl Rpc<Self>, _now_ns: u64) -> bool {
        true
    }

    /// How many more of the sources' calls a connection may take. Connections may share them.
    fn free_slots(&self, _connection: ConnectionId) -> usize {
        usize::MAX
    }

    /// Sends what it has to, before the sources' calls take the room. It is called after every
    /// event, and by the time that it returns.
    fn poll(&mut self, _rpc: &mut impl Rpc<Self>, _now_ns: u64) -> u64 {
        u64::MAX
    }

    /// Whether it has kept calls since it was polled that it can send at once.
    #[inline(always)]
    fn has_unsent(&self) -> bool {
        false
    }

    /// Abandons the calls that it holds whose deadline is by `cutoff_ns`, and returns the next.
    fn expire(&mut self, _rpc: &mut impl Rpc<Self>, _cutoff_ns: u64, _now_ns: u64) -> u64 {
        u64::MAX
    }

    fn set_goal(&mut self, _goal: Goal) {}

    /// Whether it has nothing left to do for its goal, over the connections that are of use.
    fn has_reached_goal(&self, _is_of_use: impl Fn(ConnectionId) -> bool, _now_ns: u64) -> bool {
        true
    }

    /// Why a lane can send nothing, however good its connections are.
    fn obstacle(&self, _lane: usize) -> Option<String> {
        None
    }

    /// A lane that has given up, which ends the phase, and why.
    fn failure(&self) -> Option<&(usize, String)> {
        None
    }

    /// What a server has not granted, in words for the user.
    fn shortfall(&self) -> Option<String> {
        None
    }

    /// The fewest calls that the servers have allowed in flight since it was last asked.
    fn take_fewest_slots(&mut self) -> Option<usize> {
        None
    }

    /// With pNFS: where I/O has gone since it was last asked.
    fn take_pnfs_load(&mut self) -> Option<PnfsLoad> {
        None
    }

    /// The calls and slots that it holds, which are none between phases.
    fn held(&self) -> usize {
        0
    }
}

/// Waits that double from one try to the next.
#[derive(Clone, Copy)]
pub struct Backoff {
    pub first_ns: u64,
    pub longest_ns: u64,
}

/// What [`Protocol::encode`] made of a call.
pub enum Encoded {
    /// The source's request. The trailer follows a WRITE's data.
    Request { trailer: &'static [u8] },
    /// The call with this index in [`Protocol::OTHER_CALLS`].
    Other(usize),
    /// The same, whose reply may be this much longer than a head. With no index, it is the request.
    Long { other: Option<usize>, reply_bytes: usize },
    /// Nothing yet: it needs the directory and the name of the call's file.
    NeedsName,
    /// Nothing: the protocol has kept a copy.
    Held,
    /// Nothing: it is to be offered again at this time.
    Parked { wake_ns: u64 },
}

/// What a phase is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    /// Connecting, or calls whose files are not to stay open.
    SetUp,
    /// Set-up with READs that open their files, as a load's do. They go to the address with this
    /// index among each lane's, since each has open files of its own.
    OpenFiles {
        address: usize,
    },
    /// Closing the files that set-up has had to open.
    EndSetUp,
    Load,
    RenewLeases,
    CloseFiles,
    /// Giving up all state, once the files are closed.
    Leave,
}

#[derive(Debug, Clone, Copy)]
pub struct DataServerPlan {
    /// A connection of the same lane.
    pub beside: ConnectionId,
    pub address: NetAddress,
    /// Its number in an RPC header.
    pub version: u32,
    pub has_synthetic_users: bool,
}

/// What a shard does for its protocol.
pub trait Rpc<P: Protocol> {
    fn is_up(&self, connection: ConnectionId) -> bool;

    /// Whether it has failed to connect, the last times that it tried.
    fn is_failing(&self, connection: ConnectionId) -> bool;

    /// Starts to connect to a data server. There may be no connection left for it.
    fn add_connections(&mut self, plan: DataServerPlan) -> Vec<ConnectionId>;

    /// Sends the reply to a server's call. Returns false if there is no room for it yet.
    fn answer(&mut self, connection: ConnectionId, reply: &[u8]) -> bool;

    /// Whether the lane's source looks at the data that it reads.
    fn checks_data(&self, connection: ConnectionId) -> bool;

    /// Whether the connection is up, and can take a call now.
    fn has_room(&self, connection: ConnectionId) -> bool;

    /// Has `protocol` encode a call for its connection, which must have room.
    fn send(&mut self, protocol: &mut P, call: Call<P::State>, now_ns: u64);

    /// Gives a source its reply.
    fn complete(&mut self, call: &Call<P::State>, reply: &Reply<'_>, now_ns: u64);

    /// Ends a source's call that has no usable reply.
    fn abandon(&mut self, call: &Call<P::State>, cause: Cause);

    /// Offers a source's call again at `wake_ns`, on any connection of its lane.
    fn park(&mut self, call: Call<P::State>, wake_ns: u64);

    /// For a source's call that may have run: sends it anew if that does no harm, or else ends it.
    fn resend_if_safe(&mut self, call: Call<P::State>, now_ns: u64);

    /// Notes the incident, and parks the call for longer each time.
    fn retry_later(&mut self, call: Call<P::State>, why: Incident, now_ns: u64);

    fn note(&mut self, incident: Incident);

    /// When a call is given up.
    fn deadline_ns(&self, call: &Call<P::State>) -> u64;
}
