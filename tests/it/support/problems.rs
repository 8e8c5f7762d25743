//! Checks that a problem shows alike in `status`, the API, the metrics and a notification.

use serde_json::{Value, json};

use super::{Answer, Api, Daemon, Project, Receiver, eventually};

/// The webhook that a project's problems are posted to.
pub struct ProblemWatch(pub Receiver);

impl ProblemWatch {
    pub async fn start() -> Self {
        Self(Receiver::start(|_| Answer::status(204)).await)
    }

    /// The `api` and `notify` blocks that the project's config needs.
    pub fn settings(&self) -> String {
        format!(
            "api: {{ address: '127.0.0.1:0' }}\n\
             notify: {{ ops: {{ type: webhook, url: '{}', after: 0s }} }}\n",
            self.0.origin
        )
    }

    /// The `state` of each notification about a problem. A component of `""` is the pipeline.
    pub fn posted(&self, code: &str, component: &str) -> Vec<String> {
        let posts = self.0.requests().into_iter().map(|request| request.json());
        let states = posts.filter(|post| is(post, code, component));
        states.map(|post| post["state"].as_str().unwrap().to_owned()).collect()
    }

    /// Waits until the problem shows everywhere and was posted once. Gives its message and action.
    pub async fn expect_open(
        &self,
        project: &Project,
        daemon: &Daemon,
        code: &str,
        component: &str,
    ) -> String {
        let problem = eventually(code, async || project.problem(code, component).await).await;
        let text = |key: &str| problem[key].as_str().filter(|text| !text.is_empty()).expect(key);
        text("since").parse::<jiff::Timestamp>().unwrap();
        let printed = project.run(&["status", "--check"], "").await.expect_code(3).stdout;
        assert!(printed.contains(&format!("PROBLEM {code}")), "{printed}");
        assert_eq!(in_api(daemon, code, component).await, [true; 2]);
        self.expect_posted(code, component, &["open"]).await;
        format!("{} {}", text("message"), text("action"))
    }

    /// Waits until the problem shows nowhere, and its end was posted once.
    pub async fn expect_resolved(
        &self,
        project: &Project,
        daemon: &Daemon,
        code: &str,
        component: &str,
    ) {
        self.expect_posted(code, component, &["open", "resolved"]).await;
        assert_eq!(project.problem(code, component).await, None);
        assert_eq!(in_api(daemon, code, component).await, [false; 2]);
    }

    pub async fn expect_posted(&self, code: &str, component: &str, states: &[&str]) {
        let look =
            async || Some(self.posted(code, component)).filter(|it| it.len() >= states.len());
        assert_eq!(eventually(&format!("{code} to be posted as {states:?}"), look).await, states);
    }
}

impl Project {
    /// The problem as `status` shows it now.
    pub async fn problem(&self, code: &str, component: &str) -> Option<Value> {
        find(&self.status().await, code, component)
    }
}

/// Whether the dashboard's status has the problem, and whether the metrics do.
async fn in_api(daemon: &Daemon, code: &str, component: &str) -> [bool; 2] {
    let api = Api::of(daemon).await;
    let sample = format!("\npostback_problem{{code=\"{code}\",component=\"{component}\"}} 1\n");
    let status = api.json("/api/status").await;
    [find(&status, code, component).is_some(), api.text("/metrics").await.contains(&sample)]
}

fn find(status: &Value, code: &str, component: &str) -> Option<Value> {
    status["problems"].as_array().unwrap().iter().find(|it| is(it, code, component)).cloned()
}

fn is(problem: &Value, code: &str, component: &str) -> bool {
    let component = Some(component).filter(|name| !name.is_empty());
    problem["code"] == code && problem["component"] == json!(component)
}
