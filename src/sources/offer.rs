//! Submits for a source that has no sender to turn away, and so waits out a refusal itself.

use std::{sync::Arc, time::Duration};

use tracing::{info, warn};

use super::{Ack, IngestError, SourceContext, Submission};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

impl SourceContext {
    /// Offers `submission` until it is taken. A refusal is returned only when the source must stop.
    pub async fn offer(&self, submission: Submission) -> Result<Ack, IngestError> {
        let submission = Arc::new(submission);
        let mut pause = FIRST_PAUSE;
        let receipt = loop {
            let refused = match self.intake.submit(submission.clone()).await {
                Ok(receipt) => break receipt,
                Err(refused) if self.stop.is_cancelled() => return Err(refused),
                Err(refused) => refused,
            };
            if pause == FIRST_PAUSE {
                warn!(source = self.name, cause = %refused, "reading is paused");
            }
            self.stop.run_until_cancelled(tokio::time::sleep(pause)).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        };
        if pause != FIRST_PAUSE {
            info!(source = self.name, "reading goes on");
        }
        Ok(receipt)
    }
}
