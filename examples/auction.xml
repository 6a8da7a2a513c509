<?xml version="1.0" encoding="UTF-8"?>
<site>
  <people>
    <person id="p1">
      <name>Aiko</name>
      <city>Kanazawa</city>
    </person>
    <person id="p2">
      <name>Bruno</name>
      <city>São Paulo</city>
    </person>
    <person id="p3">
      <name>Chidi</name>
      <city>Lagos</city>
    </person>
  </people>
  <items>
    <item id="i1" category="ceramics">
      <name>Tea bowl</name>
      <description>Broken once, and mended with <keyword>gold</keyword> lacquer (金継ぎ).</description>
    </item>
    <item id="i2" category="maps">
      <name>Harbour chart</name>
      <description>Printed in <emph>1887</emph>, with tides &amp; soundings.</description>
    </item>
    <item id="i3" category="tools">
      <name>Fountain pen</name>
      <description>A <keyword>gold</keyword> nib in an <keyword>ebonite</keyword> barrel.</description>
    </item>
    <item id="i4" category="ceramics">
      <name>Roof tile</name>
      <description>One corner is <emph>chipped</emph>.</description>
    </item>
  </items>
  <auctions>
    <!-- Amounts are in euros. -->
    <auction id="a1" item="i1" seller="p1" status="open">
      <start>40</start>
      <bid person="p2" date="2025-03-02">45</bid>
      <bid person="p3" date="2025-03-04">80</bid>
      <bid person="p2" date="2025-03-05">120</bid>
    </auction>
    <auction id="a2" item="i2" seller="p2" status="closed">
      <start>150</start>
      <bid person="p1" date="2025-02-11">160</bid>
      <bid person="p3" date="2025-02-12">210</bid>
    </auction>
    <auction id="a3" item="i3" seller="p3" status="open">
      <start>25</start>
      <bid person="p1" date="2025-03-06">30</bid>
    </auction>
    <auction id="a4" item="i4" seller="p1" status="open">
      <start>10</start>
    </auction>
  </auctions>
</site>
