//! Against NFS-Ganesha, inside `tests/servers/with-ganesha`.

use crate::{LIGHT, NFSLOAD};

#[test]
#[ignore = "needs Ganesha: run tests/real-servers"]
fn a_peak_is_found() {
    // Only the script sets this, which keeps the test away from any server of the machine's own.
    std::env::var_os("EXPORT_DIR").expect("run this test through tests/real-servers");
    let run = NFSLOAD.measure(&format!(
        "peak 127.0.0.1:/vfs {LIGHT} --shards 1 --mix getattr=50,read=50 --io-size 4k \
         --duration 300ms --accuracy 70 --budget 10s"
    ));
    super::assert_follows_from_its_points(&run, 40e3);
    assert!(run.result["peak"]["ops_per_sec"].as_f64().is_some_and(|peak| peak > 500.0), "{run}");
}
