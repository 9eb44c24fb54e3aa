{# Typed tables: one row a record, in order of id.

   While a table is being checked, unread(NAME) holds the text of a value that is not of its type. It may be
   absent if there is none. #}
{% import "numbers.sql" as numbers %}
{% import "bookkeeping.sql" as bookkeeping %}
{% import "checks.sql" as checks %}

{# The `plain` columns are known to need no cleaning. #}
{% macro id(columns, plain=()) %}
{%- for column in columns %}{{ column | name if column in plain else numbers.clean_key(column | name) }}{% if not loop.last %} || '|' || {% endif %}
{%- else %}{{ NUMBER }}::VARCHAR{% endfor -%}
{% endmacro %}

{# The raw records with the corrections in "#fixes" laid over them. #}
{% macro corrected(table, fixes) %}
{% if fixes.values or fixes.dropped %}
SELECT raw.* {% if fixes.columns %}REPLACE (
    {% for column in fixes.columns %}coalesce(fixes.{{ column | name }}, raw.{{ column | name }}) AS {{ column | name }}, {% endfor %}
){% endif %}
FROM {{ table | name }} AS raw {% if not fixes.only %}LEFT{% endif %} JOIN "#fixes" AS fixes USING ({{ FILE }}, {{ ROW }})
WHERE fixes."#drop" IS NOT TRUE
{% else %}{{ whole(table) }}{% endif %}
{% endmacro %}

{# The raw records that the corrections in "#wanted" name. Only the ids are read of all the others. #}
{% macro named_records(table, id_columns, plain, by_row) %}
SELECT *, {{ id(id_columns) }} AS {{ ID }} FROM {{ table | name }}
WHERE {{ NUMBER }} IN (
    SELECT {{ NUMBER }} FROM {{ table | name }} WHERE {{ id(id_columns, plain) }} IN (SELECT id FROM "#wanted")
    {% if by_row %}UNION ALL SELECT {{ NUMBER }} FROM {{ table | name }}
    WHERE {{ ROW }} IN (SELECT "row" FROM "#wanted") {% if id_columns %}AND {{ id(id_columns) }} IS NULL{% endif %}{% endif %}
)
ORDER BY {{ FILE }}, {{ ROW }}
{% endmacro %}

{# One row a text in "#texts": its value, if it is a number. #}
{% macro values_of(marks, symbol) %}SELECT {{ numbers.answer(numbers.bare("text" | name, symbol), marks) }} FROM "#texts"{% endmacro %}

{% macro distinct(source, column, most) %}
SELECT {{ column | name }} FROM ({{ source }}) WHERE {{ column | name }} IS NOT NULL GROUP BY ALL LIMIT {{ most }}
{% endmacro %}

{% macro whole(table) %}FROM {{ table | name }}{% endmacro %}

{% macro fit(value, variable) %}
{%- if variable.type == "boolean" %}{{ value }} IN (0, 1)
{%- elif variable.type == "integer" or variable.implied_decimals %}abs({{ value }}) < 9007199254740992 AND {{ value }} = trunc({{ value }})
{%- else %}abs({{ value }}) < 1e100{% endif -%}
{% endmacro %}

{% macro scaled(value, variable) %}
({{ value }}{% if variable.implied_decimals %} / {{ 10.0 ** variable.implied_decimals }}{% endif %} + 0)
{%- endmacro %}

{# Where an invalid value is to be taken as missing, the limits are tested here. Otherwise pandera tests them. #}
{% macro is_taken(value, variable) %}
({{ fit(value, variable) }}{% if variable.invalid == "missing" %}
    {% if variable.min is not none %} AND {{ scaled(value, variable) }} >= {{ variable.min }}{% endif %}
    {% if variable.max is not none %} AND {{ scaled(value, variable) }} <= {{ variable.max }}{% endif %}
{% endif %})
{%- endmacro %}

{% macro typed_number(value, variable) %}
CASE WHEN {{ is_taken(value, variable) }} THEN {{ scaled(value, variable) }}::{{ variable.sql_type | type }} END
{%- endmacro %}

{# ISO, or else by the format. A time of day may follow either. Two digits are no year unless the format says so. #}
{% macro date(text, format) %}
{%- set day %}regexp_replace({{ numbers.clean(text) }}, '[ T]\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([AaPp][Mm]|Z|[-+]\d\d:?\d*)?$', ''){% endset -%}
list_filter([
    CASE WHEN regexp_full_match({{ day }}, '\d{4}-\d\d-\d\d') THEN try_cast({{ day }} AS DATE) END,
    {% if format %}try_strptime({{ day }}, {{ format }})::DATE, try_strptime({{ numbers.clean(text) }}, {{ format }})::DATE{% endif %}
], lambda found: year(found) BETWEEN 1000 AND 9999)[1]
{%- endmacro %}

{# `fields` have a name, a raw column and a variable. A category that needs recoding has a table "#codes:NAME". #}
{% macro read(source, id_columns, plain, fields, marks, household) %}
SELECT {{ ID }}, {{ FILE }}, {{ ROW }}, {% if not id_columns %}{{ NUMBER }}, {% endif %}{% if household %}"#household", {% endif %}
{% for field in fields %}
    {% set value = ("#value:" ~ field.name) | name %}{% set text = ("#text:" ~ field.name) | name %}
    {% if field.variable.is_numeric %}
        {% set declared %}{% if field.missing_numbers %}{{ value }} IN {{ field.missing_numbers }}{% else %}false{% endif %}{% endset %}
        CASE WHEN NOT {{ declared }} THEN {{ typed_number(value, field.variable) }} END AS {{ field.name | name }},
        CASE
            WHEN {{ text }} IS NULL OR {{ is_taken(value, field.variable) }} OR {{ declared }} THEN NULL
            WHEN lower({{ numbers.clean(text) }}) NOT IN {{ field.missing_words }} THEN {{ text }}
        END AS {{ unread(field.name) | name }},
    {% elif field.variable.type == "date" %}
        {% set declared %}lower({{ numbers.clean(text) }}) IN {{ field.missing_words }}{% endset %}
        {% set declared %}({{ declared }} OR coalesce({{ value }}::VARCHAR IN {{ field.missing_words }}, false)){% endset %}
        CASE WHEN NOT {{ declared }} THEN {{ value }} END AS {{ field.name | name }},
        CASE WHEN {{ value }} IS NULL AND NOT {{ declared }} THEN {{ text }} END AS {{ unread(field.name) | name }},
    {% elif field.sets_aside %}
        {% set is_refused %}{% if field.refused %}{{ text }} IN {{ field.refused }}{% else %}false{% endif %}{% endset %}
        CASE WHEN NOT {{ is_refused }} THEN {{ value }} END AS {{ field.name | name }},
        CASE WHEN {{ is_refused }} THEN {{ text }} END AS {{ unread(field.name) | name }},
    {% else %}{{ value }} AS {{ field.name | name }},{% endif %}
{% endfor %}
FROM (
    SELECT {{ id(id_columns, plain) }} AS {{ ID }}, {{ FILE }}, {{ ROW }}, {% if not id_columns %}{{ NUMBER }}, {% endif %}
    {% if household %}{{ id(household, plain) }} AS "#household", {% endif %}
    {% for field in fields %}
        {% set text %}raw.{{ field.column | name }}{% endset %}{% set codes = ("#codes:" ~ field.name) | name %}
        {% set recoded %}{% if field.recoded %}CASE WHEN {{ codes }}."#text" IS NULL THEN {{ text }} ELSE {{ codes }}."#code" END
            {% else %}{{ text }}{% endif %}{% endset %}
        {{ recoded if field.variable.is_numeric else text }} AS {{ ("#text:" ~ field.name) | name }},
        {% if field.variable.is_numeric %}{{ numbers.answer(numbers.bare(recoded, field.variable.symbol), marks) }}
        {% elif field.variable.type == "date" %}{{ date(text, field.variable.format) }}
        {% elif field.is_key %}{{ text if field.column in plain else numbers.clean_key(text) }}
        {% else %}{{ recoded }}{% endif %} AS {{ ("#value:" ~ field.name) | name }},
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
{% elif variable.type == "date" %}
SELECT *, {{ variable.expression | sql }}::DATE AS {{ column | name }}, NULL::VARCHAR AS {{ unread(column) | name }} FROM ({{ source }})
{% else %}
SELECT *, nullif({{ variable.expression | sql }}::VARCHAR, '') AS {{ column | name }} FROM ({{ source }})
{% endif %}
{% endmacro %}

{# Second answers, with the census's values of whatever was not asked again. #}
{% macro with_census(source, others, dropped, coded) %}
SELECT second.*, {% for column in others %}units.{{ column | name }}, {% endfor %} units.{{ ID }} IS NULL AS "#unmatched"
FROM ({{ source }}) AS second LEFT JOIN {{ bookkeeping.as_text("units", coded) }} AS units USING ({{ ID }})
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

{# One row: the texts that a column's type allows, if it is not just any text. #}
{% macro allowed(table, column) %}SELECT enum_range({{ column | name }}) FROM {{ table | name }} LIMIT 1{% endmacro %}

{# Storing a column of blanks costs as much as storing numbers. So these are left out, and one flag is for them all. #}
{% macro flagged(source, columns) %}
SELECT * EXCLUDE ({% for column in columns %}{{ column | name }}, {% endfor %}),
    {% for column in columns %}{{ column | name }} IS NOT NULL OR {% endfor %} false AS "#flag"
FROM ({{ source }})
{% endmacro %}

{# One row, if a record is flagged. #}
{% macro any_flagged(table) %}SELECT 1 FROM {{ table | name }} WHERE "#flag" LIMIT 1{% endmacro %}

{# `types` has each column's type, or the few texts that it holds. #}
{% macro create(table, source, types, order) %}
CREATE OR REPLACE TABLE {{ table | name }} (
    {% for column, type in types.items() %}
        {{ column | name }} {{ type | type if type is string else bookkeeping.one_of(type) }}
        {% if column | name == ID or type is not string or type == "DOUBLE" %}{{ bookkeeping.PLAIN }}
        {% elif type == "BIGINT" %}USING COMPRESSION bitpacking{% endif %},
    {% endfor %}
);
INSERT INTO {{ table | name }}
SELECT {% for column, type in types.items() %}{{ column | name if type is string else bookkeeping.as_one_of(column | name, type) }}, {% endfor %}
FROM ({{ source }}) {% if order %}ORDER BY {{ order | name }}{% endif %}
{% endmacro %}

{# One row, unless a typed table is in order. #}
{% macro unsorted(table, order) %}
SELECT 1 FROM (SELECT {{ order | name }} AS own, lag({{ order | name }}) OVER () AS before FROM {{ table | name }})
WHERE own IS NULL OR own < before LIMIT 1
{% endmacro %}

{# One row, unless each of the first raw records has an id that is after the one before. #}
{% macro starts_unsorted(table, id_columns) %}
SELECT 1 FROM (
    SELECT {{ ID }}, lag({{ ID }}, 1, '') OVER () AS before
    FROM (SELECT {{ id(id_columns) }} AS {{ ID }} FROM {{ table | name }} WHERE {{ NUMBER }} <= 100000)
) WHERE NOT coalesce({{ ID }} > before, false) LIMIT 1
{% endmacro %}
