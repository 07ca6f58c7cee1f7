//! Any bytes as each file that users write. A workload that is accepted must also lay out.
#![no_main]

use nfsload_rpc::Version;
use nfsload_study::model::{Table, TableOptions};
use nfsload_workload::{Layout, Workload, legacy, text};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = text::decode(bytes) else { return };
    if let Ok(mix) = legacy::parse_mix(&text) {
        assert!((mix.values().sum::<f64>() - 100.0).abs() < 0.011);
    }
    for choices in [&[][..], &["server".into()], &["client".into(), "v4".into()]] {
        if let Ok(profile) = legacy::parse_profile(&text, choices) {
            let workload = Workload::from_toml(&profile.to_toml("fuzz")).expect("it is a workload");
            assert!(workload.whole_mix().keys().eq(profile.mix.keys()));
        }
    }
    let _ = legacy::parse_block_sizes(&text);
    let _ = legacy::parse_rc(&text);
    for curve in [None, Some(1)] {
        let mut options = TableOptions::default();
        options.curve = curve;
        if let Ok(table) = Table::read(&text, options) {
            assert!(table.samples.iter().all(|it| it.ops_per_sec > 0.0 && it.latency_us >= 0.0));
        }
    }
    if let Ok(mut workload) = Workload::from_toml(&text) {
        let layout = Layout::new(&workload, workload.file_count(Some(1.0)).min(1000) as u32);
        assert!((1..=layout.files()).contains(&layout.working_files()));
        let _ = (layout.bytes(), layout.inodes(), layout.client_bytes(), layout.fingerprint());
        let _ = workload.fit_to(Version::V2);
    }
});
