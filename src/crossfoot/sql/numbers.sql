{# Text to values. A cast is no check (it takes 1_0 for 10, +-1 for -1, and inf), so the text is looked at first. #}

{# Without tabs, line ends or any kind of space at either end, as `cleaned` gives it in Python. #}
{% macro clean(text) %}{% set blanks = "[\\t-\\r\\x{85}\\x{200b}\\x{feff}\\p{Zs}]+" -%}
nullif(nfc_normalize(regexp_replace({{ text }}, {{ "^" ~ blanks ~ "|" ~ blanks ~ "$" }}, '', 'g')), '')
{%- endmacro %}

{# The same, but quicker where most texts are ASCII and have nothing to trim. #}
{% macro clean_key(text) -%}
CASE WHEN strlen({{ text }}) = length({{ text }}) AND {{ text }} >= '!'
    {% for blank in " \t\n\v\f\r" %}AND NOT suffix({{ text }}, {{ blank }}) {% endfor %}THEN {{ text }} ELSE {{ clean(text) }} END
{%- endmacro %}

{# Without a currency or percent sign at either end. Accounts put a negative amount in brackets. #}
{% macro bare(text, symbol) %}
{%- if symbol -%}
    {%- set signed %}regexp_replace({{ clean(text) }}, '^\((.*)\)$', '-\1'){% endset -%}
    {%- set gap = "[ \u00a0\u202f]*" %}{% set sign = "\\Q" ~ symbol ~ "\\E" -%}
    regexp_replace({{ signed }}, {{ "^([-+−]?)" ~ gap ~ sign ~ gap ~ "|" ~ gap ~ sign ~ "$" }}, '\1')
{%- else %}{{ text }}{% endif -%}
{% endmacro %}

{# NULL unless the text is a number. `mark` is ".", "," or "plain": a point, and no grouped thousands. #}
{% macro parse(text, mark) %}
{%- set point = "," if mark == "," else "\\." -%}
{%- set group = "[" ~ ("." if mark == "," else ",") ~ " '’\u00a0\u202f]" -%}
{%- set plain = "[-+]?(\\d+" ~ point ~ "?\\d*|" ~ point ~ "\\d+)([eE][-+]?\\d+)?" -%}
{%- set grouped = "[-+]?[1-9](\\d{0,2}(" ~ group ~ "\\d{3})+" ~ ("" if mark == "," else "|\\d?(,\\d\\d)+,\\d{3}") ~ ")(" ~ point ~ "\\d*)?" -%}
{%- set tidy %}replace({{ clean(text) }}, '−', '-'){% endset -%}
coalesce(
    {# Matching is slow, and most numbers are spared it: after a digit, the cast errs only about the underscore. #}
    CASE WHEN (({{ text }} >= '0' AND {{ text }} < ':') OR ({{ text }} >= '-0' AND {{ text }} < '-:'))
        AND NOT contains({{ text }}, '_') {% if mark == "," %}AND NOT contains({{ text }}, '.'){% endif %}
        THEN {{ cast(text, mark) }} END,
    CASE WHEN regexp_full_match({{ tidy }}, {{ plain if mark == "plain" else plain ~ "|" ~ grouped }})
        THEN {% set bare %}regexp_replace({{ tidy }}, {{ group }}, '', 'g'){% endset %}{{ cast(bare, mark) }} END
)
{%- endmacro %}

{% macro cast(text, mark) %}try_cast({% if mark == "," %}replace({{ text }}, ',', '.'){% else %}{{ text }}{% endif %} AS DOUBLE){% endmacro %}

{# `marks` gives the files that use each mark. #}
{% macro parse_by_file(text, marks) %}
{%- for mark, files in marks.items() -%}
    {% if loop.length == 1 %}{{ parse(text, mark) }}{% else %}
    {% if loop.first %}CASE{% endif %} WHEN {{ FILE }} IN {{ files }} THEN {{ parse(text, mark) }} {% if loop.last %}END{% endif %}
    {% endif %}
{%- endfor -%}
{% endmacro %}

{# A respondent's value, where true is 1 and false is 0. #}
{% macro answer(text, marks) %}
coalesce({{ parse_by_file(text, marks) }}, CASE lower({{ clean(text) }}) WHEN 'true' THEN 1 WHEN 'false' THEN 0 END)
{%- endmacro %}

{# A small file: file, row, each column cleaned, then the value of each numeric one. One row a record. #}
{% macro small_file(source, columns, numeric, marks, are_answers, symbol) %}
SELECT {{ FILE }}, {{ ROW }},
    {% for column in columns %}{{ clean(column | name) }} AS {{ ("#" ~ loop.index) | name }}, {% endfor %}
    {% for column in numeric %}{{ (answer if are_answers else parse_by_file)(bare(column | name, symbol), marks) }} AS {{ ("#" ~ -loop.index) | name }}, {% endfor %}
FROM ({{ source }})
{% endmacro %}
