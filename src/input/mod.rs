//! What users give the program: resolvers, sets of addresses, and the files that hold them.

mod address;
mod address_set;
pub mod digests;
pub mod excluded;
mod formats;
pub mod holders;
pub mod json_stream;
pub mod list;
pub mod resolver;
pub mod table;
pub mod targets;
pub mod text;
pub mod unpack;
pub mod warnings;
mod zstd_decoder;

pub use address::{network_of, parse_ip, parse_range, parse_socket_address};
pub use address_set::AddressSet;
pub use resolver::Resolver;
