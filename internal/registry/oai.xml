{{/* The replies of OAI-PMH. The template "reply" takes an oaiReply. Every value that is not a constant must go through escape.
The deletedRecord "persistent" promises that deletions are reported for ever. <full>false</full> says that this registry does not
publish the records of all other registries. The template "dc" writes Dublin Core, and "resource" writes VOResource. */}}
{{- define "reply" -}}
<?xml version="1.0" encoding="UTF-8"?>
<OAI-PMH xmlns="http://www.openarchives.org/OAI/2.0/" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
    xsi:schemaLocation="http://www.openarchives.org/OAI/2.0/ http://www.openarchives.org/OAI/2.0/OAI-PMH.xsd">
  <responseDate>{{escape .Now}}</responseDate>
  <request{{range $name, $values := .Arguments}} {{$name}}="{{escape (index $values 0)}}"{{end}}>{{escape .Registry.URL}}/oai</request>
  {{- if .Error}}
  <error code="{{.Error.Code}}">{{escape .Error.Text}}</error>
  {{- else}}
  <{{.Verb}}>
    {{- if eq .Verb "Identify"}}{{template "identify" .}}
    {{- else if eq .Verb "ListMetadataFormats"}}{{template "formats"}}
    {{- else if eq .Verb "ListSets"}}
    <set><setSpec>ivo_managed</setSpec><setName>The resources that this registry manages</setName></set>
    {{- else}}{{range .Records}}
    {{if eq $.Verb "ListIdentifiers"}}{{template "header" .}}{{else}}{{template "record" .}}{{end}}
    {{- end}}{{end}}
    {{- if .Paged}}
    <resumptionToken>{{escape .ResumptionToken}}</resumptionToken>
    {{- end}}
  </{{.Verb}}>
  {{- end}}
</OAI-PMH>
{{end}}

{{- define "identify"}}
    <repositoryName>{{escape .Registry.Name}}</repositoryName>
    <baseURL>{{escape .Registry.URL}}/oai</baseURL>
    <protocolVersion>2.0</protocolVersion>
    <adminEmail>{{escape .Email}}</adminEmail>
    <earliestDatestamp>{{escape .Earliest}}</earliestDatestamp>
    <deletedRecord>persistent</deletedRecord>
    <granularity>YYYY-MM-DDThh:mm:ssZ</granularity>
    <description>{{template "resource" index .Records 0}}
    </description>
{{- end}}

{{- define "formats"}}
    <metadataFormat>
      <metadataPrefix>ivo_vor</metadataPrefix>
      <schema>http://www.ivoa.net/xml/RegistryInterface/v1.0</schema>
      <metadataNamespace>http://www.ivoa.net/xml/RegistryInterface/v1.0</metadataNamespace>
    </metadataFormat>
    <metadataFormat>
      <metadataPrefix>oai_dc</metadataPrefix>
      <schema>http://www.openarchives.org/OAI/2.0/oai_dc.xsd</schema>
      <metadataNamespace>http://www.openarchives.org/OAI/2.0/oai_dc/</metadataNamespace>
    </metadataFormat>
{{- end}}

{{- define "header" -}}
    <header{{if .Deleted}} status="deleted"{{end}}><identifier>{{escape .Identifier}}</identifier><datestamp>{{escape .Updated}}</datestamp><setSpec>ivo_managed</setSpec></header>
{{- end}}

{{- define "record" -}}
    <record>
      {{template "header" .}}
      {{- if not .Deleted}}
      <metadata>{{if .DublinCore}}{{template "dc" .}}{{else}}{{template "resource" .}}{{end}}
      </metadata>
      {{- end}}
    </record>
{{- end}}

{{- define "dc"}}
        <oai_dc:dc xmlns:oai_dc="http://www.openarchives.org/OAI/2.0/oai_dc/" xmlns:dc="http://purl.org/dc/elements/1.1/">
          <dc:title>{{escape .Title}}</dc:title>
          <dc:identifier>{{escape .Identifier}}</dc:identifier>
          <dc:publisher>{{escape .Publisher}}</dc:publisher>
          <dc:description>{{escape .Description}}</dc:description>
          {{range .Subjects}}<dc:subject>{{escape .}}</dc:subject>{{end}}
        </oai_dc:dc>
{{- end}}

{{- define "resource"}}
        <ri:Resource xmlns="" xmlns:ri="http://www.ivoa.net/xml/RegistryInterface/v1.0" xmlns:vr="http://www.ivoa.net/xml/VOResource/v1.0"
            xmlns:vg="http://www.ivoa.net/xml/VORegistry/v1.0" xmlns:vs="http://www.ivoa.net/xml/VODataService/v1.1"
            xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="{{.Type}}" status="active" created="{{escape .Created}}" updated="{{escape .Updated}}">
          <title>{{escape .Title}}</title>
          <identifier>{{escape .Identifier}}</identifier>
          <curation>
            <publisher>{{escape .Publisher}}</publisher>
            <contact><name>{{escape (or .Registry.Settings.Contact .Publisher)}}</name>{{with .Registry.Settings.Email}}<email>{{escape .}}</email>{{end}}</contact>
          </curation>
          <content>
            {{range .Subjects}}<subject>{{escape .}}</subject>{{end}}
            <description>{{escape .Description}}</description>
            <referenceURL>{{escape .Registry.URL}}/</referenceURL>
          </content>
          {{- if eq .Type "vg:Authority"}}
          <managingOrg>{{escape .Publisher}}</managingOrg>
          {{- else if eq .Type "vg:Registry"}}
          <capability xsi:type="vg:Harvest" standardID="ivo://ivoa.net/std/Registry">
            <interface xsi:type="vg:OAIHTTP" role="std" version="1.0"><accessURL use="base">{{escape .Registry.URL}}/oai</accessURL></interface>
            <maxRecords>{{.Registry.Settings.PageSize}}</maxRecords>
          </capability>
          <full>false</full>
          <managedAuthority>{{escape .Registry.Authority}}</managedAuthority>
          {{- else}}{{range $capability := .Capabilities}}
          <capability{{with .Standard}} standardID="{{escape .}}"{{end}}>
            {{- range $.SecurityMethods .}}
            <interface xsi:type="vs:ParamHTTP" role="std"><accessURL>{{escape $capability.URL}}</accessURL>{{with .}}<securityMethod standardID="{{escape .}}"/>{{end}}</interface>
            {{- end}}
          </capability>
          {{- end}}{{end}}
        </ri:Resource>
{{- end}}
