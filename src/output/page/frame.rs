//! What every page has: a headline, a few large figures, and sections made of blocks.

use askama::Template;
use aws_lc_rs::digest::SHA256;

use super::anonymise::{REMOVED, anonymised};

const STYLE: &str = include_str!("../../../templates/page.css");
const SCRIPT: &str = include_str!("../../../templates/page.js");

/// All of its text is plain, and is escaped when the page is rendered.
#[derive(Template)]
#[template(path = "body.html")]
pub struct Page {
    pub title: String,
    /// The headline: what was found, in a sentence.
    pub headline: String,
    pub lead: String,
    pub tiles: Vec<Tile>,
    pub caveats: Vec<String>,
    pub sections: Vec<Section>,
    pub footer: String,
}

/// A large figure under the headline.
pub struct Tile {
    pub label: &'static str,
    pub value: String,
    pub detail: String,
}

/// A titled part of a page.
pub struct Section {
    pub id: String,
    title: String,
    intro: String,
    blocks: Vec<Box<dyn std::fmt::Display>>,
}

impl Section {
    pub fn new(id: impl Into<String>, title: impl Into<String>, intro: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            title: title.into(),
            intro: intro.into(),
            blocks: Vec::new(),
        }
    }

    /// Takes only templates, so that no unescaped text can get onto a page.
    pub fn with(mut self, block: impl Template + 'static) -> Self {
        self.blocks.push(Box::new(block));
        self
    }

    pub fn with_note(self, text: impl Into<String>) -> Self {
        self.with(Note { text: text.into() })
    }
}

#[derive(Template)]
#[template(source = r#"<p class="note">{{ text }}</p>"#, ext = "html")]
struct Note {
    text: String,
}

#[derive(Template)]
#[template(path = "frame.html")]
struct Frame {
    title: String,
    body: String,
}

impl Page {
    /// The whole file.
    pub fn into_html(mut self, anonymise: bool) -> askama::Result<String> {
        self.caveats.extend(anonymise.then(|| REMOVED.into()));
        self.into_html_by(if anonymise { anonymised } else { str::to_owned })
    }

    /// `publish` works on the rendered text, so that no block can forget an address.
    pub fn into_html_by(self, publish: fn(&str) -> String) -> askama::Result<String> {
        Frame {
            title: publish(&self.title),
            body: publish(&self.render()?),
        }
        .render()
    }
}

/// The name by which a Content-Security-Policy allows one inline script or style sheet.
fn digest(source: &str) -> String {
    // Browsers drop the carriage returns of a Windows checkout before they hash.
    let hash = aws_lc_rs::digest::digest(&SHA256, source.replace("\r\n", "\n").as_bytes());
    format!("sha256-{}", data_encoding::BASE64.encode(hash.as_ref()))
}

/// Text from outside, safe to show and short enough to keep a page's size bounded.
pub fn label(text: &str) -> String {
    cut(text, 100)
}

pub(super) fn cut(text: &str, longest: usize) -> String {
    let text = crate::text::printable(text);
    match text.char_indices().nth(longest) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into_owned(),
    }
}
