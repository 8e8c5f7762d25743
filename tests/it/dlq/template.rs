//! The CloudFormation template, deployed to moto with its policies enforced.

use http::Method;
use regex::Regex;
use serde_json::json;

use super::*;
use crate::support::{
    moto::{AWS_ENV, Moto},
    python_tool,
};

const TEMPLATE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/packaging/aws/dead-letters.yaml");

/// Calls an action of one of the services that take a form and answer in XML.
async fn call(moto: &Moto, service: &str, form: &[(&str, &str)]) -> String {
    let body = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(form).finish();
    let request = moto.request(service, Method::POST, "").body(body);
    let reply = request.header("content-type", "application/x-www-form-urlencoded").send().await;
    let reply = reply.unwrap();
    let (status, xml) = (reply.status(), reply.text().await.unwrap());
    assert!(status.is_success(), "{xml}");
    xml
}

fn find(xml: &str, pattern: &str) -> String {
    let found = Regex::new(pattern).unwrap().captures(xml);
    found.unwrap_or_else(|| panic!("no {pattern} in {xml}"))[1].to_owned()
}

/// The variables of a new user who has one policy.
async fn user(moto: &Moto, name: &str, policy_arn: &str) -> String {
    let iam = async |action, more: &[(&str, &str)]| {
        call(moto, "iam", &[&[("Action", action), ("UserName", name)], more].concat()).await
    };
    iam("CreateUser", &[]).await;
    iam("AttachUserPolicy", &[("PolicyArn", policy_arn)]).await;
    if name == "replayer" {
        // At AWS these come with the actions for one message, and no policy can name them.
        let batched = ["sqs:DeleteMessageBatch", "sqs:ChangeMessageVisibilityBatch"];
        let statement = json!({"Effect": "Allow", "Action": batched, "Resource": "*"});
        let policy = json!({"Version": "2012-10-17", "Statement": [statement]}).to_string();
        iam("PutUserPolicy", &[("PolicyName", "moto"), ("PolicyDocument", &policy)]).await;
    }
    let key = iam("CreateAccessKey", &[]).await;
    let [id, secret] = ["<AccessKeyId>(.*?)<", "<SecretAccessKey>(.*?)<"].map(|it| find(&key, it));
    format!("AWS_ACCESS_KEY_ID={id}\nAWS_SECRET_ACCESS_KEY={secret}\n")
}

#[tokio::test]
#[ignore = "needs moto: use tests/run"]
async fn fail_inspect_fix_and_replay_with_least_privilege() {
    let (moto, partner) = (Moto::start().await, Receiver::start(require_good_token).await);
    let template = std::fs::read_to_string(TEMPLATE).unwrap();
    let stack = [("Action", "CreateStack"), ("StackName", "acme"), ("TemplateBody", &template)];
    call(&moto, "cloudformation", &stack).await;
    let described = call(&moto, "cloudformation", &[("Action", "DescribeStacks")]).await;
    let output =
        |key| find(&described, &format!(r"<OutputKey>{key}</OutputKey>\s*<OutputValue>(.*?)<"));
    let (bucket, queue_url) = (output("Bucket"), output("QueueUrl"));
    let input = json!({"QueueUrl": queue_url, "AttributeNames": ["MessageRetentionPeriod"]});
    let retention = &moto.sqs("GetQueueAttributes", input).await["Attributes"];
    assert_eq!(retention["MessageRetentionPeriod"], (14 * 24 * 3600).to_string());
    assert_says(&moto.s3(Method::GET, &format!("{bucket}?encryption"), "").await.1, &["AES256"]);
    let writer = user(&moto, "writer", &output("WriterPolicyArn")).await;
    let replayer = user(&moto, "replayer", &output("ReplayerPolicyArn")).await;
    let enforce = moto.request("moto", Method::POST, "moto-api/reset-auth");
    let enforced = enforce.header("content-type", "text/plain").body("0").send().await.unwrap();
    assert_eq!(enforced.status(), 200);

    let endpoint = &moto.endpoint;
    let settings = format!(
        "dlq: {{type: s3_sqs, bucket: {bucket}, queue_url: '{queue_url}', endpoint: '{endpoint}'}},"
    );
    let config = config(PIPE, &[sink("partner", &partner, &settings)]);
    let (origin, machine) = (broken(&config), elsewhere(&config));
    origin.write("postback.env", writer);
    machine.write("postback.env", replayer);

    fail(&origin, 0..35).await;
    assert_says(&dlq(&origin, "list").await.stdout, &["the token has expired", "here and in AWS"]);
    let as_writer = dlq(&origin, "replay --from sqs").await.expect_code(1);
    assert_says(&as_writer.stderr, &["the permission sqs:ReceiveMessage"]);
    assert_says(&dlq(&machine, "replay --from sqs").await.expect_code(0).stdout, &["35 sent"]);
    assert_each_arrived_once(&partner, 0..35);
    let again = dlq(&machine, "replay --from sqs").await.expect_code(0);
    assert_eq!(again.stdout, "replayed 0 events in 0 batches: 0 sent, 0 failed again\n");
}

/// moto ignores the bucket's lifecycle and its block on public access. cfn-lint knows their shape.
#[test]
#[ignore = "needs cfn-lint: use tests/run"]
fn the_template_agrees_with_the_resource_schemas_of_aws() {
    let mut lint = std::process::Command::new(python_tool("cfn-lint"));
    let linted = lint.arg(TEMPLATE).envs(AWS_ENV).output().unwrap();
    assert!(linted.status.success(), "{}", String::from_utf8_lossy(&linted.stdout));
}
