<!-- One image through a tool of the registry, in the XML of the Japanese Virtual Observatory (JVO). tool.yaml describes the tool. -->
<workflow xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <name>one-image</name>
  <variables>
    <variable name="url" type="String"/>
    <variable name="sources" type="VOTable"/>
    <variable name="file" type="String">
      <value>sources.xml</value>
    </variable>
  </variables>
  <sequence>
    <invoke identifier="ivo://execplan.local/sextractor" operation="performForURL">
      <input><varRef>url</varRef></input>
      <output><varRef>sources</varRef></output>
    </invoke>
    <command xsi:type="builtin" name="storeVOTable">
      <input><varRef>sources</varRef><varRef>file</varRef></input>
    </command>
  </sequence>
</workflow>
