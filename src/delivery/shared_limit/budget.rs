//! One quota's budget in Redis.

use std::{sync::LazyLock, time::Duration};

use redis::{
    AsyncConnectionConfig, Client, RedisError, RedisResult, Script, aio::MultiplexedConnection,
};

use crate::{
    account::Host,
    delivery::{SinkContext, redact, shared_config::SharedConfig},
    sinks::RateCeiling,
    yaml::Secret,
};

/// Changes with the layout of the keys, so that two versions never misread each other.
const KEY_PREFIX: &str = "postback:rate:v1";
/// Wider than the local limiter's margin, because Redis adds latency.
pub const MARGIN: f64 = 1.05;
/// A server that is slower than this counts as unreachable.
const TIMEOUT: Duration = Duration::from_secs(2);

static TAKE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("take.lua")));
static PAUSE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("pause.lua")));

pub type RedisConnection = MultiplexedConnection;

#[derive(Clone)]
pub struct Budget {
    url: Secret,
    key: String,
    pause_key: String,
    ceiling: RateCeiling,
}

#[derive(Clone, Copy, Default)]
pub struct PermitRequest {
    pub num_events: usize,
    /// Whether it takes only what the other instances' live traffic leaves.
    pub is_low_priority: bool,
}

/// Both are zero if the request was counted and may be sent.
pub struct PermitWaits {
    /// What is left of a pause that the platform asked some instance for.
    pub pause: Duration,
    pub room: Duration,
}

impl Budget {
    pub fn new(config: &SharedConfig, ceiling: RateCeiling, sink: &SinkContext) -> Self {
        let key = format!("{KEY_PREFIX}:{{{}}}", config.key.as_deref().unwrap_or(&sink.quota));
        // An `endpoint` may be a proxy, and so shares the budget. But it may also be the sandbox,
        // whose pauses must not reach the platform.
        let is_redirected = config.key.is_none() && sink.queue.account.host == Some(Host::Endpoint);
        let pause_key = format!("{key}:pause{}", if is_redirected { ":endpoint" } else { "" });
        Self { url: config.url.clone(), key, pause_key, ceiling }
    }

    pub async fn connect(&self) -> RedisResult<RedisConnection> {
        let config = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(TIMEOUT))
            .set_response_timeout(Some(TIMEOUT));
        Client::open(self.url.expose())?.get_multiplexed_async_connection_with_config(&config).await
    }

    pub async fn take(
        &self,
        connection: &mut RedisConnection,
        want: PermitRequest,
    ) -> RedisResult<PermitWaits> {
        let RateCeiling { requests, events, per } = self.ceiling;
        let mut call = TAKE.key(&self.pause_key);
        call.arg(per.mul_f64(MARGIN).as_micros() as u64);
        for (name, limit, amount) in
            [("requests", requests, 1), ("events", events, want.num_events)]
        {
            if let Some(limit) = limit {
                let state = format!("{}:{name}", self.key);
                call.key(&state).key(format!("{state}:log")).arg(limit).arg(amount);
            }
        }
        let (pause, room) = call.arg(want.is_low_priority).invoke_async(connection).await?;
        Ok(PermitWaits { pause: Duration::from_micros(pause), room: Duration::from_micros(room) })
    }

    pub async fn pause(&self, connection: &mut RedisConnection, wait: Duration) -> RedisResult<()> {
        let millis = (wait.as_millis() as u64).max(1);
        PAUSE.key(&self.pause_key).arg(millis).invoke_async(connection).await
    }

    pub fn describe(&self, error: &RedisError) -> String {
        redact(&error.to_string(), [&self.url])
    }
}
