DROP VIEW IF EXISTS author_names;
CREATE VIEW author_names AS SELECT name FROM author;
