UPDATE book SET price = price * 100;
