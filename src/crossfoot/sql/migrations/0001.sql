-- Format 1. Each later format adds a file here that turns the one before into it.

-- One row: the format of this warehouse.
CREATE TABLE format (version INTEGER NOT NULL);

-- One row a stage, or a part of one: the digests of what it read, and what it reported.
CREATE TABLE fingerprints (name VARCHAR NOT NULL, stage VARCHAR NOT NULL, reads JSON NOT NULL, report JSON NOT NULL);

-- One row for each table, column of a table, or document that a stage wrote.
CREATE TABLE contents (key VARCHAR NOT NULL, owner VARCHAR NOT NULL, stage VARCHAR NOT NULL, digest VARCHAR NOT NULL);

-- One row a document: a small result that is not a table, such as a variable's levels.
CREATE TABLE documents (name VARCHAR NOT NULL, body JSON NOT NULL);
