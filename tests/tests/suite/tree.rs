//! A recursive aggregate with no version, whose lower rows name only their parent.

use holdfast::prelude::*;
use holdfast_tests::model;

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = i32)]
pub struct Tree {
    id: Id<Tree>,
    twigs: Children<Twig>,
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = i32)]
pub struct Twig {
    id: Id<Twig>,
    grows: bool,
    twigs: Children<Twig>,
}

impl PrepareForSave for Twig {
    fn prepare_for_save(&mut self, _: &SaveContext<Self>) -> Result<(), Violation> {
        if self.grows && self.twigs.is_empty() {
            self.twigs.insert(Self { id: Id::from_key(self.id.key() + 1), ..self.clone() });
        }
        Ok(())
    }
}

model!(tree in "tree" { #[sea_orm(primary_key)] pub id: i32 });
model!(twig in "twig" { #[sea_orm(primary_key)] pub id: i32, pub tree_id: Option<i32>, pub parent_id: Option<i32>, pub grows: bool });

mapping! {
    pub struct TreeMapping;
    Tree => tree::Model { id, twigs: children(Twig by tree_id) }
    Twig => twig::Model { id, grows, twigs: children(Twig by parent_id) }
}

/// A tree of this many levels, the root included.
pub fn chain(levels: i32, grows: bool) -> Tree {
    let twigs = (2..=levels)
        .rev()
        .fold(Children::new(), |twigs, level| [Twig { id: Id::from_key(level), grows, twigs }].into());
    Tree { id: Id::from_key(1), twigs }
}

impl Tree {
    /// Adds a twig at the top.
    pub fn sprout(&mut self, id: i32) {
        self.twigs.insert(Twig { id: Id::from_key(id), grows: false, twigs: Children::new() });
    }
}
