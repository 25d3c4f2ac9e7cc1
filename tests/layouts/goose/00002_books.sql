-- +goose Up
-- +goose StatementBegin
CREATE TABLE book (id int PRIMARY KEY, price int NOT NULL);
INSERT INTO book VALUES (1, 5);
-- +goose StatementEnd

-- +goose Down
-- +goose StatementBegin
DROP TABLE book;
-- +goose StatementEnd
