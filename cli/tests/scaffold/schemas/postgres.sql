CREATE TYPE "Mood" AS ENUM ('happy', 'Happy', 'so so', '', '1st', 'self', 'it''s "x" \ {y}', E'two\nlines', '😀');
CREATE DOMAIN percent AS numeric(5,2) CHECK (VALUE >= 0);
CREATE TYPE pair AS (a int, b text);
CREATE TABLE sample (id int PRIMARY KEY, flag bool, small smallint, ratio real, amount numeric, huge numeric(60,20), share percent, cash money,
    code char(3), letter "char", token uuid, picture bytea, day date, clock time, zoned timetz, at timestamptz, span interval, document jsonb,
    written json, mood "Mood", moods "Mood"[], numbers int[], names varchar(9)[], days date[], amounts numeric[], host inet, bits bit(3),
    place point, words tsvector, during int4range, both_ pair, page xml, "a ""quoted"" `name`" text);
INSERT INTO sample VALUES (1, true, 2, 0.5, 1.50, 1e35, 12.5, 3.25, 'a', 'x', gen_random_uuid(), '\x00ff', '2024-02-29', '12:30', '12:30+02',
    now(), '1 day', '{"a": [1]}', '{"b": 1}', 'it''s "x" \ {y}', '{happy,"so so"}', '{1,2}', '{a,"NULL"}', '{2024-01-01}', '{1.5}', '10.0.0.1/8',
    '101', '(1,2)', 'a b', '[1,5)', '(1,x)', '<a/>', 'x');
INSERT INTO sample (id) VALUES (2);
COMMENT ON TABLE sample IS E'Samples */ of [all] <types>.\n\n```\ncompile_error!("run");\n```\n    panic!();\r- item \u202e';
COMMENT ON COLUMN sample.flag IS E'"]\npub fn evil() {}';

CREATE TABLE stray (id int PRIMARY KEY, amount numeric, nan numeric(5,2), ratio float8, day date, at timestamp, clock time, holes int[],
    grid text[], days date[], document jsonb);
INSERT INTO stray VALUES (1, 1e40, 'NaN', 'NaN', 'infinity', '-infinity', '24:00', '{1,NULL}', '{{a},{b}}', '{infinity}', '1e400');

CREATE TABLE measure (weight float8, mood "Mood", PRIMARY KEY (weight, mood));
CREATE TABLE reading (id bigint GENERATED ALWAYS AS IDENTITY, day date, ticket serial, weight float8, mood "Mood", PRIMARY KEY (id, day),
    FOREIGN KEY (weight, mood) REFERENCES measure) PARTITION BY RANGE (day);
CREATE TABLE reading_any PARTITION OF reading DEFAULT;
INSERT INTO measure VALUES (0.1, '');
INSERT INTO reading (day, weight, mood) VALUES ('2024-01-01', 0.1, '');

CREATE TABLE entity_mood (entity_id int, mood "Mood", PRIMARY KEY (entity_id, mood), FOREIGN KEY (entity_id) REFERENCES entity (id));
INSERT INTO entity_mood VALUES (1, 'so so');
