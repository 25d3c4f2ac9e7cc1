//! What the database remembers of its migrations.
//!
//! `seaql_migrations` is sea-orm's, unchanged, and alone says what is applied. `holdfast_migrations` has
//! notes on it. A note that the first table contradicts is ignored, since sea-orm's runner may have been
//! at work in between.

use std::collections::BTreeMap;

use sea_orm_migration::prelude::*;
use sea_orm_migration::sea_orm::DatabaseConnection;

use crate::admin::{self, Admin};
use crate::set::Migration;
use crate::{Direction, MigrationStatus, State};

pub(crate) struct Tables {
    pub applied: String,
    pub notes: String,
}

pub(crate) struct History {
    /// Each with its time, in seconds since 1970.
    applied: BTreeMap<String, i64>,
    notes: BTreeMap<String, Note>,
}

#[derive(Default)]
struct Note {
    /// Ties the checksum to one application.
    applied_at: Option<i64>,
    checksum: Option<String>,
    unfinished: Option<String>,
}

impl Tables {
    pub fn new(history: Option<&str>) -> Self {
        match history.filter(|name| *name != "seaql_migrations") {
            None => Self { applied: "seaql_migrations".into(), notes: "holdfast_migrations".into() },
            Some(name) => Self { applied: name.into(), notes: format!("holdfast_{name}") },
        }
    }

    /// It creates nothing.
    pub async fn read(&self, admin: &dyn Admin, connection: &impl ConnectionTrait) -> Result<History, DbErr> {
        let present = admin::tables(admin, connection).await?;
        let read = async |table: &String, columns: &[&'static str]| {
            if !present.contains(table) {
                return Ok(Vec::new());
            }
            connection.query_all(&Query::select().columns(columns.to_vec()).from(table.clone()).take()).await
        };
        let mut history = History { applied: BTreeMap::new(), notes: BTreeMap::new() };
        for row in read(&self.applied, &["version", "applied_at"]).await? {
            history.applied.insert(row.try_get_by_index(0)?, row.try_get_by_index(1)?);
        }
        for row in read(&self.notes, &["version", "applied_at", "checksum", "unfinished"]).await? {
            let (name, applied_at, checksum, unfinished) = row.try_get_many_by_index()?;
            history.notes.insert(name, Note { applied_at, checksum, unfinished });
        }
        Ok(history)
    }

    pub async fn create(&self, admin: &dyn Admin, connection: &DatabaseConnection) -> Result<(), DbErr> {
        let table = |name: &String| {
            Table::create()
                .table(name.clone())
                .if_not_exists()
                .col(ColumnDef::new("version").string().not_null().primary_key())
                .take()
        };
        let present = admin::tables(admin, connection).await?;
        if !present.contains(&self.applied) {
            connection
                .execute(table(&self.applied).col(ColumnDef::new("applied_at").big_integer().not_null()))
                .await?;
        }
        if present.contains(&self.notes) {
            return Ok(());
        }
        let mut notes = table(&self.notes);
        notes.col(ColumnDef::new("applied_at").big_integer());
        notes.col(ColumnDef::new("checksum").string_len(64)).col(ColumnDef::new("unfinished").string_len(4));
        connection.execute(&notes).await.map(drop)
    }

    pub async fn drop(&self, connection: &DatabaseConnection) -> Result<(), DbErr> {
        for name in [&self.notes, &self.applied] {
            connection.execute(Table::drop().table(name.clone()).if_exists()).await?;
        }
        Ok(())
    }

    /// Notes that work has begun which no rollback can take back.
    pub async fn mark_unfinished(
        &self,
        connection: &impl ConnectionTrait,
        name: &str,
        direction: Direction,
    ) -> Result<(), DbErr> {
        self.note(connection, name, Some(Note { unfinished: Some(direction.to_string()), ..Note::default() }))
            .await
    }

    /// Records that a migration is applied, at a time and with a checksum, or else that it is not.
    pub async fn record(
        &self,
        connection: &impl ConnectionTrait,
        name: &str,
        applied: Option<(i64, Option<String>)>,
    ) -> Result<(), DbErr> {
        delete(connection, &self.applied, name).await?;
        if let Some((at, _)) = applied {
            let mut insert = Query::insert();
            insert
                .into_table(self.applied.clone())
                .columns(["version", "applied_at"])
                .values_panic([name.into(), at.into()]);
            connection.execute(&insert).await?;
        }
        let note = applied.and_then(|(at, checksum)| {
            Some(Note { applied_at: Some(at), checksum: Some(checksum?), unfinished: None })
        });
        self.note(connection, name, note).await
    }

    async fn note(
        &self,
        connection: &impl ConnectionTrait,
        name: &str,
        note: Option<Note>,
    ) -> Result<(), DbErr> {
        delete(connection, &self.notes, name).await?;
        let Some(Note { applied_at, checksum, unfinished }) = note else { return Ok(()) };
        let mut insert = Query::insert();
        insert.into_table(self.notes.clone()).columns(["version", "applied_at", "checksum", "unfinished"]);
        connection
            .execute(insert.values_panic([
                name.into(),
                applied_at.into(),
                checksum.into(),
                unfinished.into(),
            ]))
            .await
            .map(drop)
    }
}

async fn delete(connection: &impl ConnectionTrait, table: &str, name: &str) -> Result<(), DbErr> {
    connection
        .execute(Query::delete().from_table(table.to_owned()).and_where(Expr::col("version").eq(name)))
        .await
        .map(drop)
}

impl History {
    /// The known migrations in their order, and then the others.
    pub fn statuses(&self, known: &[Migration], backend: sea_orm::DbBackend) -> Vec<MigrationStatus> {
        let mut others: Vec<_> = self
            .applied
            .keys()
            .chain(self.notes.keys())
            .filter(|name| known.iter().all(|it| it.name() != *name))
            .collect();
        others.sort();
        others.dedup();
        let known = known.iter().map(|migration| match self.status(migration.name()) {
            status if status.state == State::Applied && self.is_edited(migration, backend) => {
                MigrationStatus { state: State::Edited, ..status }
            }
            status => status,
        });
        let others = others.into_iter().filter_map(|name| match self.status(name) {
            MigrationStatus { state: State::Pending, .. } => None,
            status => {
                let state = if status.state == State::Applied { State::Unknown } else { status.state };
                Some(MigrationStatus { state, is_known: false, ..status })
            }
        });
        known.chain(others).collect()
    }

    /// The checksum that it was applied with, if this runner applied it.
    pub fn checksum(&self, name: &str) -> Option<&str> {
        let note = self.notes.get(name).filter(|note| note.applied_at == self.applied.get(name).copied())?;
        note.checksum.as_deref()
    }

    fn is_edited(&self, migration: &Migration, backend: sea_orm::DbBackend) -> bool {
        let both = self.checksum(migration.name()).zip(migration.checksum(backend));
        both.is_some_and(|(applied, present)| applied != present)
    }

    fn status(&self, name: &str) -> MigrationStatus {
        let applied_at = self.applied.get(name).copied();
        let state = match (applied_at, self.notes.get(name).and_then(|note| note.unfinished.as_deref())) {
            (None, Some("up")) => State::HalfApplied,
            (Some(_), Some("down")) => State::HalfReverted,
            (None, _) => State::Pending,
            (Some(_), _) => State::Applied,
        };
        MigrationStatus { name: name.into(), state, applied_at, is_known: true }
    }
}
