//! Standard output, whose reader may go away.

use std::io::{self, BufWriter, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Format;

static IS_CLOSED: AtomicBool = AtomicBool::new(false);

/// Standard output, buffered, with colour only where it is wanted. Once its reader has gone, as
/// `head` does, what is written is dropped, so that a command still ends its work with its status.
pub fn stdout() -> Box<dyn Write> {
    Box::new(BufWriter::new(IgnoringClosedPipe(coloured())))
}

/// For a command that has nothing to do but write. A closed pipe ends it quietly.
pub fn stdout_until_closed(format: Format) -> Box<dyn Write> {
    match format {
        Format::Text => Box::new(BufWriter::new(coloured())),
        Format::Json | Format::Csv => Box::new(BufWriter::with_capacity(1 << 16, io::stdout())),
    }
}

/// Whether a write to [`stdout`] has found its reader gone.
pub fn is_closed() -> bool {
    IS_CLOSED.load(Relaxed)
}

fn coloured() -> impl Write {
    anstream::AutoStream::new(io::stdout(), anstream::AutoStream::choice(&io::stdout()))
}

struct IgnoringClosedPipe<W>(W);

impl<W: Write> Write for IgnoringClosedPipe<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        unless_closed(self.0.write(bytes), bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        unless_closed(self.0.flush(), ())
    }
}

fn unless_closed<T>(outcome: io::Result<T>, instead: T) -> io::Result<T> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
            IS_CLOSED.store(true, Relaxed);
            Ok(instead)
        }
        outcome => outcome,
    }
}
