//! The settings of a session, of a transaction behind a pooler, and of a request.

use std::collections::BTreeMap;

use holdfast_application::{Error, Fault, Result};

use crate::catalog::Capabilities;
use crate::driver::PoolSettings;
use crate::sql::Sql;

/// By their names in lower case.
pub(super) type Settings = BTreeMap<String, String>;

/// The driver asks for these as it connects, which a pooler need not pass on.
const AT_START: [(&str, &str); 4] = [
    ("client_encoding", "UTF8"),
    ("datestyle", "ISO, MDY"),
    ("timezone", "UTC"),
    ("extra_float_digits", "2"),
];

const USUAL: [(&str, &str); 6] = [
    ("standard_conforming_strings", "on"),
    ("intervalstyle", "postgres"),
    ("bytea_output", "hex"),
    ("quote_all_identifiers", "off"),
    ("transform_null_equals", "off"),
    ("array_nulls", "on"),
];

/// What any pool must keep to.
pub(super) const NEEDED: [(&str, &str); 6] = [
    ("current_setting('client_encoding') = 'UTF8'", "`client_encoding` to be UTF8"),
    ("current_setting('DateStyle') LIKE 'ISO%'", "`DateStyle` to be ISO"),
    ("current_setting('extra_float_digits')::int > 0", "`extra_float_digits` to be above 0"),
    ("current_setting('standard_conforming_strings')::bool", "`standard_conforming_strings` to be on"),
    (
        "timestamp '2024-01-01' = timestamptz '2024-01-01Z' AND timestamp '2024-07-01' = timestamptz '2024-07-01Z'",
        "`TimeZone` to be UTC",
    ),
    (
        "current_setting('session_replication_role') <> 'replica'",
        "a `session_replication_role` other than replica, which skips foreign keys",
    ),
];

/// Where settings come from. Those of the environment yield to Holdfast's own, and those to what was asked for.
pub(super) struct Wishes {
    pub environment: Settings,
    pub asked: Settings,
}

impl Wishes {
    /// What a session still lacks if the server has had the driver's start-up message, with all the options in it.
    pub fn after_start(&self, pool: &PoolSettings) -> Settings {
        let is_usual = |name: &str| name == "lock_timeout" || USUAL.iter().any(|(usual, _)| *usual == name);
        let is_overridden =
            |name: &String| self.asked.contains_key(name) && AT_START.iter().any(|(fixed, _)| fixed == name);
        self.all(pool).into_iter().filter(|(name, _)| is_usual(name) || is_overridden(name)).collect()
    }

    pub fn all(&self, pool: &PoolSettings) -> Settings {
        let mut all = self.environment.clone();
        all.extend(AT_START.into_iter().chain(USUAL).map(|(name, value)| (name.into(), value.into())));
        all.insert("lock_timeout".into(), pool.lock_timeout.as_millis().to_string());
        all.extend(self.asked.clone());
        all
    }
}

/// The builder's search path, which the URL must not contradict.
pub(super) fn search_path(pool: &PoolSettings, asked: &Settings) -> Result<Option<String>> {
    let quoted = |path: &str, fold: fn(&str) -> String| {
        let names = path.split(',').map(str::trim);
        let quote = |name: &str| {
            if name.starts_with('"') { name.into() } else { Capabilities::POSTGRES.quote(&fold(name)) }
        };
        Vec::<String>::from_iter(names.map(quote)).join(",")
    };
    let Some(path) = pool.search_path.as_deref().map(|path| quoted(path, str::to_owned)) else {
        return Ok(None);
    };
    if asked.get("search_path").is_some_and(|other| quoted(other, str::to_lowercase) != path) {
        let message = "the URL and the builder each set a `search_path` of their own; remove one of them";
        return Err(Error::Configuration(Fault::new(message)));
    }
    Ok(Some(path))
}

/// How long a setting holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Term {
    Session,
    Transaction,
}

/// A statement with no parameters, which takes one trip and cannot be mixed up with another client's.
pub(super) fn statement(settings: &Settings, term: Term) -> String {
    let literal = |text: &str| format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"));
    let is_local = term == Term::Transaction;
    let set = |(name, value): (&String, &String)| {
        format!("pg_catalog.set_config({}, {}, {is_local})", literal(name), literal(value))
    };
    let mut calls = Vec::from_iter(settings.iter().map(set));
    // Another client may have left one behind.
    if is_local && !settings.contains_key("search_path") {
        calls.push("pg_catalog.set_config('search_path', NULL, true)".into());
    }
    format!("SELECT {}", calls.join(", "))
}

pub(super) fn for_request(settings: &[(&str, Option<&str>)]) -> Result<Sql> {
    for &(name, value) in settings {
        let mut fixed = AT_START
            .iter()
            .chain(&USUAL)
            .map(|(name, _)| *name)
            .chain(["search_path", "session_replication_role"]);
        let mistake = match (name, value) {
            ("role", Some("none")) => "the role `none` would be the store's own user".to_owned(),
            _ if fixed.any(|fixed| fixed == name) => {
                format!("`{name}` cannot differ between requests, as the store relies on it")
            }
            _ => continue,
        };
        return Err(Error::Configuration(Fault::new(format!(
            "{mistake}; take it out of the `RequestSettings`"
        ))));
    }
    let mut sql = Sql::new("SELECT ");
    sql.list(", ", settings, |sql, &(name, value)| {
        sql.push("set_config(").bind(name).push(", ").bind(value.map(str::to_owned)).push(", true)");
    });
    Ok(sql)
}

/// What the `options` of a URL say, which are switches of the server's command line.
#[derive(Default)]
pub(super) struct Switches {
    pub settings: Settings,
    /// There is one that only the server itself can read.
    pub has_others: bool,
}

impl Switches {
    pub fn parse(options: &str) -> Self {
        let (mut words, mut letters) = (vec![String::new()], options.chars());
        while let Some(letter) = letters.next() {
            match words.last_mut().filter(|_| !letter.is_ascii_whitespace()) {
                Some(word) if letter == '\\' => word.extend(letters.next()),
                Some(word) => word.push(letter),
                None => words.push(String::new()),
            }
        }
        let (mut switches, mut words) = (Self::default(), words.iter().filter(|word| !word.is_empty()));
        while let Some(word) = words.next() {
            let setting = match word.strip_prefix("--").or(word.strip_prefix("-c")) {
                Some("") => words.next().map(String::as_str),
                setting => setting,
            };
            match setting.and_then(|setting| setting.split_once('=')) {
                Some((name, value)) => {
                    _ = switches.settings.insert(name.replace('-', "_").to_lowercase(), value.into())
                }
                // A word with no dash is for a proxy, which routes by it.
                None => switches.has_others |= word.starts_with('-'),
            }
        }
        switches
    }
}

#[cfg(test)]
mod tests {
    use super::Switches;

    #[test]
    fn switches_are_read_as_the_server_reads_them() {
        let switches =
            Switches::parse(r"-c Lock_Timeout=5  -cwork_mem=1MB --search-path=a,\ b\\c endpoint=x");
        let settings =
            Vec::from_iter(switches.settings.iter().map(|(name, value)| format!("{name}={value}")));
        assert_eq!(settings, ["lock_timeout=5", r"search_path=a, b\c", "work_mem=1MB"]);
        assert!(!switches.has_others && Switches::parse("-S 1024").has_others);
    }
}
