-- Format 2. A raw table is a view of Parquet files in the folder raw/, which format 1's software could not replace.

-- Those of format 1 stay tables, until their sources are read again.
COMMENT ON TABLE format IS 'Raw tables may be views of the files in raw/';
