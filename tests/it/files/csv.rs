use serde_json::json;
use sha2::{Digest, Sha256};

use super::project;
use crate::support::{Project, Receiver};

const EXAMPLE_CONFIG: &str = include_str!("../../../config-examples/csv-import.yaml");
const EXAMPLE_CSV: &str = include_str!("../../../config-examples/store-sales.csv");

fn example(config: &str, csv: impl AsRef<[u8]>) -> Project {
    let project = Project::new(config);
    std::fs::create_dir(project.path("config-examples")).unwrap();
    project.write("config-examples/store-sales.csv", csv);
    project
}

#[tokio::test]
async fn the_example_passes_the_sandbox() {
    let output = example(EXAMPLE_CONFIG, EXAMPLE_CSV).run(&["run", "--sandbox"], "").await;
    assert!(!output.expect_code(0).stderr.contains("WARN"));
}

#[tokio::test]
async fn the_example_as_excel_saves_it_reaches_meta_with_the_right_values() {
    let receiver = Receiver::accepting().await;
    let config = format!("{EXAMPLE_CONFIG}    endpoint: {}\n", receiver.origin);
    let saved = EXAMPLE_CSV.replace(',', "\t").replace("1249.5", "1.249,50").replace('\n', "\r\n");
    let saved = format!("\u{feff}Sales by receipt\r\n\r\n{}", saved.trim_end());
    let utf16: Vec<_> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    example(&config, utf16).run(&["run"], "").await.expect_code(0);

    let events = receiver.accepted();
    assert_eq!(events.len(), 4);
    let sale = events.iter().find(|event| event["event_id"] == "purchase-00732").unwrap();
    let hashed = |text: &str| json!([const_hex::encode(Sha256::digest(text))]);
    assert_eq!(sale["action_source"], "physical_store");
    assert_eq!(sale["custom_data"]["value"], 1249.5);
    assert_eq!(sale["user_data"]["ph"], hashed("12025550188"));
    assert_eq!(sale["user_data"]["ln"], hashed("müller"));
}

#[tokio::test]
async fn a_preview_reads_csv_where_the_source_would() {
    let receiver = Receiver::accepting().await;
    let project = project("type: file, include: ['*.csv']", &receiver);
    let output = project.run(&["preview"], "Event,Order\nlead,00731\n").await.expect_code(0);
    assert!(output.stdout.contains("00731"), "{}", output.stdout);
}

#[tokio::test]
async fn a_corrupt_cell_and_an_ambiguous_row_are_named() {
    let receiver = Receiver::accepting().await;
    let project = project("type: stdin, format: csv", &receiver);
    let csv = "Event,Order,Phone,Date\nlead,=\"00731\",1.20256E+10,\nlead,2,,03/04/2026\n";
    let log = project.run(&["run"], csv).await.expect_code(3).stderr;
    assert!(log.contains("row 2, column `Phone` was rounded"), "{log}");
    let events = receiver.accepted();
    assert_eq!((events.len(), &events[0]["order_id"]), (1, &json!("00731")));
    assert!(events[0].get("user").is_none());
    let reason = project.dead_letters().await[0]["failureReason"].to_string();
    assert!(reason.contains("row 3, column `Date`") && reason.contains("defaults.date_order"));
}

#[tokio::test]
async fn a_file_with_an_unknown_header_waits_for_its_settings() {
    let receiver = Receiver::accepting().await;
    let project = project("type: file, include: ['*.csv'], read_once: true, csv: {}", &receiver);
    project.write("leads.csv", "Ereignis;Nummer\nlead;1\n");
    let log = project.run(&["run"], "").await.expect_code(1).stderr;
    assert!(log.contains("leads.csv") && log.contains("csv.columns"), "{log}");

    let config = std::fs::read_to_string(project.path("postback.yaml")).unwrap();
    let columns = "csv: { columns: { Ereignis: event_name, Nummer: order_id } }";
    project.write("postback.yaml", config.replace("csv: {}", columns));
    project.run(&["run"], "").await.expect_code(0);
    assert_eq!(receiver.accepted()[0]["order_id"], "1");
}

#[tokio::test]
async fn a_row_that_lacked_a_setting_is_read_by_a_replay() {
    let receiver = Receiver::accepting().await;
    let project = project("type: stdin, format: csv", &receiver);
    project.run(&["run"], "Event;Value;Currency\nlead;1.250;EUR\n").await.expect_code(3);
    let config = std::fs::read_to_string(project.path("postback.yaml")).unwrap();
    project.write("postback.yaml", config + "defaults: { decimal_mark: comma }\n");
    project.run(&["dlq", "replay"], "").await.expect_code(0);
    project.run(&["run"], "").await.expect_code(0);
    assert_eq!(receiver.accepted().len(), 1);
}
