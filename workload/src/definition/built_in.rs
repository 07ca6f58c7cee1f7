use super::Workload;

macro_rules! built_in {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../workloads/", $name, ".toml")))),*]
    };
}

const BUILT_IN: &[(&str, &str)] = built_in!("mixed");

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
        Some(toml::from_str(text).expect("a test parses every built-in workload"))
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
}
