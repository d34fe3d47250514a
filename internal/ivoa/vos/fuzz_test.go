package vos_test

import (
	"encoding/xml"
	"path"
	"testing"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/testkit"
)

func FuzzAPathSurvivesItsURIAndStaysUnderItsRoot(f *testing.F) {
	for _, seed := range []string{"/a b/c+%41", "vos://x!vospace/a%2Fb", "vos://x/%2e%2e/é", "a//.auto"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := vos.Parse(text)
		if err != nil {
			return
		}
		again, err := vos.Parse(parsed.URI("x~vospace"))
		testkit.Check(t, err)
		testkit.Equal(t, "the path read from its URI", again, parsed)
		testkit.Equal(t, "the cleaned path", path.Clean(parsed.String()), parsed.String())
	})
}

func FuzzATransferThatIsReadCanBeWrittenAndReadAgain(f *testing.F) {
	f.Add([]byte(`<?xml version="1.0" encoding="latin1"?><v:transfer xmlns:v="x"><v:target>vos://a/b</v:target>` +
		`<v:protocol uri="u"><v:endpoint>e</v:endpoint></v:protocol></v:transfer>`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second vos.Transfer
		if err := vos.Decode(data, &first); err != nil {
			return
		}
		testkit.Check(t, vos.Decode(testkit.Must(xml.Marshal(first)), &second))
		testkit.Equal(t, "the target", second.Target, first.Target)
		testkit.Equal(t, "the number of protocols", len(second.Protocols), len(first.Protocols))
	})
}
