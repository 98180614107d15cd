//! Walking addresses, sending probes at a steady pace, and making sense of the replies.

mod classify;
mod controls;
mod exclusions;
mod faults;
#[cfg(target_os = "linux")]
mod kernel;
mod key;
mod looks;
mod pacer;
mod permutation;
mod plan;
#[cfg(target_os = "linux")]
mod receiver;
mod responders;
#[cfg(target_os = "linux")]
mod sender;
#[cfg(target_os = "linux")]
mod sending;
#[cfg(target_os = "linux")]
mod socket;
mod state;
mod walk;
#[cfg(target_os = "linux")]
mod xdp;

pub use classify::{Class, ClassifiedReply, Classifier};
pub use controls::{Control, Controls, Purpose, Traffic};
pub use exclusions::Exclusions;
pub use faults::{Ban, Faults};
pub use key::{ProbeKey, ProbeKind};
pub use looks::Looks;
pub use pacer::{KeyedPacer, Pacer, Paces};
pub use plan::{Cursor, Order, PathRecord, Plan, Progress, SenderChoice};
#[cfg(target_os = "linux")]
pub use receiver::{Receiver, ReceiverEvent, SHORTEST_CONTROL_WAIT, kernel_drops};
#[cfg(target_os = "linux")]
pub use sender::Senders;
#[cfg(target_os = "linux")]
pub use socket::{RECEIVE_BUFFER, SenderSettings};
pub use state::{Replies, ScanState};
pub use walk::Walk;
