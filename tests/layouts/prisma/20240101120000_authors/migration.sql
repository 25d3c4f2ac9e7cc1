-- CreateTable
CREATE TABLE author (id int PRIMARY KEY, name varchar(50) NOT NULL);
INSERT INTO author VALUES (1, 'Woolf; Virginia');
