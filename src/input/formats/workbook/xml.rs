//! Reading values out of the XML of a workbook.

use anyhow::Result;
use quick_xml::XmlVersion;
use quick_xml::escape::unescape;
use quick_xml::events::BytesStart;
use quick_xml::events::Event;

/// With an exponent, `1.234` cannot be taken for a number with grouped thousands.
pub fn number(value: f64) -> String {
    match value.fract() == 0.0 {
        true => value.to_string(),
        false => format!("{value}e0"),
    }
}

pub fn attribute(tag: &BytesStart, name: &str) -> Option<String> {
    let found = tag.try_get_attribute(name).ok()??;
    Some(found.normalized_value(XmlVersion::Implicit1_0).ok()?.into())
}

pub fn text_of(event: &Event) -> Result<String> {
    Ok(match event {
        Event::Text(text) => text.xml10_content().into(),
        Event::GeneralRef(name) => unescape(&format!("&{};", name.xml10_content()))?.into(),
        _ => String::new(),
    })
}
