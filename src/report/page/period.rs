//! The league tables of a period.

use anyhow::Result;

use crate::analysis::period::{League, Period, Standing};
use crate::analysis::run_reader::ReportInputs;
use crate::output::page::frame::{Page, Section, Tile};
use crate::output::page::table::{Cell, Column, Table};
use crate::report::period::days;
use crate::store::Method;
use crate::text::{self, grouped, percent};

const MOST_ROWS: usize = 1000;

pub fn render(period: &Period, inputs: &ReportInputs, anonymise: bool) -> Result<String> {
    let tile = |league: &League| {
        Some(Tile {
            label: league.title(),
            value: percent(league.overall.protected?),
            detail: format!("of the time; {} measured", percent(league.overall.measured)),
        })
    };
    let with_verdict = Vec::from_iter(
        period
            .leagues
            .iter()
            .filter(|league| league.overall.protected.is_some()),
    );
    let page = Page {
        title: format!("The period from {}", days(&period.span)),
        headline: match with_verdict[..] {
            [] => "There is no verdict in this period.".into(),
            [league] => league.finding(),
            _ => format!(
                "How long were clients protected, from {}?",
                days(&period.span)
            ),
        },
        lead: period.explanation(),
        tiles: period.leagues.iter().filter_map(tile).collect(),
        caveats: period.caveats(inputs),
        sections: sections(period).collect(),
        footer:
            "Times are UTC. Each way of measuring reaches other people, so they are never added up."
                .into(),
    };
    Ok(page.into_html(anonymise)?)
}

pub fn sections(period: &Period) -> impl Iterator<Item = Section> {
    period.leagues.iter().map(|league| {
        let id = match league.method {
            None => "league",
            Some(Method::Vantage) => "league-vantage",
            Some(Method::Browser) => "league-browser",
            Some(Method::Atlas) => "league-atlas",
        };
        let title = format!("{}, {}", league.title(), days(&period.span));
        let section = Section::new(id, title, league.summary().join(" "));
        if league.isps.is_empty() {
            section
        } else {
            section.with(table(league))
        }
    })
}

fn table(league: &League) -> Table {
    let row = |isp: &Standing| {
        let (share, bar) = (
            Cell::share(isp.protected),
            Cell::share_bar(isp.protected, 0),
        );
        let unknown = if isp.unknown > 0 {
            format!("{} not known", grouped(isp.unknown))
        } else {
            String::new()
        };
        vec![
            Cell::text(&isp.name).with_detail(league.remark(isp)),
            Cell::number(isp.place.map(|place| place as f64), |place| {
                place.to_string()
            }),
            isp.place.map_or(Cell::default(), |_| bar),
            if isp.place.is_some() {
                share
            } else {
                share.unranked()
            },
            Cell::share(isp.protected.map(|_| isp.measured)),
            Cell::count(isp.known).with_detail(unknown),
            Cell::number(isp.weight, text::weight),
        ]
    };
    let columns = [
        Column::text("ISP"),
        Column::number("Place"),
        Column::bar(""),
        Column::number("Time protected"),
        Column::number("Measured"),
        Column::number(league.unit()).minor(),
    ];
    let columns = columns.into_iter().chain(
        league
            .has_weights()
            .then(|| Column::number("Weight").minor()),
    );
    let rest = "`--format csv` has them all.";
    Table::interactive(
        league.title(),
        columns.collect(),
        league.isps.iter().map(row),
        MOST_ROWS,
        rest,
    )
}
