//! The lines of Linux's `/proc/net/rpc/nfs` and `nfsd`, whose counts have places and no names.

use nfsload_rpc::fs::Op;

use super::context::Context;
use super::lines::{Line, Token};
use super::table::{Cell, Layout, Table};
use crate::text::ParseError;

const V2: &str = "null getattr setattr root lookup readlink read wrcache write create remove \
    rename link symlink mkdir rmdir readdir fsstat";
/// By the numbers of RFC 8881, 7862 and 8276.
const V4_SERVER: &str = "op0 op1 op2 access close commit create delegpurge delegreturn getattr \
    getfh link lock lockt locku lookup lookupp nverify open openattr open_confirm open_downgrade \
    putfh putpubfh putrootfh read readdir readlink remove rename renew restorefh savefh secinfo \
    setattr setclientid setclientid_confirm verify write release_lockowner backchannel_ctl \
    bind_conn_to_session exchange_id create_session destroy_session free_stateid \
    get_dir_delegation getdeviceinfo getdevicelist layoutcommit layoutget layoutreturn \
    secinfo_no_name sequence set_ssv test_stateid want_delegation destroy_clientid \
    reclaim_complete allocate copy copy_notify deallocate io_advise layouterror layoutstats \
    offload_cancel offload_status read_plus seek write_same clone getxattr setxattr listxattrs \
    removexattr";
/// Kernels agree this far.
const V4_CLIENT: &str = "null read write commit open open_confirm open_noattr open_downgrade \
    close setattr fsinfo renew setclientid setclientid_confirm lock lockt locku access getattr \
    lookup lookup_root remove rename link symlink create pathconf statfs readlink readdir \
    server_caps delegreturn getacl setacl fs_locations";
/// The rest, in kernels that have all of them.
const V4_CLIENT_LATER: &str = "release_lockowner secinfo fsid_present exchange_id create_session \
    destroy_session sequence get_lease_time reclaim_complete layoutget getdeviceinfo layoutcommit \
    layoutreturn secinfo_no_name test_stateid free_stateid getdevicelist bind_conn_to_session \
    destroy_clientid seek allocate deallocate layoutstats clone copy offload_cancel lookupp \
    layouterror copy_notify getxattr setxattr listxattrs removexattr read_plus";
const V4_CLIENT_ALL: usize = 69;

/// `grep` puts the file's name first.
fn key<'a>(line: &'a Line<'_>) -> Option<&'a str> {
    line.tokens[0].word()?.rsplit(':').next()
}

/// The two files differ in the length of their `rpc` line.
pub(super) fn side(line: &Line<'_>) -> Option<&'static str> {
    let numbers = line.tokens.iter().filter_map(Token::number).count();
    match (key(line)?, numbers, line.tokens.len()) {
        ("rpc", 3, 4) => Some("client"),
        ("rpc", 5, 6) => Some("server"),
        _ => None,
    }
}

pub(super) fn table(line: &Line<'_>, side: Option<&'static str>) -> Option<Table> {
    let key = key(line).filter(|key| key.starts_with("proc"))?;
    let length: usize = line.tokens.get(1)?.number()?.parse().ok()?;
    let (version, names) = match key {
        "proc2" => ("2", V2.to_owned()),
        "proc3" => ("3", Op::ALL.map(Op::name).join(" ")),
        "proc4" if length == 2 => ("4", "null compound".into()),
        "proc4" if length >= V4_CLIENT_ALL => ("4", format!("{V4_CLIENT} {V4_CLIENT_LATER}")),
        "proc4" => ("4", V4_CLIENT.into()),
        "proc4ops" => ("4", V4_SERVER.into()),
        _ => return None,
    };
    let context = Context { side, version: Some(version.into()), ..Context::default() };
    let mut table = Table::new(context, Layout::Grid, line.number);
    let mut names = names.split(' ');
    for (place, count) in line.tokens[2..].iter().filter_map(Token::number).enumerate() {
        let name = names.next().map_or(format!("op{place}"), String::from);
        table.cells.push(Cell::new(&name, count, line.number));
    }
    if table.cells.len() != length || line.tokens.len() != length + 2 {
        let found = table.cells.len();
        let message =
            format!("{key} is to have {length} counts, and has {found}; copy the whole line");
        table.fault = Some(ParseError::at(line.number, message));
    }
    Some(table)
}
