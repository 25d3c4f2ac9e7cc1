//! What blocks writes on each engine. Where a server can be asked, it is the witness.

use std::time::Duration;

use anyhow::Result;
use holdfast::SqlStore;
use holdfast::migrations::{Harm, Rule};
use holdfast_tests::{Db, on_engines};
use sea_orm::{ConnectionTrait, TransactionTrait};

use super::{expect, lint, shop};

async fn postgres_rewrites_what_the_lint_says_it_does(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    db.sql("CREATE FUNCTION steady() RETURNS int STABLE LANGUAGE sql AS 'SELECT 1'").await?;
    let clauses = "ALTER v TYPE varchar(30); ALTER v TYPE varchar(10); ALTER v TYPE text; ALTER v SET DATA TYPE varchar; \
        ALTER v TYPE text USING (v::text); ALTER v TYPE text USING lower(v); ALTER v TYPE text COLLATE \"C\"; \
        ALTER x TYPE varchar; ALTER x TYPE varchar(30); ALTER c TYPE char(9); ALTER c TYPE text; ALTER n TYPE integer; \
        ALTER n TYPE bigint; ALTER d TYPE numeric(10, 2); ALTER d TYPE numeric(10, 3); ALTER d TYPE decimal; \
        ALTER s TYPE timestamp(5); ALTER s TYPE timestamp(1); ALTER s TYPE timestamp with time zone; \
        ALTER s TYPE timestamptz(3); ALTER j TYPE jsonb; ALTER a TYPE text[]; ALTER a TYPE varchar(20)[]; ALTER i TYPE inet; \
        ADD z int NOT NULL DEFAULT 1; ADD z timestamptz DEFAULT now(); ADD z timestamp(3) DEFAULT CURRENT_TIMESTAMP(3); \
        ADD z uuid DEFAULT gen_random_uuid(); ADD z timestamptz DEFAULT clock_timestamp(); ADD z int DEFAULT steady(); \
        ADD z text DEFAULT coalesce('a'::character varying(3), 'b'); ADD z text DEFAULT md5(random()::text); ADD z bigserial; \
        ADD z int GENERATED ALWAYS AS IDENTITY; ADD z int GENERATED ALWAYS AS (n) STORED; SET UNLOGGED; SET (fillfactor = 70)";
    for clause in clauses.split("; ") {
        db.sql(
            "DROP TABLE IF EXISTS t; CREATE TABLE t (n int, v varchar(20), x text, c char(5), d numeric(8, 2), \
             s timestamp(3), j json, a varchar(20)[], i cidr); INSERT INTO t (n) VALUES (1)",
        )
        .await?;
        let (statement, file) = (format!("ALTER TABLE t {clause}"), "SELECT pg_relation_filenode('t')::text");
        let (report, before) = (lint(&store, &statement).await?, db.rows(file).await?);
        db.sql(&statement).await?;
        let has = |rule| report.findings().iter().any(|finding| finding.rule() == rule);
        assert_eq!(
            (has(Rule::RewriteTable), has(Rule::Unread)),
            (db.rows(file).await? != before, false),
            "{clause}"
        );
    }
    Ok(())
}

