//! The flags of the commands that can write a web page.

use super::destination::Destination;

// Where the page goes, and whether it hides addresses.
#[derive(clap::Args)]
pub struct PageFlags {
    /// Also write a self-contained web page
    #[arg(long, value_name = "FILE")]
    pub html: Option<Destination>,
    /// Cut the page's addresses to their /24 or /48, for publishing
    #[arg(long, requires = "html")]
    pub anonymise: bool,
}
