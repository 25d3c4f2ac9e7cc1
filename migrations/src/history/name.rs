//! What a migration's name says of it.

use std::fmt;

use sea_orm_migration::MigrationName;

use crate::set::Migration;

/// How the name of a file starts that is applied again whenever it changes.
pub(crate) const REPEATABLE: &str = "R__";

/// The number or the time that a name starts with. `1`, `001` and `V1.0` are the same.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version(Vec<u128>);

impl Version {
    /// Holdfast's own migrations have none, or they would take the first numbers from a user's.
    pub fn of(name: &str) -> Option<Self> {
        if is_holdfasts(name) { None } else { Some(split(name)?.0) }
    }

    /// For a text that is a version and nothing more.
    pub fn alone(text: &str) -> Option<Self> {
        split(text).filter(|(_, description)| description.is_empty()).map(|(version, _)| version)
    }

    /// Of numbers with dots or underscores between them.
    pub fn dotted(text: &str) -> Option<Self> {
        let mut parts = text.split(['.', '_']).map(number).collect::<Option<Vec<_>>>()?;
        while parts.len() > 1 && parts.last() == Some(&0) {
            parts.pop();
        }
        Some(Self(parts))
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.0.iter().map(u128::to_string)).join("."))
    }
}

/// What follows the version.
pub(crate) fn description(name: &str) -> &str {
    split(name).map_or(name, |(_, description)| description)
}

/// The digits that a text starts with.
pub(crate) fn digits(text: &str) -> &str {
    &text[..text.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(text.len())]
}

pub(crate) fn is_repeatable(migration: &Migration) -> bool {
    matches!(migration, Migration::Sql(_)) && migration.name().starts_with(REPEATABLE)
}

/// Whether it makes one of Holdfast's own tables. Those sort first, whenever they are added.
pub(crate) fn is_holdfasts(name: &str) -> bool {
    name.starts_with("m00000000_") && description(name).starts_with("holdfast_")
}

fn number(text: &str) -> Option<u128> {
    if digits(text) == text { text.parse().ok() } else { None }
}

fn split(name: &str) -> Option<(Version, &str)> {
    if let Some(flyway) = name.strip_prefix(['V', 'B']) {
        let (version, description) = flyway.split_once("__").unwrap_or((flyway, ""));
        if let Some(version) = Version::dotted(version) {
            return Some((version, description));
        }
    }
    let name = name.strip_prefix(['m', 'v', 'V']).unwrap_or(name);
    let (head, rest) = name.split_once('_').unwrap_or((name, ""));
    let first = digits(head);
    let (version, rest) =
        if first.len() == 4 && head.matches('-').count() >= 2 && number(&head.replace('-', "")).is_some() {
            // Diesel's `2024-01-31-120000`.
            (head.replace('-', ""), rest)
        } else if (head.len(), first.len(), digits(rest).len()) == (8, 8, 6) {
            // sea-orm's `20240131_120000`.
            (format!("{first}{}", &rest[..6]), &rest[6..])
        } else if Version::dotted(head).is_some() {
            (head.into(), rest)
        } else if name[first.len()..].starts_with(char::is_alphanumeric) {
            return None;
        } else {
            (first.into(), &name[first.len()..])
        };
    Some((Version::dotted(&version)?, rest.trim_start_matches(['_', '-', ' '])))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_tools_name_is_split_after_its_version() {
        for (name, version, rest) in [
            ("000012_2fa", &[12][..], "2fa"),
            ("20240131120000-users", &[20240131120000], "users"),
            ("2024-01-31-120000_users", &[20240131120000], "users"),
            ("m20240131_120000_users", &[20240131120000], "users"),
            ("V1_2.0__3d", &[1, 2], "3d"),
            ("V3_users", &[3], "users"),
            ("m7", &[7], ""),
        ] {
            assert_eq!(split(name), Some((Version(version.into()), rest)), "{name}");
        }
        for name in ["", "m1b", "R__views", "users", "V__a", "+1_a", "é"] {
            assert_eq!(split(name), None, "{name}");
        }
    }
}
