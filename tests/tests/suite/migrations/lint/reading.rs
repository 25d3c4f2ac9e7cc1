//! Which statements the lint can read, and what it says of the others.

use anyhow::Result;
use holdfast::migrations::{Migrations, Rule, Runner, idempotency_keys, outbox};
use holdfast_tests::{Db, on_engines, on_every_engine};

use super::{expect, expect_shown, lines, lint, rules, shop};
use crate::ledger;
use crate::migrations::sql;

const SQLITE: &str = r#"
PRAGMA defer_foreign_keys=ON;
CREATE TABLE "User" ("id" INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, untyped, "at" DATETIME DEFAULT CURRENT_TIMESTAMP);
CREATE TABLE pair (a TEXT, b ANY, PRIMARY KEY (a) ON CONFLICT REPLACE) STRICT, WITHOUT ROWID;
CREATE UNIQUE INDEX "User_at_key" ON "User"("at" COLLATE NOCASE DESC) WHERE untyped IS NOT NULL;
CREATE VIRTUAL TABLE search USING fts5(name, tokenize = 'porter');
CREATE TRIGGER tidy AFTER UPDATE OF name ON item WHEN new.stock > 0 BEGIN
  UPDATE item SET stock = CASE WHEN stock > 1 THEN 1 END; DELETE FROM owner;
END;
CREATE TEMP VIEW IF NOT EXISTS cheap (id) AS SELECT id FROM item;
INSERT OR IGNORE INTO owner VALUES (2); REPLACE INTO owner VALUES (2);
WITH RECURSIVE n(i) AS (SELECT 3) INSERT INTO owner SELECT i FROM n;
UPDATE OR IGNORE item SET stock = 1 WHERE name GLOB 'p*';
ALTER TABLE item ADD untyped;
ALTER TABLE item ADD COLUMN [a b] TEXT COLLATE NOCASE NOT NULL DEFAULT '';
ALTER TABLE item ADD twice INT GENERATED ALWAYS AS (stock * 2) VIRTUAL;
ALTER TABLE item ADD big UNSIGNED BIG INT;
ALTER TABLE item ADD at timestamp_with_timezone_text NULL;
DROP TRIGGER IF EXISTS tidy; DROP INDEX by_stock; ANALYZE;
"#;

const POSTGRES: &str = r#"
SET statement_timeout = 0; SET LOCAL lock_timeout TO '2s'; SELECT pg_catalog.set_config('row_security', 'off', true);
-- CreateEnum
CREATE TYPE "Role" AS ENUM ('USER', 'ADMIN');
CREATE TABLE "User" ("id" SERIAL NOT NULL, "role" "Role" NOT NULL DEFAULT 'USER', "tags" TEXT[] DEFAULT ARRAY[]::TEXT[],
    "at" TIMESTAMP(3) NOT NULL DEFAULT CURRENT_TIMESTAMP, CONSTRAINT "User_pkey" PRIMARY KEY ("id"));
CREATE UNIQUE INDEX "User_at_key" ON "User"("at");
ALTER TABLE "User" ADD CONSTRAINT "User_fkey" FOREIGN KEY ("id") REFERENCES "owner"("id") ON DELETE RESTRICT ON UPDATE CASCADE;
CREATE TYPE "Role_new" AS ENUM ('USER');
ALTER TABLE "User" ALTER COLUMN "role" DROP DEFAULT;
ALTER TABLE "User" ALTER COLUMN "role" TYPE "Role_new" USING ("role"::text::"Role_new");
ALTER TYPE "Role" RENAME TO "Role_old"; ALTER TYPE "Role_new" RENAME TO "Role"; DROP TYPE "Role_old";
ALTER TYPE "Role" ADD VALUE IF NOT EXISTS 'GUEST' BEFORE 'USER';
ALTER TABLE "User" RENAME CONSTRAINT "User_pkey" TO "key"; ALTER INDEX "User_at_key" RENAME TO "at";
ALTER TABLE "item" ADD COLUMN     "role" "Role",
ADD COLUMN     "data" JSONB NOT NULL DEFAULT '{}', ADD "span" interval day to second, ADD note text COMPRESSION pglz COLLATE "C",
ADD tags text[] NOT NULL DEFAULT '{}'::text[], ADD key int, ADD index double precision, ADD storage int,
ADD boss int CONSTRAINT boss REFERENCES owner (id) ON DELETE SET NULL DEFERRABLE INITIALLY DEFERRED,
ADD seen timestamp without time zone DEFAULT (now() AT TIME ZONE 'utc');
ALTER TABLE ONLY item ALTER name SET STATISTICS 100, ALTER name SET STORAGE MAIN, ALTER stock SET DEFAULT 1, OWNER TO CURRENT_USER,
    REPLICA IDENTITY FULL, ENABLE ROW LEVEL SECURITY, ALTER stock DROP NOT NULL, DROP CONSTRAINT IF EXISTS gone CASCADE;
