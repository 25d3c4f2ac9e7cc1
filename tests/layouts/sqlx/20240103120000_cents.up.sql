-- no-transaction
UPDATE book SET price = price * 100;
