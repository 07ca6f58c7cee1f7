//! A profile as a workload file.

use nfsload_rpc::fs::Op;

use super::profile::Profile;
use crate::Workload;

const SET_BYTES: u64 = 256 << 20;
const LEAST_FILE_BYTES: u64 = 1 << 20;

impl Profile {
    /// `source` names the file that it was read from.
    pub fn to_toml(&self, source: &str) -> String {
        let one_line = |text: &str| text.replace(char::is_control, " ");
        let string = |text: &str| toml::Value::from(one_line(text)).to_string();
        let name = source.rsplit_once('.').map_or(source, |(stem, _)| stem);
        let mut text: String =
            self.notes.iter().map(|note| format!("# {}\n", one_line(note))).collect();
        text += &format!(
            "format = 1\nname = {}\ndescription = {}\n\n# Percent of the calls on the wire.\n[mix]\n",
            string(if name.is_empty() { source } else { name }),
            string(&format!("The {} in {source}", self.title)),
        );
        text.extend(self.mix.iter().map(|(op, &percent)| format!("{op} = {}\n", rounded(percent))));
        text + "\n" + &self.files_and_transfers()
    }

    fn files_and_transfers(&self) -> String {
        let Some(&largest) = self.mean_bytes.values().max() else {
            let mixed =
                Workload::built_in_text("mixed").and_then(|it| it.split_once("\n[files]\n"));
            let lines = mixed.expect("mixed has files").1.lines().filter(|it| !it.starts_with('#'));
            let rest: String = lines.flat_map(|line| [line, "\n"]).collect();
            return format!(
                "# Only the mix was measured. The rest is that of `mixed`: edit it to suit.\n[files]\n{rest}"
            );
        };
        let file_bytes = (4 * largest).next_power_of_two().max(LEAST_FILE_BYTES);
        let mut text = format!(
            "# The files were not measured: edit them to suit.\n[files]\ncount = {}\n\
             sizes = [{{ percent = 100, size = {} }}]\n",
            SET_BYTES / file_bytes,
            size(file_bytes)
        );
        for (op, &bytes) in &self.mean_bytes {
            let name = Op::name(*op).to_uppercase();
            text += &format!(
                "\n# The mean {name}, to the nearest 512 bytes.\n[{op}]\nblock = {}\n",
                size(bytes)
            );
        }
        text
    }
}

/// Six digits, so that a rare call keeps a share.
fn rounded(percent: f64) -> f64 {
    format!("{percent:.5e}").parse().unwrap_or(percent)
}

fn size(bytes: u64) -> String {
    match bytes.trailing_zeros() {
        20.. => format!("\"{}MiB\"", bytes >> 20),
        10.. => format!("\"{}KiB\"", bytes >> 10),
        _ => bytes.to_string(),
    }
}
