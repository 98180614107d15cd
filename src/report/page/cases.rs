//! Which kinds of forgery get through, and which valid answers do not.

use super::protection::tone;
use crate::analysis::cases::CaseCounts;
use crate::analysis::protection::ProtectionLevel;
use crate::output::page::frame::Section;
use crate::output::page::table::{Cell, Column, Table};
use crate::report::cases::{failed, scope};
use crate::text::grouped;

pub fn section(counts: &CaseCounts) -> Option<Section> {
    let finding = match failed(counts).next() {
        Some(_) => "Each share is of the resolvers on which that case was tried.",
        None => "None was delivered.",
    };
    let section = Section::new(
        "cases",
        "Which forgeries get through",
        format!("{} {finding}", scope(counts)?),
    );
    Some(failed(counts).fold(section, |section, (title, cases)| {
        let rows = cases.iter().map(|case| {
            let [failed, tried] = counts.amounts(case);
            let share = failed.share_of(tried);
            vec![
                Cell::text(&case.name).with_detail(format!("{} {}", case.what, case.harm)),
                Cell::share_bar(share, tone(ProtectionLevel::Unprotected)),
                Cell::share(share).with_detail(format!(
                    "{} of {}",
                    grouped(failed.count),
                    grouped(tried.count)
                )),
            ]
        });
        let columns = vec![
            Column::text(title),
            Column::large_bar(""),
            Column::number("Share"),
        ];
        section.with(Table::fixed(title, columns, rows))
    }))
}
