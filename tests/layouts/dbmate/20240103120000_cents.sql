-- migrate:up transaction:false
UPDATE book SET price = price * 100;

-- migrate:down transaction:false
UPDATE book SET price = price / 100;
