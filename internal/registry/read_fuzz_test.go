package registry

import (
	"encoding/xml"
	"errors"
	"net/url"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
)

// FuzzAPageHasNoMoreRecordsThanItsText also checks, for any bytes, that each record is fit to be stored and shown.
func FuzzAPageHasNoMoreRecordsThanItsText(f *testing.F) {
	f.Add([]byte(fullPageXML))
	f.Add([]byte(replyXML(`<error code="badVerb">no</error>`)))
	f.Add([]byte(replyXML(sampleXML("A &amp; B", capabilityWith("x", "http://a")))))
	f.Add([]byte(replyXML(sampleXML("\xff\x00 &", capabilityWith("x", "http://user@a")+capabilityWith("y", "file:///a")))))
	f.Add([]byte(replyXML(sampleXML("x"+strings.Repeat("é", 1100), strings.Repeat(capabilityWith("x", "http://a"), 41)))))

	f.Fuzz(func(t *testing.T, body []byte) {
		got, err := readPage(body)
		if err != nil {
			if !errors.Is(err, errNotOAI) && !errors.As(err, new(*oaiError)) {
				t.Errorf("got an error of an unknown sort: %v", err)
			}
			testkit.Equal(t, "the page beside an error", got, page{})
			return
		}

		if got.responseDate == "" {
			t.Error("a page without a date was accepted")
		}
		if len(got.records) > len(body)/len("<record>") {
			t.Errorf("got %d records from %d bytes", len(got.records), len(body))
		}
		for _, record := range got.records {
			checkTexts(t, record)
			checkCapabilities(t, record)
			checkWarnings(t, record)
			checkKey(t, record.Identifier)
		}
	})
}

func checkTexts(t *testing.T, record harvestedRecord) {
	t.Helper()
	for _, text := range []string{record.Identifier, record.Type, record.Title, record.Publisher, record.Description} {
		checkText(t, text, maxTextBytes)
	}
	for _, subject := range record.Subjects {
		checkText(t, subject, maxTermBytes)
	}
	if len(record.Subjects) > maxListLength {
		t.Errorf("got %d subjects", len(record.Subjects))
	}
}

func checkText(t *testing.T, text string, maxBytes int) {
	t.Helper()
	if len(text) > maxBytes+len("...") || !utf8.ValidString(text) {
		t.Errorf("%q is not UTF-8 of at most %d bytes", text, maxBytes)
	}
	if text != strings.TrimSpace(text) || strings.Contains(text, "  ") || strings.ContainsAny(text, "\x00\t\r\n") {
		t.Errorf("%q is not one line with single spaces", text)
	}
}

func checkCapabilities(t *testing.T, record harvestedRecord) {
	t.Helper()
	if len(record.Capabilities) > maxListLength {
		t.Errorf("got %d capabilities", len(record.Capabilities))
	}
	for _, capability := range record.Capabilities {
		checkText(t, capability.Standard, maxTermBytes)
		parsed, err := url.Parse(capability.URL)
		if err != nil {
			t.Fatalf("a capability's URL cannot be parsed: %v", err)
		}
		isWeb := parsed.Scheme == "http" || parsed.Scheme == "https"
		if !isWeb || parsed.Host == "" || parsed.User != nil || len(capability.URL) > maxTextBytes {
			t.Errorf("a capability has the URL %q", capability.URL)
		}
	}
}

// checkWarnings checks that no warning comes twice, and that a field has a warning exactly if it is missing.
func checkWarnings(t *testing.T, record harvestedRecord) {
	t.Helper()
	sorted := slices.Sorted(slices.Values(record.Warnings))
	if len(slices.Compact(sorted)) != len(record.Warnings) {
		t.Errorf("a warning comes twice in %q", record.Warnings)
	}
	for name, value := range map[string]string{"title": record.Title, "publisher": record.Publisher, "description": record.Description} {
		if warned := slices.Contains(record.Warnings, "it has no "+name); warned != (value == "") {
			t.Errorf("the %s is %q, and the warnings are %q", name, value, record.Warnings)
		}
	}
}

// checkKey checks that the store takes the key of any identifier that the harvester accepts.
func checkKey(t *testing.T, identifier string) {
	t.Helper()
	if !isIdentifier(identifier) {
		return
	}
	item := store.Item{Key: recordKey(HarvestedPartition, identifier), Value: []byte("{}")}
	if err := store.Check(store.Put(item)); err != nil {
		t.Errorf("the record of %q cannot be stored: %v", identifier, err)
	}
}

// FuzzABrokenRecordSpoilsNoOther puts any bytes in a record between two sound ones.
// The sound records and the resumption token, which hold any text, must be read back as they were written.
func FuzzABrokenRecordSpoilsNoOther(f *testing.F) {
	f.Add("A & <B>", "a&b=c", "<capability>")
	f.Add("</record><record>", "</resumptionToken>", "<![CDATA[")
	f.Add(" α\n\tβ ", "&amp;", "<!-- \xff\x00")
	f.Add("&uuml;", "", `<error code="badVerb"/><resumptionToken>wrong</resumptionToken></OAI-PMH><record>`)

	f.Fuzz(func(t *testing.T, title, token, broken string) {
		escapedTitle, title := escapeAndUnescape(t, "Title "+title)
		escapedToken, token := escapeAndUnescape(t, token)
		sound := sampleXML(escapedTitle, "")
		body := replyXML(sound + "<record>" + broken + sound + "<resumptionToken>" + escapedToken + "</resumptionToken>")

		got, err := readPage([]byte(body))
		if err != nil {
			t.Fatalf("reading %q: %v", body, err)
		}
		if len(got.records) < 3 {
			t.Fatalf("got %d records from %q, want at least 3", len(got.records), body)
		}
		want := sampleRecord(fault.Truncate(strings.Join(strings.Fields(title), " "), maxTextBytes))
		testkit.Equal(t, "the first record", got.records[0], want)
		testkit.Equal(t, "the last record", got.records[len(got.records)-1], want)
		testkit.Equal(t, "the resumption token", got.resumptionToken, strings.TrimSpace(token))
	})
}

// escapeAndUnescape returns a text as XML, and what a correct parser reads from that XML.
// The second result differs from the text only if the text has characters that XML cannot hold.
func escapeAndUnescape(t *testing.T, text string) (escaped, unescaped string) {
	t.Helper()
	escaped = testkit.Must(escapeXML(text))
	testkit.Check(t, xml.Unmarshal([]byte("<text>"+escaped+"</text>"), &unescaped))
	return escaped, unescaped
}
