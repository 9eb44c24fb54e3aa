{# What a column of a raw table holds, for drafting a spec. #}
{% import "numbers.sql" as numbers %}

{# One row. `words` are the texts that are not numbers, and `levels` all the texts: up to `most` of each. #}
{% macro column(table, name, mark, no_number, most) %}
WITH texts AS (
    SELECT {{ numbers.clean(name | name) }} AS text, count(*) AS records FROM {{ table | name }} GROUP BY ALL
), parsed AS (
    SELECT text, records, {{ numbers.parse("text" | name, mark) }} AS value FROM texts WHERE text IS NOT NULL
)
SELECT
    coalesce(sum(records), 0)::BIGINT AS filled,
    count(*) AS "distinct",
    coalesce(sum(records) FILTER (abs(value) < 1e100), 0)::BIGINT AS numbers,
    coalesce(bool_and(value = trunc(value) AND abs(value) < 1e15), false) AS whole,
    coalesce(bool_or(regexp_matches(text, '^0\d+$')), false) AS padded,
    coalesce(min(value, 6), []) AS least,
    coalesce(max(value, 6), []) AS greatest,
    coalesce(min(text, {{ most }}) FILTER (NOT coalesce(abs(value) < 1e100, false) AND lower(text) NOT IN {{ no_number }}), []) AS words,
    coalesce(min(text, {{ most }}), []) AS levels,
    coalesce(fsum(value * records) FILTER (abs(value) < 1e100) / sum(records) FILTER (abs(value) < 1e100), 0) AS mean
FROM parsed
{% endmacro %}

{# One row for every so many records. #}
{% macro sample(table, name, mark, step) %}
SELECT {{ numbers.parse(name | name, mark) }} FROM {{ table | name }} WHERE rowid % {{ step }} = 0
{% endmacro %}
