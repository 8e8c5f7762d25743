//! Stores the refresh token that a platform gave in place of the configured one.
//!
//! The file is read before every refresh, because `check --online` may rotate the token while the
//! daemon runs.

use std::{
    cmp::Reverse,
    fs::{self, DirEntry, File},
    io::{self, Write},
    os::unix::fs::{MetadataExt, fchown},
    path::{Path, PathBuf},
};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::yaml::Secret;

const VERSION: u64 = 1;
const FILE_PREFIX: &str = "oauth-";
const ESCAPED_IN_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

#[derive(Debug, thiserror::Error)]
#[error("{} was written by a newer postback; upgrade, or remove the file", .0.display())]
pub struct NewerFormat(PathBuf);

pub struct RotatedToken {
    sink: String,
    file: Option<PathBuf>,
    /// The digest of the configured token. A stored token that replaced another one is ignored,
    /// so that a new sign-in takes effect.
    configured_digest: Option<String>,
    newest: Option<Secret>,
    /// The last write failed, so the file is behind `newest`.
    is_unsaved: bool,
}

impl RotatedToken {
    pub fn new(configured: Option<&Secret>, sink: &str, data_dir: Option<&Path>) -> Self {
        let name = format!("{FILE_PREFIX}{}.json", utf8_percent_encode(sink, ESCAPED_IN_NAMES));
        Self {
            sink: sink.to_owned(),
            file: data_dir.filter(|_| configured.is_some()).map(|dir| dir.join(name)),
            configured_digest: configured.map(digest),
            newest: None,
            is_unsaved: false,
        }
    }

    /// The token that has replaced the configured one, if any has.
    pub async fn newest(&mut self) -> Result<Option<Secret>, NewerFormat> {
        if let Some(file) = self.file.as_ref().filter(|_| !self.is_unsaved) {
            let stored = read_or_inherit(file, self.configured_digest.as_deref())
                .await
                .unwrap_or_else(|error| {
                    let file = file.display();
                    tracing::warn!(
                        sink = self.sink,
                        %file,
                        %error,
                        "cannot read the saved refresh token"
                    );
                    Value::Null
                });
            if stored["version"].as_u64() > Some(VERSION) {
                return Err(NewerFormat(file.clone()));
            }
            if let Some(token) = stored["refresh_token"].as_str()
                && stored["replaces_sha256"].as_str() == self.configured_digest.as_deref()
            {
                self.newest = Some(token.to_owned().into());
            }
        }
        Ok(self.newest.clone())
    }

    /// Stores the token that a refresh returned. If the write fails, it warns, and tries again at
    /// the next refresh.
    pub async fn save(&mut self, token: &Secret) {
        let in_use = self.newest.as_ref().map(digest).or_else(|| self.configured_digest.clone());
        if !self.is_unsaved && in_use == Some(digest(token)) {
            return;
        }
        self.newest = Some(token.clone());
        let Some(file) = self.file.clone() else { return };
        let stored = json!({
            "version": VERSION,
            "replaces_sha256": self.configured_digest,
            "refresh_token": token.expose(),
        });
        let written = tokio::task::spawn_blocking(move || write_atomically(&file, &stored)).await;
        let written = written.unwrap_or_else(|error| Err(error.into()));
        self.is_unsaved = written.is_err();
        if let Err(error) = written {
            tracing::warn!(
                sink = self.sink,
                %error,
                "cannot save the new refresh token; a restart will use an older one"
            );
        }
    }
}

fn digest(token: &Secret) -> String {
    const_hex::encode(Sha256::digest(token.expose()))
}

/// A sink with no file of its own takes the newest that replaced the same configured token, so that
/// renaming a sink does not lose its token.
async fn read_or_inherit(file: &Path, configured_digest: Option<&str>) -> io::Result<Value> {
    let own = read(file).await?;
    if own.is_null() {
        for other in token_files(file.parent().unwrap_or(file)) {
            let other = read(&other).await.unwrap_or_default();
            if other["replaces_sha256"].as_str() == configured_digest {
                return Ok(other);
            }
        }
    }
    Ok(own)
}

/// Newest first.
fn token_files(dir: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    let is_token = |it: &DirEntry| it.file_name().to_string_lossy().starts_with(FILE_PREFIX);
    let mut files: Vec<_> = entries.filter(is_token).map(|entry| entry.path()).collect();
    files.sort_by_cached_key(|file| Reverse(file.metadata().and_then(|it| it.modified()).ok()));
    files
}

