{# Statements that inspect the spec's expressions. None touches data. #}

{% macro parse(query) %}SELECT json_serialize_sql({{ query }}){% endmacro %}

{% macro describe(expression, types) %}
DESCRIBE SELECT {{ expression | sql }}
FROM (SELECT 1 AS "#", {% for column, type in types.items() %}{{ ("NULL::" ~ type) | sql }} AS {{ column | name }}, {% endfor %})
{% endmacro %}

{# One row a function. #}
{% macro pure_functions() %}
SELECT lower(function_name) FROM duckdb_functions()
WHERE function_type = 'scalar'
GROUP BY ALL
HAVING bool_or(stability = 'CONSISTENT') AND NOT bool_or(stability = 'VOLATILE')
{% endmacro %}
