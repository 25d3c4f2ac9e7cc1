use super::{Proposal, Role};
use crate::scaffold::roots::resolve;
use crate::scaffold::schema::Schema;
use crate::scaffold::sketch::tables;

/// For each table that was asked for, its role and the reason.
fn outcome(sketch: &str, roots: &[&str]) -> Result<Vec<String>, String> {
    let tables = tables(sketch);
    let (schema, roots) = (Schema::new(&tables), Vec::from_iter(roots.iter().map(|it| it.parse().unwrap())));
    let proposal = match &roots[..] {
        [] => Ok(Proposal::new(&schema)),
        roots => resolve(roots, &tables).and_then(|groups| Proposal::stated(&schema, &groups)),
    };
    let places = proposal.map_err(|error| error.to_string())?.places;
    let line = |place: &super::Place| {
        let role = match place.role {
            Role::Root => "root".into(),
            Role::Child(link) => format!("child of {}", tables[link.table].name),
            Role::Set(link) => format!("set of {}", tables[link.table].name),
            Role::Unmappable => "unmappable".into(),
            Role::Skipped => "skipped".into(),
            Role::Unwanted => return None,
        };
        Some(format!("{role}: {}", place.reason))
    };
    Ok(places.iter().filter_map(line).collect())
}

/// What becomes of the last table.
fn last(sketch: &str) -> String {
    outcome(sketch, &[]).unwrap().pop().unwrap()
}

#[test]
fn a_name_a_key_or_a_cascade_makes_a_child() {
    assert_eq!(
        last("orders +id; item +id; order_lines +id i>item o>orders"),
        "child of orders: it needs a row of `orders`, and is named after it"
    );
    assert_eq!(last("order +id; line *o>order *no qty"), "child of order: its key includes that of `order`");
    assert_eq!(
        last("post +id; reply +id p>post!"),
        "child of post: its rows are deleted with those of `post`"
    );
}

#[test]
fn a_mere_reference_leaves_a_root() {
    assert_eq!(
        last("artist +id; album +id a>artist"),
        "root: it refers to `artist`, with no sign of being owned"
    );
    assert_eq!(last("order +id; order_note +id ?o>order!"), "root: its references are optional");
    assert_eq!(last("node +id parent>node!"), "root: it refers to no other table");
}

#[test]
fn a_table_with_two_equal_owners_is_a_root() {
    assert_eq!(last("a +id; b +id; c +id x>a! y>b!"), "root: it depends on `a` and `b` alike");
    assert_eq!(last("a +id; a_transfer +id from>a to>a"), "root: it depends on two rows of `a` alike");
}

#[test]
fn a_child_that_another_aggregate_refers_to_is_a_root_and_keeps_its_own() {
    let places = outcome("user +id; order +id u>user!; line +id o>order!; refund +id o>order", &[]).unwrap();
    assert_eq!(places[1], "root: `refund` refers to it from another aggregate");
    assert_eq!(places[2], "child of order: its rows are deleted with those of `order`");
}

#[test]
fn a_tenant_owns_only_what_is_named_after_it() {
    let others = String::from_iter(('a'..='f').map(|name| format!("{name} *t>tenant *id x;")));
    let places = outcome(&format!("tenant +id; {others} tenant_logo +id t>tenant"), &[]).unwrap();
    assert_eq!(places[1..7], ["root: too many tables depend on `tenant` for it to own them"; 6]);
    assert!(places[7].starts_with("child of tenant"));
}

#[test]
fn a_junction_is_a_set_of_the_side_that_it_is_named_after() {
    let set = "set of list: it only links `list` to `track`";
    assert_eq!(last("list +id; track +id; list_track *t>track *l>list"), set);
    assert_eq!(last("list +id; track +id; list_track +id =t>track =l>list"), set);
    assert_eq!(last("list +id; track +id; entry *l>list *t>track"), set);
    assert_eq!(last("post +id; tag *p>post *label"), "set of post: it only lists values for `post`");
}

#[test]
fn a_junction_with_data_or_repeats_is_a_child() {
    assert!(last("list +id; track +id; entry *l>list *t>track place").starts_with("child of list"));
    assert!(last("list +id; track +id; list_track +id l>list t>track").starts_with("child of list"));
}

#[test]
fn rows_without_an_owner_are_not_lost() {
    assert_eq!(
        last("order +id; order_line +id o>order~"),
        "root: some of its rows refer to a row of `order` that is not there"
    );
    assert!(last("list +id; track +id; list_track *l>list~ *t>track").starts_with("set of track"));
}

#[test]
fn a_circle_has_a_root() {
    let places = outcome("a +id b>b!; b +id a>a!", &[]).unwrap();
    assert_eq!(
        places,
        ["child of b: its rows are deleted with those of `b`", "root: it depends on `a`, which it owns"]
    );
}

#[test]
fn a_table_needs_a_key_and_a_place_in_the_domain() {
    assert_eq!(
        last("log a ?=b"),
        "unmappable: it has no primary key, and no unique index on NOT NULL columns"
    );
    assert_eq!(last("code =a b"), "root: it refers to no other table");
    assert_eq!(last("seaql_migrations *version"), "skipped: Holdfast or a migration tool keeps it");
    assert_eq!(last("migrations +id bird"), "root: it refers to no other table");
}

#[test]
fn stated_tables_find_their_owners_in_any_order() {
    let sketch = "artist +id; album +id a>artist; album_track +id by>artist on>album; genre +id";
    assert_eq!(
        outcome(sketch, &["artist:album_track,album"]).unwrap(),
        [
            "root: --root says so",
            "child of artist: --root says so; it is linked by `a`",
            "child of album: --root says so; it is linked by `on`",
        ]
    );
}

#[test]
fn a_statement_that_cannot_hold_is_refused() {
    let refusal = |roots| outcome("a +id; b +id a>a; c +id; log a>a", roots).unwrap_err();
    assert_eq!(refusal(&["a:b,c"]), "`a` cannot own `c`: it has no foreign key to `a` or `b`");
    assert_eq!(refusal(&["a:b", "b"]), "--root names `b` twice; a table belongs to one aggregate");
    assert_eq!(
        refusal(&["d"]),
        "--root names `d`, and there is no such table; the database has `a`, `b`, `c` and `log`"
    );
    assert!(
        refusal(&["a:log"]).starts_with("--root names `log`, which cannot be mapped: it has no primary key")
    );
}
