//! The whole config file: its settings, and the checks that span components.

mod claims;
mod data_dir;
mod diagram;
mod unit_tests;
mod wiring;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::anyhow;
use schemars::JsonSchema;
use serde::{Deserialize, de::DeserializeOwned};

use self::wiring::Wiring;
pub use self::{
    claims::Claims,
    diagram::Notation,
    unit_tests::{InputConfig, OutputConfig, TestConfig},
    wiring::output_name,
};
use crate::{
    api::ApiConfig,
    delivery::DeliveryConfig,
    dlq::DlqConfig,
    event::Defaults,
    outbox::{Ledger, OutboxConfig},
    platforms::PlatformConfig,
    sources::SourceConfig,
    transforms::TransformConfig,
    yaml::{ConfigDocument, Diagnostics, Environment, InvalidConfig, Variables, schema},
};

const API: &str = "api";
const DATA_DIR: &str = "data_dir";
const SOURCES: &str = "sources";
const TRANSFORMS: &str = "transforms";
const SINKS: &str = "sinks";
const TESTS: &str = "tests";

/// A postback pipeline: where events come from, what is done to them, and where they go.
#[derive(Clone, Debug, JsonSchema)]
#[schemars(title = "postback config")]
pub struct Config {
    /// Where events wait until they are delivered. Each running config needs its own.
    /// Default: `$POSTBACK_DATA_DIR`, then systemd's state directory, then the user's.
    #[schemars(length(min = 1), example = &"/var/lib/postback/acme")]
    pub data_dir: Option<PathBuf>,
    /// The store on disk that holds events between intake and delivery.
    #[serde(default)]
    pub outbox: OutboxConfig,
    /// Serves the dashboard, `/metrics`, `/health` and `/ready`. Off when absent.
    pub api: Option<ApiConfig>,
    /// What to assume for input that does not say. Nothing is assumed unless it is set here.
    #[serde(default)]
    pub defaults: Defaults,
    /// Where events come from, by name.
    #[schemars(extend("minProperties" = 1), transform = schema::type_alias("http", "http_server"))]
    #[schemars(transform = schema::type_alias("sqs", "aws_sqs"))]
    pub sources: BTreeMap<String, SourceConfig>,
    /// What is done to events on their way, by name.
    #[serde(default)]
    pub transforms: BTreeMap<String, TransformNode>,
    /// Where events go, by name.
    #[schemars(extend("minProperties" = 1))]
    pub sinks: BTreeMap<String, SinkNode>,
    /// Made-up events and what must come of them, which `postback test` runs.
    #[serde(default)]
    pub tests: Vec<TestConfig>,
    /// The files that it was read from.
    #[serde(skip)]
    pub files: Vec<PathBuf>,
    #[serde(skip)]
    wiring: Wiring,
    /// What takes the place of a missing `data_dir`, or why nothing can.
    #[serde(skip)]
    default_data_dir: Result<PathBuf, &'static str>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct TransformNode {
    /// The sources and transforms to take events from: `name`, `name.branch`, or a pattern with `*`.
    #[schemars(length(min = 1))]
    #[expect(dead_code, reason = "for the schema: `Wiring` reads it, even of a faulty component")]
    inputs: Vec<String>,
    #[serde(flatten)]
    pub transform: TransformConfig,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct SinkNode {
    /// The sources and transforms to take events from: `name`, `name.branch`, or a pattern with `*`.
    #[schemars(length(min = 1))]
    #[expect(dead_code, reason = "for the schema: `Wiring` reads it, even of a faulty component")]
    inputs: Vec<String>,
    #[serde(flatten)]
    pub platform: PlatformConfig,
    #[serde(flatten)]
    pub delivery: DeliveryConfig,
    /// Where events go that could not be delivered. They are kept locally unless this says otherwise.
    #[serde(default)]
    pub dlq: DlqConfig,
}

impl Config {
    pub fn load(path: &Path, environment: Environment) -> Result<Self, InvalidConfig> {
        Self::read(path, environment, data_dir::is_packaged(path), &mut Claims::default())
    }

    /// Loads one of several configs that the package's units are to run on one host.
    pub fn load_among(
        path: &Path,
        environment: Environment,
        claims: &mut Claims,
    ) -> Result<Self, InvalidConfig> {
        Self::read(path, environment, true, claims)
    }

