//! One instance on librdkafka's mock cluster, which can be made to fail.

use std::time::Duration;

use rdkafka::{
    ClientConfig, Offset, TopicPartitionList,
    admin::{AdminClient, AdminOptions, NewTopic, TopicReplication},
    consumer::{BaseConsumer, Consumer},
    mocking::MockCluster,
    producer::{DefaultProducerContext, FutureProducer, FutureRecord},
};
use serde_json::json;

use super::{config, expect_unreadable, order, orders, platform_in_an_outage};
use crate::support::{Daemon, Project, Receiver, eventually};

pub fn source(servers: &str) -> String {
    format!(
        "type: kafka, bootstrap_servers: '{servers}', group_id: acme, topics: [orders], \
         session_timeout_ms: 6000"
    )
}

pub fn client(servers: &str) -> ClientConfig {
    ClientConfig::new().set("bootstrap.servers", servers).clone()
}

pub async fn create_topic(client: &ClientConfig, num_partitions: i32) {
    let admin: AdminClient<_> = client.create().unwrap();
    let topic = NewTopic::new("orders", num_partitions, TopicReplication::Fixed(1));
    admin.create_topics([&topic], &AdminOptions::new()).await.unwrap().remove(0).unwrap();
}

/// Distributes the messages round-robin over the partitions of `orders`.
pub async fn produce(client: &ClientConfig, num_partitions: i32, bodies: Vec<String>) {
    let producer: FutureProducer = client.create().unwrap();
    for bodies in bodies.chunks(1200) {
        let send = |(body, index): (&String, i32)| {
            let record = FutureRecord::<(), _>::to("orders").partition(index % num_partitions);
            producer.send_result(record.payload(body)).unwrap()
        };
        for delivery in bodies.iter().zip(0..).map(send).collect::<Vec<_>>() {
            delivery.await.unwrap().unwrap();
        }
    }
}

/// How many partitions the instance has had since the last rebalance.
pub fn num_partitions(daemon: &Daemon) -> usize {
    let log = daemon.log();
    log.lines().rfind(|line| line.contains("rebalanced")).unwrap_or("").matches("orders/").count()
}

struct Cluster {
    mock: MockCluster<'static, DefaultProducerContext>,
    servers: String,
}

impl Cluster {
    fn start() -> Self {
        let mock = MockCluster::new(1).unwrap();
        mock.create_topic("orders", 2, 1).unwrap();
        Self { servers: mock.bootstrap_servers(), mock }
    }

    fn project(&self, settings: &str, meta: &Receiver) -> Project {
        Project::new(&config(&format!("{}, {settings}", source(&self.servers)), meta))
    }

    async fn produce(&self, bodies: Vec<String>) {
        produce(&client(&self.servers), 2, bodies).await;
    }

    /// How many messages lie before the group's offsets.
    async fn num_committed(&self) -> i64 {
        let mut client = client(&self.servers);
        client.set("group.id", "acme");
        let query = tokio::task::spawn_blocking(move || {
            let mut partitions = TopicPartitionList::new();
            partitions.add_partition_range("orders", 0, 1);
            let consumer: BaseConsumer = client.create().unwrap();
            consumer.committed_offsets(partitions, Duration::from_secs(60)).unwrap().to_topic_map()
        });
        let count = |offset| if let Offset::Offset(count) = offset { count } else { 0 };
        query.await.unwrap().into_values().map(count).sum()
    }

    async fn wait_for_commits(&self, count: i64) {
        eventually("commits", async || (self.num_committed().await == count).then_some(())).await;
    }
}

/// Runs the calling test again in a process of its own. Returns false in that process.
///
/// `broker_down` binds its port again, and aborts if another test has just forked with it open.
async fn ran_alone() -> bool {
    const VARIABLE: &str = "POSTBACK_TEST_IS_ALONE";
    if std::env::var_os(VARIABLE).is_some() {
        return false;
    }
    let mut tests = tokio::process::Command::new(std::env::current_exe().unwrap());
    tests.args(["--exact", std::thread::current().name().unwrap()]).env(VARIABLE, "1");
    let report = String::from_utf8(tests.output().await.unwrap().stdout).unwrap();
    assert!(report.contains("ok. 1 passed"), "{report}");
    true
}

#[tokio::test]
async fn a_broker_that_is_down_at_start_or_later_is_logged_and_loses_nothing() {
    if ran_alone().await {
        return;
    }
    let (cluster, meta) = (Cluster::start(), Receiver::accepting().await);
    cluster.produce(orders(1..=20)).await;
    cluster.mock.broker_down(1).unwrap();
    let project = cluster.project("", &meta);
    let daemon = project.start().await;
    daemon.wait_for_log("WARN.*cannot reach Kafka").await;
    cluster.mock.broker_up(1).unwrap();
    cluster.wait_for_commits(20).await;
    daemon.wait_for_log("reachable again").await;

    cluster.mock.broker_down(1).unwrap();
    daemon.wait_for_log("(?s)reachable again.*cannot reach Kafka").await;
    cluster.mock.broker_up(1).unwrap();
    cluster.produce(orders(21..=40)).await;
    assert_eq!(meta.wait_for_events(40).await.len(), 40);

    cluster.mock.broker_down(1).unwrap();
    daemon.terminate().await.expect_code(0);
}

