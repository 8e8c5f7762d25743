//! The thread that polls a batch, stores it and gives librdkafka the offsets to commit.
//!
//! While the outbox is full it keeps polling with its partitions paused, to stay in the group.

use std::time::{Duration, Instant};

use anyhow::{Context as _, anyhow, bail};
use rdkafka::{consumer::Consumer as _, error::KafkaError};
use tokio::sync::oneshot;
use tracing::{info, warn};

use super::{
    KafkaConfig,
    member::{GroupMember, KafkaConsumer},
};
use crate::{
    sources::{
        SourceContext,
        broker::{Acknowledge, settle_poll_interval},
    },
    span::in_current_span,
};

/// The longest wait for a batch's first message.
const POLL_TIMEOUT: Duration = Duration::from_millis(100);
/// The interval between attempts to store a batch while paused. Each attempt encodes it again.
const PAUSED_POLL_TIMEOUT: Duration = Duration::from_secs(1);
/// How often the brokers are asked whether an outage is over.
const PROBE_INTERVAL: Duration = Duration::from_secs(5);
/// How long the final commit and leaving the group may take. With an unreachable broker, they never
/// finish.
const CLOSE_GRACE: Duration = Duration::from_secs(5);

/// A consumer that has joined no group yet.
pub struct KafkaSource(KafkaConsumer);

impl KafkaSource {
    pub fn new(config: &KafkaConfig, context: SourceContext) -> anyhow::Result<Self> {
        let member = GroupMember::new(config.clone(), context);
        config.client_config().create_with_context(member).map(Self).map_err(|error| match error {
            // librdkafka's own message would include the value, which may be a password.
            KafkaError::ClientConfig(_, _, key, _) => {
                anyhow!("librdkafka rejects the value of {key}")
            }
            other => anyhow!("cannot set up the Kafka client: {other}"),
        })
    }

    pub async fn run(self) -> anyhow::Result<()> {
        let Self(consumer) = self;
        let member = consumer.context().clone();
        let GroupMember { config, context, .. } = &*member;
        let topics: Vec<&str> = config.topics.iter().map(String::as_str).collect();
        consumer.subscribe(&topics).context("cannot subscribe to `topics`")?;
        info!(source = context.name, group = config.group_id, "joining the consumer group");

        let (sender, ended) = oneshot::channel();
        let poll = in_current_span(move || {
            let result = consume(&consumer);
            // Dropping the consumer revokes its partitions, commits their offsets and leaves the
            // group.
            drop(consumer);
            sender.send(result).ok();
        });
        std::thread::Builder::new().name("kafka".into()).spawn(poll)?;
        let close_timeout = async {
            context.stop.cancelled().await;
            tokio::time::sleep(config.drain_timeout() + CLOSE_GRACE).await;
        };
        tokio::select! {
            result = ended => result.context("the Kafka consumer ended unexpectedly")?,
            () = close_timeout => {
                warn!(source = context.name, "timed out committing the final Kafka offsets");
                Ok(())
            }
        }
    }
}

fn consume(consumer: &KafkaConsumer) -> anyhow::Result<()> {
    let member = consumer.context();
    let (mut acknowledge_at, mut probe_at) = (Instant::now(), Instant::now());
    while !member.context.stop.is_cancelled() {
        poll_batch(consumer)?;
        member.store(consumer);
        if Instant::now() >= probe_at {
            member.look_for_end_of_outage(consumer);
            probe_at = Instant::now() + PROBE_INTERVAL;
        }
        let now = Instant::now();
        if member.config.acknowledge == Acknowledge::Stored || now >= acknowledge_at {
            member.acknowledge(consumer);
            acknowledge_at = now + settle_poll_interval(now.elapsed());
        }
    }
    Ok(())
}

/// Waits for one message, and then takes those that have been fetched already.
fn poll_batch(consumer: &KafkaConsumer) -> anyhow::Result<()> {
    let member = consumer.context();
    let mut timeout = if member.is_paused() { PAUSED_POLL_TIMEOUT } else { POLL_TIMEOUT };
    while let Some(polled) = consumer.poll(timeout) {
        match polled {
            Ok(message) if member.add_message(consumer, &message) => timeout = Duration::ZERO,
            Ok(_) => break,
            Err(KafkaError::MessageConsumptionFatal(code)) => bail!("fatal Kafka error: {code}"),
            // The error callback has logged it, and librdkafka retries.
            Err(_) => break,
        }
    }
    Ok(())
}
