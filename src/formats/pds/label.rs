//! A label in the Object Description Language, as PDS3 and ISIS2 have it.

use crate::base::{ReadAt, Result};

const MAX_LABEL_LEN: u64 = 1 << 20;

/// One `KEY = value`.
struct Statement {
    /// The names of the objects that it is in, outermost first. Groups do not count.
    objects: Vec<String>,
    key: String,
    value: String,
}

/// The statements of a label, in their order.
pub struct Label(Vec<Statement>);

/// The statements of one object of a label, or those outside any.
#[derive(Clone, Copy)]
pub struct Object<'a> {
    label: &'a Label,
    path: &'a [String],
}

/// Splits a label into statements. One goes on past a line's end inside quotes or brackets.
fn statements(text: &str) -> impl Iterator<Item = String> {
    let mut letters = text.chars().peekable();
    std::iter::from_fn(move || {
        letters.peek()?;
        let mut statement = String::new();
        let (mut depth, mut is_quoted, mut is_comment) = (0usize, false, false);
        while let Some(letter) = letters.next() {
            let is_complete = || depth == 0 && !statement.trim_end().ends_with('=');
            match letter {
                '"' if !is_comment => is_quoted = !is_quoted,
                _ if is_quoted => {}
                '\n' if is_complete() => break,
                '\n' => is_comment = false,
                '/' if letters.next_if_eq(&'*').is_some() => is_comment = true,
                '*' if is_comment && letters.next_if_eq(&'/').is_some() => {
                    is_comment = false;
                    continue;
                }
                _ if is_comment => {}
                '(' | '{' => depth += 1,
                ')' | '}' => depth = depth.saturating_sub(1),
                _ => {}
            }
            let is_more_space =
                !is_quoted && letter.is_whitespace() && statement.ends_with(char::is_whitespace);
            statement.extend((!is_comment && !is_more_space).then_some(letter));
        }
        Some(statement)
    })
}

impl Label {
    /// Reads the label at the start of a file, if it has one.
    pub fn read(file: &dyn ReadAt) -> Result<Option<Self>> {
        let start = file.read_up_to(0, 1024)?;
        let has = |word: &str| memchr::memmem::find(&start, word.as_bytes()).is_some();
        if !["PDS_VERSION_ID", "ODL_VERSION_ID", "CCSD3Z", "^QUBE"]
            .into_iter()
            .any(has)
        {
            return Ok(None);
        }
        let bytes = file.read_up_to(0, MAX_LABEL_LEN)?;
        let mut objects = Vec::new();
        let mut found = Vec::new();
        for statement in statements(&String::from_utf8_lossy(&bytes)) {
            let (key, value) = statement.split_once('=').unwrap_or((&statement, ""));
            let (key, value) = (key.trim().to_uppercase(), value.trim().to_owned());
            match key.as_str() {
                "END" => break,
                "OBJECT" if objects.len() < 32 => objects.push(value.to_uppercase()),
                "END_OBJECT" => drop(objects.pop()),
                _ => found.push(Statement {
                    objects: objects.clone(),
                    key,
                    value,
                }),
            }
        }
        Ok(Some(Self(found)))
    }

    /// Finds the first object with one of these names. Returns it with the one around it, which says
    /// where its data is.
    pub fn object(&self, names: &[&str]) -> Option<[Object<'_>; 2]> {
        let is_named = |path: &&[String]| {
            path.last()
                .is_some_and(|name| names.contains(&name.as_str()))
        };
        let path = self
            .0
            .iter()
            .map(|statement| &statement.objects[..])
            .find(is_named)?;
        Some([path, &path[..path.len() - 1]].map(|path| Object { label: self, path }))
    }
}

/// Splits a value into its items, without their brackets and quotes.
pub fn items(value: &str) -> Vec<&str> {
    let list = value.trim_matches(['(', ')', '{', '}']).split(',');
    list.map(|item| item.trim().trim_matches(['"', '\'']))
        .collect()
}

/// Reads a number that may have a unit after it, as in `512 <BYTES>`.
pub fn number<T: std::str::FromStr>(item: &str) -> Option<T> {
    item.split('<').next()?.trim().parse().ok()
}

impl<'a> Object<'a> {
    pub fn name(self) -> &'a str {
        self.path.last().map_or("", String::as_str)
    }

    pub fn entries(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        let own = self
            .label
            .0
            .iter()
            .filter(move |statement| statement.objects == self.path);
        own.map(|statement| (statement.key.as_str(), statement.value.as_str()))
    }

    /// Returns the items of a key's value, or nothing if the key is absent.
    pub fn items(self, key: &str) -> Vec<&'a str> {
        self.entries()
            .find(|(known, _)| *known == key)
            .map_or_else(Vec::new, |(_, value)| items(value))
    }

    pub fn text(self, key: &str) -> String {
        self.items(key)
            .first()
            .map_or_else(String::new, |item| item.to_uppercase())
    }

    /// Returns a list as numbers, or nothing unless every item is one.
    pub fn numbers<T: std::str::FromStr>(self, key: &str) -> Vec<T> {
        self.items(key)
            .into_iter()
            .map(number)
            .collect::<Option<_>>()
            .unwrap_or_default()
    }

    pub fn number<T: std::str::FromStr>(self, key: &str) -> Option<T> {
        self.numbers(key).into_iter().next()
    }
}
