<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="{{ name }}">
{%- for suite in suites %}
  <testsuite name="{{ suite.name }}" timestamp="{{ time.trim_end_matches('Z') }}" tests="{{ suite.cases.len() }}" failures="{{ suite.count("failure") }}" errors="{{ suite.count("error") }}" skipped="{{ suite.count("skipped") }}">
  {%- for case in suite.cases %}
    <testcase classname="{{ suite.name }}" name="{{ case.name }}">
    {%- if let Some(element) = case.element %}
      <{{ element }} message="{{ case.message }}">{{ case.detail }}</{{ element }}>
    {%- else %}
      <system-out>{{ case.message }}</system-out>
    {%- endif %}
    </testcase>
  {%- endfor %}
    <system-out>{{ suite.notes }}</system-out>
  </testsuite>
{%- endfor %}
</testsuites>
