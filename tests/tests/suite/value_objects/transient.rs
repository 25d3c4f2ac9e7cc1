//! The transient fields of value objects are not compared, and load alike on every store.

use anyhow::Result;
use holdfast::mapping::Json;
use holdfast::prelude::*;
use holdfast_tests::{Db, model, on_every_store};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, ValueObject, Serialize, Deserialize)]
struct Square {
    side: i32,
    #[holdfast(transient)]
    #[serde(skip)]
    area: i32,
    #[holdfast(transient)]
    is_selected: bool,
}

impl AfterLoad for Square {
    fn after_load(&mut self) {
        self.area = self.side * self.side;
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject, Serialize, Deserialize)]
struct Pair<T>([T; 2], #[holdfast(transient)] i32);

impl AfterLoad for Pair<Square> {
    fn after_load(&mut self) {
        self.1 = self.0.iter().map(|square| square.area).sum();
    }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
struct Mosaic {
    id: Id<Mosaic>,
    centre: Square,
    border: Vec<Square>,
    corners: Pair<Square>,
    recentred: i32,
    #[holdfast(transient)]
    area: i32,
}

impl AfterLoad for Mosaic {
    fn after_load(&mut self) {
        self.area = self.centre.area + self.border[0].area + self.corners.1;
    }
}

impl PrepareForSave for Mosaic {
    fn prepare_for_save(&mut self, context: &SaveContext<Self>) -> Result<(), Violation> {
        self.recentred += i32::from(context.changed(self, |mosaic| &mosaic.centre).is_some());
        Ok(())
    }
}

model!(mosaic in "mosaic" {
    #[sea_orm(primary_key)] pub id: Uuid,
    pub side: i32,
    pub corners: Json,
    pub recentred: i32,
});
model!(border in "border" {
    #[sea_orm(primary_key, auto_increment = false)] pub mosaic_id: Uuid,
    #[sea_orm(primary_key, auto_increment = false)] pub place: i32,
    pub side: i32,
});

mapping! {
    struct MosaicMapping;
    Mosaic => mosaic::Model {
        id,
        recentred,
        centre: Square { side },
        border: rows(border::Model by mosaic_id ordered by place => Square { side }),
        corners via Json,
    }
}

async fn loaded_mosaic(db: &Db) -> Result<(Store, Tracked<Mosaic>)> {
    let store = db.any_store(SqlStore::builder().map(MosaicMapping), Rules::new()).await?;
    let square = |side| Square { side, area: -1, is_selected: true };
    let (centre, border, corners) = (square(1), vec![square(2)], Pair([square(3), square(4)], -1));
    let mosaic = Mosaic { id: Id::new(), centre, border, corners, recentred: 0, area: -1 };
    let id = store.repository().add(mosaic).await?.id;
    let loaded = store.repository().get(id).await?;
    Ok((store, loaded))
}

async fn they_load_as_their_default_and_are_rebuilt_from_the_inside_out(db: Db) -> Result<()> {
    let (_, mosaic) = loaded_mosaic(&db).await?;
    let square = |side, area| Square { side, area, is_selected: false };
    assert_eq!((&mosaic.centre, &mosaic.border[0]), (&square(1, 1), &square(2, 4)));
    assert_eq!((&mosaic.corners, mosaic.area), (&Pair([square(3, 9), square(4, 16)], 25), 30));
    Ok(())
}

async fn they_are_no_change(db: Db) -> Result<()> {
    let (store, mut mosaic) = loaded_mosaic(&db).await?;
    (mosaic.centre.area, mosaic.border[0].area, mosaic.corners.1) = (7, 7, 7);
    mosaic.corners.0[1].is_selected = true;
    assert!(!mosaic.has_changes());

    mosaic.border[0].side = 5;
    assert!(mosaic.has_changes());
    assert_eq!(store.repository().save(&mut mosaic).await?.recentred, 0);
    mosaic.centre.side = 6;
    assert_eq!(store.repository().save(&mut mosaic).await?.recentred, 1);
    assert_eq!(store.repository().get(mosaic.id).await?.area, 36 + 25 + 25);
    Ok(())
}

async fn a_specification_does_not_compare_them(db: Db) -> Result<()> {
    let (store, _) = loaded_mosaic(&db).await?;
    for (side, found) in [(1, 1), (2, 0)] {
        let spec = Mosaic::spec(|it| it.centre.eq(Square { side, area: 99, is_selected: true }));
        assert_eq!(store.repository::<Mosaic>().count(spec).await?, found);
    }
    Ok(())
}

on_every_store!(
    they_load_as_their_default_and_are_rebuilt_from_the_inside_out,
    they_are_no_change,
    a_specification_does_not_compare_them,
);
