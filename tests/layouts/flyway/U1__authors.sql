DROP VIEW IF EXISTS author_names;
DROP TABLE author;
