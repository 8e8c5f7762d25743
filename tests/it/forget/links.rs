//! A person's other identifiers are followed, unless someone else may use them.

use super::*;

#[tokio::test]
async fn nobody_else_is_erased_on_a_shared_browser_address_or_number() {
    for top in [HISTORY, &[HISTORY, IDENTITY].concat()] {
        let platform = Receiver::accepting().await;
        let project = Project::new(&config(top, &platform));
        let daemon = project.start().await;
        let users = [
            json!({"external_id": ADA_ID, "email": ADA, "anonymous_id": "own"}),
            json!({"external_id": ADA_ID, "email": "till@shop.example", "anonymous_id": "family"}),
            json!({"external_id": ADA_ID, "phone": ADA_PHONE}),
            json!({"anonymous_id": "own"}),
            json!({"email": ADA}),
            json!({"external_id": "bob", "anonymous_id": "family"}),
            json!({"external_id": "cy", "email": "till@shop.example"}),
            json!({"email": "dee@example.org", "phone": ADA_PHONE}),
            json!({"anonymous_id": "family"}),
        ];
        let events = (0..).zip(users).map(|(n, user)| event(n, user));
        deliver(&project, &daemon, events.collect(), 9).await;

        for shared in [["--email", "till@shop.example"], ["--external-id", "guest"]] {
            let refused = try_forget(&project, &shared).await.expect_code(1);
            assert!(refused.stderr.contains("--shared"), "{}", refused.stderr);
        }
        let report = forget(&project, &["--email", ADA]).await;
        assert_eq!(report["shared_identifiers"], 3, "{report}");
        assert_eq!(in_history(&project, 0..9).await, [5, 6, 7, 8], "{top}");

        // Someone who signs in on her browser later is not her.
        let later =
            [json!({"anonymous_id": "own"}), json!({"anonymous_id": "own", "external_id": "eve"})];
        deliver(&project, &daemon, (9..).zip(later).map(|(n, it)| event(n, it)).collect(), 10)
            .await;
        assert_eq!(in_history(&project, 9..11).await, [10]);

        forget(&project, &["--email", "till@shop.example", "--shared"]).await;
        assert_eq!(in_history(&project, 5..9).await, [5, 7, 8], "{top}");
    }
}

#[tokio::test]
async fn identity_alone_links_the_other_identifiers() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config(IDENTITY, &platform));
    let daemon = project.start().await;
    deliver(&project, &daemon, vec![ada(1)], 1).await;
    let report = forget(&project, &["--external-id", ADA_ID]).await;
    assert_eq!(
        report["identifiers"],
        json!({"user.email": 1, "user.external_id": 1, "user.phone": 1})
    );
    deliver(&project, &daemon, vec![event(2, json!({"email": ADA})), bob(3)], 2).await;
    assert_eq!(Vec::from_iter(platform.wait_for_events(2).await), ["e1", "e3"]);
    assert_eq!(traces_of_ada(&project), [""; 0]);
}

#[tokio::test]
async fn a_gmail_address_is_found_however_its_dots_are_placed() {
    let platform = Receiver::accepting().await;
    let project = Project::new(&config(HISTORY, &platform));
    let daemon = project.start().await;
    deliver(&project, &daemon, vec![event(1, json!({"email": "a.king+shop@gmail.com"}))], 1).await;
    assert_eq!(forget(&project, &["--email", "ak.ing@gmail.com"]).await["history_events"], 1);
}
