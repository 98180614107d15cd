//! Servers that put QUIC and HTTP/3 in front of a resolver.

use std::sync::Arc;
use std::time::Duration;

use data_encoding::BASE64URL_NOPAD;
use hickory_net::runtime::Time;
use hickory_proto::op::{Message, Query};
use hickory_proto::rr::RecordType;
use hickory_server::server::{Request, RequestHandler, ResponseHandler, ResponseInfo, Server};
use hickory_server::zone_handler::MessageResponseBuilder;
use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};

use super::hosts::exchange_over_tcp;
use super::program::Background;
use super::{ZONE, wait_until};

/// hickory-server, which passes each query on over TCP. It closes a connection after 100 queries.
pub fn quic_gateway(address: &str, certificate: &str, upstream: &'static str) {
    let chain = vec![CertificateDer::from_pem_file(certificate).unwrap()];
    let key = PrivateKeyDer::from_pem_file("server.key").unwrap();
    let key = CertifiedKey::from_der(chain, key, &aws_lc_rs::default_provider()).unwrap();
    let socket = std::net::UdpSocket::bind(address).unwrap();
    socket.set_nonblocking(true).unwrap();
    let serve = async move {
        let mut server = Server::new(Relay(upstream));
        let socket = tokio::net::UdpSocket::from_std(socket).unwrap();
        let certificate = Arc::new(SingleCertAndKey::from(key));
        server
            .register_quic_listener(socket, Duration::from_secs(30), certificate)
            .unwrap();
        server.block_until_done().await.unwrap();
    };
    std::thread::spawn(|| tokio::runtime::Runtime::new().unwrap().block_on(serve));
}

struct Relay(&'static str);

#[async_trait::async_trait]
impl RequestHandler for Relay {
    async fn handle_request<R: ResponseHandler, T: Time>(
        &self,
        request: &Request,
        mut responder: R,
    ) -> ResponseInfo {
        let reply = tokio::task::block_in_place(|| exchange_over_tcp(self.0, request.as_slice()));
        let reply = Message::from_vec(&reply).unwrap();
        let builder = MessageResponseBuilder::new(&request.queries, reply.edns.as_ref());
        let response = builder.build(
            reply.metadata,
            &reply.answers,
            &reply.authorities,
            [],
            &reply.additionals,
        );
        responder.send_response(response).await.unwrap()
    }
}

/// Caddy on port 8443, before a resolver's HTTPS. `/post` takes only POST, and `/no-bogus` responds
/// to T13 with status 502.
pub fn caddy(address: &str, certificate: &str, upstream: &str) -> Background {
    let mut query = Message::query();
    query.queries.push(Query::query(
        format!("bogus.{ZONE}.").parse().unwrap(),
        RecordType::SOA,
    ));
    // The header is a whole number of groups of base 64, and so is this much of the question.
    let question = BASE64URL_NOPAD.encode(&query.to_vec().unwrap()[12..24]);
    let settings = format!(
        "{{\n admin off\n auto_https off\n default_sni dns.test\n}}
        https://:8443 {{
            bind {address}
            tls {certificate} server.key
            @bogus expression `{{path}} == '/no-bogus' && {{query}}.contains('{question}')`
            @get expression `{{path}} == '/post' && {{method}} == 'GET'`
            @other path /post /no-bogus
            route {{
                respond @bogus 502
                respond @get 405
                rewrite @other /dns-query
                reverse_proxy https://{upstream} {{
                    transport http {{
                        tls_insecure_skip_verify
                    }}
                }}
            }}
        }}"
    );
    std::fs::write(format!("{address}.caddy"), settings).unwrap();
    let caddy = Background::start(&format!(
        "env HOME=$PWD XDG_CONFIG_HOME=$PWD XDG_DATA_HOME=$PWD caddy run --adapter caddyfile --config {address}.caddy"
    ));
    wait_until("Caddy serves", || {
        caddy.said().contains("serving initial configuration")
    });
    caddy
}
