-- Each key holds the one before it, and one name is too long for a line.

CREATE TABLE site (a int PRIMARY KEY);
CREATE TABLE house (a int, b int, PRIMARY KEY (a, b), FOREIGN KEY (a) REFERENCES site (a));
CREATE TABLE storey (a int, b int, c int, PRIMARY KEY (a, b, c), FOREIGN KEY (a, b) REFERENCES house (a, b));
CREATE TABLE room (a int, b int, c int, d int, PRIMARY KEY (a, b, c, d), FOREIGN KEY (a, b, c) REFERENCES storey (a, b, c));
CREATE TABLE seat_by_the_window_with_a_view_of_the_harbour (a int, b int, c int, d int, e int, PRIMARY KEY (a, b, c, d, e),
    FOREIGN KEY (a, b, c, d) REFERENCES room (a, b, c, d));
CREATE TABLE booking (a int, b int, c int, d int, e int, day date, PRIMARY KEY (a, b, c, d, e, day),
    FOREIGN KEY (a, b, c, d, e) REFERENCES seat_by_the_window_with_a_view_of_the_harbour (a, b, c, d, e));
