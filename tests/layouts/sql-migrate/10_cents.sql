-- +migrate Up notransaction
UPDATE book SET price = price * 100;

-- +migrate Down notransaction
UPDATE book SET price = price / 100;
