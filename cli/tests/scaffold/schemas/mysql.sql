CREATE TABLE sample (id int PRIMARY KEY, flag tinyint(1) COMMENT '"]\npub fn evil() {}', tiny tinyint, byte tinyint unsigned, medium mediumint,
    big bigint unsigned, one bit(1), bits bit(12), vintage year, ratio float, amount decimal(10,2) unsigned, huge decimal(60,20), code char(3),
    latin varchar(9) CHARACTER SET latin1, token_id binary(16), digest binary(4), picture longblob, day date, clock time, at datetime(6),
    stamp timestamp NULL, document json, mood enum('so so', '', '1st', 'self', 'it''s "x" \\ {y}', 'two\nlines', 'a'',''b', 'c'')'),
    colours set('red', 'green'), place point, `a "quoted" ``name``` text)
    COMMENT 'Samples */ of [all] <types>.\n\n```\ncompile_error!("run");\n```\n    panic!();\r- item';
INSERT INTO sample VALUES (1, 1, -2, 255, 3, 18446744073709551615, 1, 2049, 2024, 0.5, 1.50, 100000000000000000000000000000000000, 'a', 'é',
    x'0190a1b2000070008000000000000001', x'00ff00ff', x'00ff', '2024-02-29', '12:30', '2024-02-29 12:00:00.5', '2024-02-29 12:00:00',
    '{"a": [1]}', 'two\nlines', 'red,green', point(1, 2), 'x');
INSERT INTO sample (id) VALUES (2);

SET @mode = @@sql_mode, sql_mode = '';
CREATE TABLE stray (id int PRIMARY KEY, flag tinyint(1), zero date NOT NULL, zero_by_default datetime NOT NULL DEFAULT '0000-00-00 00:00:00',
    partial date, span time, mood enum('a'));
INSERT INTO stray (id, flag, zero, partial, span, mood) VALUES (1, 7, '0000-00-00', '2024-00-00', '-100:00:00', 'unknown');
SET sql_mode = @mode;

CREATE TABLE measure (weight double, mood enum('a', 'b'), PRIMARY KEY (weight, mood));
CREATE TABLE reading (id bigint AUTO_INCREMENT, day date, weight double, mood enum('a', 'b'), PRIMARY KEY (id, day),
    FOREIGN KEY (weight, mood) REFERENCES measure (weight, mood));
INSERT INTO measure VALUES (0.1, 'b');
INSERT INTO reading (day, weight, mood) VALUES ('2024-01-01', 0.1, 'b');

CREATE TABLE archive (id int PRIMARY KEY) ENGINE = MyISAM;

CREATE TABLE entity_mood (entity_id int, mood enum('a', 'b'), PRIMARY KEY (entity_id, mood), FOREIGN KEY (entity_id) REFERENCES entity (id));
INSERT INTO entity_mood VALUES (1, 'b');
