//! Flat records for screens and reports, on sea-orm's partial models. No aggregate is loaded.

use std::collections::HashMap;
use std::hash::Hash;

use holdfast_application::{Error, Fault, Result};
use holdfast_domain::Aggregate;
use holdfast_domain::spec::Spec;
use sea_orm::sea_query::{Asterisk, Expr, ExprTrait, OverStatement, Query, SelectStatement, WindowStatement};
use sea_orm::{
    ColumnTrait, Condition, DbErr, EntityTrait, Order, PartialModelTrait, QueryFilter, QueryResult,
    QuerySelect, QueryTrait, Select, TryGetable,
};

use super::SqlStore;
use crate::driver::Session;
use crate::load::Reading;
use crate::sql::{Sql, tagged};

const KEY: &str = "holdfast_key";
const PLACE: &str = "holdfast_place";

/// How [`SqlStore::read_grouped`] sorts records into lists.
///
/// ```
#[doc = include_str!("example.txt")]
/// # let store = SqlStore::builder().map(NoteMapping).connect("sqlite::memory:").await?;
/// # store.create_tables().await?;
/// use holdfast::Grouping;
/// use sea_orm::{DerivePartialModel, Order};
///
/// #[derive(DerivePartialModel)]
/// #[sea_orm(entity = "note::Entity")]
/// struct Line { text: String }
///
/// for (author, text) in [("Ada", "Tea"), ("Ada", "Rye"), ("Bo", "Oil")] {
///     store.repository().add(Note::new(author, text)).await?;
/// }
/// let select = store.select(note::Entity, Spec::<Note>::always()).await?;
/// let first_of_each = Grouping::by(note::Column::Author).order_by(note::Column::Text, Order::Asc).limit(1);
/// let lines = store.read_grouped::<String, Line, _>(select, first_of_each).await?;
/// assert_eq!([&lines["Ada"][0].text, &lines["Bo"][0].text], ["Rye", "Oil"]);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Grouping {
    key: Expr,
    order: Vec<(Expr, Order)>,
    limit: Option<u32>,
}

impl Grouping {
    /// One list for each value of this column.
    pub fn by(column: impl ColumnTrait) -> Self {
        Self { key: column.into_expr(), order: Vec::new(), limit: None }
    }

    /// Sorts each list by a column, among the records that earlier calls left tied.
    pub fn order_by(mut self, column: impl ColumnTrait, order: Order) -> Self {
        self.order.push((column.into_expr(), order));
        self
    }

    /// Keeps only the first records of each list. The database leaves out the rest.
    pub fn limit(mut self, records: u32) -> Self {
        self.limit = Some(records);
        self
    }
}

impl SqlStore {
    /// A sea-orm select of the root rows that satisfy `spec` and that this store's scopes and soft
    /// deletion let through. Join, sort and limit it with sea-orm, then [`read`](Self::read) it.
    ///
    /// ```
    #[doc = include_str!("example.txt")]
    /// # let store = SqlStore::builder().map(NoteMapping).connect("sqlite::memory:").await?;
    /// # store.create_tables().await?;
    /// use sea_orm::{DerivePartialModel, QueryOrder};
    ///
    /// #[derive(DerivePartialModel)]
    /// #[sea_orm(entity = "note::Entity")]
    /// struct Line { text: String }
    ///
    /// for (author, text) in [("Ada", "Tea"), ("Ada", "Rye"), ("Bo", "Oil")] {
    ///     store.repository().add(Note::new(author, text)).await?;
    /// }
    /// let select = store.select(note::Entity, Note::spec(|note| note.author.eq("Ada"))).await?;
    /// let lines: Vec<Line> = store.read(select.order_by_asc(note::Column::Text)).await?;
    /// assert_eq!(Vec::from_iter(lines.iter().map(|line| &line.text)), ["Rye", "Tea"]);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// [`Error::Usage`] if `E` is not the table of `A`'s root, and as for [`condition`](Self::condition).
    pub async fn select<A: Aggregate, E: EntityTrait>(&self, table: E, spec: Spec<A>) -> Result<Select<E>> {
        let root = self.database.mappings.layout(A::INFO)?.tables[0].model.name();
        if (root.schema, root.table) != (table.schema_name(), table.table_name()) {
            let message =
                format!("{} is stored in `{}`, not in `{}`", A::INFO.name, root.table, table.table_name());
            return Err(Error::Usage(Fault::new(message)));
        }
        Ok(E::find().filter(self.condition(spec).await?))
    }

