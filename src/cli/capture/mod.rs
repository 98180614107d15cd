//! The commands that read captures.

mod count;
mod ithi;
mod resolvers;
mod sizes;
mod top;

use anyhow::Result;

use super::status::Status;

/// Analyse captured DNS traffic
#[derive(clap::Subcommand)]
pub enum Capture {
    Count(count::Count),
    Ithi(Box<ithi::Ithi>),
    Resolvers(Box<resolvers::Resolvers>),
    Sizes(sizes::Sizes),
    Top(top::Top),
}

impl Capture {
    pub async fn run(self) -> Result<Status> {
        match self {
            Self::Count(command) => command.run(),
            Self::Ithi(command) => command.run(),
            Self::Resolvers(command) => command.run().await,
            Self::Sizes(command) => command.run().await,
            Self::Top(command) => command.run(),
        }
    }
}
