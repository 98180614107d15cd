//! The UDP loop.

use std::net::{IpAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::answer::Authority;
use super::query_log::QueryLog;
use super::transport::Transport;
use crate::dns::batch::{self, Ends, Inbox, Outbox};
use crate::dns::trace;
use crate::log::OrLog;
use crate::store::QueryLogEntry;
use crate::{clock, text};

const LARGEST_QUERY: usize = 4096;

pub fn serve(
    socket: &UdpSocket,
    authority: &Authority,
    log: &QueryLog,
    stop: &CancellationToken,
) -> Result<()> {
    socket.set_read_timeout(Some(Duration::from_millis(100)))?;
    let mut inbox = Inbox::new(LARGEST_QUERY);
    let mut outbox = Outbox::new();
    let mut replies = vec![
        (
            Vec::new(),
            Ends {
                peer: socket.local_addr()?,
                local: None
            }
        );
        batch::SIZE
    ];
    let mut entries = Vec::new();
    while !stop.is_cancelled() {
        let queries = inbox.receive(socket)?;
        let time = clock::now();
        let mut count = 0;
        for (query, ends) in queries {
            trace::received(ends.peer, "udp", query);
            let client: IpAddr = ends.peer.ip();
            let (reply, reply_ends) = &mut replies[count];
            entries.extend(
                authority
                    .answer(query, ends.peer, Transport::Udp, reply)
                    .map(|asked| QueryLogEntry {
                        time,
                        client,
                        asked,
                    }),
            );
            *reply_ends = ends;
            count += usize::from(!reply.is_empty());
        }
        // Recorded before it is answered, so that no answer is ever without its record.
        if !log.try_append(&mut entries) {
            warn!("Paused: no query is answered until those that wait have been recorded.");
            let paused = Instant::now();
            while !log.try_append(&mut entries) {
                if stop.is_cancelled() {
                    return Ok(());
                }
                std::thread::sleep(Duration::from_millis(10));
            }
            info!(
                "Answering again, after {}. All that was answered before is recorded.",
                text::duration(paused.elapsed())
            );
        }
        let mut unsent = &replies[..count];
        while !unsent.is_empty() {
            // One that cannot be sent, say to a forged source, must not hold up the others.
            let sent = outbox
                .send(socket, unsent)
                .or_log("cannot send an answer")
                .unwrap_or(0);
            unsent[..sent]
                .iter()
                .for_each(|(reply, ends)| trace::sent(ends.peer, "udp", reply));
            unsent = &unsent[sent.max(1)..];
        }
    }
    Ok(())
}
