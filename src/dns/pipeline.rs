//! Many exchanges at once on one stream, answered in any order (RFC 7766 and RFC 7858).

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio_util::task::AbortOnDropHandle;

use super::query::is_reply_to;
use super::{Packet, Protocol, Query, evidence, stream, trace};
use crate::log::OrLog;

/// One stream, with a task that matches its replies to their queries.
pub struct Pipeline {
    peer: SocketAddr,
    requests: mpsc::UnboundedSender<Request>,
    next_id: AtomicU16,
    _driver: AbortOnDropHandle<()>,
}

struct Request {
    id: u16,
    query: Vec<u8>,
    reply: oneshot::Sender<Vec<u8>>,
}

impl Pipeline {
    pub fn start(
        connection: impl AsyncRead + AsyncWrite + Send + 'static,
        peer: SocketAddr,
    ) -> Self {
        let (requests, queue) = mpsc::unbounded_channel();
        let driver = AbortOnDropHandle::new(tokio::spawn(drive(connection, peer, queue)));
        Self {
            peer,
            requests,
            next_id: AtomicU16::new(fastrand::u16(..)),
            _driver: driver,
        }
    }

    /// Fails if the connection ends first.
    pub async fn ask(&self, query: &Query) -> io::Result<Vec<u8>> {
        let id = self.next_id.fetch_add(1, Relaxed);
        let (reply, awaited) = oneshot::channel();
        let query = query.encode(id);
        evidence::sent(self.peer, Protocol::Tls, &query);
        self.requests
            .send(Request { id, query, reply })
            .map_err(|_| ErrorKind::ConnectionAborted)?;
        awaited
            .await
            .map_err(|_| ErrorKind::ConnectionAborted.into())
    }
}

/// Runs until nothing more can be read. Replies may still be on their way after a write has failed.
async fn drive(
    connection: impl AsyncRead + AsyncWrite,
    peer: SocketAddr,
    mut queue: mpsc::UnboundedReceiver<Request>,
) {
    let (mut reader, mut writer) = tokio::io::split(connection);
    let waiting = Mutex::new(HashMap::new());
    let send = async {
        while let Some(request) = queue.recv().await {
            let query = request.query.clone();
            waiting.lock().await.insert(request.id, request);
            let written = stream::write(&mut writer, &query).await;
            written.or_log("cannot write to a TLS connection");
        }
    };
    let receive = async {
        while let Some(reply) = stream::read(&mut reader)
            .await
            .or_log("a TLS connection has ended")
        {
            trace::received(peer, "tls", &reply);
            let Some(id) = Packet::new(&reply).map(|packet| packet.id()) else {
                continue;
            };
            let mut waiting = waiting.lock().await;
            if waiting
                .get(&id)
                .is_some_and(|request| is_reply_to(&request.query, &reply))
            {
                waiting.remove(&id).map(|request| request.reply.send(reply));
            }
        }
    };
    tokio::select! {
        () = send => {}
        () = receive => {}
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;
    use crate::dns::RecordType;
    use crate::testing::name;

    #[tokio::test]
    async fn replies_in_any_order_find_their_queries_and_the_rest_fail_when_the_stream_ends() {
        let (near, mut far) = tokio::io::duplex(64);
        let pipeline = Pipeline::start(near, ([127, 0, 0, 1], 853).into());
        let queries: Vec<_> = (0..50)
            .map(|index| Query::new(name(&format!("q{index}")), RecordType::A))
            .collect();
        let serve = async move {
            let mut replies = Vec::new();
            for _ in 0..50 {
                replies.push(stream::read(&mut far).await.unwrap());
            }
            for mut reply in replies.into_iter().skip(1).rev() {
                reply[2] |= 0x80;
                stream::write(&mut far, &reply).await.unwrap();
            }
        };
        let (replies, ()) = tokio::join!(
            join_all(queries.iter().map(|query| pipeline.ask(query))),
            serve
        );
        let answered = queries
            .iter()
            .zip(&replies)
            .filter_map(|(query, reply)| Some((query, reply.as_ref().ok()?)));
        assert_eq!(
            answered
                .filter(|(query, reply)| query.encode(0)[12..] == reply[12..])
                .count(),
            49
        );
        assert!(pipeline.ask(&queries[0]).await.is_err());
    }
}
