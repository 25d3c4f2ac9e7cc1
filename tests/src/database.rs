//! Looks at a test's database with plain SQL, so that a mapping is never its own witness.

use std::sync::{Arc, Mutex, OnceLock};

use anyhow::{Context, Result};
use holdfast::testing::MemoryStore;
use holdfast::{Rules, SqlStore, SqlStoreBuilder, Store};
use sea_orm::{ConnectOptions, ConnectionTrait, Database, DatabaseConnection, QueryResult, Statement};

use crate::Engine;

/// One test's database.
#[derive(Clone, Debug)]
pub struct Db {
    engine: Engine,
    url: String,
    connection: DatabaseConnection,
    log: Arc<Mutex<Vec<String>>>,
    /// Set for a test that runs with no database, and filled once it has made its store.
    memory: Option<Arc<OnceLock<MemoryStore>>>,
}

impl Db {
    /// The database at this URL.
    pub async fn open(engine: Engine, url: String) -> Result<Self> {
        let mut options = ConnectOptions::new(format!("{url}{}", engine.pick("?mode=rwc", "", "")));
        options.max_connections(1);
        Ok(Self {
            engine,
            url,
            connection: Database::connect(options).await?,
            log: Arc::default(),
            memory: None,
        })
    }

    pub(crate) fn in_memory() -> Self {
        let connection = DatabaseConnection::default();
        Self {
            engine: Engine::Sqlite,
            url: String::new(),
            connection,
            log: Arc::default(),
            memory: Some(Arc::default()),
        }
    }

    /// The test's one store: that of `builder`, or the in-memory one if there is no database.
    pub async fn any_store(&self, builder: SqlStoreBuilder, rules: Rules) -> Result<Store> {
        Ok(match &self.memory {
            Some(memory) => memory.get_or_init(|| MemoryStore::with_rules(rules)).clone().into(),
            None => self.store(builder.rules(rules)).await?.into(),
        })
    }

    /// The in-memory store, if the test runs on one.
    pub fn memory(&self) -> Option<&MemoryStore> {
        self.memory.as_ref()?.get()
    }

    /// Its engine.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    /// Whether the server is MariaDB, which [`Engine::MySql`] covers too.
    pub async fn is_mariadb(&self) -> Result<bool> {
        Ok(self.engine == Engine::MySql && self.rows("SELECT version()").await?.concat().contains("MariaDB"))
    }

    /// Whether the server is MySQL itself, and not MariaDB.
    pub async fn is_mysql(&self) -> Result<bool> {
        Ok(self.engine == Engine::MySql && !self.is_mariadb().await?)
    }

