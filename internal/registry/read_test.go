package registry

import "testing"

func FuzzAPageHasNoMoreRecordsThanItsText(f *testing.F) {
	f.Add([]byte(`<OAI-PMH><responseDate>2027-01-04T12:00:00Z</responseDate><record><header><identifier>ivo://a.b/c</identifier></header><metadata>` +
		`<ri:Resource><title>A &amp; B</title><capability standardID="x"><interface><accessURL>http://a</accessURL></interface></capability></ri:Resource></metadata></record></OAI-PMH>`))
	f.Fuzz(func(t *testing.T, body []byte) {
		if p, err := readPage(body); err == nil && len(p.records) > len(body)/len("<record>") {
			t.Errorf("got %d records from %d bytes", len(p.records), len(body))
		}
	})
}
