//! Starts a test only while the processors have room for it. Most tests wait for the product's
//! timeouts, so many can run at once. But a server that is kept from the processor looks like one
//! that loses packets.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

/// How many threads may want each processor, on average, when another test starts.
const QUEUE_PER_CORE: usize = 2;
/// This many tests for each processor run in any case, since the load may be another program's.
const TESTS_PER_CORE: usize = 2;
const SAMPLES: usize = 15;
const SAMPLE_INTERVAL: Duration = Duration::from_millis(20);

static NEXT: Mutex<()> = Mutex::new(());
static RUNNING: AtomicUsize = AtomicUsize::new(0);

/// A test is running for as long as this lives.
pub struct Turn;

impl Turn {
    pub fn wait() -> Self {
        let cores = std::thread::available_parallelism().unwrap().get();
        let _next = NEXT.lock().unwrap();
        while RUNNING.load(Relaxed) >= TESTS_PER_CORE * cores
            && mean_queue() > QUEUE_PER_CORE * cores
        {}
        RUNNING.fetch_add(1, Relaxed);
        Self
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        RUNNING.fetch_sub(1, Relaxed);
    }
}

/// How many other threads of this machine want a processor.
fn mean_queue() -> usize {
    let sample = |_| {
        std::thread::sleep(SAMPLE_INTERVAL);
        let load = std::fs::read_to_string("/proc/loadavg").unwrap();
        let runnable = load.split([' ', '/']).nth(3).unwrap();
        runnable.parse::<usize>().unwrap().saturating_sub(1)
    };
    (0..SAMPLES).map(sample).sum::<usize>() / SAMPLES
}
