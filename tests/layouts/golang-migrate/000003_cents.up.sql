BEGIN;
UPDATE book SET price = price * 100;
COMMIT;
