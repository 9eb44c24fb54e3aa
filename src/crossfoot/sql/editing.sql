{# The stage `impute`. Its frames are borrowed as tables, with a column for each variable. #}
{% import "bookkeeping.sql" as bookkeeping %}
{% import "typing.sql" as typing %}

{# `types` has each column's SQL type. #}
{% macro typed(table, types) %}
SELECT {% for column, type in types.items() %}CAST({% if type == "DATE" %}DATE '1970-01-01' + {{ column | name }}::INTEGER{% else %}{{ column | name }}{% endif %} AS {{ type | type }}) AS {{ column | name }}, {% endfor %}
FROM {{ table | name }}
{% endmacro %}

{# Unlike the stored records, it keeps a derived number in decimals, where sums are exact. #}
{% macro derive_exactly(source, column, variable) %}
{% if variable.is_numeric %}SELECT *, {{ variable.expression | sql }} AS {{ column | name }} FROM ({{ source }})
{% else %}{{ typing.derive(source, column, variable) }}{% endif %}
{% endmacro %}

{# One row a record. #}
{% macro select(source, columns, conditions) %}
SELECT {% for column in columns %}{{ column | name }}, {% endfor %}
    {% for column, condition in conditions.items() %}{{ condition | sql }}::BOOLEAN AS {{ column | name }}, {% endfor %}
FROM ({{ source }})
{% endmacro %}

{# The records' `kept` columns, beside the final values of the imputed ones. #}
{% macro beside(table, kept, final, coded) %}
SELECT {% for column in kept %}records.{{ column | name }}, {% endfor %} final.*
FROM {{ bookkeeping.as_text(table, coded) }} AS records POSITIONAL JOIN ({{ final }}) AS final
{% endmacro %}

{% macro create(table, source) %}CREATE OR REPLACE TABLE {{ table | name }} AS {{ source }}{% endmacro %}

{# One row a corrected value: its record's id, and its variable. #}
{% macro corrected(table, corrected) %}
SELECT records.{{ ID }} AS id, corrected.variable
FROM {{ table | name }} AS records JOIN {{ corrected | name }} AS corrected USING ({{ FILE }}, {{ ROW }})
{% endmacro %}

{# One of our own conditions: comparisons of a variable with a constant, joined by AND and OR. #}
{% macro condition(term) %}
{%- if term.kind == "variable" %}{{ term.text | name }}
{%- elif term.kind == "text" %}{{ term.text }}
{%- elif term.kind == "number" %}{{ term.text | sql }}
{%- else %}({% for part in term.parts %}{{ condition(part) }}{% if not loop.last %} {{ term.kind | safe }} {% endif %}{% endfor %})
{%- endif %}
{%- endmacro %}