    /// The same as a condition on the root's table, for a select that joins it. A join is not scoped
    /// unless it is given this.
    ///
    /// # Errors
    /// [`Error::OutOfScope`] if a scope's value is not attached, and [`Error::Query`].
    pub async fn condition<A: Aggregate>(&self, spec: Spec<A>) -> Result<Condition> {
        let (filter, session, mappings) =
            (self.filter(spec)?, self.database.session(), &self.database.mappings);
        loop {
            let revision = mappings.revision();
            let reading = Reading::new(mappings, &session, &filter).await?;
            let outcome = Self::translate(&session, &reading).await;
            if !reading.is_in_doubt(&outcome) || !reading.is_outdated(mappings, revision).await? {
                return outcome;
            }
        }
    }

    async fn translate(session: &Session<'_>, reading: &Reading<'_>) -> Result<Condition> {
        let root = reading.loader()?.schema.root();
        let alias = session.can().quote(root.name());
        let (mut sql, passes) =
            (tagged(session.syntax(), root, &root.tags, &alias), reading.condition(&alias).await?);
        if !passes.is_empty() {
            sql.and().absorb(passes);
        }
        if sql.is_empty() {
            return Ok(Condition::all());
        }
        let statement = sql.finish(session.syntax().can());
        Ok(Condition::all()
            .add(Expr::cust_with_values(statement.sql, statement.values.into_iter().flatten())))
    }

    /// Selects only the columns of the partial model `P`.
    ///
    /// # Errors
    /// [`Error::Database`] if a column does not decode as `P` declares it.
    pub async fn read<P: PartialModelTrait, E: EntityTrait>(&self, select: Select<E>) -> Result<Vec<P>> {
        self.records(P::select_cols(select.select_only()).into_query(), |row| P::from_query_result(row, ""))
            .await
    }

    /// Like [`read`](Self::read), with the records in one list for each key: the lists that belong to
    /// a whole page of parents, from one statement. A key with no records has no entry.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub async fn read_grouped<K: TryGetable + Eq + Hash, P: PartialModelTrait, E: EntityTrait>(
        &self,
        select: Select<E>,
        grouping: Grouping,
    ) -> Result<HashMap<K, Vec<P>>> {
        let Grouping { key, order, limit } = grouping;
        let mut window = WindowStatement::new();
        window.add_partition_by(key.clone());
        for (column, order) in order {
            window.order_by_expr(column, order);
        }
        let mut numbered = P::select_cols(select.select_only()).into_query();
        numbered.expr_as(key, KEY).expr_window_as(Expr::cust("row_number()"), window, PLACE);
        let mut kept = Query::select();
        kept.column(Asterisk).from_subquery(numbered, "numbered").order_by(PLACE, Order::Asc);
        kept.and_where_option(limit.map(|limit| Expr::col(PLACE).lte(i64::from(limit))));

        let mut lists = HashMap::<K, Vec<P>>::new();
        for (key, record) in
            self.records(kept, |row| Ok((row.try_get("", KEY)?, P::from_query_result(row, "")?))).await?
        {
            lists.entry(key).or_default().push(record);
        }
        Ok(lists)
    }

    async fn records<T>(
        &self,
        select: SelectStatement,
        decode: impl Fn(&QueryResult) -> Result<T, DbErr>,
    ) -> Result<Vec<T>> {
        let mut sql = Sql::default();
        self.database.pool.syntax.render(&select, &mut sql);
        let served = match self.wants_replica() {
            Some(seen) => self.database.replicas.serve(&self.database, &sql, seen).await?,
            None => None,
        };
        let rows = match served {
            Some(rows) => rows,
            None => self.database.session().query(sql, None).await?,
        };
        rows.iter().map(decode).collect::<Result<_, _>>().map_err(|error| {
            Error::Database(
                Fault::new(format!("a row does not decode as `{}`", std::any::type_name::<T>()))
                    .caused_by(error),
            )
        })
    }
}