CREATE POLICY own ON item USING (true); GRANT SELECT ON item TO PUBLIC; COMMENT ON COLUMN item.name IS 'DROP TABLE item';
CREATE SEQUENCE numbers AS integer START WITH 1 NO MINVALUE CACHE 1; ALTER SEQUENCE numbers OWNED BY item.id;
CREATE DOMAIN positive AS int CHECK (VALUE > 0); CREATE TYPE pair AS (a int, b int);
CREATE TABLE log (at date, during tsrange) PARTITION BY RANGE (at); CREATE TABLE rest PARTITION OF log DEFAULT;
ALTER TABLE rest ADD EXCLUDE USING gist (during WITH &&); CREATE TABLE twin (LIKE item INCLUDING ALL);
CREATE MATERIALIZED VIEW totals AS SELECT count(*) FROM item WITH NO DATA; REFRESH MATERIALIZED VIEW totals;
CREATE OR REPLACE FUNCTION tidy() RETURNS trigger AS $body$ BEGIN DELETE FROM item; RETURN NEW; END; $body$ LANGUAGE plpgsql;
CREATE CONSTRAINT TRIGGER tidy AFTER DELETE ON spare FOR EACH ROW EXECUTE PROCEDURE tidy();
CREATE FUNCTION one() RETURNS int LANGUAGE sql BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; END;
CREATE FUNCTION manage(t regclass) RETURNS void AS $$ BEGIN EXECUTE format('ANALYZE %s', t); END $$ LANGUAGE plpgsql;
SELECT manage('spare'); CREATE RULE quiet AS ON UPDATE TO spare DO INSTEAD (SELECT 1; SELECT 2);
DO $$ BEGIN CREATE TYPE mood AS ENUM ('ok'); EXCEPTION WHEN duplicate_object THEN null; END $$;
DO LANGUAGE plpgsql $$ <<main>> DECLARE n int := 0; r record; BEGIN
  FOR r IN SELECT CASE WHEN true THEN 1 END AS id LOOP n := n + r.id; CONTINUE WHEN n > 1; END LOOP;
  IF NOT EXISTS (SELECT 1 FROM owner) THEN RAISE EXCEPTION 'none: %', n; ELSIF n > 5 THEN PERFORM one(); ELSE SELECT 1 INTO n; END IF;
END main $$;
WITH new AS (INSERT INTO owner VALUES (2) ON CONFLICT (id) DO UPDATE SET id = 2 RETURNING id) SELECT * FROM new;
DROP TRIGGER IF EXISTS tidy ON spare; DROP FUNCTION IF EXISTS tidy(), one(); DROP INDEX by_stock; ANALYZE item;
"#;

const MYSQL: &str = r#"
/*!40101 SET @OLD_CHARACTER_SET_CLIENT=@@CHARACTER_SET_CLIENT */; SET NAMES utf8mb4;
# CreateTable
CREATE TABLE `User` (`id` INTEGER NOT NULL AUTO_INCREMENT, `role` ENUM('USER', 'ADMIN') NOT NULL DEFAULT 'USER',
    `at` DATETIME(3) NOT NULL DEFAULT CURRENT_TIMESTAMP(3), UNIQUE INDEX `User_at_key`(`at`), PRIMARY KEY (`id`)
) DEFAULT CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci;
ALTER TABLE `User` ADD CONSTRAINT `User_fkey` FOREIGN KEY (`id`) REFERENCES `owner`(`id`) ON DELETE RESTRICT ON UPDATE CASCADE;
ALTER TABLE `User` DROP FOREIGN KEY `User_fkey`; ALTER TABLE `User` RENAME INDEX `User_at_key` TO `at`; DROP INDEX `at` ON `User`;
/*!40000 ALTER TABLE `item` DISABLE KEYS */;
ALTER TABLE item ADD COLUMN n int(4) unsigned zerofill NOT NULL DEFAULT '0' COMMENT 'a; b' AFTER id, ADD (a bit(1) DEFAULT b'0', b year),
    ADD c varchar(9) CHARSET latin1 COLLATE latin1_bin FIRST, ADD d timestamp NULL DEFAULT NULL ON UPDATE CURRENT_TIMESTAMP,
    ADD e set('x', 'y'), ADD f double(8, 2) unsigned, ADD g mediumtext CHARACTER SET utf8mb4, ADD KEY short (name(5)) USING BTREE,
    DROP KEY by_stock, ALTER stock SET DEFAULT 1, COMMENT = 'things';
