{# The warehouse's own records, and moving whole tables in and out. The tables are in migrations/. #}

{# For ids, fractions and the numbers of levels, which take longer to compress than to store, and shrink little. #}
{% set PLAIN %}USING COMPRESSION uncompressed{% endset %}

{# A type for text with few values, which is stored as numbers. Sorted, it compares as the text does. #}
{% macro one_of(texts) %}{{ enum(texts | sort(case_sensitive=true)) }}{% endmacro %}

{# DuckDB's try_cast converts each distinct text of a file's dictionary once. The cast still refuses any other text. #}
{% macro as_one_of(column, texts) %}
coalesce(try_cast({{ column }} AS {{ one_of(texts) }}), {{ column }}::{{ one_of(texts) }})
{% endmacro %}

{% macro enum(texts) %}ENUM({% for text in texts %}{{ text }}{% if not loop.last %}, {% endif %}{% endfor %}){% endmacro %}

{% macro tables() %}SELECT table_name FROM duckdb_tables() WHERE NOT temporary{% endmacro %}

{% macro format() %}SELECT max(version) FROM format{% endmacro %}

{% macro set_format(version) %}DELETE FROM format; INSERT INTO format VALUES ({{ version }}){% endmacro %}

{% macro fingerprint(name) %}SELECT reads, report FROM fingerprints WHERE name = {{ name }}{% endmacro %}

{% macro save_fingerprint(name, stage, reads, report) %}
DELETE FROM fingerprints WHERE name = {{ name }};
INSERT INTO fingerprints VALUES ({{ name }}, {{ stage }}, {{ reads }}, {{ report }})
{% endmacro %}

{% macro contents() %}SELECT key, owner, stage, digest FROM contents{% endmacro %}

{% macro save_contents(owner, stage, digests, is_new) %}
{% if not is_new %}DELETE FROM contents WHERE owner = {{ owner }};{% endif %}
INSERT INTO contents VALUES
{% for key, digest in digests.items() %}({{ key }}, {{ owner }}, {{ stage }}, {{ digest }}),{% endfor %}
{% endmacro %}

{% macro document(name) %}SELECT body FROM documents WHERE name = {{ name }}{% endmacro %}

{% macro save_document(name) %}
DELETE FROM documents WHERE name = {{ name }};
INSERT INTO documents VALUES ({{ name }}, $1)
{% endmacro %}

{% macro views() %}SELECT view_name FROM duckdb_views() WHERE NOT internal{% endmacro %}

{% macro drop(table, is_view) %}DROP {% if is_view %}VIEW{% else %}TABLE{% endif %} IF EXISTS {{ table | name }}{% endmacro %}

{# Every record of a table or a document. #}
{% macro forget(owner) %}
DELETE FROM documents WHERE name = {{ owner }};
DELETE FROM contents WHERE owner = {{ owner }};
DELETE FROM fingerprints WHERE name = {{ owner }}
{% endmacro %}

{% macro columns(table) %}DESCRIBE {{ table | name }}{% endmacro %}

{% macro columns_of(source) %}DESCRIBE {{ source }}{% endmacro %}

{# One row: a number for each column that changes with any value, and with the order of the rows. #}
{% macro digests(table, columns) %}
SELECT count(*), {% for column in columns %}bit_xor(hash(hash("#position", {{ column | name }}))), {% endfor %}
FROM (SELECT *, row_number() OVER () AS "#position" FROM {{ table | name }})
{% endmacro %}

{# A table for the spec's expressions. Sliced or hashed, a `coded` column would not act as its text does. #}
{% macro as_text(table, coded) %}
(SELECT * {% if coded %}REPLACE ({% for column in coded %}{{ column | name }}::VARCHAR AS {{ column | name }}, {% endfor %}){% endif %}
FROM {{ table | name }})
{% endmacro %}

{% macro read(table, columns, conditions, coded=()) %}
SELECT {% for column in columns %}{{ column | name }}, {% endfor %}
    {% for column, condition in conditions.items() %}{{ condition | sql }}::BOOLEAN AS {{ column | name }}, {% endfor %}
FROM {{ as_text(table, coded) }}
{% endmacro %}

{% macro meeting(table, condition, coded) %}
SELECT coalesce({{ condition | sql }}::BOOLEAN, false) FROM {{ as_text(table, coded) }}
{% endmacro %}

{% macro numbers(table, column, kind) %}
SELECT coalesce(({{ column | name }}{% if kind == "DATE" %} - DATE '1970-01-01'{% endif %})::DOUBLE, 'NaN') FROM {{ table | name }}
{% endmacro %}

{% macro places(table, column, levels) %}
SELECT CASE WHEN {{ column | name }} IS NULL THEN -1 ELSE {% if levels %}
    coalesce(enum_code(try_cast({{ column | name }} AS {{ enum(levels) }}))::INTEGER, -2)
{% else %}-2{% endif %} END FROM {{ table | name }}
{% endmacro %}

{# One row a value that the other column has too: its position, from 0. #}
{% macro among(table, column, other_table, other) %}
SELECT "#position" - 1 FROM (SELECT {{ column | name }}, row_number() OVER () AS "#position" FROM {{ table | name }})
WHERE {{ column | name }} IN (SELECT {{ other | name }} FROM {{ other_table | name }})
{% endmacro %}

{% macro create(table, types) %}
CREATE OR REPLACE TABLE {{ table | name }} (
    {% for column, type in types.items() %}{{ column | name }} {{ type | type }} {% if type == "DOUBLE" %}{{ PLAIN }}{% endif %},{% endfor %}
)
{% endmacro %}

{% macro append(table, source) %}INSERT INTO {{ table | name }} BY NAME FROM {{ source | name }}{% endmacro %}

{% macro drop_columns(table, columns) %}
{% for column in columns %}ALTER TABLE {{ table | name }} DROP COLUMN {{ column | name }};{% endfor %}
{% endmacro %}

{% macro export(table, columns, path) %}COPY ({{ read(table, columns, {}) }}) TO {{ path }} (FORMAT parquet){% endmacro %}

{% macro view_of_file(table, path) %}CREATE VIEW {{ table | name }} AS FROM read_parquet({{ path }}, hive_partitioning = false){% endmacro %}

{% macro limit_memory(limit) %}SET memory_limit = {{ limit ~ "B" }}{% endmacro %}

{# We take results by their position, but "in_clause" turns a long IN (...) into a join, which gives its rows in any
   order. With `shares`, DuckDB works out once, for every record, what several branches for rare texts have in common. #}
{% macro optimise(shares) %}SET disabled_optimizers = {{ "in_clause" ~ ("" if shares else ",common_subexpressions") }}{% endmacro %}
