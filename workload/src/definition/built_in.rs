use super::Workload;

macro_rules! built_in {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../workloads/", $name, ".toml")))),*]
    };
}

#[rustfmt::skip]
const BUILT_IN: &[(&str, &str)] = built_in!(
    "mixed", "laddis", "sfs97", "sfs2008-mix", "web", "proxy", "db", "p2p", "mail", "news",
    "seq-read", "seq-write", "rand-read", "rand-write", "metadata"
);

impl Workload {
    pub fn built_in_names() -> Vec<&'static str> {
        BUILT_IN.iter().map(|&(name, _)| name).collect()
    }

    /// The commented TOML of a built-in workload.
    pub fn built_in_text(name: &str) -> Option<&'static str> {
        BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|&(_, text)| text)
    }

    pub fn built_in(name: &str) -> Option<Workload> {
        let text = Self::built_in_text(name)?;
        Some(Self::from_toml(text).expect("a test parses every built-in workload"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_built_in_workload_is_sound_and_survives_saving() {
        for name in Workload::built_in_names() {
            let workload = Workload::built_in(name).unwrap();
            assert_eq!(workload.name, name);
            assert_eq!(workload.check(), Ok(()), "{name}");
            assert_eq!(toml::from_str(&toml::to_string(&workload).unwrap()), Ok(workload));
        }
    }

    #[test]
    fn without_a_rate_every_file_set_is_small() {
        for name in Workload::built_in_names() {
            let files = Workload::built_in(name).unwrap().files;
            let mebibytes = files.mean_bytes() * files.count as f64 / 1_048_576.0;
            assert!(files.count <= 20_000 && mebibytes <= 500.0, "{name}");
        }
    }

    #[test]
    fn the_published_figures_hold() {
        let built_in = |name| Workload::built_in(name).unwrap();
        for name in ["laddis", "sfs97", "sfs2008-mix", "mixed"] {
            assert_eq!(built_in(name).mix.values().sum::<f64>(), 100.0, "{name}");
        }
        assert_eq!(built_in("sfs97").mix_v2.values().sum::<f64>(), 100.0);
        assert_eq!(built_in("laddis").file_count(Some(240.0)), 9_600);
        for (name, mean_kib) in [("web", 10.5), ("proxy", 10.5), ("mail", 4.7)] {
            assert!((built_in(name).files.mean_bytes() / 1024.0 - mean_kib).abs() < 0.01, "{name}");
        }
    }
}
