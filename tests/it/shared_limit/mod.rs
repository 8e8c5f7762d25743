//! `rate_limit.shared`, with real instances and a real Redis.

mod redis;

use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use self::redis::{PASSWORD, Redis};
use crate::support::{Answer, Daemon, Project, Received, Receiver, purchases};

const SECOND: Duration = Duration::from_secs(1);
const UNREACHABLE: &str = "Redis is unreachable";
const REACHABLE: &str = "Redis is reachable";

/// One request at a time, so that at most one for each instance is counted and has yet to arrive.
fn instance(receiver: &Receiver, url: &str, limit: &str, batch: usize) -> Project {
    Project::new(&format!(
        r#"
sources:
  web: {{ type: http, address: "127.0.0.1:0" }}
sinks:
  partner:
    type: http
    inputs: [web]
    url: {}
    batch: {{ max_events: {batch}, timeout: 0s }}
    request: {{ concurrency: 1 }}
    rate_limit: {{ {limit}, shared: {{ url: "${{REDIS_URL}}", instances: 3 }} }}
"#,
        receiver.origin
    ))
    .with_env("REDIS_URL", url)
}

async fn start_loaded(projects: &[Project], num_events: usize) -> Vec<Daemon> {
    let mut daemons = Vec::new();
    for project in projects {
        daemons.push(project.start().await);
    }
    for (index, daemon) in daemons.iter().enumerate() {
        daemon.send(purchases(index * num_events..(index + 1) * num_events)).await;
    }
    daemons
}

/// The most events that arrived within one second.
fn busiest_second(requests: &[Received]) -> usize {
    let arrivals: Vec<_> = requests.iter().map(|it| (it.at, it.events().len())).collect();
    let from = |start| {
        let within = arrivals.iter().filter(|(at, _)| (start..start + SECOND).contains(at));
        within.map(|(_, num_events)| num_events).sum()
    };
    arrivals.iter().map(|&(start, _)| from(start)).max().unwrap()
}

async fn wait_for_more(receiver: &Receiver, num_requests: usize) {
    receiver.wait_for_requests(receiver.requests().len() + num_requests).await;
}

#[tokio::test]
#[ignore = "needs redis-server: use tests/run"]
async fn three_instances_stay_within_one_limit_while_redis_is_stopped_and_started() {
    let (mut redis, receiver) = (Redis::started().await, Receiver::accepting().await);
    let projects = [(); 3].map(|()| instance(&receiver, &redis.url(), "requests: 100", 1));
    let daemons = start_loaded(&projects, 3000).await;
    wait_for_more(&receiver, 300).await;

    redis.stop().await;
    for daemon in &daemons {
        daemon.wait_for_log(&format!("{UNREACHABLE}.* requests=33 per=1s")).await;
    }
    wait_for_more(&receiver, 300).await;

    redis.start().await;
    for daemon in &daemons {
        daemon.wait_for_log(REACHABLE).await;
    }
    wait_for_more(&receiver, 700).await;

    for daemon in daemons {
        assert!(!daemon.terminate().await.expect_code(0).stderr.contains(PASSWORD));
    }
    let requests = receiver.requests();
    let busiest = busiest_second(&requests);
    println!("{} requests, at most {busiest} in a second", requests.len());
    assert!(busiest <= 100 + projects.len(), "{busiest}");
    let mut num_sent = 0;
    for project in &projects {
        let sink = &project.status().await["sinks"]["partner"];
        assert_eq!(sink["dead_lettered"], 0);
        num_sent += sink["sent"].as_u64().unwrap();
    }
    assert_eq!(num_sent, requests.len() as u64);
}

#[tokio::test]
#[ignore = "needs redis-server: use tests/run"]
async fn one_instance_may_use_what_the_others_leave() {
    // A tenth of a window's allowance may go at once: 60 of the whole, or 20 of a share.
    let (redis, receiver) = (Redis::started().await, Receiver::accepting().await);
    let projects = [instance(&receiver, &redis.url(), "requests: 600, per: 24h", 1)];
    let mut daemons = start_loaded(&projects, 100).await;
    receiver.wait_for_events(60).await;
    daemons.remove(0).terminate().await.expect_code(0);
    let sink = &projects[0].status().await["sinks"]["partner"];
    assert!(sink["pending"].as_u64() >= Some(38) && sink["dead_lettered"] == 0, "{sink}");
}

#[tokio::test]
#[ignore = "needs redis-server: use tests/run"]
async fn events_are_limited_too_and_a_batch_fits_one_share() {
    let (redis, receiver) = (Redis::started().await, Receiver::accepting().await);
    let projects = [(); 2].map(|()| instance(&receiver, &redis.url(), "events: 60", 500));
    let _daemons = start_loaded(&projects, 200).await;
    receiver.wait_for_events(400).await;
    let requests = receiver.requests();
    assert!(requests.iter().all(|request| request.events().len() <= 20));
    assert!(busiest_second(&requests) <= 60 + 20 * projects.len());
}

