//! Any bytes as each file that users write. A workload that is accepted must also lay out.
#![no_main]

use nfsload_rpc::Version;
use nfsload_study::model::{Table, TableOptions};
use nfsload_workload::{Layout, Workload, legacy, text};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = text::decode(bytes) else { return };
    let _ = legacy::parse_mix(&text);
    let _ = legacy::parse_block_sizes(&text);
    let _ = legacy::parse_rc(&text);
    if let Ok(table) = Table::read(&text, TableOptions::default()) {
        assert!(table.samples.iter().all(|it| it.ops_per_sec > 0.0 && it.latency_us >= 0.0));
    }
    if let Ok(mut workload) = Workload::from_toml(&text) {
        let layout = Layout::new(&workload, workload.file_count(Some(1.0)).min(1000) as u32);
        assert!((1..=layout.files()).contains(&layout.working_files()));
        let _ = (layout.bytes(), layout.inodes(), layout.client_bytes(), layout.fingerprint());
        let _ = workload.fit_to(Version::V2);
    }
});
