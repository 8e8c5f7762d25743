use rustix::process::Signal;

use super::{config, outcome};
use crate::support::{Answer, Api, Project, Receiver, closed_port, eventually, purchases};

const GUARDED: [&str; 6] = [
    "/metrics",
    "/api/status",
    "/api/history",
    "/api/dead-letters",
    "/api/dead-letters/1",
    "/api/trace?event_id=e1",
];

#[tokio::test]
async fn check_wants_a_token_beyond_loopback_and_a_port_of_its_own() {
    let project = Project::new(
        "api: { address: '0.0.0.0:8686' }\n\
         sources: { web: { type: http, address: '127.0.0.1:8686' } }\n\
         sinks: { out: { type: http, inputs: [web], url: 'http://127.0.0.1:9' } }",
    );
    let errors = project.run(&["check", "postback.yaml"], "").await.expect_code(78).stderr;
    assert!(errors.contains("needs `token`") && errors.contains("already listens"), "{errors}");
}

#[tokio::test]
async fn a_token_guards_every_figure_and_can_be_rotated() {
    let partner = Receiver::accepting().await;
    let project = Project::new(&config(&partner, "token: { file: token }"));
    project.write("token", "first-secret\n");
    let daemon = project.start().await;
    let api = Api::of(&daemon).await;
    for path in GUARDED {
        assert_eq!(outcome(api.get(path)).await, "401 unauthorized", "{path}");
        assert_eq!(outcome(api.get(path).bearer_auth("first")).await, "401 unauthorized", "{path}");
    }
    assert_eq!(outcome(api.post("/api/dead-letters/1/replay")).await, "401 unauthorized");
    for path in ["/", "/app.js", "/health", "/ready"] {
        assert_eq!(outcome(api.get(path)).await, "200", "{path}");
    }
    let scrape =
        |token| outcome(api.get("/metrics").header("host", "ops.example").bearer_auth(token));
    assert_eq!(scrape("first-secret").await, "200");

    project.write("token", "second-secret\n");
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded").await;
    assert_eq!(scrape("first-secret").await, "401 unauthorized");
    assert_eq!(scrape("second-secret").await, "200");
    assert!(!daemon.terminate().await.expect_code(0).stderr.contains("-secret"));
}

#[tokio::test]
async fn another_origin_or_a_rebound_name_gets_nothing() {
    let partner = Receiver::accepting().await;
    let project = Project::new(&config(&partner, ""));
    let daemon = project.start().await;
    let api = Api::of(&daemon).await;
    let requests = GUARDED.map(|path| api.get(path)).into_iter();
    for request in requests.chain([api.post("/api/dead-letters/1/replay")]) {
        let with = |name, value| outcome(request.try_clone().unwrap().header(name, value));
        assert_eq!(with("host", "shop.example").await, "403 host_not_allowed");
        assert_eq!(with("origin", "http://shop.example").await, "403 origin_not_allowed");
    }
    assert_eq!(outcome(api.get("/api/dead-letters/1/replay")).await, "405 method_not_allowed");
    let page = api.get("/").send().await.unwrap();
    let policy = page.headers()["content-security-policy"].to_str().unwrap();
    assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
}

#[tokio::test]
async fn a_bad_query_is_explained() {
    let partner = Receiver::accepting().await;
    let project = Project::new(&config(&partner, ""));
    let daemon = project.start().await;
    let api = Api::of(&daemon).await;
    for path in ["history?range=1y", "trace", "trace?event_id=", "dead-letters?reason=luck"] {
        assert_eq!(outcome(api.get(&format!("/api/{path}"))).await, "400 bad_query", "{path}");
    }
    assert_eq!(outcome(api.get("/api/dead-letters/none")).await, "404 not_found");
    assert_eq!(outcome(api.get("/api/dead-letters/%FF")).await, "404 not_found");
    assert_eq!(outcome(api.get("/v1/events")).await, "404 not_found");
}

#[tokio::test]
async fn a_reload_turns_the_api_on_and_off_and_follows_the_sinks() {
    let partner = Receiver::accepting().await;
    let with_api = config(&partner, "");
    let without_api = with_api.split_once('\n').unwrap().1;
    let project = Project::new(without_api);
    let daemon = project.start().await;
    let reload = async |config: &str, count: usize| {
        project.write("postback.yaml", config);
        daemon.signal(Signal::HUP);
        daemon.wait_for_log(&format!("(?s)(?:reload.*?\n.*?){{{count}}}")).await;
    };
    let sinks = async |api: &Api| {
        Vec::from_iter(api.json("/api/status").await["sinks"].as_object().unwrap().keys().cloned())
    };

    reload(&with_api, 1).await;
    let api = Api::of(&daemon).await;
    daemon.send(purchases([1])).await;
    assert_eq!(sinks(&api).await, ["partner"]);
    reload(&with_api.replace("partner:", "other:"), 2).await;
    assert_eq!(sinks(&api).await, ["other"]);

    let (socket, taken) = closed_port();
    let _listener = socket.listen(1).unwrap();
    reload(&with_api.replacen("127.0.0.1:0", &taken.to_string(), 1), 3).await;
    assert!(daemon.log().contains("api: cannot listen on"));
    assert_eq!(sinks(&api).await, ["other"], "the config before stays");

    reload(without_api, 4).await;
    assert!(api.get("/health").send().await.is_err());
}

#[tokio::test]
async fn a_full_outbox_is_alive_and_not_ready() {
    let partner = Receiver::start(|_| Answer::Hang).await;
    let project = Project::new(&(config(&partner, "") + "outbox: { max_size: 1MiB }"));
    let daemon = project.start().await;
    let api = Api::of(&daemon).await;
    assert_eq!(outcome(api.get("/ready")).await, "200");
    let refused = async || (daemon.post(purchases(0..1000)).await.0 == 429).then_some(());
    eventually("a full outbox", refused).await;
    assert_eq!(outcome(api.get("/ready")).await, "503 outbox_full");
    assert_eq!(api.text("/health").await, r#"{"ok":true}"#);
}
