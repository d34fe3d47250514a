package testkit

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// ValidateXML checks documents against the XML schemas of the IVOA's standards and of OAI-PMH,
// the protocol with which registries copy each other's records.
// It does so in a sub-test, so that the tiers without outside tools skip only this part of a test.
func ValidateXML(t testing.TB, documents ...string) {
	t.Helper()
	t.(*testing.T).Run("against the XML schemas", func(t *testing.T) { validateXML(t, documents) })
}

func validateXML(t *testing.T, documents []string) {
	const suite = "the XML schema checks"
	NeedPrograms(t, suite, "xmllint")
	schemaDir := NeedTool(t, suite, "apt-get", "schemas")

	dir := Tree{"catalog.xml": xmlCatalog(schemaDir), "all.xsd": combinedSchema(schemaDir)}.Write(t)
	for _, document := range documents {
		xmllint := exec.Command("xmllint", "--nonet", "--noout", "--schema", filepath.Join(dir, "all.xsd"), "-")
		xmllint.Stdin = strings.NewReader(document)
		xmllint.Env = []string{"XML_CATALOG_FILES=" + filepath.Join(dir, "catalog.xml")}
		if output, err := xmllint.CombinedOutput(); err != nil {
			t.Errorf("%s\nis not valid: %s", document, output)
		}
	}
}

// xmlCatalog returns a catalog that makes xmllint read the local copies of schemas that import each other by URL.
func xmlCatalog(schemaDir string) string {
	var rewrites strings.Builder
	for _, site := range []string{"http://docs.g-vo.org/schemata/", "http://vo.ari.uni-heidelberg.de/docs/schemata/"} {
		fmt.Fprintf(&rewrites, `<rewriteURI uriStartString="%s" rewritePrefix="file://%s/"/>`, site, schemaDir)
	}
	return `<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog">` + rewrites.String() + `</catalog>`
}

// combinedSchema returns a schema that imports all the others, because xmllint takes only one.
func combinedSchema(schemaDir string) string {
	const (
		ivoa = "http://www.ivoa.net/xml/"
		oai  = "http://www.openarchives.org/OAI/2.0/"
	)
	schemas := []struct{ namespace, file string }{
		{ivoa + "UWS/v1.0", "UWS.xsd"},
		{ivoa + "VOSIAvailability/v1.0", "VOSIAvailability.xsd"},
		{ivoa + "VOSICapabilities/v1.0", "VOSICapabilities.xsd"},
		{ivoa + "VODataService/v1.1", "VODataService.xsd"},
		{ivoa + "RegistryInterface/v1.0", "RegistryInterface.xsd"},
		{ivoa + "VORegistry/v1.0", "VORegistry.xsd"},
		{ivoa + "VOTable/v1.3", "VOTable.xsd"},
		{oai, "OAI-PMH.xsd"},
		{oai + "oai_dc/", "oai_dc.xsd"},
	}
	var imports strings.Builder
	for _, schema := range schemas {
		fmt.Fprintf(&imports, `<import namespace="%s" schemaLocation="%s/%s"/>`, schema.namespace, schemaDir, schema.file)
	}
	return `<schema xmlns="http://www.w3.org/2001/XMLSchema">` + imports.String() + `</schema>`
}
