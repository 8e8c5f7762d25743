//! This instance as a member of its consumer group: what it does with the partitions it is given.
//!
//! Everything here runs on the polling thread, the callbacks from inside a poll.

use std::{
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use bytes::Bytes;
use rdkafka::{
    ClientContext, Message as _, Offset, TopicPartitionList,
    config::RDKafkaLogLevel,
    consumer::{BaseConsumer, Consumer as _, ConsumerContext, Rebalance},
    error::{KafkaError, KafkaResult, RDKafkaErrorCode},
    message::BorrowedMessage,
};
use tokio::runtime::Handle;
use tracing::{Span, debug, info, warn};

use super::{
    KafkaConfig,
    offsets::{OffsetTracker, Partition},
};
use crate::sources::{
    SourceContext,
    broker::{
        Acknowledge, BrokerMessage, settle_poll_interval, {self},
    },
    rate_limited_log::RateLimitedLog,
};

const UNREACHABLE: &str = "cannot reach Kafka; trying again";
const PAUSED: &str = "partitions are paused";
const NOT_COMMITTED: &str = "cannot commit offsets; their messages may be read again";

pub type KafkaConsumer = BaseConsumer<GroupMember>;

pub struct GroupMember {
    pub config: KafkaConfig,
    pub context: SourceContext,
    runtime: Handle,
    /// For the callbacks that librdkafka may make from its own threads.
    span: Span,
    log: RateLimitedLog,
    tracker: Mutex<OffsetTracker>,
    is_paused: AtomicBool,
}

impl GroupMember {
    pub fn new(config: KafkaConfig, context: SourceContext) -> Self {
        Self {
            log: RateLimitedLog::new(&context.name),
            config,
            context,
            runtime: Handle::current(),
            span: Span::current(),
            tracker: Mutex::default(),
            is_paused: AtomicBool::new(false),
        }
    }

    /// Returns whether the batch has room for more.
    pub fn add_message(&self, consumer: &KafkaConsumer, polled: &BorrowedMessage<'_>) -> bool {
        let (topic, number, offset) = (polled.topic(), polled.partition(), polled.offset());
        // The time tells this message from one at the same offset of a topic that was made anew.
        let millis = polled.timestamp().to_millis().unwrap_or_default();
        let message = BrokerMessage {
            body: Bytes::copy_from_slice(polled.payload().unwrap_or_default()),
            origin: format!("topic {topic}, partition {number}, offset {offset}"),
            identity: format!("{topic}/{number}/{offset}/{millis}"),
        };
        let partition = Partition { topic: topic.into(), number };
        let mut tracker = self.tracker();
        if tracker.add(partition.clone(), offset, message) {
            // With no offset at all, a successor that starts at `latest` would miss this message.
            self.commit(consumer, &[(partition, offset)]);
        }
        !tracker.is_batch_full()
    }

    /// Offers the batch to the outbox. Partitions are paused from a refusal until it is taken.
    pub fn store(&self, consumer: &KafkaConsumer) {
        let refusal = self.submit().err();
        match &refusal {
            Some(cause) => self.log.warn(PAUSED, cause),
            None => self.log.recovered(PAUSED, "partitions are resumed"),
        }
        if self.is_paused.swap(refusal.is_some(), Ordering::Relaxed) != refusal.is_some() {
            self.pause_or_resume(consumer);
        }
    }

    pub fn is_paused(&self) -> bool {
        self.is_paused.load(Ordering::Relaxed)
    }

    /// Hands librdkafka the offsets that may be committed now.
    pub fn acknowledge(&self, consumer: &KafkaConsumer) {
        let mut tracker = self.tracker();
        let mut done = tracker.oldest_tokens();
        if self.config.acknowledge == Acknowledge::Settled && !done.is_empty() {
            let query = self.context.intake.unsettled(done.iter().copied().collect());
            let unsettled = match self.runtime.block_on(query) {
                Ok(unsettled) => unsettled,
                Err(error) => return self.log.warn(NOT_COMMITTED, &error),
            };
            for stamp in unsettled {
                done.remove(&stamp);
            }
        }
        self.commit(consumer, &tracker.advance(&done));
    }

    fn submit(&self) -> anyhow::Result<()> {
        let mut tracker = self.tracker();
        if tracker.batch().len() == 0 {
            return Ok(());
        }
        anyhow::ensure!(!tracker.has_too_many_unsettled(), "too many batches are not yet settled");
        let submission = broker::submission(tracker.batch(), &self.config.limits);
        let ack = self.runtime.block_on(self.context.intake.submit(Arc::new(submission)))?;
        tracker.stored(ack.stamp);
        Ok(())
    }

    fn commit(&self, consumer: &KafkaConsumer, offsets: &[(Partition, i64)]) {
        let mut list = TopicPartitionList::new();
        let listed = offsets.iter().try_for_each(|(Partition { topic, number }, offset)| {
            list.add_partition_offset(topic, *number, Offset::Offset(*offset))
        });
        if !offsets.is_empty()
            && let Err(error) = listed.and_then(|()| consumer.store_offsets(&list))
        {
            self.log.warn(NOT_COMMITTED, &error);
        }
    }

    fn pause_or_resume(&self, consumer: &KafkaConsumer) {
        let result = consumer.assignment().and_then(|partitions| match self.is_paused() {
            true => consumer.pause(&partitions),
            false => consumer.resume(&partitions),
        });
        if let Err(error) = result {
            self.log.warn("cannot pause or resume partitions", &error);
        }
    }

    /// Gives the partitions' events time to be settled, so that the next owner repeats none.
    fn drain_revoked(&self, consumer: &KafkaConsumer, revoked: &[Partition]) {
        let deadline = Instant::now() + self.config.drain_timeout();
        let is_waiting = || revoked.iter().any(|partition| self.tracker().waits_for(partition));
        self.acknowledge(consumer);
        while is_waiting() && Instant::now() < deadline && !consumer.assignment_lost() {
            self.runtime.block_on(self.context.intake.flush());
            std::thread::sleep(settle_poll_interval(Duration::ZERO));
            self.acknowledge(consumer);
        }
        if is_waiting() {
            let source = &self.context.name;
            warn!(source, "giving up partitions whose unsettled events will be read again");
        }
        revoked.iter().for_each(|partition| self.tracker().forget(partition));
    }

    fn tracker(&self) -> MutexGuard<'_, OffsetTracker> {
        self.tracker.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ConsumerContext for GroupMember {
    fn pre_rebalance(&self, consumer: &KafkaConsumer, rebalance: &Rebalance<'_>) {
        match rebalance {
            Rebalance::Assign(_) => {}
            Rebalance::Revoke(revoked) => self.drain_revoked(consumer, &partitions(revoked)),
            Rebalance::Error(error) => self.log.warn("cannot rebalance", error),
        }
    }

    fn post_rebalance(&self, consumer: &KafkaConsumer, rebalance: &Rebalance<'_>) {
        if let Rebalance::Assign(_) = rebalance {
            // librdkafka remembers a pause from the last time that a partition was ours.
            self.pause_or_resume(consumer);
        }
        let assigned =
            consumer.assignment().map(|assigned| partitions(&assigned)).unwrap_or_default();
        let names: Vec<_> =
            assigned.iter().map(|it| format!("{}/{}", it.topic, it.number)).collect();
        info!(source = self.context.name, partitions = names.join(","), "rebalanced");
    }

    fn commit_callback(&self, result: KafkaResult<()>, _: &TopicPartitionList) {
        match result {
            Ok(()) => {
                self.log.recovered(UNREACHABLE, "Kafka can be reached again");
                self.log.recovered(NOT_COMMITTED, "offsets are committed again");
            }
            Err(KafkaError::ConsumerCommit(RDKafkaErrorCode::NoOffset)) => {}
            Err(error) => self.log.warn(NOT_COMMITTED, &error),
        }
    }
}

impl ClientContext for GroupMember {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, line: &str) {
        let _entered = self.span.enter();
        debug!(source = self.context.name, facility, line, "librdkafka");
        // A failed connection is reported as an error too.
        if level as i32 <= RDKafkaLogLevel::Warning as i32 && facility != "FAIL" {
            self.log.warn("librdkafka warns", &line);
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        use RDKafkaErrorCode::*;
        let _entered = self.span.enter();
        let message = match error.rdkafka_error_code() {
            // A broker that expects TLS or SASL just hangs up, and the reason only counts brokers.
            Some(AllBrokersDown) => {
                let cause = "no broker answers: see `bootstrap_servers`, `tls` and `sasl`";
                return self.log.warn(UNREACHABLE, &cause);
            }
            Some(BrokerTransportFailure | Resolve) => UNREACHABLE,
            Some(SSL) => "the TLS handshake with Kafka failed: see `tls`",
            Some(Authentication | SaslAuthenticationFailed) => "Kafka refused the user: see `sasl`",
            Some(UnknownTopicOrPartition | UnknownTopic) => "waiting for a topic to exist",
            _ => "Kafka reports an error",
        };
        self.log.warn(message, &reason);
    }
}

fn partitions(list: &TopicPartitionList) -> Vec<Partition> {
    let elements = list.elements();
    elements
        .iter()
        .map(|it| Partition { topic: it.topic().into(), number: it.partition() })
        .collect()
}
