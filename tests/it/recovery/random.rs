//! Damages one random page at a time, and then accounts for every event.
//!
//! `POSTBACK_TEST_DAMAGES` and `POSTBACK_TEST_SEED` make the run longer or different.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::{
    shop::{Shop, Snapshot, events, ids},
    *,
};
use crate::support::setting;

/// A leaf of `chunk_records` holds the starts of up to seven chunks, and no page costs more.
const MAX_LOST: usize = 7 * 150;

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_page_costs_what_it_held_and_the_rest_is_delivered() {
    let (num_rounds, seed) =
        (setting("POSTBACK_TEST_DAMAGES", 6), setting("POSTBACK_TEST_SEED", 1));
    let (snapshot, mut rng) = (Snapshot::get().await, Rng::with_seed(seed));
    let mut pages: Vec<_> = (1..=(snapshot.database.len() / PAGE_SIZE) as u32).collect();
    rng.shuffle(&mut pages);
    let (mut outcomes, mut losses) = (BTreeMap::<_, u32>::new(), Vec::new());
    for &page in pages.iter().cycle().take(num_rounds as usize) {
        let (mut bytes, is_garbage) = (ZEROS, rng.bool());
        if is_garbage {
            rng.fill(&mut bytes);
        }
        println!("seed {seed}: page {page} gets {}", if is_garbage { "garbage" } else { "zeros" });
        let shop = Shop::from_snapshot(snapshot).await;
        overwrite(&shop.project, page, &bytes);
        *outcomes.entry(recover(&shop).await).or_default() += 1;
        losses.push(account_for_events(&shop, snapshot).await);
    }
    losses.sort_unstable();
    println!(
        "{num_rounds} rounds on {} pages: {outcomes:?}; events lost of {}: median {}, most {}",
        pages.len(),
        snapshot.num_pending().iter().sum::<usize>(),
        losses[losses.len() / 2],
        losses[losses.len() - 1],
    );
}

/// Does what an operator would, and says how it went.
async fn recover(shop: &Shop) -> &'static str {
    let first_run = shop.deliver("").await;
    assert!(!first_run.stderr.contains("panicked"), "{}", first_run.stderr);
    let outcome = if first_run.code == Some(1) {
        assert_asks_for_repair(first_run);
        assert!(reported_damage(&shop.project).await.is_some(), "`status` shows no damage");
        "needed a repair"
    } else {
        assert_eq!(shop.num_pending().await, [0, 0], "a run ended well with events stuck");
        "delivered at once"
    };
    repair(&shop.project).await;
    let code = shop.deliver(&events(5000..5010)).await.code;
    assert!(matches!(code, Some(0 | 3)), "exit code {code:?}");
    assert_sound(&shop.project, DATABASE);
    outcome
}

/// Returns the number of lost events.
async fn account_for_events(shop: &Shop, snapshot: &Snapshot) -> usize {
    let (status, letters) = (shop.project.status().await, shop.project.dead_letters().await);
    assert!(!status["problems"].to_string().contains("outbox_damaged"), "{status}");
    let mut num_lost = 0;
    for ((name, pending), delivered) in
        ["meta", "ga4"].iter().zip(&snapshot.pending).zip(shop.delivered())
    {
        let sink = &status["sinks"][name];
        let (lost, missing) = (count(&sink["lost"]), pending.difference(&delivered).count());
        let ambiguous =
            letters.iter().filter(|it| it["destination"] == *name && it["reason"] == "ambiguous");
        let ambiguous: usize = ambiguous.map(|letter| count(&letter["eventCount"])).sum();
        assert_eq!(sink["pending"], 0);
        assert!(
            (lost..=lost + ambiguous).contains(&missing),
            "{missing} missing at {name}: {sink}"
        );
        assert!(delivered.is_superset(&ids(5000..5010)), "{name} takes no new events");
        num_lost += lost;
        if *name == "ga4" {
            let owed = pending | &ids(5000..5010);
            assert!(delivered.is_subset(&owed), "GA4 was sent a settled event again");
        }
    }
    assert!(num_lost <= MAX_LOST, "{num_lost} events were lost");
    num_lost
}
