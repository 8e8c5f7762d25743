//! A resend is the same event, and is made only where that is safe.

use std::fs::File;

use serde_json::{Value, json};

use super::{deliver, every_sink, fixture, project, purchase, purchases};
use crate::support::{Daemon, Sandbox, eventually};

#[tokio::test]
async fn a_resend_has_the_same_bytes_even_after_a_restart() {
    let (resending, others): (Vec<_>, _) =
        every_sink().into_iter().partition(|name| fixture(name).resends);
    // The others resend only after throttling, which proves that nothing was accepted.
    for (sinks, fault) in [(resending, "outage"), (others, "throttle")] {
        let sandbox = Sandbox::start(&["--fault", fault]).await;
        let retry = json!({"policy": "standard", "delays": ["1s"], "max_retries": 185});
        let project = project(&sandbox, &sinks, json!({"retry": retry}));
        // With no id, no order and no time, all that identifies these is made up at intake.
        let bare = |n| {
            let mut event = purchase(n);
            event["order_id"].take();
            format!("{event}\n")
        };
        project.write("events", (0..3).map(bare).collect::<String>());
        let mut run = project.command(&["run"]);
        run.stdin(File::open(project.path("events")).unwrap());
        let daemon = Daemon::spawn(run);
        for name in &sinks {
            let is_resent = async || (sandbox.requests(name).await.len() > 1).then_some(());
            eventually(&format!("a resend to {name}"), is_resent).await;
        }
        daemon.terminate().await.expect_code(0);

        sandbox.set_faults(json!({})).await;
        let ledger = deliver(&project, String::new(), 0).await;
        for name in sinks {
            assert_eq!(ledger[name]["sent"], 3, "{name}");
            let requests = sandbox.requests(name).await;
            let was_accepted = |failed: &Value| {
                let mut accepted = requests.iter().filter(|request| request["accepted"] != 0);
                accepted.any(|request| request["fingerprint"] == failed["fingerprint"])
            };
            assert!(requests.iter().all(was_accepted), "{requests:#?}");
        }
    }
}

#[tokio::test]
async fn after_a_lost_reply_every_sink_resends_unless_that_could_count_twice() {
    let sandbox = Sandbox::start(&["--fault", "lost-reply", "--fault-requests", "1"]).await;
    let project = project(&sandbox, &every_sink(), json!({}));
    let ledger = deliver(&project, purchases(1), 3).await;
    let seen = sandbox.get("").await;
    for name in every_sink() {
        // Sent according to the ledger; accepted by the platform; dropped by it as a duplicate.
        let expected = match (fixture(name).resends, fixture(name).deduplicates) {
            (false, _) => [0, 1, 0],
            (true, false) => [1, 2, 0],
            (true, true) => [1, 1, 1],
        };
        let totals = &seen["platforms"][name];
        let counts = [&ledger[name]["sent"], &totals["accepted"], &totals["duplicates"]];
        assert_eq!(counts, expected, "{name}");
    }
    assert_eq!(project.dead_letters().await[0]["reason"], "ambiguous");
}
