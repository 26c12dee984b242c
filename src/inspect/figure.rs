//! Numbers as people read them.

/// About four significant digits, with no trailing zeros.
pub fn figure(value: f64) -> String {
    match value.abs() {
        size if size.is_nan() => "none".into(),
        size if size.is_infinite() => "infinite".into(),
        size if size != 0.0 && !(1e-4..1e7).contains(&size) => format!("{value:.2e}"),
        size if size >= 1000.0 || size == 0.0 => format!("{:.0}", value + 0.0),
        size => format!("{value:.*}", (3 - size.log10().floor() as i32) as usize)
            .trim_end_matches('0')
            .trim_end_matches('.')
            .into(),
    }
}