async fn read(file: &Path) -> io::Result<Value> {
    match tokio::fs::read(file).await {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Value::Null),
        bytes => Ok(serde_json::from_slice(&bytes?)?),
    }
}

/// A crash leaves either the old file or the new one.
fn write_atomically(file: &Path, stored: &Value) -> io::Result<()> {
    let dir = file.parent().unwrap_or(file);
    // A temporary file is created with mode 0600.
    let mut temporary = tempfile::Builder::new().prefix(".oauth-").tempfile_in(dir)?;
    if rustix::process::geteuid().is_root() {
        // Otherwise `sudo postback check --online` would lock the service out of its own token.
        let owner = fs::metadata(dir)?;
        fchown(temporary.as_file(), Some(owner.uid()), Some(owner.gid()))?;
    }
    temporary.write_all(stored.to_string().as_bytes())?;
    temporary.as_file().sync_all()?;
    temporary.persist(file)?;
    File::open(dir)?.sync_all()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn secret(text: &str) -> Secret {
        text.to_owned().into()
    }

    #[tokio::test]
    async fn a_renamed_sink_inherits_the_token_that_replaced_its_configured_one() {
        let dir = tempfile::tempdir().unwrap();
        let rotated = |token, sink| RotatedToken::new(Some(&secret(token)), sink, Some(dir.path()));
        rotated("first", "old").save(&secret("second")).await;
        assert_eq!(rotated("first", "new").newest().await.unwrap().unwrap().expose(), "second");
        assert!(rotated("another", "other").newest().await.unwrap().is_none());
    }

    fn rotation(configured: &str, dir: &Path) -> RotatedToken {
        RotatedToken::new(Some(&secret(configured)), "ads", Some(dir))
    }

    async fn newest(rotation: &mut RotatedToken) -> Option<String> {
        rotation.newest().await.unwrap().map(|token| token.expose().to_owned())
    }

    #[tokio::test]
    async fn a_saved_token_applies_only_to_the_configured_token_that_it_replaced() {
        let dir = tempfile::tempdir().unwrap();
        rotation("first", dir.path()).save(&secret("second")).await;
        assert_eq!(newest(&mut rotation("first", dir.path())).await.unwrap(), "second");
        assert_eq!(newest(&mut rotation("other", dir.path())).await, None);
    }

    #[tokio::test]
    async fn a_rotation_by_another_process_is_picked_up() {
        let dir = tempfile::tempdir().unwrap();
        let mut daemon = rotation("first", dir.path());
        daemon.save(&secret("second")).await;
        rotation("first", dir.path()).save(&secret("third")).await;
        assert_eq!(newest(&mut daemon).await.unwrap(), "third");
    }

    #[tokio::test]
    async fn a_token_that_did_not_change_is_not_written() {
        let dir = tempfile::tempdir().unwrap();
        rotation("first", dir.path()).save(&secret("first")).await;
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
    }

    #[tokio::test]
    async fn a_failed_write_is_retried_at_the_next_refresh() {
        let dir = tempfile::tempdir().unwrap();
        let missing = dir.path().join("missing");
        let mut daemon = rotation("first", &missing);
        daemon.save(&secret("second")).await;
        assert_eq!(newest(&mut daemon).await.unwrap(), "second");
        fs::create_dir(&missing).unwrap();
        daemon.save(&secret("second")).await;
        assert_eq!(newest(&mut rotation("first", &missing)).await.unwrap(), "second");
    }

    #[tokio::test]
    async fn version_1_is_read_a_damaged_file_ignored_and_a_newer_one_refused() {
        let dir = tempfile::tempdir().unwrap();
        let file = dir.path().join("oauth-ads.json");
        let abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        let stored = format!(r#"{{"version":1,"replaces_sha256":"{abc}","refresh_token":"def"}}"#);
        fs::write(&file, &stored).unwrap();
        assert_eq!(newest(&mut rotation("abc", dir.path())).await.unwrap(), "def");
        fs::write(&file, &stored[..40]).unwrap();
        assert_eq!(newest(&mut rotation("abc", dir.path())).await, None);
        fs::write(&file, r#"{"version":2}"#).unwrap();
        let error = rotation("abc", dir.path()).newest().await.unwrap_err();
        assert!(error.to_string().contains("newer postback"), "{error}");
    }

    #[test]
    fn a_sink_name_cannot_leave_the_directory() {
        let rotation = RotatedToken::new(Some(&secret("a")), "../x", Some(Path::new("/data")));
        assert_eq!(rotation.file.unwrap(), Path::new("/data/oauth-%2E%2E%2Fx.json"));
    }
}
