//! A member's name, relative to the name that the scene is restored under.

/// The way in which a member's path follows from the output's. The numbers are identifiers in an
/// archive, and the examples are for an output called `x.tif`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Naming {
    /// The output itself.
    Main = 0,
    /// `.hdr` gives `x.hdr`.
    AfterStem = 1,
    /// `.ovr` gives `x.tif.ovr`.
    AfterName = 2,
    /// A file in the output's folder, under a name of its own.
    Beside = 3,
    /// A path within the output, which is a folder.
    Inside = 4,
}

impl Naming {
    pub const ALL: [Self; 5] = [
        Self::Main,
        Self::AfterStem,
        Self::AfterName,
        Self::Beside,
        Self::Inside,
    ];
}

/// A member's name, as a rule and the text that the rule uses.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MemberName {
    pub naming: Naming,
    pub text: Vec<u8>,
}

fn is_file_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.contains(&b'/') && !name.contains(&0)
}

impl MemberName {
    pub fn new(naming: Naming, text: &[u8]) -> Self {
        let text = text.to_vec();
        Self { naming, text }
    }

    /// Whether it stays in the output's folder, whatever the output is called.
    pub fn is_safe(&self) -> bool {
        match self.naming {
            Naming::Main => self.text.is_empty(),
            Naming::AfterStem | Naming::AfterName | Naming::Beside => is_file_name(&self.text),
            Naming::Inside => self.text.split(|&byte| byte == b'/').all(is_file_name),
        }
    }

    /// Whether the scene cannot do without this member, as it can without a sidecar.
    pub fn is_principal(&self) -> bool {
        matches!(self.naming, Naming::Main | Naming::Inside)
    }
}
