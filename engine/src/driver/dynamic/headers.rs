//! Checking declarations against a C library's headers, by compiling assertions about them.

use std::fmt::{Display, Write as _};
use std::io::Write as _;
use std::process::{Command, Output, Stdio};

pub(crate) struct Check {
    includes: String,
    assertions: String,
}

impl Check {
    pub(crate) fn of(headers: &[&str]) -> Self {
        let all = ["stddef.h", "stdint.h"].iter().chain(headers);
        let includes = all.map(|header| format!("#include <{header}>\n")).collect();
        Self { includes, assertions: String::new() }
    }

    pub(crate) fn size_of_field<S, F>(_field: fn(&S) -> &F) -> usize {
        size_of::<F>()
    }

    pub(crate) fn value(&mut self, theirs: &str, ours: impl Display) {
        writeln!(self.assertions, "_Static_assert(({theirs}) == {ours}, \"\");").unwrap();
    }

    pub(crate) fn field(&mut self, structure: &str, field: &str, offset: usize, size: usize) {
        self.value(&format!("offsetof(struct {structure}, {field})"), offset);
        self.value(&format!("sizeof(((struct {structure} *)0)->{field})"), size);
    }

    /// `types` has the C name of each of ours.
    pub(crate) fn functions(&mut self, all: &[(&str, &[&str], &[&str])], types: &[(&str, &str)]) {
        let list = |ours: &[&str]| {
            let each = ours.iter().map(|it| c_type(it, types));
            each.reduce(|before, next| format!("{before}, {next}")).unwrap_or("void".into())
        };
        for (name, arguments, result) in all {
            let (result, arguments) = (list(result), list(arguments));
            writeln!(self.assertions, "{result} (*our_{name})({arguments}) = {name};").unwrap();
        }
    }

    pub(crate) fn compile(&self, packages: &str) {
        if !compiled(&self.includes).status.success() {
            // Not `eprintln!`, which the test harness would hide.
            return writeln!(std::io::stderr(), "skipped: the headers of {packages} are missing")
                .unwrap();
        }
        let output = compiled(&format!("{}{}", self.includes, self.assertions));
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}

fn c_type(ours: &str, types: &[(&str, &str)]) -> String {
    const BASIC: [(&str, &str); 7] = [
        ("c_int", "int"),
        ("c_uint", "unsigned"),
        ("c_void", "void"),
        ("usize", "size_t"),
        ("u32", "uint32_t"),
        ("u64", "uint64_t"),
        ("sockaddr", "struct sockaddr"),
    ];
    match ours.strip_prefix('*').map(str::trim_start).and_then(|it| it.split_once(' ')) {
        Some(("const", target)) => format!("{} const *", c_type(target, types)),
        Some((_, target)) => format!("{} *", c_type(target, types)),
        None => BASIC.iter().chain(types).find(|it| it.0 == ours).expect(ours).1.into(),
    }
}

fn compiled(source: &str) -> Output {
    let mut compiler = Command::new("cc")
        .args(["-Werror", "-fsyntax-only", "-xc", "-"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("a C compiler");
    compiler.stdin.take().unwrap().write_all(source.as_bytes()).unwrap();
    compiler.wait_with_output().unwrap()
}