#[tokio::test]
async fn an_unreadable_message_is_kept_with_its_offset_and_its_neighbours_are_delivered() {
    let (cluster, meta) = (Cluster::start(), Receiver::accepting().await);
    let track = json!({
        "type": "track", "event": "Signed Up", "messageId": "m-1",
        "properties": { "action_source": "email", "email": "ana@example.com" },
    });
    let bodies = vec![order(1), track.to_string(), "{\"event_name\": ".into(), "".into(), order(2)];
    cluster.produce(bodies).await;
    let project = cluster.project("", &meta);
    let daemon = project.start().await;
    assert!(meta.wait_for_events(3).await.contains("m-1"));
    expect_unreadable(&project, &daemon, "topic orders, partition 0, offset 1").await;
    cluster.wait_for_commits(5).await;
}

#[tokio::test]
async fn stored_commits_during_an_outage_and_a_restart_reads_nothing_twice() {
    let (cluster, (meta, recover)) = (Cluster::start(), platform_in_an_outage().await);
    cluster.produce(orders(1..=20)).await;
    let project = cluster.project("", &meta);
    let daemon = project.start().await;
    cluster.wait_for_commits(20).await;
    daemon.terminate().await.expect_code(0);
    recover();
    cluster.produce(orders(21..=22)).await;
    let _daemon = project.start().await;
    meta.wait_for_events(22).await;
    assert_eq!(project.status().await["sources"]["bus"]["accepted"], 22);
}

#[tokio::test]
async fn settled_commits_only_after_delivery() {
    let (cluster, (meta, recover)) = (Cluster::start(), platform_in_an_outage().await);
    cluster.produce(orders(1..=20)).await;
    let project = cluster.project("acknowledge: settled", &meta);
    let _daemon = project.start().await;
    project.wait_for_status("/sinks/meta/pending", 20).await;
    meta.wait_for_requests(meta.requests().len() + 3).await;
    assert_eq!(cluster.num_committed().await, 0);
    recover();
    cluster.wait_for_commits(20).await;
    assert_eq!(meta.accepted().len(), 20);
}

#[tokio::test]
async fn a_settled_instance_that_is_stopped_delivers_and_commits_before_it_leaves() {
    let (cluster, (meta, recover)) = (Cluster::start(), platform_in_an_outage().await);
    cluster.produce(orders(1..=20)).await;
    let project = cluster.project("acknowledge: settled, drain_timeout_ms: 60000", &meta);
    let daemon = project.start().await;
    project.wait_for_status("/sinks/meta/pending", 20).await;
    daemon.signal(rustix::process::Signal::TERM);
    recover();
    daemon.wait().await.expect_code(0);
    assert_eq!((meta.accepted().len(), cluster.num_committed().await), (20, 20));
}

#[tokio::test]
async fn a_full_outbox_pauses_the_partitions_and_skips_no_message() {
    let (cluster, (meta, recover)) = (Cluster::start(), platform_in_an_outage().await);
    let settings = config(&source(&cluster.servers), &meta);
    let project = Project::new(&format!("outbox: {{ max_size: 1MiB }}\n{settings}"));
    cluster.produce(orders(1..=12_000)).await;
    let daemon = project.start().await;
    daemon.wait_for_log("partitions are paused.*the outbox is full").await;
    assert!(cluster.num_committed().await < 12_000);
    recover();
    meta.wait_for_events(12_000).await;
    daemon.wait_for_log("partitions are resumed").await;
    cluster.wait_for_commits(12_000).await;
}

#[tokio::test]
async fn the_consumer_group_protocol_reads_json_from_a_schema_registry_producer() {
    let (cluster, meta) = (Cluster::start(), Receiver::accepting().await);
    let ids = ['\x01', '\n', '"', '{'];
    cluster.produce(ids.map(|id| format!("\0\0\0\0{id}{}", order(id as usize))).into()).await;
    let options = "librdkafka_options: { group.protocol: consumer }";
    let source = source(&cluster.servers).replace("session_timeout_ms: 6000", options);
    let project = Project::new(&config(&source, &meta));
    let _daemon = project.start().await;
    meta.wait_for_events(4).await;
    cluster.wait_for_commits(4).await;
    assert_eq!(project.status().await["sources"]["bus"]["rejected"], 0);
}

#[tokio::test]
async fn check_refuses_the_options_that_could_not_run() {
    let meta = Receiver::accepting().await;
    for (options, expected) in [
        ("security.protocol: sasl_ssl, sasl.mechanism: OAUTHBEARER", "cannot fetch an OAuth token"),
        ("security.protocol: sasl_ssl, sasl.mechanisms: GSSAPI", "has no Kerberos"),
        ("security.protocol: sasl_plaintext", "asks for SASL"),
        ("security.protocol: sasl_plaintext, sasl.mechanism: PLAIN", "sasl.username"),
        ("group.protocol: consumer", "the broker sets the session timeout"),
        ("max.poll.interval.ms: '2000'", "must be >= `session.timeout.ms`"),
        ("partition.assignment.strategy: fair", "partition.assignment.strategy"),
        ("auto.commit.interval.ms: '0'", "postback decides when an offset is committed"),
    ] {
        let source = format!("{}, librdkafka_options: {{ {options} }}", source("127.0.0.1:9"));
        let project = Project::new(&config(&source, &meta));
        let report = project.run(&["check", "--format", "json", "postback.yaml"], "").await;
        let errors = report.expect_code(78).stdout;
        assert!(errors.contains(expected), "{options}: {errors}");
    }
}
