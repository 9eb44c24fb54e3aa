{# The audit's own sums, from the weights file about to be published. #}
{% import "bookkeeping.sql" as bookkeeping %}

{# One row a combination of the controls' classifiers. A weight that stands beside the wrong record counts for nothing. #}
{% macro controlled(table, path, classifiers, variables) %}
SELECT {% for column in classifiers %}units.{{ column | name }}, {% endfor %}
{% for variable in variables %}
    {% set value %}(weights.id = units.{{ ID }})::INTEGER{% if variable %} * units.{{ variable | name }}::DOUBLE{% endif %}{% endset %}
    fsum(weights.calibrated_weight * {{ value }}) AS {{ ("#calibrated" ~ loop.index0) | name }},
    fsum(weights.integer_weight * {{ value }}) AS {{ ("#integer" ~ loop.index0) | name }},
{% endfor %}
FROM {{ table | name }} AS units POSITIONAL JOIN read_parquet({{ path }}, hive_partitioning = false) AS weights
GROUP BY ALL
{% endmacro %}

{# One row an occupied cell of a table. For each measure: its sum, the sum of its terms' sizes, its weight, and the
   largest value, in or out of the table. #}
{% macro cells(table, path, weight, classifiers, where, measures, coded) %}
SELECT {% for column in classifiers %}{{ column | name }}, {% endfor %}
{% for measure in measures %}
    {% set value %}{% if measure.variable %}{{ measure.variable | name }}::DOUBLE{% else %}1{% endif %}{% endset %}
    {% set counted %}CASE WHEN "#in"{% for known in measure.known %} AND {{ known | name }} IS NOT NULL{% endfor %} THEN "#weight" END{% endset %}
    fsum({{ counted }} * {{ value }}) AS {{ ("#sum" ~ loop.index0) | name }},
    sum({{ counted }} * abs({{ value }})) AS {{ ("#size" ~ loop.index0) | name }},
    sum({{ counted }}) AS {{ ("#weight" ~ loop.index0) | name }},
    max(abs({{ value }})) AS {{ ("#largest" ~ loop.index0) | name }},
{% endfor %}
FROM (SELECT *, {% if where %}{{ where | sql }}{% else %}true{% endif %} AS "#in" FROM {{ bookkeeping.as_text(table, coded) }})
POSITIONAL JOIN (SELECT {{ weight | name }}::DOUBLE AS "#weight" FROM read_parquet({{ path }}, hive_partitioning = false))
GROUP BY ALL
{% endmacro %}