    fn read(
        path: &Path,
        environment: Environment,
        has_unit: bool,
        claims: &mut Claims,
    ) -> Result<Self, InvalidConfig> {
        let schema = schema::generate::<Self>();
        let variables = Variables::beside(path)?;
        let mut document = ConfigDocument::open(path, &schema, environment, &variables)?;
        let (data_dir, default_data_dir) = if document.is_certain(&[DATA_DIR]) {
            let default = data_dir::default(path, has_unit, |name| variables.get(name).ok());
            (
                checked(&mut document, &[DATA_DIR], |it: &PathBuf, diagnostics| {
                    data_dir::check(it, diagnostics)
                }),
                default.ok_or("set `data_dir` or POSTBACK_DATA_DIR"),
            )
        } else {
            (None, Err("`data_dir` uses a variable that is not set"))
        };
        let mut config = Self {
            data_dir,
            default_data_dir,
            files: [&[path.into(), variables.file().into()], document.secret_files()].concat(),
            outbox: checked(&mut document, &["outbox"], OutboxConfig::check).unwrap_or_default(),
            api: checked(&mut document, &[API], ApiConfig::check),
            defaults: checked(&mut document, &["defaults"], Defaults::check).unwrap_or_default(),
            sources: components(&mut document, SOURCES, SourceConfig::check),
            transforms: components(&mut document, TRANSFORMS, TransformNode::check),
            sinks: components(&mut document, SINKS, SinkNode::check),
            tests: document.get(&[TESTS]).unwrap_or_default(),
            wiring: Wiring::default(),
        };
        let programs = config.transforms.values().flat_map(|it| it.transform.files());
        let of_api = config.api.iter().flat_map(|api| &api.tls);
        let tls = config.sources.values().filter_map(SourceConfig::tls).chain(of_api);
        config
            .files
            .extend(programs.chain(tls.flat_map(|it| [&it.crt_file, &it.key_file])).cloned());
        let nums_read = [config.sources.len(), config.transforms.len(), config.sinks.len()];
        let is_whole = [SOURCES, TRANSFORMS, SINKS].iter().zip(nums_read).all(|(it, num_read)| {
            document.is_certain_of_keys(&[it]) && document.keys(&[it]).len() == num_read
        });
        document.check(&[TESTS], |diagnostics| unit_tests::check(&config, is_whole, diagnostics));
        for source in config.sources.values_mut() {
            source.complete(|name| variables.get(name).ok());
        }
        for (name, sink) in &mut config.sinks {
            document.check(&[SINKS, name, "dlq"], |diagnostics| {
                let tolerated = &mut Diagnostics::default();
                let diagnostics =
                    if environment == Environment::Required { diagnostics } else { tolerated };
                sink.dlq.complete(|name| variables.get(name).ok(), diagnostics);
            });
        }
        let mut diagnostics = Diagnostics::default();
        claims.add(path, &config, &document, &mut diagnostics);
        config.wiring = Wiring::resolve(&config, &mut document, &mut diagnostics);
        document.report(diagnostics);
        match document.finish() {
            Ok(()) => Ok(config),
            Err(invalid) => Err(invalid.naming(config.files)),
        }
    }

    /// The transforms and sinks that take a component's default output, or its `branch`.
    pub fn consumers(&self, component: &str, branch: Option<&str>) -> Vec<&str> {
        self.wiring.consumers(component, branch)
    }

    /// Adds the components that have counted nothing yet.
    pub fn list_components_in(&self, ledger: &mut Ledger) {
        fn list<C, L: Default>(
            components: &BTreeMap<String, C>,
            ledgers: &mut BTreeMap<String, L>,
        ) {
            components.keys().for_each(|name| _ = ledgers.entry(name.clone()).or_default());
        }
        list(&self.sources, &mut ledger.sources);
        list(&self.transforms, &mut ledger.transforms);
        list(&self.sinks, &mut ledger.sinks);
    }

    pub fn data_dir(&self) -> anyhow::Result<PathBuf> {
        let default = || self.default_data_dir.clone().map_err(|why| anyhow!(why));
        self.data_dir.clone().map_or_else(default, Ok)
    }
}

impl TransformNode {
    fn check(&self, diagnostics: &mut Diagnostics) {
        self.transform.check(diagnostics);
    }
}

impl SinkNode {
    fn check(&self, diagnostics: &mut Diagnostics) {
        let profile = self.platform.profile();
        self.platform.check(diagnostics);
        self.delivery.check(&profile, diagnostics);
        diagnostics.under("dlq", |diagnostics| self.dlq.check(diagnostics));
        let group_by = &self.delivery.batch.group_by;
        if !group_by.is_empty() && !self.platform.clone().group_by(group_by) {
            diagnostics
                .add(&["batch", "group_by"], format!("`{}` cannot group events", profile.kind));
        }
    }
}

fn checked<T: DeserializeOwned>(
    document: &mut ConfigDocument<'_>,
    path: &[&str],
    check: fn(&T, &mut Diagnostics),
) -> Option<T> {
    let settings = document.get(path)?;
    document.check(path, |diagnostics| check(&settings, diagnostics));
    Some(settings)
}

/// Read one by one, so that a component that cannot be read hides no fault of another.
fn components<T: DeserializeOwned>(
    document: &mut ConfigDocument<'_>,
    section: &str,
    check: fn(&T, &mut Diagnostics),
) -> BTreeMap<String, T> {
    let names = document.keys(&[section]).into_iter();
    names
        .filter_map(|name| checked(document, &[section, &name], check).map(|it| (name, it)))
        .collect()
}
