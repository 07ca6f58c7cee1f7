//! Any text as a saved result. One that is accepted must also render. Start from
//! `tests/samples/results`, since random bytes get no further than the JSON parser.
#![no_main]

use nfsload_report::{Saved, html, text};

libfuzzer_sys::fuzz_target!(|json: &str| {
    if let Ok(saved) = Saved::from_json(json) {
        let _ = (text::saved(&saved), html::render(&[("result", &saved)]));
    }
});
