//! Writes a model's relations to the others that are written.

use holdfast_infrastructure::survey::{ForeignKey, OnDelete};

use super::layout::{allowance_for_variants, block, sea_orm};
use crate::scaffold::design::Design;
use crate::scaffold::proposal::Role;
use crate::scaffold::schema::WIDEST_KEY;
use crate::scaffold::words::{Kind, Scope};

struct Relation<'a> {
    variant: String,
    other: usize,
    key: &'a ForeignKey,
    /// The key is this table's, and not the other's.
    is_own: bool,
}

/// The `Relation` enum, and then each `Related`.
pub fn of(design: &Design, table: usize) -> Vec<String> {
    let relations = relations(design, table);
    let variant = |it: &Relation| format!("{}{},\n", sea_orm(1, &arguments(design, table, it)), it.variant);
    let declaration = format!(
        "#[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]\n{}{}",
        allowance_for_variants("Relation", &Vec::from_iter(relations.iter().map(|it| it.variant.as_str()))),
        block("pub enum Relation", &String::from_iter(relations.iter().map(variant))),
    );
    let direct = relations.iter().filter(|it| keys_between(design, table, it.other) == 1).map(|it| {
        related(
            design,
            it.other,
            &block("fn to() -> RelationDef", &format!("Relation::{}.def()", it.variant)),
        )
    });
    [declaration].into_iter().chain(direct).chain(through_junctions(design, table, &relations)).collect()
}

fn relations<'a>(design: &Design<'a>, table: usize) -> Vec<Relation<'a>> {
    let (mut scope, mut relations) = (Scope::new(Kind::Variant), Vec::new());
    for key in keys(design, table) {
        let names = design.reference_names(table, key, &key.columns);
        let variant = scope.claim(&Vec::from_iter(names.iter().map(String::as_str)));
        relations.push(Relation { variant, other: key.table, key, is_own: true });
    }
    // sea-orm finds the way back only if there is just one.
    for (other, key) in design.schema.referrers(table) {
        if is_written(design, other, key) && keys_between(design, table, other) == 1 {
            let variant = scope.claim(&[&design.schema.words[other]]);
            relations.push(Relation { variant, other, key, is_own: false });
        }
    }
    relations
}

fn is_written(design: &Design, table: usize, key: &ForeignKey) -> bool {
    [table, key.table].iter().all(|&end| design.proposal.role(end).is_mapped())
        && key.columns.len() <= WIDEST_KEY
}

fn keys<'a>(design: &Design<'a>, table: usize) -> impl Iterator<Item = &'a ForeignKey> {
    design.schema.tables[table].foreign_keys.iter().filter(move |key| is_written(design, table, key))
}

/// A key from a table to itself counts twice.
fn keys_between(design: &Design, one: usize, other: usize) -> usize {
    let count = |from, to| keys(design, from).filter(|key| key.table == to).count();
    count(one, other) + count(other, one)
}

fn arguments(design: &Design, table: usize, Relation { other, key, is_own, .. }: &Relation) -> Vec<String> {
    let path =
        |end: usize| if end == table { String::new() } else { format!("super::{}::", module(design, end)) };
    if !is_own {
        let many = if design.schema.is_unique(*other, &key.columns) { "has_one" } else { "has_many" };
        return vec![format!("{many} = \"{}Entity\"", path(*other))];
    }
    let columns = |end: usize, columns: &[usize]| {
        let variant =
            |&column: &usize| format!("{}Column::{}", path(end), design.names.tables[end].variant(column));
        let list = Vec::from_iter(columns.iter().map(variant)).join(", ");
        if columns.len() == 1 { list } else { format!("({list})") }
    };
    let mut arguments = vec![
        format!("belongs_to = \"{}Entity\"", path(*other)),
        format!("from = \"{}\"", columns(table, &key.columns)),
        format!("to = \"{}\"", columns(*other, &key.targets)),
    ];
    arguments.extend((key.on_delete == OnDelete::Cascade).then(|| "on_delete = \"Cascade\"".into()));
    arguments
}

/// For each table that only one junction leads to.
fn through_junctions(design: &Design, table: usize, own: &[Relation]) -> Vec<String> {
    let way = |junction: usize| {
        let [one, other] = <[Relation; 2]>::try_from(relations(design, junction)).ok()?;
        let (near, far) = if one.other == table { (one, other) } else { (other, one) };
        let is_only_way = far.other != table && keys_between(design, table, far.other) == 0;
        is_only_way.then_some((junction, near, far))
    };
    let junctions =
        own.iter().map(|it| it.other).filter(|&it| matches!(design.proposal.role(it), Role::Set(_)));
    let ways = Vec::from_iter(junctions.filter_map(way));
    let only =
        ways.iter().filter(|(.., far)| ways.iter().filter(|(.., it)| it.other == far.other).count() == 1);
    let implement = |(junction, near, far): &(usize, Relation, Relation)| {
        let step =
            |it: &Relation| format!("super::{}::Relation::{}.def()", module(design, *junction), it.variant);
        let to = block("fn to() -> RelationDef", &step(far));
        let via = block(
            "fn via() -> Option<RelationDef>",
            &format!("let back = {};\nSome(back.rev())", step(near)),
        );
        related(design, far.other, &format!("{to}\n{via}"))
    };
    only.map(implement).collect()
}

fn related(design: &Design, other: usize, body: &str) -> String {
    block(&format!("impl Related<super::{}::Entity> for Entity", module(design, other)), body)
}

fn module<'d>(design: &'d Design, table: usize) -> &'d str {
    &design.names.tables[table].module
}