#[tokio::test]
#[ignore = "needs redis-server: use tests/run"]
async fn a_pause_that_one_instance_is_asked_for_holds_the_others() {
    let throttle = |_: &Received| Answer::status(429).with_header("retry-after", "3000");
    let (redis, receiver) = (Redis::started().await, Receiver::start(throttle).await);
    let [first, second] = [(); 2].map(|()| instance(&receiver, &redis.url(), "requests: 100", 1));
    let asked = first.start().await;
    asked.send(purchases([0])).await;
    asked.wait_for_log("rate limited by the platform; pausing").await;

    let other = second.start().await;
    other.send(purchases([1])).await;
    second.wait_for_status("/sinks/partner/state", "throttled").await;
    other.terminate().await.expect_code(0);
    assert_eq!(second.status().await["sinks"]["partner"]["pending"], 1);
    assert_eq!(receiver.requests().len(), 1);
}

#[tokio::test]
#[ignore = "needs redis-server: use tests/run"]
async fn a_redis_that_hangs_counts_as_unreachable() {
    let (redis, receiver) = (Redis::started().await, Receiver::accepting().await);
    let project = instance(&receiver, &redis.url(), "requests: 100", 1);
    let daemon = project.start().await;
    daemon.send(purchases([0])).await;
    receiver.wait_for_events(1).await;
    redis.signal(Signal::STOP);
    daemon.send(purchases(1..10)).await;
    receiver.wait_for_events(10).await;
    assert!(daemon.log().contains(UNREACHABLE));
}

#[tokio::test]
async fn without_redis_an_instance_keeps_to_its_share() {
    let (redis, receiver) = (Redis::stopped(), Receiver::accepting().await);
    let projects = [instance(&receiver, &redis.url(), "requests: 30", 1)];
    let daemons = start_loaded(&projects, 25).await;
    receiver.wait_for_events(25).await;
    assert!(busiest_second(&receiver.requests()) <= 10 + 1);
    assert_eq!(daemons[0].log().matches(UNREACHABLE).count(), 1);
}

#[tokio::test]
async fn a_sandbox_run_leaves_the_real_budget_alone() {
    let (redis, receiver) = (Redis::stopped(), Receiver::accepting().await);
    let project = instance(&receiver, &redis.url(), "requests: 30", 1);
    let daemon = project.start_with(&["--sandbox", "-v"]).await;
    daemon.send(purchases([0])).await;
    daemon.wait_for_log(" sent ").await;
    assert!(!daemon.log().contains(UNREACHABLE));
}

#[tokio::test]
async fn bad_settings_are_named_and_the_url_is_not_shown() {
    let receiver = Receiver::accepting().await;
    let project = instance(&receiver, &format!("reddis://:{PASSWORD}@127.0.0.1"), "requests: 2", 1);
    let output = project.run(&["check", "postback.yaml"], "").await.expect_code(78);
    let said = output.stdout + &output.stderr;
    assert!(said.contains("expected a URL") && said.contains("lengthen `per`"), "{said}");
    assert!(!said.contains(PASSWORD));
}

#[tokio::test]
#[ignore = "needs redis-server: use tests/run"]
async fn a_replay_leaves_the_burst_to_the_live_traffic_of_other_instances() {
    let (redis, receiver) = (Redis::started().await, Receiver::accepting().await);
    let limited = |receiver, limit| instance(receiver, &redis.url(), limit, 1);
    let replayer = limited(&receiver, "requests: 600, per: 24h");
    let config = std::fs::read_to_string(replayer.path("postback.yaml")).unwrap();
    let refusing = Receiver::start(|_| Answer::status(400)).await;
    let endpoint = format!("endpoint: {}\n    # ", refusing.origin);
    replayer.write("postback.yaml", config.replace("rate_limit", &endpoint));
    let daemon = replayer.start().await;
    daemon.send(purchases(100..160)).await;
    replayer.wait_for_status("/sinks/partner/dead_lettered", 60).await;
    daemon.terminate().await.expect_code(0);

    replayer.write("postback.yaml", config);
    replayer
        .run(&["dlq", "replay", "--wait", "1s", "--allow-other-account"], "")
        .await
        .expect_code(3);
    assert_eq!(receiver.accepted().len(), 1);
    let live = [limited(&receiver, "requests: 600, per: 24h")];
    let _daemons = start_loaded(&live, 50).await;
    receiver.wait_for_events(51).await;
}

#[tokio::test]
#[ignore = "needs redis-server: use tests/run"]
async fn a_pause_of_one_linkedin_customer_reaches_its_instances_and_no_other_customer() {
    let redis = Redis::started().await;
    let linkedin = Receiver::start(|request| match request.headers["authorization"].as_bytes() {
        b"Bearer token-of-acme" => Answer::status(429).with_header("retry-after", "3600"),
        _ => Answer::status(201),
    })
    .await;
    for (token, pointer, expected) in [
        ("token-of-acme", "/sinks/ads/state", json!("throttled")),
        ("token-of-acme", "/sinks/ads/state", json!("throttled")),
        ("token-of-other", "/sinks/ads/sent", json!(1)),
    ] {
        let project = Project::new(&format!(
            "sources: {{ web: {{ type: http, address: '127.0.0.1:0' }} }}
sinks:
  ads:
    type: linkedin
    inputs: [web]
    access_token: {token}
    events: {{ purchase: 1 }}
    endpoint: {}
    batch: {{ timeout: 0s }}
    rate_limit: {{ requests: 100, shared: {{ url: '{}', instances: 3 }} }}",
            linkedin.origin,
            redis.url()
        ));
        let daemon = project.start().await;
        daemon.send(purchases(0..1)).await;
        project.wait_for_status(pointer, expected).await;
    }
    assert_eq!(linkedin.requests().len(), 2, "the second instance of acme sent nothing");
}
