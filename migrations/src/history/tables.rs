//! Reads and writes the history's two tables.

use sea_orm_migration::prelude::{ColumnDef, ConnectionTrait, DbErr, Expr, ExprTrait, Query, Table as Ddl};

use super::renames::link_of;
use super::{History, Note, Rename};
use crate::Direction;
use crate::admin::{self, Admin, Table};

#[derive(Clone)]
pub(crate) struct Tables {
    pub applied: Table,
    pub notes: Table,
    /// The other schemas that a history of this database's may be in, nearest first.
    pub neighbours: Vec<String>,
}

/// Where a migration stands from now on.
pub(crate) enum Record {
    Applied {
        at: i64,
        checksum: Option<String>,
    },
    /// In spite of the claims with this mark.
    Pending {
        overruled: Option<String>,
    },
}

impl Tables {
    pub fn new(history: Option<&str>) -> Self {
        let (applied, notes) = match history.filter(|name| *name != "seaql_migrations") {
            None => ("seaql_migrations".into(), "holdfast_migrations".into()),
            Some(name) => (name.into(), format!("holdfast_{name}")),
        };
        let table = |name| Table { schema: None, name };
        Self { applied: table(applied), notes: table(notes), neighbours: Vec::new() }
    }

    pub fn schema(&self) -> Option<&str> {
        self.applied.schema.as_deref()
    }

    /// Whether each of the two is there.
    async fn exist(&self, admin: &dyn Admin, connection: &impl ConnectionTrait) -> Result<[bool; 2], DbErr> {
        let beside = admin::tables_in(admin, connection, self.schema()).await?;
        let has_applied = beside.contains(&self.applied.name);
        if self.notes.schema == self.applied.schema {
            return Ok([has_applied, beside.contains(&self.notes.name)]);
        }
        let apart = admin::tables_in(admin, connection, self.notes.schema.as_deref()).await?;
        Ok([has_applied, apart.contains(&self.notes.name)])
    }

    /// It creates nothing.
    pub async fn read(&self, admin: &dyn Admin, connection: &impl ConnectionTrait) -> Result<History, DbErr> {
        let [has_applied, has_notes] = self.exist(admin, connection).await?;
        let select = |table: &Table, columns: &[&'static str]| {
            Query::select().columns(columns.to_vec()).from(table.reference()).take()
        };
        let mut history = History::default();
        if has_applied {
            for row in connection.query_all(&select(&self.applied, &["version", "applied_at"])).await? {
                history.applied.insert(row.try_get_by_index(0)?, row.try_get_by_index(1)?);
            }
        }
        if has_notes {
            let notes = select(&self.notes, &["version", "applied_at", "checksum", "unfinished"]);
            for row in connection.query_all(&notes).await? {
                let (name, applied_at, checksum, unfinished) = row.try_get_many_by_index()?;
                history.notes.insert(name, Note { applied_at, checksum, unfinished });
            }
        }
        Ok(history)
    }

    pub async fn create(&self, admin: &dyn Admin, connection: &impl ConnectionTrait) -> Result<(), DbErr> {
        let create = |table: &Table| {
            Ddl::create()
                .table(table.reference())
                .if_not_exists()
                .col(ColumnDef::new("version").string().not_null().primary_key())
                .take()
        };
        let [has_applied, has_notes] = self.exist(admin, connection).await?;
        if !has_applied {
            connection
                .execute(create(&self.applied).col(ColumnDef::new("applied_at").big_integer().not_null()))
                .await?;
        }
        if has_notes {
            return Ok(());
        }
        let mut notes = create(&self.notes);
        notes.col(ColumnDef::new("applied_at").big_integer());
        notes.col(ColumnDef::new("checksum").string_len(64)).col(ColumnDef::new("unfinished").string_len(4));
        connection.execute(&notes).await.map(drop)
    }

    /// The notes stay while they alone know that what another history has was reverted.
    pub async fn drop(&self, connection: &impl ConnectionTrait, history: &History) -> Result<(), DbErr> {
        if !history.has_overrulings() {
            connection.execute(Ddl::drop().table(self.notes.reference()).if_exists()).await?;
        }
        connection.execute(Ddl::drop().table(self.applied.reference()).if_exists()).await.map(drop)
    }

    /// Notes that work has begun which no rollback can take back.
    pub async fn mark_unfinished(
        &self,
        connection: &impl ConnectionTrait,
        name: &str,
        direction: Direction,
    ) -> Result<(), DbErr> {
        if direction == Direction::Up {
            // A repeatable one has a row from its last run, which would contradict the note.
            delete(connection, &self.applied, name).await?;
        }
        let note = Note { unfinished: Some(direction.to_string()), ..Note::default() };
        self.note(connection, name, Some(note)).await
    }

    pub async fn record(
        &self,
        connection: &impl ConnectionTrait,
        name: &str,
        record: Record,
    ) -> Result<(), DbErr> {
        delete(connection, &self.applied, name).await?;
        let (applied_at, checksum) = match record {
            Record::Applied { at, checksum } => {
                let mut insert = Query::insert();
                insert
                    .into_table(self.applied.reference())
                    .columns(["version", "applied_at"])
                    .values_panic([name.into(), at.into()]);
                connection.execute(&insert).await?;
                (Some(at), checksum)
            }
            Record::Pending { overruled } => {
                self.note(connection, &link_of(name), None).await?;
                (None, overruled)
            }
        };
        let note = checksum.is_some().then_some(Note { applied_at, checksum, unfinished: None });
        self.note(connection, name, note).await
    }

    /// Records the new name beside the old.
    pub async fn record_rename(
        &self,
        connection: &impl ConnectionTrait,
        rename: &Rename,
        checksum: Option<String>,
    ) -> Result<(), DbErr> {
        let at = rename.applied_at;
        self.record(connection, &rename.to, Record::Applied { at, checksum }).await?;
        let link = Note { applied_at: Some(at), checksum: Some(rename.identity.clone()), unfinished: None };
        self.note(connection, &link_of(&rename.to), Some(link)).await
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
        insert
            .into_table(self.notes.reference())
            .columns(["version", "applied_at", "checksum", "unfinished"])
            .values_panic([name.into(), applied_at.into(), checksum.into(), unfinished.into()]);
        connection.execute(&insert).await.map(drop)
    }
}

async fn delete(connection: &impl ConnectionTrait, table: &Table, name: &str) -> Result<(), DbErr> {
    connection
        .execute(Query::delete().from_table(table.reference()).and_where(Expr::col("version").eq(name)))
        .await
        .map(drop)
}
