-- Keys and relations, on every engine. `{..}` are the types of `Db::sql`.

CREATE TABLE "user" (id {serial}, email varchar(80) NOT NULL UNIQUE, boss_id int, lock_version int NOT NULL DEFAULT 0,
    joined timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP, FOREIGN KEY (boss_id) REFERENCES "user" (id));
CREATE TABLE profile (user_id integer PRIMARY KEY, bio text, FOREIGN KEY (user_id) REFERENCES "user" (id));
CREATE TABLE user_follow (follower_id int NOT NULL, followed_id int NOT NULL, PRIMARY KEY (follower_id, followed_id),
    FOREIGN KEY (follower_id) REFERENCES "user" (id), FOREIGN KEY (followed_id) REFERENCES "user" (id));
CREATE TABLE user_alias (email varchar(80) NOT NULL, alias varchar(20) NOT NULL, PRIMARY KEY (email, alias),
    FOREIGN KEY (email) REFERENCES "user" (email));
INSERT INTO "user" (email) VALUES ('ada@example.com'), ('bob@example.com');
UPDATE "user" SET boss_id = 1 WHERE id = 2;
INSERT INTO profile VALUES (1, 'first');
INSERT INTO user_follow VALUES (1, 2), (1, 1);
INSERT INTO user_alias VALUES ('ada@example.com', 'countess');

-- The key is not in the order of its columns.
CREATE TABLE "order" (region varchar(8) NOT NULL, nr int NOT NULL, buyer_id int NOT NULL, seller_id int, "from" varchar(80),
    PRIMARY KEY (nr, region), FOREIGN KEY (buyer_id) REFERENCES "user" (id), FOREIGN KEY (seller_id) REFERENCES "user" (id),
    FOREIGN KEY ("from") REFERENCES "user" (email));
CREATE TABLE line (order_nr int NOT NULL, order_region varchar(8) NOT NULL, place int NOT NULL, quantity int NOT NULL,
    doubled int GENERATED ALWAYS AS (quantity * 2) STORED, replaces int, PRIMARY KEY (order_nr, order_region, place),
    FOREIGN KEY (order_nr, order_region) REFERENCES "order" (nr, region),
    FOREIGN KEY (order_nr, order_region, replaces) REFERENCES line (order_nr, order_region, place));
CREATE TABLE line_note (id {uuid} PRIMARY KEY, nr int NOT NULL, region varchar(8) NOT NULL, place int NOT NULL, body text NOT NULL,
    FOREIGN KEY (nr, region, place) REFERENCES line (order_nr, order_region, place));
CREATE TABLE order_watcher (id {serial}, nr int NOT NULL, region varchar(8) NOT NULL, user_id int NOT NULL, UNIQUE (nr, region, user_id),
    FOREIGN KEY (nr, region) REFERENCES "order" (nr, region), FOREIGN KEY (user_id) REFERENCES "user" (id));
CREATE TABLE rating (nr int NOT NULL, region varchar(8) NOT NULL, user_id int NOT NULL, stars int NOT NULL, PRIMARY KEY (nr, region, user_id),
    FOREIGN KEY (nr, region) REFERENCES "order" (nr, region), FOREIGN KEY (user_id) REFERENCES "user" (id));
CREATE TABLE refund (code varchar(8) NOT NULL UNIQUE, order_nr int, order_region varchar(8), half_nr int, half_region varchar(8), version int,
    FOREIGN KEY (order_nr, order_region) REFERENCES "order" (nr, region), FOREIGN KEY (half_nr, half_region) REFERENCES "order" (nr, region));
INSERT INTO "order" VALUES ('eu', 1, 1, 2, 'bob@example.com'), ('us', 1, 2, NULL, NULL);
INSERT INTO line (order_nr, order_region, place, quantity, replaces) VALUES (1, 'eu', 1, 5, NULL), (1, 'eu', 2, 6, 1), (1, 'us', 1, 7, NULL);
INSERT INTO line_note VALUES ({a uuid}, 1, 'eu', 2, 'fragile');
INSERT INTO order_watcher (nr, region, user_id) VALUES (1, 'eu', 1), (1, 'eu', 2);
INSERT INTO rating VALUES (1, 'eu', 2, 4);
INSERT INTO refund VALUES ('a', 1, 'eu', 1, NULL, -1), ('b', NULL, NULL, NULL, NULL, NULL);

CREATE TABLE log (entry text);
CREATE VIEW buyer AS SELECT buyer_id FROM "order";
CREATE TABLE seaql_migrations (version varchar(80) PRIMARY KEY, applied_at bigint NOT NULL);
CREATE TABLE holdfast_outbox (id int PRIMARY KEY);

-- Names.
CREATE TABLE "option" (id {serial}, "type" int NOT NULL, "self" int, "crate" int, "gen" int, "new" int, "clone" int, "2fa" int, "größe" int,
    "名前" int, "user name" int, user_name int, "userName" int, a_1 int, a1 int, err int, "iterator" int, "row" int, "table" int, "via" int,
    children int, fields int, len int, "default" int, to_me int, foo int NOT NULL, "a*/b /* {c} \ $1 ?" int, "two
lines" int);
CREATE TABLE option_fields ("column" int PRIMARY KEY, id int, option_id int NOT NULL, FOREIGN KEY (option_id) REFERENCES "option" (id));
CREATE TABLE child (option_id integer PRIMARY KEY, model int, FOREIGN KEY (option_id) REFERENCES "option" (id));
CREATE TABLE "mod" (id {serial});
CREATE TABLE entity (id {serial}, mod_id int, "mod" int, FOREIGN KEY (mod_id) REFERENCES "mod" (id));
CREATE TABLE "../9 läßt*/ 'x';
pub fn evil() {}" (id {serial}, "Self" int);
INSERT INTO "option" ("type", foo) VALUES (1, 2);
INSERT INTO option_fields VALUES (1, 2, 1);
INSERT INTO child VALUES (1, 2);
INSERT INTO "mod" VALUES (1);
INSERT INTO entity VALUES (1, 1, 1);
INSERT INTO "../9 läßt*/ 'x';
pub fn evil() {}" VALUES (1, 1);
