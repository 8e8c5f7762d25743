//! The running sources, and how a new config replaces them.

use std::{collections::BTreeMap, net::TcpListener, sync::Arc};

use anyhow::{Context as _, ensure};
use tokio::task::{Id, JoinError, JoinSet};
use tokio_util::sync::CancellationToken;
use tracing::error;

use super::inlet::{IngestState, SourceSender};
use crate::{
    config::Config,
    sources::{FileConfig, Opened, SourceConfig, SourceContext, http},
};

pub struct Sources {
    ingest: Arc<IngestState>,
    running: BTreeMap<String, Running>,
    /// The imports that have ended, which a reload repeats only if their settings have changed.
    imported: BTreeMap<String, FileConfig>,
    tasks: JoinSet<anyhow::Result<()>>,
    has_failed: bool,
    /// Whether the config has a source whose input never ends.
    is_service: bool,
}

struct Running {
    task: Id,
    stop: CancellationToken,
    /// As it was when the source started.
    config: SourceConfig,
    http: Option<http::Handle>,
}

/// The sources of a config that are ready to start.
pub struct Prepared {
    incoming: Vec<(String, Option<(Opened, CancellationToken)>)>,
    /// For the listeners that stay, and so never let go of their ports.
    renewals: Vec<http::Renewal>,
}

impl Sources {
    pub fn new(ingest: Arc<IngestState>) -> Self {
        let (running, imported, tasks) = Default::default();
        Self { ingest, running, imported, tasks, has_failed: false, is_service: false }
    }

    /// Does what can fail, while the sources that run go on.
    pub async fn prepare(&self, config: &Config) -> anyhow::Result<Prepared> {
        let (mut incoming, mut renewals) = (Vec::new(), Vec::new());
        for (name, source) in config.sources.iter().filter(|(name, _)| !self.stays(name, config)) {
            if source.as_import().is_some_and(|import| self.imported.get(name) == Some(import)) {
                continue;
            }
            ensure!(
                !source.reads_stdin()
                    || self.running.values().all(|other| !other.config.reads_stdin()),
                "source `{name}`: a reload cannot hand standard input to another source"
            );
            // A port that an outgoing source holds is taken once that has let go.
            let mut held = self.running.values().filter_map(|other| other.config.listen_address());
            let port = source.listen_address().map(|it| it.port()).filter(|&port| port != 0);
            let must_wait = held.any(|address| Some(address.port()) == port);
            if let Some(address) = source.listen_address().filter(|_| must_wait) {
                TcpListener::bind((address.ip(), 0))
                    .with_context(|| format!("source `{name}`: cannot listen on {address}"))?;
            }
            let opened = if must_wait { None } else { Some(self.open(name, config).await?) };
            incoming.push((name.clone(), opened));
        }
        for (name, running) in self.running.iter().filter(|(name, _)| self.stays(name, config)) {
            if let (Some(handle), SourceConfig::Http(settings)) =
                (&running.http, &config.sources[name])
            {
                renewals
                    .push(handle.prepare(settings).with_context(|| format!("source `{name}`"))?);
            }
        }
        Ok(Prepared { incoming, renewals })
    }

    /// Ends the sources that `config` removes or replaces, or all of them if there is none.
    pub async fn stop_outgoing(&mut self, config: Option<&Config>) {
        let is_outgoing = |name: &&String| config.is_none_or(|config| !self.stays(name, config));
        let outgoing: Vec<_> = self.running.keys().filter(is_outgoing).cloned().collect();
        outgoing.iter().for_each(|name| self.running[name].stop.cancel());
        while outgoing.iter().any(|name| self.running.contains_key(name)) {
            self.join_next().await;
        }
    }

    pub async fn start(&mut self, prepared: Prepared, config: &Config) {
        self.is_service = !config.sources.values().all(SourceConfig::is_finite);
        prepared.renewals.into_iter().for_each(http::Renewal::apply);
        for (name, opened) in prepared.incoming {
            let opened = match opened {
                Some(opened) => Ok(opened),
                None => self.open(&name, config).await,
            };
            let Ok((Opened { run, http }, stop)) =
                opened.inspect_err(|error| self.fail(&name, error))
            else {
                continue;
            };
            let (task, config) = (self.tasks.spawn(run).id(), config.sources[&name].clone());
            self.imported.remove(&name);
            self.running.insert(name, Running { task, stop, config, http });
        }
    }

    /// Waits until a source ends. It may be cancelled.
    pub async fn join_next(&mut self) {
        let Some(joined) = self.tasks.join_next_with_id().await else { return };
        let (task, result) =
            joined.unwrap_or_else(|panic: JoinError| (panic.id(), Err(panic.into())));
        let ended = self.running.extract_if(.., |_, running| running.task == task).next();
        let Some((name, Running { stop, config, .. })) = ended else { return };
        match (result, config.as_import()) {
            (Err(error), _) => self.fail(&name, &error),
            (Ok(()), Some(import)) if !stop.is_cancelled() => {
                self.imported.insert(name, import.clone());
            }
            _ => {}
        }
    }

    pub fn have_ended(&self) -> bool {
        self.running.is_empty()
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// Whether a failure must end the run at once, so that a service manager notices.
    pub fn must_give_up(&self) -> bool {
        self.has_failed && (self.is_service || !self.have_ended())
    }

    fn fail(&mut self, name: &str, error: &anyhow::Error) {
        error!(source = name, cause = format!("{error:#}"), "the source has failed");
        self.has_failed = true;
    }

    fn stays(&self, name: &str, config: &Config) -> bool {
        let both = self.running.get(name).zip(config.sources.get(name));
        both.is_some_and(|(running, new)| running.config.lasts_into(new))
    }

    async fn open(
        &self,
        name: &str,
        config: &Config,
    ) -> anyhow::Result<(Opened, CancellationToken)> {
        let stop = CancellationToken::new();
        let context = SourceContext {
            name: name.to_owned(),
            intake: Arc::new(SourceSender {
                source: name.into(),
                ingest: Arc::clone(&self.ingest),
            }),
            defaults: config.defaults.clone(),
            stop: stop.clone(),
            progress: Arc::clone(&self.ingest.progress),
        };
        let opened = config.sources[name].open(context).await;
        Ok((opened.with_context(|| format!("source `{name}`"))?, stop))
    }
}
