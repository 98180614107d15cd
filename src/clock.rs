//! Wall-clock time, as the database keeps it.

/// Milliseconds since 1970, UTC.
pub type Millis = i64;

/// Microseconds since 1970.
pub type Micros = i64;

pub const HOUR: Millis = 3_600_000;
pub const DAY: Millis = 24 * HOUR;

pub fn now_in_micros() -> Micros {
    jiff::Timestamp::now().as_microsecond()
}

pub fn now() -> Millis {
    jiff::Timestamp::now().as_millisecond()
}

/// By more than clocks that are roughly right can differ.
pub fn is_in_the_future(time: Millis) -> bool {
    time > now() + HOUR
}

/// The time to the second, as RFC 3339 has it.
pub fn format(time: Millis) -> String {
    jiff::Timestamp::from_second(time.div_euclid(1000))
        .map_or_else(|_| time.to_string(), |time| time.to_string())
}

/// The day alone, as in 2026-03-31.
pub fn format_date(time: Millis) -> String {
    format(time).split('T').next().unwrap_or("").into()
}

/// The time to the millisecond, for one that is to be read back.
pub fn format_exactly(time: Millis) -> String {
    jiff::Timestamp::from_millisecond(time)
        .map_or_else(|_| time.to_string(), |time| format!("{time:.3}"))
}

pub fn format_micros(time: Micros) -> String {
    jiff::Timestamp::from_microsecond(time)
        .map_or_else(|_| time.to_string(), |time| format!("{time:.6}"))
}

/// Reads a time in the form of RFC 3339.
pub fn parse(text: &str) -> Option<Millis> {
    Some(text.parse::<jiff::Timestamp>().ok()?.as_millisecond())
}
