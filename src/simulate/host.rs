//! A simulated host on its loopback address.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};
use hickory_net::runtime::Time;
use hickory_proto::dnssec::rdata::DS;
use hickory_proto::op::{Edns, Header, Message, OpCode};
use hickory_proto::rr::rdata::{SOA, TXT};
use hickory_proto::rr::{DNSClass, RData, Record};
use hickory_server::server::{Request, RequestHandler, ResponseHandler, ResponseInfo, Server};
use hickory_server::zone_handler::MessageResponseBuilder;
use tokio::net::{TcpListener, UdpSocket};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use super::population::HostSpec;
use super::profile::{self, Quirk};
use super::recursion::{Recursor, Security, UpstreamClient};
use crate::dns::{Name, Query, RecordType, ResponseCode};
use crate::log::OrLog;
use crate::sync::lock;

/// What all hosts have in common. They listen on the server's port.
pub struct Environment {
    pub zone: Name,
    pub anchor: DS,
    pub server: SocketAddr,
}

/// The running hosts. They stop when this is dropped.
pub struct Simulation {
    hosts: Vec<Arc<Host>>,
    _tasks: JoinSet<()>,
}

struct Host {
    spec: HostSpec,
    quirks: Mutex<&'static [Quirk]>,
    source: Source,
}

enum Source {
    Recursion(Box<Recursor>),
    Forwarding(UpstreamClient),
}

impl Simulation {
    pub async fn start(specs: &[HostSpec], environment: &Environment) -> Result<Self> {
        let port = environment.server.port();
        // Forwarders wait for resolvers, so the two cannot draw on one supply.
        let for_resolvers = Arc::new(Semaphore::new(32));
        let for_forwarders = Arc::new(Semaphore::new(32));
        let mut hosts = Vec::new();
        let mut tasks = JoinSet::new();
        for spec in specs {
            let client = |server, sockets: &Arc<Semaphore>| UpstreamClient {
                source: spec.address.into(),
                server,
                sockets: sockets.clone(),
            };
            let source = match spec.upstream {
                Some(upstream) => {
                    Source::Forwarding(client((upstream, port).into(), &for_forwarders))
                }
                None => Source::Recursion(Box::new(Recursor::new(
                    client(environment.server, &for_resolvers),
                    environment.zone.clone(),
                    environment.anchor.clone(),
                ))),
            };
            let host = Arc::new(Host {
                spec: spec.clone(),
                quirks: Mutex::new(spec.quirks),
                source,
            });
            host.listen(port, &mut tasks).await.with_context(|| {
                format!("cannot start a simulated resolver at {}", spec.address)
            })?;
            hosts.push(host);
        }
        Ok(Self {
            hosts,
            _tasks: tasks,
        })
    }

    /// Makes every host what it was in some week.
    pub fn go_to(&self, week: usize) {
        self.hosts
            .iter()
            .for_each(|host| host.adopt(host.spec.quirks_in(week)));
    }
}

