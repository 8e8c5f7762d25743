//! Finds conflicts over exclusive resources: a port, a data directory, or standard input.

use std::{
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
};

use super::{API, Config, DATA_DIR, SOURCES};
use crate::yaml::{ConfigDocument, Diagnostics};

/// What the configs that are to run on one host have taken so far.
#[derive(Default)]
pub struct HostResources {
    listeners: Vec<ClaimedPort>,
    /// Each with its config file.
    data_dirs: Vec<(PathBuf, PathBuf)>,
}

struct ClaimedPort {
    address: SocketAddr,
    component: String,
    file: PathBuf,
}

impl HostResources {
    pub(super) fn add(
        &mut self,
        file: &Path,
        config: &Config,
        document: &ConfigDocument<'_>,
        diagnostics: &mut Diagnostics,
    ) {
        let mut stdin_reader = None;
        // In the file's order, so that the error is reported at the later source.
        let names = document.keys(&[SOURCES]);
        for (name, source) in names.iter().filter_map(|name| config.sources.get_key_value(name)) {
            if let Some(address) = source.listen_address() {
                self.claim_port(file, &[SOURCES, name], address, document, diagnostics);
            }
            if source.reads_stdin() {
                let first = *stdin_reader.get_or_insert(name);
                if first != name {
                    let message = format!("`{first}` already reads standard input");
                    diagnostics.add(&[SOURCES, name], message);
                }
            }
        }
        if let Some(api) = &config.api {
            self.claim_port(file, &[API], api.address, document, diagnostics);
        }
        if let Ok(data_dir) = config.data_dir() {
            self.claim_data_dir(file, &data_dir, diagnostics);
        }
    }

    /// Claims the `address` of the block at `component`.
    fn claim_port(
        &mut self,
        file: &Path,
        component: &[&str],
        address: SocketAddr,
        document: &ConfigDocument<'_>,
        diagnostics: &mut Diagnostics,
    ) {
        let path = [component, &["address"]].concat();
        if !document.is_as_written(&path) {
            return;
        }
        match self.listeners.iter().find(|taken| overlap(taken.address, address)) {
            Some(ClaimedPort { component, file: other, .. }) => {
                let of = if other == file { "".into() } else { format!(" of {}", other.display()) };
                diagnostics.add(&path, format!("`{component}`{of} already listens on this port"));
            }
            None => {
                let component = component.join(".");
                self.listeners.push(ClaimedPort { address, component, file: file.into() });
            }
        }
    }

    fn claim_data_dir(&mut self, file: &Path, data_dir: &Path, diagnostics: &mut Diagnostics) {
        let resolved = data_dir.canonicalize().or_else(|_| std::path::absolute(data_dir));
        let Ok(data_dir) = resolved else { return };
        match self.data_dirs.iter().find(|(taken, _)| *taken == data_dir) {
            Some((_, other)) => {
                let message = format!("{} already uses this data directory", other.display());
                diagnostics.add(&[DATA_DIR], message);
            }
            None => self.data_dirs.push((data_dir, file.into())),
        }
    }
}

fn overlap(one: SocketAddr, other: SocketAddr) -> bool {
    // `[::]` takes IPv4 connections too, while `0.0.0.0` takes no IPv6 ones.
    let covers = |wide: IpAddr, narrow: IpAddr| {
        wide == narrow || (wide.is_unspecified() && (wide.is_ipv6() || narrow.is_ipv4()))
    };
    let (one_ip, other_ip) = (one.ip().to_canonical(), other.ip().to_canonical());
    one.port() != 0
        && one.port() == other.port()
        && (covers(one_ip, other_ip) || covers(other_ip, one_ip))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wildcards_overlap_and_port_zero_never_does() {
        for (one, other, expected) in [
            ("127.0.0.1:80", "127.0.0.1:80", true),
            ("127.0.0.1:80", "0.0.0.0:80", true),
            ("[::]:80", "127.0.0.1:80", true),
            ("[::1]:80", "0.0.0.0:80", false),
            ("127.0.0.1:80", "127.0.0.2:80", false),
            ("0.0.0.0:80", "0.0.0.0:81", false),
            ("127.0.0.1:0", "127.0.0.1:0", false),
        ] {
            assert_eq!(
                overlap(one.parse().unwrap(), other.parse().unwrap()),
                expected,
                "{one} {other}"
            );
        }
    }
}