    /// Whether a plain `UPDATE` can cascade into a key that a third table refers to. By default MySQL 9.6 refuses.
    pub async fn cascades_twice(&self) -> Result<bool> {
        self.sql(
            "CREATE TABLE probe_a (a int PRIMARY KEY);
             CREATE TABLE probe_b (a int, b int, PRIMARY KEY (a, b),
                 FOREIGN KEY (a) REFERENCES probe_a (a) ON UPDATE CASCADE);
             CREATE TABLE probe_c (a int, b int, FOREIGN KEY (a, b) REFERENCES probe_b (a, b) ON UPDATE CASCADE);
             INSERT INTO probe_a VALUES (1); INSERT INTO probe_b VALUES (1, 1), (1, 2)",
        )
        .await?;
        let outcome = self.sql("UPDATE probe_a SET a = 2").await;
        self.sql("DROP TABLE probe_c; DROP TABLE probe_b; DROP TABLE probe_a").await?;
        match outcome {
            Err(error) if format!("{error:#}").contains("1452") => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    /// Its URL.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// A sea-orm connection with a pool of one, which no store shares unless it is given this.
    pub fn connection(&self) -> &DatabaseConnection {
        &self.connection
    }

    /// A store whose statements are logged, with the tables that are missing created.
    pub async fn store(&self, builder: SqlStoreBuilder) -> Result<SqlStore> {
        let log = Arc::clone(&self.log);
        let builder = builder.on_statement(move |sql| log.lock().unwrap().push(sql.to_string()));
        let store = builder.connect(&self.url).await?;
        store.create_tables().await?;
        self.sent();
        Ok(store)
    }

    /// The statements that stores have sent since the last call, without quotes around names. A save
    /// that went as one statement is listed as the transaction that it stands for, clause by clause.
    pub fn sent(&self) -> Vec<String> {
        let mut in_transaction = false;
        let clauses = |sql: String| {
            in_transaction = match sql.as_str() {
                "COMMIT" | "ROLLBACK" => false,
                _ => in_transaction || sql == "BEGIN" || sql.starts_with("SAVEPOINT"),
            };
            let is_write = ["INSERT", "UPDATE", "DELETE"].iter().any(|verb| sql.starts_with(verb));
            let clauses = match clauses(&sql) {
                Some(clauses) => clauses,
                None if is_write && self.engine == Engine::MySql => vec![sql],
                None => return vec![sql],
            };
            if in_transaction {
                clauses
            } else {
                [vec!["BEGIN".into()], clauses, vec!["COMMIT".into()]].concat()
            }
        };
        self.sent_as_they_were().into_iter().flat_map(clauses).collect()
    }

    /// The same, with one entry for each round trip.
    pub fn sent_as_they_were(&self) -> Vec<String> {
        self.log.lock().unwrap().drain(..).map(|sql| sql.replace(['"', '`'], "")).collect()
    }

    /// Like [`sent`](Self::sent), each cut down to its verb and the table that it writes.
    pub fn outline(&self) -> Vec<String> {
        let outline = |sql: &String| {
            let words: Vec<_> = sql.trim_start_matches('(').split(' ').collect();
            let joined = words.iter().position(|word| *word == "STRAIGHT_JOIN").map(|join| words[join + 1]);
            match words[0] {
                "UPDATE" => format!("UPDATE {}", joined.unwrap_or(words[1])),
                verb @ ("INSERT" | "DELETE") => format!("{verb} {}", joined.unwrap_or(words[2])),
                "WITH" => "SELECT".to_owned(),
                verb => verb.to_owned(),
            }
        };
        self.sent().iter().map(outline).collect()
    }

    /// Runs statements in which names are in double quotes, and `{uuid}`, `{serial}`, `{moment}` and
    /// `{bytes}` stand for the engine's types. `{counter}` is a `{serial}` that never gives an id twice.
    pub async fn sql(&self, statements: &str) -> Result<()> {
        let statements = self.translate(statements);
        self.connection.execute_unprepared(&statements).await.with_context(|| statements.clone())?;
        Ok(())
    }

    /// The rows of a query, each as its values with `|` between them.
    pub async fn rows(&self, query: &str) -> Result<Vec<String>> {
        let statement = Statement::from_string(self.connection.get_database_backend(), self.translate(query));
        let rows = self.connection.query_all_raw(statement).await.with_context(|| query.to_owned())?;
        let line = |row: &QueryResult| {
            (0..row.column_names().len()).map(|index| text(row, index)).collect::<Vec<_>>().join("|")
        };
        Ok(rows.iter().map(line).collect())
    }

    /// Has the database itself note each write to `table`, for [`written`](Self::written).
    pub async fn audit(&self, table: &str, label: &str) -> Result<()> {
        self.sql("CREATE TABLE IF NOT EXISTS audit (entry varchar(300))").await?;
        for (verb, row) in [("INSERT", "NEW"), ("UPDATE", "NEW"), ("DELETE", "OLD")] {
            let name = format!("audit_{table}_{verb}");
            let note = format!("INSERT INTO audit VALUES (concat('{verb} {table} ', {row}.\"{label}\"));");
            let trigger = format!("CREATE TRIGGER {name} AFTER {verb} ON \"{table}\" FOR EACH ROW");
            self.sql(&match self.engine {
                Engine::Postgres => format!(
                    "CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN {} RETURN NULL; END'; \
                     {trigger} EXECUTE FUNCTION {name}()",
                    note.replace('\'', "''"),
                ),
                _ => format!("{trigger} BEGIN {note} END"),
            })
            .await?;
        }
        Ok(())
    }

    /// The audited writes since the last call, sorted, as in `UPDATE employee Ada`.
    pub async fn written(&self) -> Result<Vec<String>> {
        let mut entries = self.rows("SELECT entry FROM audit").await?;
        self.sql("DELETE FROM audit").await?;
        entries.sort();
        Ok(entries)
    }

    fn translate(&self, sql: &str) -> String {
        let serial =
            self.engine.pick("integer PRIMARY KEY", "serial PRIMARY KEY", "int AUTO_INCREMENT PRIMARY KEY");
        let counter = self.engine.pick("integer PRIMARY KEY AUTOINCREMENT", serial, serial);
        sql.replace("{counter}", counter)
            .replace("{uuid}", self.engine.pick("blob", "uuid", "binary(16)"))
            .replace("{serial}", serial)
            .replace("{moment}", self.engine.pick("datetime", "timestamp", "datetime(6)"))
            .replace("{bytes}", self.engine.pick("blob", "bytea", "blob"))
            .replace('"', self.engine.pick("\"", "\"", "`"))
    }
}

/// `None` unless it is a pack of PostgreSQL's.
fn clauses(sql: &str) -> Option<Vec<String>> {
    let (reading, mut rest) = match sql.strip_prefix("WITH holdfast_stored AS (") {
        Some(chain) => chain.split_once("), w0 AS (").map(|(reading, rest)| (Some(reading), rest))?,
        None => (None, sql.strip_prefix("WITH w0 AS (")?),
    };
    let mut writes = Vec::new();
    while let Some((clause, next)) = rest.split_once(&format!("), w{} AS (", writes.len() + 1)) {
        writes.push(clause);
        rest = next;
    }
    Some(reading.into_iter().chain(writes).chain([rest]).map(str::to_owned).collect())
}

fn text(row: &QueryResult, index: usize) -> String {
    macro_rules! first_that_decodes {
        ($($ty:ty),*) => {$(
            if let Ok(value) = row.try_get_by_index::<Option<$ty>>(index) {
                return value.map_or_else(|| "NULL".into(), |value| value.to_string());
            }
        )*};
    }
    first_that_decodes!(
        i64,
        i32,
        i16,
        u64,
        String,
        f64,
        rust_decimal::Decimal,
        uuid::Uuid,
        chrono::NaiveDateTime
    );
    match row.try_get_by_index::<bool>(index) {
        Ok(flag) => u8::from(flag).to_string(),
        Err(error) => panic!("column {index} has a type that the tests do not read: {error}"),
    }
}
