//! What this machine has and allows.

use std::convert::Infallible;
use std::net::IpAddr;

use anyhow::{Context, Result};
#[cfg(unix)]
use tokio::signal::unix;
use tokio_util::sync::CancellationToken;
use tracing::debug;

use crate::log::OrLog;

pub fn own_addresses() -> Result<Vec<IpAddr>> {
    let interfaces = if_addrs::get_if_addrs().context("cannot list this host's addresses")?;
    Ok(interfaces.iter().map(if_addrs::Interface::ip).collect())
}

/// Raises the limit on open files as far as it goes without privileges, and returns it.
#[cfg(unix)]
pub fn open_file_limit() -> usize {
    use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
    let (soft, hard) = getrlimit(RLIMIT_NOFILE)
        .or_log("cannot read the limit on open files")
        .unwrap_or((256, 256));
    let wanted = hard.min(65_536).max(soft);
    let limit = setrlimit(RLIMIT_NOFILE, wanted, hard)
        .or_log("cannot raise the limit on open files")
        .map_or(soft, |()| wanted);
    limit.min(65_536) as usize
}

#[cfg(not(unix))]
pub fn open_file_limit() -> usize {
    512
}

/// Keeps this thread, and those that it starts, from interrupting others when they wake. Their share
/// of the processor stays the same, and so does a policy that the user has chosen.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub fn schedule_as_batch() {
    // SAFETY: The parameters are integers, for which zero is valid, and the call only reads them.
    let has_failed = unsafe {
        let parameters = std::mem::zeroed();
        libc::sched_getscheduler(0) == libc::SCHED_OTHER
            && libc::sched_setscheduler(0, libc::SCHED_BATCH, &parameters) != 0
    };
    if has_failed {
        debug!(error = %std::io::Error::last_os_error(), "cannot change the scheduling policy");
    }
}

/// Asks for a receive buffer, beyond the system's limit where privileges allow.
pub fn enlarge_receive_buffer(socket: &std::net::UdpSocket, bytes: usize) {
    #[cfg(target_os = "linux")]
    if nix::sys::socket::setsockopt(socket, nix::sys::socket::sockopt::RcvBufForce, &bytes).is_ok()
    {
        return;
    }
    // A smaller buffer still works, and what it drops is counted or asked again.
    socket2::SockRef::from(socket)
        .set_recv_buffer_size(bytes)
        .or_log("cannot enlarge a receive buffer");
}

/// The index of a network interface, given its name or its number.
pub fn interface_index(name: &str) -> Option<u32> {
    #[cfg(unix)]
    if let Ok(index) = nix::net::if_::if_nametoindex(name) {
        return Some(index);
    }
    name.parse().ok()
}

/// A token that is cancelled by Ctrl-C or SIGTERM. A second signal ends the program at once.
pub fn stop_on_signal() -> Result<CancellationToken> {
    let stop = CancellationToken::new();
    let trigger = stop.clone();
    let (report, listening) = std::sync::mpsc::channel();
    // A thread of its own, which logs nothing: all the others may be stuck on a full pipe.
    std::thread::Builder::new().spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        let listen = handle_signals(trigger, || _ = report.send(Ok(())));
        let Err(error) = runtime.and_then(|runtime| runtime.block_on(listen));
        _ = report.send(Err(error));
    })?;
    listening.recv()??;

    let stopped = stop.clone();
    tokio::spawn(async move {
        stopped.cancelled().await;
        debug!("stopping");
    });
    Ok(stop)
}

/// Returns only if it cannot listen for the signals.
async fn handle_signals(
    stop: CancellationToken,
    on_listening: impl FnOnce(),
) -> std::io::Result<Infallible> {
    #[cfg(unix)]
    let mut interrupt = unix::signal(unix::SignalKind::interrupt())?;
    #[cfg(unix)]
    let mut terminate = unix::signal(unix::SignalKind::terminate())?;
    #[cfg(windows)]
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    #[cfg(windows)]
    let mut terminate = tokio::signal::windows::ctrl_break()?;
    on_listening();

    tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
    stop.cancel();
    // `timeout` and its like signal the process and then its group, which is one request.
    let asked = std::time::Instant::now();
    while asked.elapsed().as_millis() < 250 {
        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
    }
    std::process::exit(2);
}
