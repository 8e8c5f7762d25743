//! One account's budget in Redis.

use std::{sync::LazyLock, time::Duration};

use redis::{
    AsyncConnectionConfig, Client, RedisError, RedisResult, Script, aio::MultiplexedConnection,
};
use sha2::{Digest, Sha256};

use super::SharedConfig;
use crate::{delivery::redact, outbox::Queue, sinks::RateCeiling, yaml::Secret};

/// Changes with the layout of the keys, so that two versions never misread each other.
const KEY_PREFIX: &str = "postback:rate:v1";
/// Wider than one instance's margin, because Redis's answer takes its time too.
pub const MARGIN: f64 = 1.05;
/// A server that is slower than this is away.
const TIMEOUT: Duration = Duration::from_secs(2);

static TAKE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("take.lua")));
static PAUSE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("pause.lua")));

pub type Connection = MultiplexedConnection;

#[derive(Clone)]
pub struct Budget {
    url: Secret,
    key: String,
    ceiling: RateCeiling,
}

#[derive(Clone, Copy, Default)]
pub struct Want {
    pub num_events: usize,
    /// Whether it takes only what the other instances' live traffic leaves.
    pub yields: bool,
}

/// Both are zero if the request was counted and may go.
pub struct Waits {
    /// What is left of a pause that the platform asked some instance for.
    pub pause: Duration,
    pub room: Duration,
}

impl Budget {
    pub fn new(config: &SharedConfig, ceiling: RateCeiling, queue: &Queue) -> Self {
        // The account of an `http` sink is made of its URL, which is not for Redis to see.
        let account = || const_hex::encode(&Sha256::digest(&queue.account)[..8]);
        let name = config.key.clone().unwrap_or_else(|| format!("{}:{}", queue.kind, account()));
        Self { url: config.url.clone(), key: format!("{KEY_PREFIX}:{{{name}}}"), ceiling }
    }

    pub async fn connect(&self) -> RedisResult<Connection> {
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(TIMEOUT))
            .set_response_timeout(Some(TIMEOUT));
        Client::open(self.url.expose())?.get_multiplexed_async_connection_with_config(&config).await
    }

    pub async fn take(&self, connection: &mut Connection, want: Want) -> RedisResult<Waits> {
        let RateCeiling { requests, events, per } = self.ceiling;
        let mut call = TAKE.key(self.pause_key());
        call.arg(per.mul_f64(MARGIN).as_micros() as u64);
        for (name, limit, amount) in
            [("requests", requests, 1), ("events", events, want.num_events)]
        {
            if let Some(limit) = limit {
                let state = format!("{}:{name}", self.key);
                call.key(&state).key(format!("{state}:log")).arg(limit).arg(amount);
            }
        }
        let (pause, room) = call.arg(want.yields).invoke_async(connection).await?;
        Ok(Waits { pause: Duration::from_micros(pause), room: Duration::from_micros(room) })
    }

    pub async fn pause(&self, connection: &mut Connection, wait: Duration) -> RedisResult<()> {
        let millis = (wait.as_millis() as u64).max(1);
        PAUSE.key(self.pause_key()).arg(millis).invoke_async(connection).await
    }

    pub fn describe(&self, error: &RedisError) -> String {
        redact(&error.to_string(), [&self.url])
    }

    fn pause_key(&self) -> String {
        format!("{}:pause", self.key)
    }
}