async fn postgres_has_safe_forms_for_indexes_and_constraints(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    db.sql("ALTER TABLE item ADD CONSTRAINT priced CHECK (price IS NOT NULL) NOT VALID; CREATE INDEX ON item (lower(name))").await?;
    let key = "ALTER TABLE item ADD CONSTRAINT k FOREIGN KEY (owner) REFERENCES owner";
    let validate = "ALTER TABLE item VALIDATE CONSTRAINT k";
    let cases = [
        ("CREATE UNIQUE INDEX ON item USING btree (name) WHERE stock > 0", "blocking-index"),
        ("-- holdfast: no-transaction\nCREATE INDEX CONCURRENTLY i ON item (name)", ""),
        ("DROP INDEX by_stock; CREATE INDEX IF NOT EXISTS by_stock ON item (name)", "blocking-index"),
        (
            "ALTER TABLE item DROP stock, ADD stock int; CREATE INDEX by_stock ON item (stock)",
            "drop-column, blocking-index",
        ),
        ("ALTER TABLE item ADD UNIQUE (name)", "blocking-index"),
        ("ALTER TABLE item ADD code int UNIQUE", "blocking-index"),
        ("ALTER TABLE item ADD CONSTRAINT u UNIQUE USING INDEX i", ""),
        (
            "REINDEX TABLE item; REINDEX INDEX by_stock; REINDEX TABLE CONCURRENTLY item",
            "blocking-index, blocking-index",
        ),
        (key, "blocking-constraint"),
        (&format!("{key} NOT VALID ===== {validate}"), ""),
        (&format!("{key} NOT VALID; {validate}"), "blocking-constraint"),
        (&format!("-- holdfast: no-transaction\n{key} NOT VALID; {validate}"), ""),
        (
            &format!("-- holdfast: no-transaction\nBEGIN; {key} NOT VALID; {validate}; COMMIT"),
            "blocking-constraint",
        ),
        (&format!("-- holdfast: no-transaction\nBEGIN; {key} NOT VALID; COMMIT; {validate}"), ""),
        ("ALTER TABLE item ADD other int REFERENCES owner", ""),
        ("ALTER TABLE item ADD other int DEFAULT 1 REFERENCES owner", "blocking-constraint"),
        ("ALTER TABLE item ADD CHECK (stock > 0)", "blocking-constraint"),
        ("ALTER TABLE item ALTER price SET NOT NULL", "required-column, blocking-constraint"),
        ("ALTER TABLE item ALTER stock SET NOT NULL", ""),
        ("ALTER TABLE item VALIDATE CONSTRAINT priced; ALTER TABLE item ALTER price SET NOT NULL", ""),
        (
            &format!(
                "ALTER TABLE item ADD CONSTRAINT k CHECK (name IS NOT NULL) NOT VALID ===== {validate}; \
                 ALTER TABLE item ALTER name SET NOT NULL"
            ),
            "",
        ),
        ("ALTER TABLE item ALTER stock DROP DEFAULT", "required-column"),
        ("ALTER TABLE item ALTER name TYPE text", "blocking-constraint"),
        ("ALTER TABLE item ADD n int; UPDATE item SET n = 1 WHERE n IS NULL", "blocking-update"),
        ("ALTER TABLE item ADD n int ===== UPDATE item SET n = 1 WHERE n IS NULL", ""),
        ("LOCK item; LOCK TABLE owner IN ACCESS SHARE MODE", "lock-table"),
        (
            "VACUUM (FULL, ANALYZE) item; VACUUM ANALYZE item; CLUSTER item USING by_stock",
            "rewrite-table, rewrite-table",
        ),
        ("ALTER TABLE whole ATTACH PARTITION item FOR VALUES FROM (1) TO (9)", "blocking-constraint"),
        ("TRUNCATE spare, item RESTART IDENTITY; ALTER TABLE item ALTER owner TYPE bigint", "delete-rows"),
    ];
    expect(&store, &cases).await
}

async fn mysql_refuses_to_do_online_what_the_lint_says_blocks(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    let clauses = "ADD z int DEFAULT 3 AFTER id; ADD z datetime DEFAULT CURRENT_TIMESTAMP; ADD z text DEFAULT ('a'); \
        ADD z int AS (n + 1) STORED; ADD z int GENERATED ALWAYS AS (n + 1) VIRTUAL; ADD z int UNIQUE; ADD z int CHECK (z > 0); \
        ADD FOREIGN KEY (n) REFERENCES owner (id); ADD CHECK (n > 0); ADD INDEX (n); ADD UNIQUE KEY u (n); ADD FULLTEXT (x); \
        DROP n; MODIFY n bigint; MODIFY n int unsigned; MODIFY n int(5); MODIFY n int NOT NULL; CHANGE n m integer FIRST; \
        MODIFY v varchar(30); MODIFY v varchar(100); MODIFY w varchar(63); MODIFY w varchar(64); MODIFY v varchar(10); \
        MODIFY v text; MODIFY x longtext; MODIFY e enum('a', 'b''s', 'c'); MODIFY e enum('b''s', 'a'); MODIFY j json; \
        MODIFY b boolean; MODIFY id int AUTO_INCREMENT; MODIFY v varchar(20) CHARACTER SET latin1; \
        MODIFY v varchar(20) COLLATE utf8mb4_bin; CONVERT TO CHARACTER SET latin1; DEFAULT CHARACTER SET latin1; \
        ENGINE = InnoDB; ENGINE = MyISAM; FORCE; DROP PRIMARY KEY; DROP PRIMARY KEY, ADD PRIMARY KEY (n); AUTO_INCREMENT = 9";
    for clause in clauses.split("; ") {
        db.sql(
            "DROP TABLE IF EXISTS t; CREATE TABLE t (id int PRIMARY KEY, n int, v varchar(20), w varchar(40), x text, \
             e enum('a', 'b''s'), j json, b bool) CHARACTER SET utf8mb4; INSERT INTO t (id, n) VALUES (1, 1)",
        )
        .await?;
        let report = lint(&store, &format!("ALTER TABLE t {clause}")).await?;
        let refusal = db.sql(&format!("ALTER TABLE t {clause}, LOCK = NONE")).await.err();
        assert!(
            refusal.iter().all(|error| format!("{error:#}").contains("LOCK=NONE is not")),
            "{clause}: {refusal:?}"
        );
        let has = |harm| report.findings().iter().any(|finding| finding.harm() == harm);
        assert_eq!((has(Harm::BlocksWrites), has(Harm::Unknown)), (refusal.is_some(), false), "{clause}");
    }
    Ok(())
}

