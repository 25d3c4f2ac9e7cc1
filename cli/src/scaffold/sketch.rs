//! Tables for unit tests, from a few words.

use holdfast_infrastructure::survey::{Column, Filling, ForeignKey, Holding, OnDelete, RustType, Table};

/// Tables have `;` between them. Each is its name and then its columns, which are all numbers.
///
/// `*a` is in the primary key, `+a` is too and counts up, `=a` is in a unique index, and `?a` is nullable.
/// `a>t` refers to the first column of `t`. After that, `!` cascades and `~` has orphans.
pub fn tables(sketch: &str) -> Vec<Table> {
    let sketches = Vec::from_iter(sketch.split(';').map(|table| Vec::from_iter(table.split_whitespace())));
    let table = |words: &Vec<&str>| {
        let mut table = Table { name: words[0].into(), uniques: vec![Vec::new()], ..Table::default() };
        for (place, word) in words[1..].iter().enumerate() {
            let bare = word.trim_matches(['*', '+', '=', '?', '!', '~']);
            let (name, target) = bare.split_once('>').unwrap_or((bare, ""));
            table.columns.push(Column {
                name: name.into(),
                nullable: word.contains('?'),
                filling: if word.contains('+') { Filling::Counter } else { Filling::Nothing },
                holdings: vec![Holding::plain(RustType::I32)],
                ..Column::default()
            });
            table.primary_key.extend(word.contains(['*', '+']).then_some(place));
            table.uniques[0].extend(word.contains('=').then_some(place));
            table.foreign_keys.extend(sketches.iter().position(|it| it[0] == target).map(|target| {
                ForeignKey {
                    columns: vec![place],
                    table: target,
                    targets: vec![0],
                    on_delete: if word.contains('!') { OnDelete::Cascade } else { OnDelete::Refuse },
                    has_orphans: word.contains('~'),
                    is_partly_null: false,
                }
            }));
        }
        table
    };
    sketches.iter().map(table).collect()
}
