//! Hosts that are network namespaces on a bridge, with MPI over TCP.

use std::process::Command;

use nfsload_tests::{Process, in_own_network};

use super::{Job, SMALL, binary, list, of_each_rank};
use crate::NFSLOAD;
use crate::monitor::write_script;

/// The names go into the /run of `tests/servers/with-ganesha`, and end with it.
const NETWORK: &str = "
    ip link add bridge0 type bridge
    ip address add 192.0.2.1/24 dev bridge0
    ip address add 198.51.100.1/32 dev bridge0
    ip link set bridge0 up
    for n in 11 12 13; do
        ip netns add 192.0.2.$n
        ip link add port$n master bridge0 up type veth peer name eth0 netns 192.0.2.$n
        ip -n 192.0.2.$n address add 192.0.2.$n/24 dev eth0
        ip -n 192.0.2.$n link set eth0 up
        ip -n 192.0.2.$n link set lo up
        ip -n 192.0.2.$n route add 198.51.100.1 via 192.0.2.1
    done";

/// Stands in for ssh. Each host has a name of its own, and a monotonic clock that is days off.
const REMOTE_SHELL: &str = r#"host=$1; shift
exec ip netns exec "$host" unshare --uts --time --monotonic "${host##*.}00000" --fork \
    sh -c "hostname host${host##*.}; $*""#;

fn shell(script: &str) {
    Process::start(Command::new("sh").args(["-ec", script])).finish().assert_exit_code(0);
}

#[test]
#[ignore = "needs MPI: run tests/mpi"]
fn three_hosts_make_one_load_and_one_that_cannot_mount_stops_all() {
    let _only_through_the_script = binary();
    in_own_network(|| {
        shell(NETWORK);
        let (job, server) = (Job::new(), NFSLOAD.serve_on("198.51.100.1:0", ""));
        let remote_shell = write_script(job.0.path(), "remote", REMOTE_SHELL);
        let start = |flags: &str| {
            let hosts = "--hosts 192.0.2.11,192.0.2.12,192.0.2.13";
            let arguments = format!("run {} {hosts} {SMALL} {flags}", server.target());
            let mut command = job.command(&binary(), &arguments);
            command.envs([
                ("OMPI_MCA_plm_rsh_agent", remote_shell.as_str()),
                ("OMPI_MCA_btl", "self,tcp"),
                ("OMPI_MCA_oob_tcp_if_include", "192.0.2.0/24"),
            ]);
            Process::start(&mut command)
        };
        let run = job.result(start("--rate 900 --arrivals uniform --duration 1s --json result"));
        run.assert_no_call_failed();
        let names: Vec<_> = list(&run.result["hosts"]).iter().map(|it| &it["name"]).collect();
        assert_eq!(names, ["host11", "host12", "host13"], "{run}");
        assert_eq!(of_each_rank(&run, "calls/scheduled"), [300; 3], "{run}");
        let connections = list(&run.result["hosts"]).iter().map(|it| it["connections"].as_u64());
        assert_eq!(connections.sum::<Option<u64>>(), Some(run.count("addresses/0/connections")));
        run.assert_within("start_skew_us", 0.0..=1e6);

        shell("ip -n 192.0.2.12 route delete 198.51.100.1");
        let failed = start("--duration 60s").finish();
        failed.assert_error(1, &["rank 1 on host12", "198.51.100.1"]);
        assert!(!failed.stdout.contains("Populated"), "{failed}");
        assert!(!failed.stderr.contains("mpirun"), "{failed}");

        write_script(job.0.path(), "remote", "exit 255");
        start("").finish().assert_error(1, &["could not be started", "192.0.2.11"]);
    });
}
