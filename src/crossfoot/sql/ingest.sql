{# Raw tables: one row a record of a file, in the files' order, and every column as text. #}
{% import "bookkeeping.sql" as bookkeeping %}
{% import "numbers.sql" as numbers %}

{% macro create(table, files, plain) %}
CREATE OR REPLACE TABLE {{ table | name }} (
    {{ FILE }} {{ bookkeeping.one_of(files) }}, {{ ROW }} BIGINT, "#shift" BIGINT,
    {% for column in plain %}{{ column | name }} VARCHAR {{ bookkeeping.PLAIN }}, {% endfor %}
)
{% endmacro %}

{% macro add_columns(table, columns) %}
{% for column in columns %}ALTER TABLE {{ table | name }} ADD COLUMN IF NOT EXISTS {{ column | name }} VARCHAR;{% endfor %}
{% endmacro %}

{# The reader has checked the file's shape. A row that DuckDB still rejects shows in the count.
   Numbering the rows here would keep the reading to one thread, so typing.numbered adds "#shift" to their positions. #}
{% macro stream(table, file, path, regular, places, before) %}
INSERT INTO {{ table | name }} BY NAME
SELECT {{ file }} AS {{ FILE }}, {{ regular.skipped - before }} AS "#shift",
    {% for column, place in places.items() %}{{ place | name }} AS {{ column | name }}, {% endfor %}
FROM read_csv(
    {{ path }}, auto_detect = false, header = false, skip = {{ regular.skipped }}, compression = 'none',
    delim = {{ regular.delimiter }}, quote = '"', escape = '"', strict_mode = true, ignore_errors = true,
    hive_partitioning = false,
    columns = { {% for place in range(regular.width) %}{{ place | string }}: 'VARCHAR', {% endfor %} }
)
{% endmacro %}

{% macro withdraw(table, file) %}DELETE FROM {{ table | name }} WHERE {{ FILE }} = {{ file }}{% endmacro %}

{% macro append(table, file, columns) %}
INSERT INTO {{ table | name }} BY NAME
SELECT {{ file }} AS {{ FILE }}, "0" AS {{ ROW }},
    {% for column in columns %}nullif({{ loop.index | name }}, '') AS {{ column | name }}, {% endfor %}
FROM "#incoming"
{% endmacro %}

{# One row: how many numbers can be read only with a point, only with a comma, or differently with each. #}
{% macro decimal_evidence(table, file, columns, symbols) %}
WITH marked AS (
    {% for column in columns %}{% if not loop.first %}UNION ALL{% endif %}
    SELECT {{ numbers.bare(column | name, symbols.get(column)) }} AS text FROM {{ table | name }}
    WHERE {{ FILE }} = {{ file }} AND (contains({{ column | name }}, ',') OR contains({{ column | name }}, '.'))
    {% endfor %}
), sampled AS (
    {# Two decimals, say, settle it at once. Only a file of values like 1,234 is read to its end. #}
    (FROM marked WHERE NOT regexp_matches(text, '^\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*$|^\D*$') LIMIT 10000)
    UNION ALL (FROM marked LIMIT 10000)
), readings AS (
    SELECT {{ numbers.parse("text" | name, ".") }} AS point, {{ numbers.parse("text" | name, ",") }} AS comma FROM sampled
)
SELECT count(point) FILTER (comma IS NULL), count(comma) FILTER (point IS NULL), count(*) FILTER (point <> comma)
FROM readings
{% endmacro %}

{# One row: how many of a file's values have a percent sign, how many others are not 0, and whether any is beyond 1. #}
{% macro percent_evidence(table, file, column, mark) %}
SELECT count(*) FILTER (contains({{ column | name }}, '%')), count(*) FILTER ("#value" <> 0), bool_or(abs("#value") > 1)
FROM (SELECT *, {{ numbers.parse(column | name, mark) }} AS "#value" FROM (SELECT {{ column | name }} FROM {{ table | name }} WHERE {{ FILE }} = {{ file }}))
{% endmacro %}
