{# Typed tables: one row a record, in order of id.

   While a table is being checked, unread(NAME) holds the text of a value that is not of its type. #}
{% import "numbers.sql" as numbers %}
{% import "checks.sql" as checks %}

{% macro id(columns) %}
{%- for column in columns %}{{ numbers.clean(column | name) }}{% if not loop.last %} || '|' || {% endif %}
{%- else %}"#number"::VARCHAR{% endfor -%}
{% endmacro %}

{% macro numbered(table, id_columns) %}
SELECT *{% if not id_columns %}, row_number() OVER () AS "#number"{% endif %} FROM {{ table | name }}
{% endmacro %}

{# The raw records with the corrections in "#fixes" laid over them. #}
{% macro corrected(table, id_columns, fixes) %}
{% if fixes.values or fixes.dropped %}
SELECT raw.* {% if fixes.columns %}REPLACE (
    {% for column in fixes.columns %}coalesce(fixes.{{ column | name }}, raw.{{ column | name }}) AS {{ column | name }}, {% endfor %}
){% endif %}
FROM ({{ numbered(table, id_columns) }}) AS raw {% if not fixes.only %}LEFT{% endif %} JOIN "#fixes" AS fixes USING ({{ FILE }}, {{ ROW }})
WHERE fixes."#drop" IS NOT TRUE
{% else %}{{ numbered(table, id_columns) }}{% endif %}
{% endmacro %}

{# The raw records that the corrections in "#wanted" name. #}
{% macro named_records(table, id_columns) %}
FROM (SELECT *, {{ id(id_columns) }} AS {{ ID }} FROM ({{ numbered(table, id_columns) }}))
WHERE {{ ID }} IN (SELECT id FROM "#wanted") OR ({{ ID }} IS NULL AND {{ ROW }} IN (SELECT "row" FROM "#wanted"))
ORDER BY {{ FILE }}, {{ ROW }}
{% endmacro %}

{# One row a text in "#texts": its value, if it is a number. #}
{% macro values_of(marks) %}SELECT {{ numbers.answer("text" | name, marks) }} FROM "#texts"{% endmacro %}

{% macro distinct(source, column, most) %}
SELECT DISTINCT {{ column | name }} FROM ({{ source }}) WHERE {{ column | name }} IS NOT NULL LIMIT {{ most }}
{% endmacro %}

{% macro whole(table) %}FROM {{ table | name }}{% endmacro %}

{% macro fit(value, variable) %}
{%- if variable.type == "integer" %}abs({{ value }}) < 9007199254740992 AND {{ value }} = trunc({{ value }})
{%- else %}abs({{ value }}) < 1e100{% endif -%}
{% endmacro %}

{% macro typed_number(value, variable) %}
CASE WHEN {{ fit(value, variable) }} THEN ({{ value }} + 0){% if variable.type == "integer" %}::BIGINT{% endif %} END
{%- endmacro %}

{# `fields` have a name, a raw column and a variable. A category that needs recoding has a table "#codes:NAME". #}
{% macro read(source, id_columns, fields, marks) %}
SELECT {{ ID }}, {{ FILE }}, {{ ROW }}, {% if not id_columns %}"#number", {% endif %}
{% for field in fields %}
    {% set value = ("#value:" ~ field.name) | name %}{% set text = ("#text:" ~ field.name) | name %}
    {% if field.variable.is_numeric %}
        {% set declared %}{% if field.missing_numbers %}{{ value }} IN {{ field.missing_numbers }}{% else %}false{% endif %}{% endset %}
        CASE WHEN NOT {{ declared }} THEN {{ typed_number(value, field.variable) }} END AS {{ field.name | name }},
        CASE
            WHEN {{ text }} IS NULL OR {{ fit(value, field.variable) }} OR {{ declared }} THEN NULL
            WHEN lower({{ numbers.clean(text) }}) NOT IN {{ field.missing_words }} THEN {{ text }}
        END AS {{ unread(field.name) | name }},
    {% else %}{{ value }} AS {{ field.name | name }},{% endif %}
{% endfor %}
FROM (
    SELECT {{ id(id_columns) }} AS {{ ID }}, {{ FILE }}, {{ ROW }}, {% if not id_columns %}"#number", {% endif %}
    {% for field in fields %}
        {% set text %}raw.{{ field.column | name }}{% endset %}{% set codes = ("#codes:" ~ field.name) | name %}
        {% if field.variable.is_numeric %}{{ text }} AS {{ ("#text:" ~ field.name) | name }}, {{ numbers.answer(text, marks) }}
        {% elif field.is_key %}{{ numbers.clean(text) }}
        {% elif field.recoded %}CASE WHEN {{ codes }}."#text" IS NULL THEN {{ text }} ELSE {{ codes }}."#code" END
        {% else %}{{ text }}{% endif %} AS {{ ("#value:" ~ field.name) | name }},
    {% endfor %}
    FROM ({{ source }}) AS raw
    {% for field in fields if field.recoded %}{% set codes = ("#codes:" ~ field.name) | name %}
    LEFT JOIN {{ codes }} ON {{ codes }}."#text" = raw.{{ field.column | name }}
    {% endfor %}
)
{% endmacro %}

{% macro derive(source, column, variable) %}
{% if variable.from_ %}
SELECT *, CASE
    {% for label in variable.declared_levels %}WHEN {{ variable.from_ | name }}
        {% if loop.last %}IS NOT NULL{% else %}< {{ variable.breaks[loop.index0] }}{% endif %} THEN {{ label }}
    {% endfor %}END AS {{ column | name }}
FROM ({{ source }})
{% elif variable.is_numeric %}{% set value = "#value" | name %}
SELECT * EXCLUDE ({{ value }}), {{ typed_number(value, variable) }} AS {{ column | name }},
    CASE WHEN NOT ({{ fit(value, variable) }}) THEN {{ value }}::VARCHAR END AS {{ unread(column) | name }}
FROM (SELECT *, {{ variable.expression | sql }}::DOUBLE AS {{ value }} FROM ({{ source }}))
{% else %}
SELECT *, nullif({{ variable.expression | sql }}::VARCHAR, '') AS {{ column | name }} FROM ({{ source }})
{% endif %}
{% endmacro %}

{# Second answers, with the census's values of whatever was not asked again. #}
{% macro with_census(source, others, dropped) %}
SELECT second.*, {% for column in others %}units.{{ column | name }}, {% endfor %} units.{{ ID }} IS NULL AS "#unmatched"
FROM ({{ source }}) AS second LEFT JOIN units USING ({{ ID }})
{% if dropped %}WHERE units.{{ ID }} IS NOT NULL OR coalesce(second.{{ ID }} NOT IN {{ dropped }}, true){% endif %}
{% endmacro %}

{# A second answer that names another county puts the record in that county's region. #}
{% macro follow(source, child, parent) %}
SELECT second.* REPLACE (coalesce(usual.parent, second.{{ parent | name }}) AS {{ parent | name }})
FROM ({{ source }}) AS second LEFT JOIN ({{ checks.parents(child, parent) }}) AS usual ON usual.child = second.{{ child | name }}
{% endmacro %}

{% macro patch(table, patch, columns) %}
UPDATE {{ table | name }} AS units
SET {% for column in columns %}{{ column | name }} = patch.{{ column | name }}{% if not loop.last %}, {% endif %}{% endfor %}
FROM {{ patch | name }} AS patch WHERE units.{{ FILE }} = patch.{{ FILE }} AND units.{{ ROW }} = patch.{{ ROW }}
{% endmacro %}

{% macro create(table, source, has_id) %}
CREATE OR REPLACE TABLE {{ table | name }} AS FROM ({{ source }}) ORDER BY {{ ID if has_id else "#number" | name }}
{% endmacro %}
