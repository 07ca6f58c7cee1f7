use nfsload_rpc::fs::Request;

use super::Export;

impl Export {
    /// Moves what is at `path` to `aside`, and puts a symlink to `target` in its place.
    pub(crate) fn swap_for_symlink(&self, path: &str, aside: &str, target: &str) {
        self.at(path, |from| {
            self.at(aside, |to| self.call(Request::Rename { from, to }, &[], |_| ()));
            self.call(Request::Symlink { at: from, target: target.as_bytes() }, &[], |_| ());
        });
    }
}