CREATE OR REPLACE ALGORITHM = MERGE SQL SECURITY INVOKER VIEW cheap AS SELECT id FROM item;
INSERT IGNORE INTO owner VALUES (2) ON DUPLICATE KEY UPDATE id = 2; REPLACE INTO owner SET id = 3;
UPDATE item i JOIN owner o ON o.id = i.owner SET i.stock = 1; DELETE FROM owner ORDER BY id DESC LIMIT 1;
DELIMITER $$
CREATE DEFINER = CURRENT_USER PROCEDURE tidy(IN n int) BEGIN DELETE FROM item; DROP TABLE IF EXISTS spare; END$$
DELIMITER ;
CREATE TRIGGER capped BEFORE INSERT ON item FOR EACH ROW IF NEW.stock > 9 THEN SET NEW.stock = IF(1, 9, 0); DELETE FROM owner; END IF;
CREATE FUNCTION steps(n int) RETURNS int DETERMINISTIC BEGIN
  DECLARE CONTINUE HANDLER FOR NOT FOUND BEGIN END;
  again: LOOP SET n = CASE WHEN n > 1 THEN n - 1 ELSE 0 END; IF (n = 0) THEN LEAVE again; END IF; END LOOP again;
  REPEAT SET n = n + 1; UNTIL n > 1 END REPEAT; WHILE n > 0 DO SET n = n - 1; END WHILE;
  CASE n WHEN 0 THEN DELETE FROM item; ELSE BEGIN END; END CASE;
  RETURN n;
END;
DROP TRIGGER IF EXISTS capped; DROP PROCEDURE IF EXISTS tidy; ANALYZE TABLE item;
"#;

async fn everyday_statements_are_read_and_hide_nothing_that_follows(db: Db) -> Result<()> {
    let (store, text) = (shop(&db).await?, db.engine().pick(SQLITE, POSTGRES, MYSQL));
    let report = lint(&store, &format!("{text}DROP TABLE spare")).await?;
    assert_eq!(lines(&report), format!("{} drop-table", text.lines().count() + 1), "{report:#?}");
    // They are real statements.
    Runner::new(&store, sql(&[("m.sql", text)])).up().await?;
    Ok(())
}

async fn holdfasts_own_and_generated_migrations_are_clean(db: Db) -> Result<()> {
    let (store, folder) = (ledger::builder().connect(db.url()).await?, tempfile::tempdir()?);
    let generated = Runner::new(&store, Migrations::new()).generate("all", folder.path()).await?;
    let text = std::fs::read_to_string(&generated.files()[0])?;
    let report =
        Runner::new(&store, sql(&[("m1.sql", &text)]).and(outbox()).and(idempotency_keys())).lint().await?;
    assert_eq!((rules(&report), report.migrations().len()), (String::new(), 3), "{text}");
    Ok(())
}

async fn what_cannot_be_read_is_named_without_its_values(db: Db) -> Result<()> {
    let report =
        lint(&shop(&db).await?, "FROBNICATE item 'secret';\nALTER TABLE item WOBBLE,\nDROP name").await?;
    assert_eq!(lines(&report), "1 unread, 2 unread, 3 drop-column");
    assert_eq!(report.findings()[0].message(), "`FROBNICATE item ...` could not be read");
    Ok(())
}

async fn no_depth_or_length_overflows_the_stack(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    for count in [45, 990, 1_900, 5_000] {
        for value in [
            format!("{}1{}", "(".repeat(count), ")".repeat(count)),
            format!("1{}", " + 1".repeat(count)),
            format!("{}1", "NOT ".repeat(count)),
            format!("{}'1'", "INTERVAL ".repeat(count)),
            format!("CAST(1 AS int{})", "[1]".repeat(count / 2)),
            format!("(SELECT 1{})", " UNION SELECT 1".repeat(count)),
            format!("(SELECT 1 FROM a{})", " JOIN a".repeat(count)),
        ] {
            let text =
                format!("ALTER TABLE spare ADD n int DEFAULT {value}; SELECT {value}; DELETE FROM item");
            let found = rules(&lint(&store, &text).await?);
            assert!(["delete-rows", "unread, delete-rows"].contains(&&*found), "{found}");
        }
    }
    Ok(())
}

