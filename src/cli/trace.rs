//! `postback trace`.

use super::{ConfigArg, Exit, Format, print_json, table, table::printable};
use crate::outbox::OutboxReader;

#[derive(clap::Args)]
pub struct Args {
    /// The event's `event_id`
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    event_id: String,
    #[command(flatten)]
    config: ConfigArg,
    /// The form of the report
    #[arg(long, default_value = "text")]
    format: Format,
}

pub async fn run(args: Args) -> anyhow::Result<Exit> {
    let config = args.config.load_to_read()?;
    let data_dir = config.data_dir()?;
    let mut steps = match OutboxReader::open(&data_dir)? {
        Some(reader) => reader.trace(args.event_id).await?,
        None => Vec::new(),
    };
    let mut stdout = std::io::stdout().lock();
    if args.format == Format::Json {
        print_json(&mut stdout, &steps)?;
    } else if !steps.is_empty() {
        steps.sort_by(|one, other| one.component.cmp(&other.component));
        let traced = steps.iter().map(|step| {
            vec![
                step.component.clone(),
                format!("{:.0}", step.at),
                printable(&step.status.to_string()),
            ]
        });
        let untraced = (config.sinks.keys())
            .filter(|sink| steps.iter().all(|step| step.component != **sink))
            .map(|sink| vec![sink.clone(), "-".into(), "no trace".into()]);
        table::print(&mut stdout, &["COMPONENT", "TIME", "OUTCOME"], traced.chain(untraced))?;
    }
    anyhow::ensure!(
        !steps.is_empty(),
        "no trace of this id in {}: it was never accepted, or its receipts have expired",
        data_dir.display()
    );
    Ok(Exit::Success)
}
