-- +migrate Up
-- +migrate StatementBegin
CREATE TABLE book (id int PRIMARY KEY, price int NOT NULL);
INSERT INTO book VALUES (1, 5);
-- +migrate StatementEnd

-- +migrate Down
DROP TABLE book;
