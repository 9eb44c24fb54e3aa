{% macro name(text) %}<com:Name xml:lang="en">{{ text }}</com:Name>{% endmacro %}
{% macro owned(id) %}id="{{ id }}" agencyID="{{ agency }}" version="{{ version }}"{% endmacro %}
{% macro item(id, parent, kind="Code", package="codelist") %}<Ref class="{{ kind }}" package="{{ package }}" id="{{ id }}" maintainableParentID="{{ parent }}" maintainableParentVersion="{{ version }}" agencyID="{{ agency }}"/>{% endmacro %}
{% macro concept(id) %}<str:ConceptIdentity>{{ item(id, "CS_" ~ survey, "Concept", "conceptscheme") }}</str:ConceptIdentity>{% endmacro %}
{% macro list_of(id) %}CL_{{ survey }}_{{ id }}{% endmacro %}
{% macro coded(id) %}<str:LocalRepresentation><str:Enumeration><Ref class="Codelist" package="codelist" {{ owned(list_of(id)) }}/></str:Enumeration></str:LocalRepresentation>{% endmacro %}
{% macro typed(kind) %}<str:LocalRepresentation><str:TextFormat textType="{{ kind }}"/></str:LocalRepresentation>{% endmacro %}
<?xml version="1.0" encoding="UTF-8"?>
<mes:Structure xmlns:mes="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/message" xmlns:str="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/structure" xmlns:com="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/common">
<mes:Header>
  <mes:ID>{{ survey }}</mes:ID>
  <mes:Test>false</mes:Test>
  <mes:Prepared>{{ created }}</mes:Prepared>
  <mes:Sender id="{{ agency | replace(".", "_") }}"/>
</mes:Header>
<mes:Structures>
<str:Dataflows>
{% for flow in flows %}
  <str:Dataflow {{ owned(flow.id) }}>
    {{ name(flow.title) }}
    <com:Description xml:lang="en">{{ flow.notes | join(" ") }}</com:Description>
    <str:Structure><Ref class="DataStructure" package="datastructure" {{ owned("DSD_" ~ flow.id) }}/></str:Structure>
  </str:Dataflow>
{% endfor %}
</str:Dataflows>
<str:Codelists>
{% for id, list in lists.items() %}
  <str:Codelist {{ owned(list_of(id)) }}>
    {{ name(list.label) }}
    {% for code, label in list.codes.items() %}
    <str:Code id="{{ code }}">{{ name(label) }}{% if code in list.parents %}<str:Parent><Ref id="{{ list.parents[code] }}"/></str:Parent>{% endif %}</str:Code>
    {% endfor %}
  </str:Codelist>
{% endfor %}
</str:Codelists>
{% if trees %}
<str:HierarchicalCodelists>
{% for inner, (outer, children) in trees.items() %}
  <str:HierarchicalCodelist {{ owned("HCL_" ~ survey ~ "_" ~ inner) }}>
    {{ name(concepts[inner] ~ " within " ~ concepts[outer]) }}
    {% if children %}
    <str:Hierarchy id="WITHIN">
      {{ name(concepts[inner] ~ " within " ~ concepts[outer]) }}
      {% for parent, codes in children.items() %}
      <str:HierarchicalCode id="{{ parent }}"><str:Code>{{ item(parent, list_of(outer)) }}</str:Code>
        {% for code in codes %}
        <str:HierarchicalCode id="{{ code }}"><str:Code>{{ item(code, list_of(inner)) }}</str:Code></str:HierarchicalCode>
        {% endfor %}
      </str:HierarchicalCode>
      {% endfor %}
    </str:Hierarchy>
    {% endif %}
  </str:HierarchicalCodelist>
{% endfor %}
</str:HierarchicalCodelists>
{% endif %}
<str:Concepts>
  <str:ConceptScheme {{ owned("CS_" ~ survey) }}>
    {{ name(title) }}
    {% for id, label in concepts.items() %}
    <str:Concept id="{{ id }}">{{ name(label) }}</str:Concept>
    {% endfor %}
  </str:ConceptScheme>
</str:Concepts>
<str:DataStructures>
{% for flow in flows %}
  <str:DataStructure {{ owned("DSD_" ~ flow.id) }}>
    {{ name(flow.title) }}
    <str:DataStructureComponents>
      <str:DimensionList id="DimensionDescriptor">
        {% for id in flow.dimensions %}
        <str:Dimension id="{{ id }}" position="{{ loop.index }}">{{ concept(id) }}{{ coded(id) }}</str:Dimension>
        {% endfor %}
        {% if has_period %}
        <str:TimeDimension id="TIME_PERIOD" position="{{ flow.dimensions | length + 1 }}">{{ concept("TIME_PERIOD") }}{{ typed("ObservationalTimePeriod") }}</str:TimeDimension>
        {% endif %}
      </str:DimensionList>
      <str:AttributeList id="AttributeDescriptor">
        {% for id, kind in [("SE", "Double"), ("OBS_STATUS", ""), ("CONF_STATUS", ""), ("FLAG", "String")] %}
        <str:Attribute id="{{ id }}" assignmentStatus="{{ "Conditional" if kind else "Mandatory" }}">{{ concept(id) }}{{ typed(kind) if kind else coded(id) }}<str:AttributeRelationship><str:PrimaryMeasure><Ref id="OBS_VALUE"/></str:PrimaryMeasure></str:AttributeRelationship></str:Attribute>
        {% endfor %}
      </str:AttributeList>
      <str:MeasureList id="MeasureDescriptor">
        <str:PrimaryMeasure id="OBS_VALUE">{{ concept("OBS_VALUE") }}{{ typed("Double") }}</str:PrimaryMeasure>
      </str:MeasureList>
    </str:DataStructureComponents>
  </str:DataStructure>
{% endfor %}
</str:DataStructures>
</mes:Structures>
</mes:Structure>