async fn postgres_blocks_and_called_routines_are_followed(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    let procedure = "CREATE PROCEDURE tidy() LANGUAGE plpgsql AS $$ BEGIN DELETE FROM item; END $$";
    let nested =
        (0..40).fold("DROP TABLE item".to_owned(), |body, n| format!("DO $a{n}$ BEGIN {body}; END $a{n}$"));
    let cases = [
        ("DO $$\nBEGIN\n  IF true THEN\n    DROP TABLE item;\n  END IF;\nEND $$", "4 drop-table"),
        (
            "DO $$\nBEGIN\n  -- holdfast: accept drop-table\n  DROP TABLE item;\n  DROP TABLE spare;\nEND $$",
            "5 drop-table",
        ),
        ("-- holdfast: accept drop-table\nDO $$\nBEGIN\n  DROP TABLE item;\nEND $$", ""),
        ("DO $$ BEGIN EXECUTE 'TRUNCATE item'; END $$", "1 delete-rows"),
        ("DO $$ BEGIN EXECUTE 'TRUNCATE ' || 'item'; END $$", "1 unread"),
        ("DO $$ print 1 $$ LANGUAGE plperl", "1 unread"),
        (&format!("{procedure} ===== \nCALL tidy()"), "2 delete-rows"),
        ("CALL tidy()", "1 unread"),
        ("CREATE FUNCTION f() RETURNS void AS 'TRUNCATE item' LANGUAGE sql;\nSELECT f()", "2 delete-rows"),
        ("WITH gone AS (DELETE FROM item RETURNING id) SELECT count(*) FROM gone", "1 delete-rows"),
        (&nested, "1 unread"),
    ];
    expect_shown(&store, lines, &cases).await
}

async fn postgres_types_routines_and_schemas_count_where_they_are_used(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    db.sql(
        "CREATE TYPE mood AS ENUM ('ok'); CREATE TYPE unused AS ENUM ('ok'); ALTER TABLE item ADD moods mood[]; \
         CREATE FUNCTION one() RETURNS int LANGUAGE sql AS 'SELECT 1'",
    )
    .await?;
    let schema = &db.rows("SELECT current_schema()::text").await?[0];
    let cases = [
        ("DROP TYPE mood CASCADE; DROP TYPE unused CASCADE", "drop-object"),
        ("ALTER TYPE mood RENAME VALUE 'ok' TO 'fine'; ALTER TYPE mood ADD VALUE 'sad'", "rename-object"),
        ("ALTER TYPE mood RENAME TO humour", "rename-object"),
        ("ALTER TYPE mood RENAME TO old; CREATE TYPE mood AS ENUM ('ok')", ""),
        ("DROP FUNCTION one()", "drop-object"),
        ("DROP FUNCTION one(); CREATE FUNCTION one() RETURNS bigint RETURN 1", ""),
        (&format!("DROP SCHEMA {schema} CASCADE; DROP SCHEMA IF EXISTS missing CASCADE"), "drop-object"),
        ("DROP EXTENSION IF EXISTS missing CASCADE; CREATE EXTENSION IF NOT EXISTS \"uuid-ossp\"", ""),
        ("ALTER TABLE item SET SCHEMA archive", "rename-table"),
        ("ALTER VIEW owners RENAME TO bosses", "rename-table"),
    ];
    expect(&store, &cases).await
}

async fn mysql_prepared_statements_and_called_routines_are_followed(db: Db) -> Result<()> {
    let store = shop(&db).await?;
    let procedure =
        "CREATE PROCEDURE tidy() BEGIN IF EXISTS (SELECT 1) THEN ALTER TABLE item DROP name; END IF; END";
    let cases = [
        (&*format!("{procedure};\nCALL tidy();\nDROP PROCEDURE tidy"), "2 drop-column"),
        (
            &format!("{procedure};\n# holdfast: accept drop-column\nCALL tidy();\nDROP TABLE spare"),
            "4 drop-table",
        ),
        ("PREPARE s FROM 'TRUNCATE item'; EXECUTE s; DEALLOCATE PREPARE s", "1 delete-rows"),
        ("SET @s = 'TRUNCATE item';\nPREPARE s FROM @s; EXECUTE s", "2 unread"),
        ("/*!50001 DROP TABLE item */", "1 drop-table"),
        ("BEGIN NOT ATOMIC\nIF 1 THEN\nDROP TABLE item;\nEND IF; END", "3 drop-table"),
        ("CREATE PROCEDURE p() BEGIN SELECT begin FROM a; END;\nDROP TABLE item", "1 unread"),
    ];
    expect_shown(&store, lines, &cases).await?;
    db.sql("CREATE PROCEDURE tidy() DO 1").await?;
    assert_eq!(lint(&store, "DROP PROCEDURE tidy").await?.findings()[0].rule(), Rule::DropObject);
    Ok(())
}

on_every_engine!(
    everyday_statements_are_read_and_hide_nothing_that_follows,
    holdfasts_own_and_generated_migrations_are_clean,
    what_cannot_be_read_is_named_without_its_values,
    no_depth_or_length_overflows_the_stack,
);

on_engines!(
    postgres_blocks_and_called_routines_are_followed: [postgres],
    postgres_types_routines_and_schemas_count_where_they_are_used: [postgres],
    mysql_prepared_statements_and_called_routines_are_followed: [mysql],
);
