{# Raw tables: one row a record of a file, in the files' order, and every column as text. #}
{% import "bookkeeping.sql" as bookkeeping %}
{% import "numbers.sql" as numbers %}

{% macro text_in(paths) %}read_parquet({{ paths }}, union_by_name = true, hive_partitioning = false){% endmacro %}

{% macro view(table, files, paths) %}
CREATE VIEW {{ table | name }} AS
SELECT * REPLACE ({{ bookkeeping.as_one_of(FILE, files) }} AS {{ FILE }}) FROM {{ text_in(paths) }};
COMMENT ON VIEW {{ table | name }} IS {{ paths | join("\n") }}
{% endmacro %}

{# No row, or one: the paths that a raw table stands on, a line each. #}
{% macro paths_of(table) %}SELECT comment FROM duckdb_views() WHERE view_name = {{ table }}{% endmacro %}

{# One row: how many numbers can be read only with a point, only with a comma, or differently with each. #}
{% macro decimal_evidence(path, columns, symbols) %}
WITH marked AS (
    {% for column in columns %}{% if not loop.first %}UNION ALL{% endif %}
    SELECT {{ numbers.bare(column | name, symbols.get(column)) }} AS text FROM {{ text_in([path]) }}
    WHERE contains({{ column | name }}, ',') OR contains({{ column | name }}, '.')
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
{% macro percent_evidence(path, column, mark) %}
SELECT count(*) FILTER (contains({{ column | name }}, '%')), count(*) FILTER ("#value" <> 0), bool_or(abs("#value") > 1)
FROM (SELECT *, {{ numbers.parse(column | name, mark) }} AS "#value" FROM (SELECT {{ column | name }} FROM {{ text_in([path]) }}))
{% endmacro %}
