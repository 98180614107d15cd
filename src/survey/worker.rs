//! Which process works on a shard, and whether it still does.

use std::time::Duration;

use anyhow::Result;
use nix::sys::signal::kill;
use nix::unistd::Pid;

use crate::log::OrLog;
use crate::store::{Database, RunId, Shard};

/// A working shard stores a batch several times within this time.
const HEARTBEAT_TIMEOUT: Duration = Duration::from_millis(2500);

/// An id of the form `host:process:random`, which is new for each claim.
pub fn new_id() -> String {
    format!("{}:{}:{:x}", host(), std::process::id(), fastrand::u64(..))
}

fn host() -> String {
    std::fs::read_to_string("/proc/sys/kernel/hostname")
        .or_log("cannot read this host's name")
        .unwrap_or_default()
        .trim()
        .into()
}

fn has_exited(worker: &str) -> bool {
    let process = worker
        .strip_prefix(&format!("{}:", host()))
        .and_then(|rest| rest.split(':').next()?.parse().ok());
    process.is_some_and(|process| {
        process == std::process::id() as i32
            || kill(Pid::from_raw(process), None) == Err(nix::Error::ESRCH)
    })
}

/// The shards that nobody is working on.
pub async fn abandoned(
    database: &mut Database,
    run: RunId,
    mut shards: Vec<Shard>,
) -> Result<Vec<Shard>> {
    if shards
        .iter()
        .any(|shard| !shard.finished && !has_exited(&shard.worker))
    {
        tokio::time::sleep(HEARTBEAT_TIMEOUT).await;
        let later = database.shards(run).await?;
        shards.retain(|shard| {
            later
                .iter()
                .any(|now| (now.index, now.updated_at) == (shard.index, shard.updated_at))
        });
    }
    Ok(shards)
}

/// Whether nobody has taken up an abandoned shard since it was read.
pub async fn is_still_free(database: &mut Database, run: RunId, shard: &Shard) -> Result<bool> {
    Ok(database
        .shards(run)
        .await?
        .iter()
        .any(|now| (now.index, &now.worker) == (shard.index, &shard.worker)))
}
