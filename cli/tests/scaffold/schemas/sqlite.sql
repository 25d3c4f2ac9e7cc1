CREATE TABLE sample (id integer NOT NULL PRIMARY KEY, flag boolean, amount numeric(10,2), ratio real, day date, at datetime, clock time,
    document json, token uuid, picture blob, untyped, numbers, unheard_of geography, "a ""quoted"" `name`" text) WITHOUT ROWID;
INSERT INTO sample VALUES (1, 1, 99.00, 0.5, '2024-02-29', '2024-02-29 12:00:00', '12:30:00', '{"a": [1]}',
    '0190a1b2-0000-7000-8000-000000000001', x'00ff', 'text', 7, 'POINT(1 2)', 'x');
INSERT INTO sample (id) VALUES (2);

CREATE TABLE stray (id integer PRIMARY KEY, number int, fraction int, flag boolean, unix datetime, day date, document json, token uuid,
    words text, mixed, amount decimal(10,2));
INSERT INTO stray VALUES (1, 'many', 1.5, 2, 1700000000, 'soon', '{', 'none', x'ff', 1.5, 'n/a');
INSERT INTO stray VALUES (2, 2, 2, 1, 0, '2024-01-01', '1', NULL, 'fine', 'one', 2);

CREATE TABLE measure (weight real PRIMARY KEY, other REFERENCES MEASURE, lost int REFERENCES nowhere);
CREATE TABLE user_token (id integer PRIMARY KEY, user_id NOT NULL REFERENCES user);
PRAGMA foreign_keys = OFF;
INSERT INTO measure VALUES (0.5, NULL, NULL);
INSERT INTO user_token VALUES (1, 1), (2, 99);
PRAGMA foreign_keys = ON;

CREATE TABLE nameless (code text PRIMARY KEY);
INSERT INTO nameless VALUES (NULL);
CREATE VIRTUAL TABLE search USING fts5(body);