impl Host {
    fn quirks(&self) -> &'static [Quirk] {
        *lock(&self.quirks)
    }

    fn adopt(&self, quirks: &'static [Quirk]) {
        *lock(&self.quirks) = quirks;
    }

    fn has(&self, quirk: Quirk) -> bool {
        self.quirks().contains(&quirk)
    }

    async fn listen(self: &Arc<Self>, port: u16, tasks: &mut JoinSet<()>) -> Result<()> {
        let address = self.spec.address;
        let socket = Arc::new(UdpSocket::bind((address, port)).await?);
        let reply_socket = match (
            self.has(Quirk::RepliesFromOtherAddress),
            self.has(Quirk::RepliesFromOtherPort),
        ) {
            (true, _) => Arc::new(
                UdpSocket::bind((Ipv4Addr::from(address.to_bits() + (1 << 16)), port)).await?,
            ),
            (_, true) => Arc::new(UdpSocket::bind((address, 0)).await?),
            _ => socket.clone(),
        };
        let host = self.clone();
        tasks.spawn(async move {
            let mut buffer = [0; 512];
            while let Ok((size, client)) = socket.recv_from(&mut buffer).await {
                if let Ok(query) = Message::from_vec(&buffer[..size]) {
                    tokio::spawn(
                        host.clone()
                            .answer_datagram(query, client, reply_socket.clone()),
                    );
                }
            }
        });
        if !self.has(Quirk::NoTcp) {
            let mut server = Server::new(OverTcp(self.clone()));
            server.register_listener(
                TcpListener::bind((address, port)).await?,
                Duration::from_secs(2),
                4,
            );
            tasks.spawn(async move {
                _ = server
                    .block_until_done()
                    .await
                    .or_log("a simulated resolver's TCP failed");
            });
        }
        Ok(())
    }

    async fn answer_datagram(
        self: Arc<Self>,
        query: Message,
        client: SocketAddr,
        socket: Arc<UdpSocket>,
    ) -> Option<()> {
        if self.has(Quirk::ServesOnlyItsNetwork) && client.ip() == Ipv4Addr::LOCALHOST {
            return None;
        }
        let mut response = self.respond(&query).await?;
        let mut bytes = response
            .to_vec()
            .or_log("a simulated resolver cannot write its reply")?;
        if bytes.len() > 1472 && self.has(Quirk::LosesLargeReplies) {
            return None;
        }
        if bytes.len()
            > usize::from(query.max_payload()).min(if self.has(Quirk::Truncates) {
                1232
            } else {
                4096
            })
        {
            response.answers = Vec::new();
            response.authorities = Vec::new();
            response.metadata.truncation = true;
            bytes = response
                .to_vec()
                .or_log("a simulated resolver cannot write its reply")?;
        }
        bytes.truncate(if self.has(Quirk::CutsReplies) {
            20
        } else {
            usize::MAX
        });
        for _ in 0..if self.has(Quirk::RepliesThrice) { 3 } else { 1 } {
            socket
                .send_to(&bytes, client)
                .await
                .or_log("a simulated resolver cannot reply")?;
        }
        Some(())
    }

    async fn respond(&self, query: &Message) -> Option<Message> {
        let question = query.queries.first()?;
        let name = question.name();
        let record_type = question.query_type();
        let dnssec_ok = query
            .edns
            .as_ref()
            .is_some_and(|edns| edns.flags().dnssec_ok);
        let mut response = Message::response(query.id, OpCode::Query);
        response.metadata.recursion_desired = true;
        response.metadata.recursion_available = true;
        response.queries.push(question.clone());
        response.edns = query.edns.as_ref().map(|_| {
            Edns::new()
                .set_max_payload(4096)
                .set_dnssec_ok(dnssec_ok)
                .clone()
        });

        let made_up = |data| Record::from_rdata(name.clone(), 60, data);
        let text = |text: &str| {
            TXT::try_from(text.to_owned())
                .ok()
                .map(|text| made_up(RData::TXT(text)))
        };
        let is_unchecked =
            query.checking_disabled || (self.has(Quirk::ValidatesOnRequest) && !dnssec_ok);
        if self.has(Quirk::FallsSilent) && dnssec_ok {
            self.adopt(&[Quirk::NeverReplies]);
        }
        if question.query_class() == DNSClass::CH {
            response.answers.extend(self.spec.version.and_then(text));
            response
                .answers
                .iter_mut()
                .for_each(|record| record.dns_class = DNSClass::CH);
        } else if self.has(Quirk::OutdatedRootKey) && !query.checking_disabled {
            response.metadata.response_code = ResponseCode::ServFail;
        } else if name.iter().eq([b"org"]) {
            response.answers.push(made_up(RData::SOA(SOA::new(
                name.clone(),
                name.clone(),
                1,
                1,
                1,
                1,
                1,
            ))));
        } else if self.has(Quirk::Refuses)
            || (self.has(Quirk::KnowsOnlyOrg) && record_type == RecordType::SOA)
        {
            response.metadata.response_code = ResponseCode::Refused;
        } else if self.has(Quirk::Advertises) {
            response.answers.extend(text("Please log in"));
        } else if self
            .look_up(name, record_type, is_unchecked, &mut response)
            .await
            .or_log("a simulated resolver gives SERVFAIL")
            .is_none()
        {
            response.metadata.response_code = ResponseCode::ServFail;
        }
        if !dnssec_ok {
            response.metadata.authentic_data = false;
            profile::remove(
                &mut response,
                &[RecordType::RRSIG, RecordType::NSEC, RecordType::NSEC3],
            );
        }
        profile::distort(self.quirks(), &mut response);
        (!self.has(Quirk::NeverReplies)).then_some(response)
    }

    async fn look_up(
        &self,
        name: &Name,
        record_type: RecordType,
        checking_disabled: bool,
        response: &mut Message,
    ) -> Result<()> {
        let validates = !self.has(Quirk::PassesSignatures)
            && !self.has(Quirk::StripsSignatures)
            && !checking_disabled;
        let (reply, is_secure) = match &self.source {
            Source::Forwarding(client) => {
                let reply = client
                    .ask(&Query {
                        checking_disabled,
                        ..Query::new(name.clone(), record_type).with_dnssec(4096)
                    })
                    .await?;
                let is_secure = reply.authentic_data;
                (reply, is_secure)
            }
            Source::Recursion(recursor) => {
                let reply = recursor.resolve(name, record_type).await?;
                let security = if validates {
                    recursor
                        .validate(&reply, self.has(Quirk::AcceptsUnsigned))
                        .await?
                } else {
                    Security::Insecure
                };
                anyhow::ensure!(
                    security != Security::Bogus || self.has(Quirk::Permissive),
                    "bogus"
                );
                (reply, security == Security::Secure)
            }
        };
        response.metadata.response_code = reply.response_code;
        response.metadata.authentic_data = is_secure && validates;
        response.answers = reply.answers;
        response.authorities = reply.authorities;
        Ok(())
    }
}

struct OverTcp(Arc<Host>);

#[async_trait::async_trait]
impl RequestHandler for OverTcp {
    async fn handle_request<R: ResponseHandler, T: Time>(
        &self,
        request: &Request,
        mut responder: R,
    ) -> ResponseInfo {
        let send = async {
            let response = self
                .0
                .respond(&Message::from_vec(request.as_slice()).ok()?)
                .await?;
            let builder = MessageResponseBuilder::new(&request.queries, response.edns.as_ref());
            responder
                .send_response(builder.build(
                    response.metadata,
                    &response.answers,
                    &response.authorities,
                    [],
                    [],
                ))
                .await
                .or_log("a simulated resolver cannot reply")
        };
        send.await.unwrap_or_else(|| {
            Header {
                metadata: request.metadata,
                counts: Default::default(),
            }
            .into()
        })
    }
}
