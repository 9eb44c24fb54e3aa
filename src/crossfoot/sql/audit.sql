{# The audit's own sums, from the weights file about to be published. #}

{# One row a cell of a margin. A weight that stands beside the wrong record counts for nothing. #}
{% macro margin(table, path, classifiers, variable) %}
{% set value %}(weights.id = units.{{ ID }})::INTEGER{% if variable %} * units.{{ variable | name }}::DOUBLE{% endif %}{% endset %}
SELECT {% for column in classifiers %}coalesce(units.{{ column | name }}, 'Missing') AS {{ column | name }}, {% endfor %}
    fsum(weights.calibrated_weight * {{ value }}) AS calibrated,
    fsum(weights.integer_weight * {{ value }}) AS "integer"
FROM {{ table | name }} AS units POSITIONAL JOIN read_parquet({{ path }}, hive_partitioning = false) AS weights
GROUP BY ALL
{% endmacro %}
