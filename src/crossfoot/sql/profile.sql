{# What a column of a raw table holds, for drafting a spec. #}
{% import "numbers.sql" as numbers %}
{% import "typing.sql" as typing %}

{# One row. `words` are the texts that are not numbers, and `levels` all the texts: up to `most` of each. #}
{% macro column(table, name, mark, symbol, no_number, failed, most) %}
WITH texts AS (
    SELECT {{ numbers.clean(name | name) }} AS text, count(*) AS records FROM {{ table | name }} GROUP BY ALL
), parsed AS (
    SELECT text, records, {{ numbers.parse(numbers.bare("text" | name, symbol), mark) }} AS value,
        NOT coalesce(abs(value) < 1e100, false) AND lower(text) NOT IN {{ no_number }} AS is_word
    FROM texts WHERE text IS NOT NULL
)
SELECT
    coalesce(sum(records), 0)::BIGINT AS filled,
    count(*) AS "distinct",
    coalesce(sum(records) FILTER (abs(value) < 1e100), 0)::BIGINT AS numbers,
    coalesce(bool_and(value = trunc(value) AND abs(value) < 1e15), false) AS whole,
    coalesce(bool_or(regexp_matches(text, '^0\d+$')), false) AS padded,
    coalesce(min(value, 6), []) AS least,
    coalesce(max(value, 6), []) AS greatest,
    coalesce(min(text, {{ most }}) FILTER (is_word), []) AS words,
    coalesce(min(text, {{ most }}), []) AS levels,
    coalesce(fsum(value * records) FILTER (abs(value) < 1e100) / sum(records) FILTER (abs(value) < 1e100), 0) AS mean,
    coalesce(sum(records) FILTER (is_word AND NOT regexp_full_match(text, {{ failed }})), 0)::BIGINT AS misspelt
FROM parsed
{% endmacro %}

{# One row for every so many records. #}
{% macro sample(table, name, mark, step) %}
SELECT {{ numbers.parse(name | name, mark) }} FROM {{ table | name }} WHERE ({{ NUMBER }} - 1) % {{ step }} = 0
{% endmacro %}

{# No row, or one: the sign that stands beside most of a column's first values. #}
{% macro symbol(table, name, pattern) %}
SELECT sign FROM (
    SELECT regexp_extract(text, '[$€£¥%]') AS sign, count(*) OVER () AS filled, regexp_full_match(text, {{ pattern }}) AS is_amount
    FROM (SELECT {{ numbers.clean(name | name) }} AS text FROM {{ table | name }} WHERE text IS NOT NULL LIMIT 1000)
) WHERE is_amount AND sign <> '' GROUP BY sign HAVING count(*) > any_value(filled) / 2
{% endmacro %}

{# One row: whether every value is a date, under each of the formats. #}
{% macro dates(table, name, formats, no_number) %}
SELECT {% for format in formats %}bool_and({{ typing.date("text" | name, format) }} IS NOT NULL), {% endfor %}
FROM (SELECT DISTINCT {{ numbers.clean(name | name) }} AS text FROM {{ table | name }}) WHERE lower(text) NOT IN {{ no_number }}
{% endmacro %}

{# One row: whether no two records have the same values in these columns. #}
{% macro tells_apart(table, columns) %}
SELECT count(DISTINCT {{ typing.id(columns) }}) = count(*) FROM {{ table | name }}
{% endmacro %}

{# The rows in which each column holds one of its `words`, and no two hold the same. #}
{% macro worded_rows(table, words) %}
SELECT {{ ROW }} FROM {{ table | name }}
WHERE list_unique([{% for column in words %}{{ numbers.clean(column | name) }}, {% endfor %}]) = {{ words | length }}
    {% for column, texts in words.items() %}AND {{ numbers.clean(column | name) }} IN {{ texts }} {% endfor %}
{% endmacro %}
