package vos_test

import (
	"encoding/xml"
	"path"
	"slices"
	"testing"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/testkit"
)

func FuzzAPathSurvivesItsURIAndStaysUnderItsRoot(f *testing.F) {
	for _, seed := range []string{"/a b/c+%41", "vos://x!vospace/a%2Fb", "vos://x/%2e%2e/é", "a//.auto"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		p, err := vos.Parse(text)
		if err != nil {
			return
		}
		if again, err := vos.Parse(p.URI("x~vospace")); err != nil || !slices.Equal(again, p) || path.Clean(p.String()) != p.String() {
			t.Errorf("%q is %q, which reads back as %q, %v", text, p, again, err)
		}
	})
}

func FuzzATransferThatIsReadCanBeWrittenAndReadAgain(f *testing.F) {
	f.Add([]byte(`<?xml version="1.0" encoding="latin1"?><v:transfer xmlns:v="x"><v:target>vos://a/b</v:target><v:protocol uri="u"><v:endpoint>e</v:endpoint></v:protocol></v:transfer>`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second vos.Transfer
		if vos.Decode(data, &first) != nil {
			return
		}
		if err := vos.Decode(testkit.Must(xml.Marshal(first)), &second); err != nil || second.Target != first.Target || len(second.Protocols) != len(first.Protocols) {
			t.Errorf("%+v reads back as %+v, %v", first, second, err)
		}
	})
}
