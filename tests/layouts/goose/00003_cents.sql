-- +goose NO TRANSACTION
-- +goose Up
UPDATE book SET price = price * 100;

-- +goose Down
UPDATE book SET price = price / 100;