async fn mysql_is_taken_at_its_word_on_locks_and_keys(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    db.sql("CREATE TABLE old (n int, e enum('a', 'b')) ENGINE = MyISAM; INSERT INTO old VALUES (1, 'a')")
        .await?;
    let key = "ALTER TABLE item ADD CONSTRAINT k FOREIGN KEY (owner) REFERENCES owner (id)";
    let cases = [
        ("CREATE INDEX i ON item (name)", ""),
        ("CREATE INDEX i ON item (name) LOCK = SHARED", "lock-table"),
        ("CREATE FULLTEXT INDEX i ON item (name)", "blocking-index"),
        ("CREATE INDEX i ON old (n); ALTER TABLE old ADD m int", "blocking-index, rewrite-table"),
        ("ALTER TABLE old MODIFY e enum('a')", "narrow-type, rewrite-table"),
        ("ALTER TABLE item MODIFY owner bigint, ALGORITHM = INPLACE, LOCK = NONE", ""),
        ("ALTER TABLE item ADD n int, ALGORITHM = COPY", "rewrite-table"),
        ("ALTER TABLE item MODIFY stock int NOT NULL", "required-column"),
        ("ALTER TABLE item CHANGE name title varchar(20)", "rename-column"),
        (&format!("SET FOREIGN_KEY_CHECKS = 0; {key}"), ""),
        (&format!("SET FOREIGN_KEY_CHECKS = 0 ===== {key}"), "blocking-constraint"),
        ("RENAME TABLE item TO a, spare TO b", "rename-table, rename-table"),
        ("ALTER TABLE item DROP PARTITION a, b", "delete-rows"),
        ("LOCK TABLES item WRITE, spare WRITE; UNLOCK TABLES", "lock-table"),
        ("CREATE OR REPLACE TABLE item (id int)", "drop-table"),
    ];
    expect(&store, &cases).await
}

async fn sqlite_has_one_lock_and_no_safer_form(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    let cases = [
        ("ALTER TABLE item ADD n int CHECK (n > 0)", "blocking-constraint"),
        ("ALTER TABLE item ADD n int REFERENCES owner (id)", ""),
        ("VACUUM", "rewrite-table"),
    ];
    expect(&store, &cases).await?;
    let report = lint(&store, "CREATE INDEX i ON item (name)").await?;
    let [finding] = report.findings() else { panic!("{report:?}") };
    assert_eq!(finding.rule(), Rule::BlockingIndex);
    assert_eq!(finding.safer(), "SQLite has no other way, so run it when writers can wait");
    Ok(())
}

async fn postgres_truncates_the_tables_that_refer_to_an_empty_one(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    db.sql("ALTER TABLE item ADD spare int REFERENCES spare").await?;
    expect(&store, &[("TRUNCATE spare CASCADE", "delete-rows"), ("TRUNCATE item CASCADE", "delete-rows")])
        .await
}

async fn postgres_takes_a_table_that_stays_locked_to_have_rows(db: Db) -> Result<()> {
    shop(&db).await?;
    let store = SqlStore::builder().lock_timeout(Duration::from_millis(200)).connect(db.url()).await?;
    let holder = db.connection().begin().await?;
    holder.execute_unprepared("LOCK TABLE spare").await?;
    expect(&store, &[("CREATE INDEX ON spare (name)", "blocking-index")]).await?;
    Ok(holder.rollback().await?)
}

on_engines!(
    postgres_takes_a_table_that_stays_locked_to_have_rows: [postgres],
    postgres_truncates_the_tables_that_refer_to_an_empty_one: [postgres],
    postgres_rewrites_what_the_lint_says_it_does: [postgres],
    postgres_has_safe_forms_for_indexes_and_constraints: [postgres],
    mysql_refuses_to_do_online_what_the_lint_says_blocks: [mysql],
    mysql_is_taken_at_its_word_on_locks_and_keys: [mysql],
    sqlite_has_one_lock_and_no_safer_form: [sqlite],
);
