package testkit

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// ValidateXML holds documents against the IVOA's schemas of UWS, VOSI and the registry, and those of OAI-PMH.
// It does so in a sub-test, so that the tiers without outside tools skip only this part of a test.
func ValidateXML(t testing.TB, documents ...string) {
	t.Helper()
	t.(*testing.T).Run("against the XML schemas", func(t *testing.T) { validateXML(t, documents) })
}

func validateXML(t *testing.T, documents []string) {
	const suite = "the XML schema checks"
	NeedPrograms(t, suite, "xmllint")
	schemas := NeedTool(t, suite, "apt-get", "schemas")

	dir := t.TempDir()
	write := func(name, content string) string {
		Check(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
		return filepath.Join(dir, name)
	}
	var rewrites, imports string
	for _, site := range []string{"http://docs.g-vo.org/schemata/", "http://vo.ari.uni-heidelberg.de/docs/schemata/"} {
		rewrites += fmt.Sprintf(`<rewriteURI uriStartString="%s" rewritePrefix="file://%s/"/>`, site, schemas)
	}
	for _, schema := range []string{"UWS/v1.0", "VOSIAvailability/v1.0", "VOSICapabilities/v1.0", "VODataService/v1.1", "RegistryInterface/v1.0", "VORegistry/v1.0", "VOTable/v1.3"} {
		name, _, _ := strings.Cut(schema, "/")
		imports += fmt.Sprintf(`<import namespace="http://www.ivoa.net/xml/%s" schemaLocation="%s/%s.xsd"/>`, schema, schemas, name)
	}
	imports += fmt.Sprintf(`<import namespace="%s/" schemaLocation="%s/OAI-PMH.xsd"/><import namespace="%[1]s/oai_dc/" schemaLocation="%[2]s/oai_dc.xsd"/>`, "http://www.openarchives.org/OAI/2.0", schemas)
	catalog := write("catalog.xml", `<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog">`+rewrites+`</catalog>`)
	all := write("all.xsd", `<schema xmlns="http://www.w3.org/2001/XMLSchema">`+imports+`</schema>`)

	for _, document := range documents {
		lint := exec.Command("xmllint", "--nonet", "--noout", "--schema", all, "-")
		lint.Stdin, lint.Env = strings.NewReader(document), []string{"XML_CATALOG_FILES=" + catalog}
		if said, err := lint.CombinedOutput(); err != nil {
			t.Errorf("%s\nis not valid: %s", document, said)
		}
	}
}
