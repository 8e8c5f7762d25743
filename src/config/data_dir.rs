//! Chooses the data directory of a config that names none.

use std::path::{Path, PathBuf};

use crate::yaml::Diagnostics;

/// Where the package's units find their configs and keep their state.
const PACKAGE_CONFIGS: &str = "/etc/postback";
const PACKAGE_STATE: &str = "/var/lib/postback";

/// Whether a unit runs this file. A command typed in a shell must then find that unit's data.
pub fn is_packaged(config: &Path) -> bool {
    let directory = std::path::absolute(config).ok();
    directory.is_some_and(|path| path.parent() == Some(Path::new(PACKAGE_CONFIGS)))
}

pub fn check(data_dir: &Path, diagnostics: &mut Diagnostics) {
    if data_dir.starts_with("~") {
        diagnostics.add(&[], "only a shell expands `~`; write `${HOME}`");
    }
}

/// `has_unit` says whether one of the package's units runs `config`.
pub fn default(
    config: &Path,
    has_unit: bool,
    lookup: impl Fn(&str) -> Option<String>,
) -> Option<PathBuf> {
    let directory = |name| lookup(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    // systemd joins several state directories with colons.
    let systemd = || std::env::split_paths(&directory("STATE_DIRECTORY")?).next();
    let user = || {
        let state = directory("XDG_STATE_HOME").filter(|state| state.is_absolute());
        Some(state.or_else(|| Some(directory("HOME")?.join(".local/state")))?.join("postback"))
    };
    // Named after the config's file, so that the configs in one directory share no outbox.
    let shared_by_configs = if has_unit { Some(PACKAGE_STATE.into()) } else { user() };
    let own = || Some(shared_by_configs?.join(config.file_stem()?));
    directory("POSTBACK_DATA_DIR").or_else(systemd).or_else(own)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn takes_the_first_that_is_set() {
        let all = [
            ("POSTBACK_DATA_DIR", "/data"),
            ("STATE_DIRECTORY", "/state:/other"),
            ("XDG_STATE_HOME", "/xdg"),
            ("HOME", "/home/a"),
        ];
        let chosen = |num_unset: usize, has_unit: bool| {
            let set = &all[num_unset..];
            let lookup = |name: &str| Some(set.iter().find(|it| it.0 == name)?.1.to_owned());
            default(Path::new("acme.yaml"), has_unit, lookup).map(|path| path.display().to_string())
        };
        assert_eq!(chosen(0, true).unwrap(), "/data");
        assert_eq!(chosen(1, true).unwrap(), "/state");
        assert_eq!(chosen(2, true).unwrap(), "/var/lib/postback/acme");
        assert_eq!(chosen(2, false).unwrap(), "/xdg/postback/acme");
        assert_eq!(chosen(3, false).unwrap(), "/home/a/.local/state/postback/acme");
        assert_eq!(chosen(4, false), None);
    }

    #[test]
    fn only_a_file_directly_in_the_package_directory_has_a_unit() {
        assert!(is_packaged(Path::new("/etc/postback/./acme.yaml")));
        assert!(!is_packaged(Path::new("/etc/postback/old/acme.yaml")));
    }
}
