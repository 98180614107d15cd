//! The TCP loop.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tracing::{debug, trace};

use super::answer::Authority;
use super::query_log::QueryLog;
use super::transport::Transport;
use crate::dns::{stream, trace};
use crate::store::QueryLogEntry;
use crate::{clock, connections};

const IDLE_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn serve(
    listener: std::net::TcpListener,
    authority: Arc<Authority>,
    log: Arc<QueryLog>,
    stop: CancellationToken,
) -> Result<()> {
    let listener = TcpListener::from_std(listener)?;
    let most_connections = (crate::host::open_file_limit() / 4).min(2048);
    let each = |connection, client| {
        let exchanges = serve_connection(connection, client, authority.clone(), log.clone());
        Some(async move {
            match exchanges.await {
                // This is how a client ends its connection.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    trace!(%client, "connection closed")
                }
                Err(error) => debug!(%client, %error, "a connection failed"),
                Ok(()) => debug!(%client, "closed a connection without an answer"),
            }
        })
    };
    stop.run_until_cancelled(connections::accept(listener, most_connections, each))
        .await;
    Ok(())
}

async fn serve_connection(
    mut connection: TcpStream,
    client: SocketAddr,
    authority: Arc<Authority>,
    log: Arc<QueryLog>,
) -> io::Result<()> {
    connection.set_nodelay(true)?;
    let mut reply = Vec::new();
    loop {
        let query = timeout(IDLE_TIMEOUT, stream::read(&mut connection)).await??;
        trace::received(client, "tcp", &query);
        let asked = authority.answer(&query, client, Transport::Tcp, &mut reply);
        let mut entry = Vec::from_iter(asked.map(|asked| QueryLogEntry {
            time: clock::now(),
            client: client.ip(),
            asked,
        }));
        if reply.is_empty() || !log.try_append(&mut entry) {
            return Ok(());
        }
        timeout(IDLE_TIMEOUT, stream::write(&mut connection, &reply)).await??;
        trace::sent(client, "tcp", &reply);
    }
}
