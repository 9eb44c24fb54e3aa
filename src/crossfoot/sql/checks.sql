{# Checks that span records. Each gives one row a record at fault: file, row, id, value, and how many there are. #}

{% macro faults(source, value, most) %}
SELECT {{ FILE }}, {{ ROW }}, {{ ID }}, {{ value }}, count(*) OVER () FROM ({{ source }}) ORDER BY ALL LIMIT {{ most }}
{% endmacro %}

{% macro repeated_ids(table, most) %}
{% set source %}
FROM {{ table | name }} WHERE {{ ID }} IN (
    {# The table is in order of id, so a repeat follows its twin. #}
    SELECT {{ ID }} FROM (SELECT {{ ID }}, lag({{ ID }}) OVER () AS before FROM {{ table | name }}) WHERE {{ ID }} = before
)
{% endset %}{{ faults(source, ID, most) }}
{% endmacro %}

{% macro unmatched(table, most) %}
{% set source %}FROM {{ table | name }} WHERE "#unmatched"{% endset %}{{ faults(source, ID, most) }}
{% endmacro %}

{% macro holding(table, column, values, most) %}
{% set source %}FROM {{ table | name }} WHERE {{ column | name }} IN {{ values }}{% endset %}
{{ faults(source, column | name, most) }}
{% endmacro %}

{% macro failed_cells(table, column, pattern, most) %}
{% set source %}FROM {{ table | name }} WHERE starts_with({{ column | name }}, '#') OR starts_with({{ column | name }}, 'Err:'){% endset %}
{% set source %}FROM ({{ source }}) WHERE regexp_full_match({{ column | name }}, {{ pattern }}){% endset %}
{{ faults(source, column | name, most) }}
{% endmacro %}

{# A file's last record, if one of its values is the sum of four or more above it. #}
{% macro sum_rows(table, columns, most) %}
{% set source %}
FROM {{ table | name }} SEMI JOIN (
    SELECT {{ FILE }}, max({{ ROW }}) AS {{ ROW }} FROM {{ table | name }} GROUP BY {{ FILE }} HAVING false
    {% for column in columns %}{% set value = column | name %}
        OR (count(*) FILTER ({{ value }} <> 0) > 4 AND abs(sum({{ value }}) / nullif(arg_max_null({{ value }}, {{ ROW }}), 0) - 2) < 1e-9)
    {% endfor %}
) USING ({{ FILE }}, {{ ROW }})
{% endset %}{{ faults(source, "", most) }}
{% endmacro %}

{% macro blank_replicates(table, columns, weight, most) %}
{% set source %}
FROM {{ table | name }} WHERE {% if weight %}{{ weight | name }} > 0 AND {% endif %}
    (false{% for column in columns %} OR {{ column | name }} IS NULL{% endfor %})
{% endset %}{{ faults(source, "", most) }}
{% endmacro %}

{# One row a level, with its number of records. #}
{% macro level_counts(table, column) %}
SELECT {{ column | name }}, count(*) FROM {{ table | name }} WHERE {{ column | name }} IS NOT NULL GROUP BY ALL ORDER BY ALL
{% endmacro %}

{# One row a combination of levels, with its records or their weight. #}
{% macro cell_counts(table, columns, weight) %}
SELECT {% for column in columns %}{{ column | name }}, {% endfor %}
    {% if weight %}sum({{ weight | name }}::DECIMAL(38, 12)){% else %}count(*){% endif %}::DOUBLE AS "#count"
FROM {{ table | name }} GROUP BY ALL ORDER BY ALL
{% endmacro %}

{# One row a level of the child: the parent that most of its records have, and how many parents it has. #}
{% macro parents(child, parent) %}
SELECT child, first(parent ORDER BY parent IS NULL, records DESC, parent) AS parent, count(*) AS parents
FROM (SELECT {{ child | name }} AS child, {{ parent | name }} AS parent, count(*) AS records FROM units GROUP BY ALL)
WHERE child IS NOT NULL GROUP BY child ORDER BY child
{% endmacro %}

{% macro strays(child, parent, most) %}
{% set source %}
SELECT units.* FROM units JOIN ({{ parents(child, parent) }}) AS usual ON usual.child = units.{{ child | name }}
WHERE usual.parent IS DISTINCT FROM units.{{ parent | name }}
{% endset %}
{% set value %}concat({{ child | name }}, ' in ', coalesce({{ parent | name }}, 'none')){% endset %}
{{ faults(source, value, most) }}
{% endmacro %}

{% macro count(table) %}SELECT count(*) FROM {{ table | name }}{% endmacro %}

{% macro later(table, column, year) %}SELECT count(*) FROM {{ table | name }} WHERE year({{ column | name }}) > {{ year }}{% endmacro %}

{# One row: each column's least and greatest value. #}
{% macro ranges(table, columns) %}
SELECT {% for column in columns %}[min({{ column | name }}), max({{ column | name }})], {% endfor %} FROM {{ table | name }}
{% endmacro %}

{# One row: the number of records, and for each column the `few` least and greatest records' values. #}
{% macro ends(table, columns, few) %}
SELECT count(*), {% for column in columns %}[
    {% for is_descending in (false, true) %}(SELECT list({{ column | name }}) FROM (
        SELECT {{ column | name }} FROM {{ table | name }} WHERE {{ column | name }} IS NOT NULL
        ORDER BY 1 {% if is_descending %}DESC{% endif %} LIMIT {{ few }}
    )),{% endfor %}
], {% endfor %}
FROM {{ table | name }}
{% endmacro %}

{# One row a value, from one end. #}
{% macro extremes(table, column, end, few) %}
SELECT DISTINCT {{ column | name }} FROM {{ table | name }} WHERE {{ column | name }} IS NOT NULL
ORDER BY ALL {% if end == "max" %}DESC{% endif %} LIMIT {{ few }}
{% endmacro %}

{# Up to three weights of a stratum that are far from what nine in ten have. A weight of 0 or 1 is set on purpose. #}
{% macro odd_weights(table, weight, strata, unit, far, most) %}
{% set units %}(FROM {{ table | name }} {% if unit %}WHERE {{ unit | name }} IS NOT NULL{% endif %}){% endset %}
{% set stratum %}hash(0{% for column in strata %}, {{ column | name }}{% endfor %}){% endset %}{% set weight = weight | name %}
{% set source %}
SELECT own.* FROM {{ units }} AS own JOIN (
    SELECT "#stratum", arg_max(least, records) AS "#usual" FROM (
        SELECT {{ stratum }} AS "#stratum", count(*) AS records, min({{ weight }}) AS least FROM {{ units }}
        WHERE {{ weight }} > 0 GROUP BY 1, round(100 * ln(greatest({{ weight }}, 1e-9)))
    ) GROUP BY 1 HAVING max(records) >= 0.9 * sum(records)
) ON "#stratum" = {{ stratum }}
WHERE {{ weight }} NOT IN (0, 1) AND ({{ weight }} >= {{ far }} * "#usual" OR {{ weight }} * {{ far }} <= "#usual")
QUALIFY count(*) OVER (PARTITION BY "#stratum") <= 3
{% endset %}{{ faults(source, weight, most) }}
{% endmacro %}
