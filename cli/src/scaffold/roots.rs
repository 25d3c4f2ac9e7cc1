//! Reads `--root`, and finds the tables that it names.

use std::str::FromStr;

use anyhow::{Result, bail, ensure};
use holdfast_infrastructure::survey::{Table, TableKind};

use super::text::{listed, quoted};
use super::words::snake;

/// How many tables an error offers in place of an unknown one.
const MOST_OFFERED: usize = 30;

/// As it was typed: a root's name, and then those of the tables that it owns.
#[derive(Clone, Debug, PartialEq)]
pub struct Root(Vec<String>);

pub struct Group {
    pub root: usize,
    pub owned: Vec<usize>,
}

impl Group {
    pub fn tables(&self) -> impl Iterator<Item = usize> {
        [self.root].into_iter().chain(self.owned.iter().copied())
    }
}

impl FromStr for Root {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str =
            "write ROOT or ROOT:TABLE,TABLE, with double quotes around a name that has `:`, `,` or `\"`";
        let (mut names, mut name, mut letters) = (Vec::new(), String::new(), text.chars().peekable());
        let mut is_in_quotes = false;
        while let Some(letter) = letters.next() {
            match letter {
                '"' if is_in_quotes && letters.next_if_eq(&'"').is_some() => name.push('"'),
                '"' => is_in_quotes = !is_in_quotes,
                ':' | ',' if !is_in_quotes => {
                    if (letter == ':') != names.is_empty() {
                        return Err(FORM);
                    }
                    names.push(std::mem::take(&mut name));
                }
                _ => name.push(letter),
            }
        }
        names.push(name);
        if is_in_quotes || names.iter().any(|name| name.trim().is_empty()) {
            Err(FORM)
        } else {
            Ok(Self(names))
        }
    }
}

pub fn resolve(roots: &[Root], tables: &[Table]) -> Result<Vec<Group>> {
    let (mut groups, mut named) = (Vec::new(), Vec::new());
    for Root(names) in roots {
        let mut owned = Vec::new();
        for name in names {
            let table = find(name, tables)?;
            let name = quoted(&tables[table].name);
            ensure!(!named.contains(&table), "--root names {name} twice; a table belongs to one aggregate");
            named.push(table);
            owned.push(table);
        }
        groups.push(Group { root: owned.remove(0), owned });
    }
    Ok(groups)
}

/// Takes `invoice_line` for `InvoiceLine`, unless a table is spelled more like it.
fn find(name: &str, tables: &[Table]) -> Result<usize> {
    let here = || (0..tables.len()).filter(|&table| tables[table].kind != TableKind::Elsewhere);
    let names = |found: Vec<usize>| found.into_iter().map(|table| tables[table].name.as_str());
    let spellings: [fn(&str) -> String; 3] =
        [str::to_owned, |name| name.trim().to_lowercase(), |name| snake(name).replace('_', "")];
    for spell in spellings {
        let wanted = spell(name);
        let found = Vec::from_iter(
            here().filter(|&table| !wanted.is_empty() && spell(&tables[table].name) == wanted),
        );
        match found[..] {
            [] => {}
            [table] => return Ok(table),
            _ => bail!("--root names {}, which could be {}", quoted(name), listed(names(found), "or")),
        }
    }
    let offer = match here().count() {
        ..=MOST_OFFERED => format!("the database has {}", listed(names(here().collect()), "and")),
        _ => "without --root, the proposal lists them all".into(),
    };
    bail!("--root names {}, and there is no such table; {offer}", quoted(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_is_a_name_and_perhaps_a_list() {
        let names = |text: &str| text.parse::<Root>().ok().map(|root| root.0.join("|"));
        assert_eq!(names("genre").unwrap(), "genre");
        assert_eq!(names("artist:album,track").unwrap(), "artist|album|track");
        assert_eq!(names(r#""a:b":"c,""d""",e f"#).unwrap(), "a:b|c,\"d\"|e f");
        for malformed in ["", "a:", ":b", "a,b", "a:b:c", "a:b,,c", "\"a"] {
            assert_eq!(names(malformed), None, "{malformed}");
        }
    }

    #[test]
    fn a_name_finds_the_table_that_is_spelled_most_like_it() {
        let tables =
            ["InvoiceLine", "User", "user"].map(|name| Table { name: name.into(), ..Table::default() });
        assert_eq!(
            ["invoice_line", " invoiceline", "User", "user"].map(|it| find(it, &tables).unwrap()),
            [0, 0, 1, 2]
        );
        let error = find("USER", &tables).unwrap_err();
        assert_eq!(error.to_string(), "--root names `USER`, which could be `User` or `user`");
    }
}
