CREATE TABLE book (id int PRIMARY KEY, price int NOT NULL);
INSERT INTO book VALUES (1, 5);
