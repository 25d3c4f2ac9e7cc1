-- Shelves; each has a name.
CREATE TABLE shelf (id int PRIMARY KEY, name varchar(50) NOT NULL);
INSERT INTO shelf VALUES (1, 'café; it''s');
