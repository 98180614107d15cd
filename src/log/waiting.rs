//! Showing on a terminal that a long wait is no hang.

use std::pin::pin;
use std::time::{Duration, Instant};

use indicatif::ProgressBar;

use super::BARS;

/// A wait that is shorter than this shows nothing.
const PATIENCE: Duration = Duration::from_secs(2);
const TICK: Duration = Duration::from_millis(200);

/// Waits for a future, with a line of progress once the work that began at `started` has taken a
/// while. The line is gone when this returns, so that results can be printed.
pub async fn with_progress<T>(started: Instant, doing: &str, future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    let mut line = Line(None);
    while !BARS.is_hidden() {
        if started.elapsed() >= PATIENCE {
            let bar = line
                .0
                .get_or_insert_with(|| BARS.add(ProgressBar::new_spinner()));
            bar.set_message(format!("{doing} ({} s)", started.elapsed().as_secs()));
            bar.tick();
        }
        if let Ok(value) = tokio::time::timeout(TICK, &mut future).await {
            return value;
        }
    }
    future.await
}

struct Line(Option<ProgressBar>);

impl Drop for Line {
    fn drop(&mut self) {
        if let Some(bar) = &self.0 {
            bar.finish_and_clear();
            BARS.remove(bar);
        }
    }
}
