//! Finds the names that differ only by a band's number or its wavelength.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use crate::base::MAX_CHANNELS;

/// Fewer bands gain too little from each other to be taken for a cube.
pub const MIN_BANDS: usize = 3;
/// A larger number is a date or a serial number.
const MAX_NUMBER: f64 = 20_000.0;

/// Names that are the same but for one number.
#[derive(Debug, PartialEq)]
pub struct Series {
    /// What comes before the number, between its copies if it is repeated, and after it.
    pub around: Vec<Vec<u8>>,
    /// Each name's index among those that were given, with its number. The numbers rise.
    pub members: Vec<(usize, f64)>,
}

/// Lists the numbers in the last part of a path. One may have decimals.
fn numbers_in(name: &[u8]) -> Vec<(Range<usize>, f64)> {
    let digits_from = |start: usize| {
        start
            + name[start..]
                .iter()
                .take_while(|byte| byte.is_ascii_digit())
                .count()
    };
    let mut numbers = Vec::new();
    let mut start = name
        .iter()
        .rposition(|&byte| byte == b'/')
        .map_or(0, |at| at + 1);
    while start < name.len() {
        let whole = digits_from(start);
        let with_decimals = (name.get(whole) == Some(&b'.')).then(|| digits_from(whole + 1));
        for end in [Some(whole), with_decimals.filter(|&end| end > whole + 1)]
            .into_iter()
            .flatten()
        {
            let value = str::from_utf8(&name[start..end])
                .ok()
                .and_then(|text| text.parse().ok());
            let value = value.filter(|&value| whole > start && value <= MAX_NUMBER);
            numbers.extend(value.map(|value| (start..end, value)));
        }
        start = whole.max(start + 1);
    }
    numbers
}

/// Splits a name wherever it has just these digits.
fn around_each<'a>(name: &'a [u8], digits: &[u8]) -> Vec<&'a [u8]> {
    let is_digit = |at: Option<usize>| {
        at.and_then(|at| name.get(at))
            .is_some_and(u8::is_ascii_digit)
    };
    let mut parts = Vec::new();
    let mut start = 0;
    for at in memchr::memmem::find_iter(name, digits) {
        if !is_digit(at.checked_sub(1)) && !is_digit(Some(at + digits.len())) {
            parts.push(&name[start..at]);
            start = at + digits.len();
        }
    }
    parts.push(&name[start..]);
    parts
}

/// Groups names into series, the longest first. Each name is in at most one. Only names with equal keys
/// go together.
pub fn find_series<K: Ord + Copy>(names: &[(&[u8], K)]) -> Vec<Series> {
    let mut by_pattern: BTreeMap<_, Vec<(usize, f64)>> = BTreeMap::new();
    for (index, &(name, key)) in names.iter().enumerate() {
        for (digits, value) in numbers_in(name) {
            let around = vec![&name[..digits.start], &name[digits.end..]];
            // A file and the variable in it may both be named after the band.
            let around_all = around_each(name, &name[digits]);
            let repeated = (around_all.len() > 2).then_some(around_all);
            for around in [around].into_iter().chain(repeated) {
                by_pattern
                    .entry((around, key))
                    .or_default()
                    .push((index, value));
            }
        }
    }
    let mut candidates = Vec::from_iter(
        by_pattern
            .into_iter()
            .filter(|(_, members)| members.len() >= MIN_BANDS),
    );
    candidates.sort_by_key(|(_, members)| std::cmp::Reverse(members.len()));
    let mut taken = HashSet::new();
    let mut all = Vec::new();
    for ((around, _), mut members) in candidates {
        members.retain(|(index, _)| !taken.contains(index));
        members.sort_by(|first, second| first.1.total_cmp(&second.1));
        members.dedup_by_key(|(_, value)| *value);
        if (MIN_BANDS..=MAX_CHANNELS).contains(&members.len()) {
            taken.extend(members.iter().map(|&(index, _)| index));
            all.push(Series {
                around: around.into_iter().map(<[u8]>::to_vec).collect(),
                members,
            });
        }
    }
    all
}

impl Series {
    /// Returns the names with a star in place of the number.
    pub fn pattern(&self) -> Vec<u8> {
        self.around.join(&b'*')
    }

    /// Returns the numbers, if they are wavelengths in nanometres. They are if the unit follows them, or
    /// if they lie where instruments measure and do not just count.
    pub fn wavelengths(&self) -> Option<Vec<f64>> {
        let values = Vec::from_iter(self.members.iter().map(|&(_, value)| value));
        let rest = self.around[1].to_ascii_lowercase();
        let has_unit = rest.starts_with(b"nm") || rest.starts_with(b"_nm");
        let span = values[values.len() - 1] - values[0];
        let counts = values.iter().all(|value| value.fract() == 0.0)
            && span < 1.5 * (values.len() - 1) as f64;
        // A span that fits between these is one of years.
        let are_years = values[0] >= 1950.0 && values[values.len() - 1] <= 2100.0;
        (has_unit || (values[0] >= 250.0 && !counts && !are_years)).then_some(values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn series(names: &str) -> Vec<(String, Vec<usize>, Option<Vec<f64>>)> {
        let names = Vec::from_iter(names.split(' ').map(|name| (name.as_bytes(), ())));
        let describe = |own: Series| {
            let order = own.members.iter().map(|&(index, _)| index).collect();
            (
                String::from_utf8(own.pattern()).unwrap(),
                order,
                own.wavelengths(),
            )
        };
        find_series(&names).into_iter().map(describe).collect()
    }

    #[test]
    fn bands_are_found_in_their_order() {
        let numbered = series("E1_B10_L1.TIF E1_B9_L1.TIF E1_MTL.TXT E1_B008_L1.TIF E2_B9_L1.TIF");
        assert_eq!(numbered, [("E1_B*_L1.TIF".into(), vec![3, 1, 0], None)]);
        let measured = series("/r_443 /r_412.5 /r_2130 /lat");
        assert_eq!(
            measured,
            [(
                "/r_*".into(),
                vec![1, 0, 2],
                Some(vec![412.5, 443.0, 2130.0])
            )]
        );
        assert_eq!(
            series("1nm.tif 2nm.tif 3nm.tif")[0].2,
            Some(vec![1.0, 2.0, 3.0])
        );
    }

    #[test]
    fn dates_years_and_folders_are_not_wavelengths() {
        assert_eq!(
            series("n_20200101 n_20200102 n_20200103 a1/x a2/x a3/x b1 b2"),
            []
        );
        assert_eq!(series("n_2000 n_2010 n_2020")[0].2, None);
        assert_eq!(series("b301 b302 b303")[0].2, None);
    }
}
