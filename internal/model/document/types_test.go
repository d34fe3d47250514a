package document_test

import (
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

func TestATypeHasSeveralSpellings(t *testing.T) {
	cases := []struct {
		text string
		of   document.Type
		want bool
	}{
		{"https://www.purl.org/ivoa.net/executable-types/oci-container", document.OCIContainer, true},
		{"http://purl.org/ivoa.net/executable-types/oci-container/", document.OCIContainer, true},
		{"https://www.purl.org/ivoa.net/\n  executable-types/oci-container", document.OCIContainer, true},
		{"https://.../oci-container", document.OCIContainer, true},
		{"OCI-Container", document.OCIContainer, true},
		{"https://tinyurl.com/nvidia-ad104", document.NvidiaAD104, true},
		{"gpu", document.GenericGPU, true},
		{"gpu", document.NvidiaAD104, false},
		{"https://example.org/oci-container", document.OCIContainer, false},
		{"", document.OCIContainer, false},
	}
	for _, c := range cases {
		testkit.Equal(t, c.text+" as "+c.of.Short(), c.of.Is(c.text), c.want)
	}
}

func TestFindTypeKeepsTextThatItDoesNotKnow(t *testing.T) {
	found, known := document.FindType("http", document.StorageTypes...)
	testkit.Equal(t, "the type for http", found, "https://www.purl.org/ivoa.net/storage-types/http-storage")
	testkit.Equal(t, "whether http is known", known, true)

	found, known = document.FindType("Tape", document.StorageTypes...)
	testkit.Equal(t, "the type for Tape", found, "Tape")
	testkit.Equal(t, "whether Tape is known", known, false)
}

func TestAnAcceleratorBelongsToAFamily(t *testing.T) {
	testkit.Equal(t, "a GPU's family", document.NvidiaGH100.Family(), document.GenericGPU)
	testkit.Equal(t, "an FPGA's family", document.XilinxVU9P.Family(), document.GenericFPGA)
	testkit.Equal(t, "a bucket's family", document.AmazonS3.Family(), "")
}

func TestAnArchitectureGetsItsOCIName(t *testing.T) {
	for name, want := range map[string]string{"x86_64": "amd64", "x64": "amd64", "aarch64": "arm64", "riscv64": "riscv64"} {
		testkit.Equal(t, name, document.CanonicalArch(name), want)
	}
}

func TestOnlyAWholeIdentIsAnIdent(t *testing.T) {
	const ident = "abcdefghijklmnopqrstuvw234"
	for text, want := range map[string]bool{ident: true, ident + "a": false, ident[1:]: false, "1" + ident[1:]: false} {
		testkit.Equal(t, text, document.IsIdent(text), want)
	}
}

func TestAWebURLNeedsHTTPAndAHost(t *testing.T) {
	for _, text := range []string{"", "example.org/a", "ftp://example.org", "https://:80/a", "https://a b"} {
		if parsed := document.ParseWebURL(text); parsed != nil {
			t.Errorf("%q was read as %v", text, parsed)
		}
	}
	testkit.Equal(t, "the host", document.ParseWebURL("http://example.org:81/a").Host, "example.org:81")
}

func TestARecordGivesTheURLOfAnyVersionOfAStandard(t *testing.T) {
	record := document.Record{Capabilities: []document.Capability{
		{Standard: "ivo://ivoa.net/std/VOSI#availability", URL: "https://example.org/up"},
		{Standard: "ivo://ivoa.net/std/SIA#query-2.0", URL: "https://example.org/sia?"},
		{Standard: "ivo://ivoa.net/std/VOSpace/v2.0#nodes", URL: "https://example.org/nodes/"},
	}}
	for standard, want := range map[string]string{
		"ivo://ivoa.net/std/vospace#nodes": "https://example.org/nodes",
		"ivo://ivoa.net/std/SIA#query-2.1": "https://example.org/sia",
		"":                                 "https://example.org/sia",
		"ivo://ivoa.net/std/TAP":           "",
	} {
		testkit.Equal(t, "the URL of "+standard, record.URLOf(standard), want)
	}
}
