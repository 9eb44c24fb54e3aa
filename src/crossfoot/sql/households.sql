{# The census's records beside their households, and without those that its `where` leaves out. #}
{% import "checks.sql" as checks %}
{% import "typing.sql" as typing %}

{% macro beside(source, table, columns) %}
SELECT members.*, {% for column in columns %}homes.{{ column | name }}, {% endfor %} homes.{{ ID }} IS NULL AS "#homeless"
FROM ({{ source }}) AS members LEFT JOIN {{ table | name }} AS homes ON homes.{{ ID }} = members."#household"
{% endmacro %}

{# A record whose value could not be read stays in, so that it is found to be a problem. #}
{% macro marked(source, where, doubts) %}
SELECT *, {% if where %}{{ where | sql }}::BOOLEAN{% else %}true{% endif %}
    {% for column in doubts %} OR {{ column | name }} IS NOT NULL{% endfor %} AS "#inside"
FROM ({{ source }})
{% endmacro %}

{# `gone` are the ids of the households that a correction drops. Members stay if another row still has their id. #}
{% macro is_gone(gone) %}{% if gone %}coalesce("#homeless" AND "#household" IN {{ gone }}, false){% else %}false{% endif %}{% endmacro %}

{# One row: the ids of the records dropped with their household; and the number outside `where`, and of those that
   are outside it for lack of a value. #}
{% macro left_out(table, gone) %}
SELECT coalesce(list({{ ID }}) FILTER (gone), []),
    count(*) FILTER (NOT gone AND "#inside" IS NOT TRUE), count(*) FILTER (NOT gone AND "#inside" IS NULL)
FROM (SELECT {{ ID }}, "#inside", {{ is_gone(gone) }} AS gone FROM {{ table | name }})
{% endmacro %}

{% macro homeless(table, gone, most) %}
{% set source %}FROM {{ table | name }} WHERE "#homeless" AND "#inside" IS NOT FALSE AND NOT {{ is_gone(gone) }}{% endset %}
{{ checks.faults(source, "#household" | name, most) }}
{% endmacro %}

{% macro empty(table, members, most) %}
{% set source %}
SELECT homes.* FROM {{ table | name }} AS homes ANTI JOIN {{ members | name }} AS members ON members."#household" = homes.{{ ID }}
{% endset %}{{ checks.faults(source, ID, most) }}
{% endmacro %}

{# The records are in order already, so a household's first member is the one that comes first. #}
{% macro keep(table, unit, gone) %}
{% set kept %}FROM (SELECT *, row_number() OVER () AS "#position" FROM {{ table | name }}) WHERE "#inside" AND NOT {{ is_gone(gone) }}{% endset %}
CREATE OR REPLACE TABLE {{ table | name }} AS
SELECT * EXCLUDE ("#inside", "#position"{% if unit %}, "#homeless"{% endif %}),
    {% if unit %}CASE WHEN "#position" IN (SELECT min("#position") {{ kept }} GROUP BY "#household") THEN 'household' END AS {{ unit | name }}{% endif %}
{{ kept }} ORDER BY "#position"
{% endmacro %}

{% macro keep_inhabited(table, members) %}
DELETE FROM {{ table | name }} WHERE {{ ID }} NOT IN (SELECT "#household" FROM {{ members | name }} WHERE "#household" IS NOT NULL)
{% endmacro %}

{% macro uneven(table, column, most) %}
{% set source %}
FROM {{ table | name }} WHERE "#household" IN (
    SELECT "#household" FROM {{ table | name }} GROUP BY ALL HAVING min({{ column | name }}) <> max({{ column | name }})
)
{% endset %}{{ checks.faults(source, column | name, most) }}
{% endmacro %}

{# One row: whether a column of both raw tables has another value for a member than for the household. #}
{% macro differs(census, households, ids, column) %}
{% set texts %}SELECT {{ typing.id(ids) }} AS home, trim({{ column | name }}) AS text FROM{% endset %}
SELECT bool_or(coalesce(try_cast(a.text AS DOUBLE) <> try_cast(b.text AS DOUBLE), a.text <> b.text))
FROM ({{ texts }} {{ census | name }}) AS a JOIN ({{ texts }} {{ households | name }}) AS b USING (home)
{% endmacro %}
