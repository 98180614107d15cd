//! The `resurvey` program.

#[cfg(unix)]
mod allocator;

fn main() -> std::process::ExitCode {
    resurvey::run_command_line()
}
