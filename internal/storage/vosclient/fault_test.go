package vosclient

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/web"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAFaultIsReadWithOrWithoutAColon(t *testing.T) {
	for _, c := range []struct {
		text      string
		want      vos.Fault
		wantFinal bool
	}{
		{"NodeBusy: an upload is under way", vos.Fault{Name: vos.NodeBusy, Detail: "an upload is under way"}, false},
		{"NodeBusy an upload is under way", vos.Fault{Name: vos.NodeBusy, Detail: "an upload is under way"}, false},
		{"InternalFault\n", vos.Fault{Name: vos.InternalFault}, false},
		{"NodeNotFound\tvos://a!b/c: no such node", vos.Fault{Name: vos.NodeNotFound, Detail: "vos://a!b/c: no such node"}, true},
		{"the disk broke", vos.Fault{Name: vos.TransferFailed, Detail: "the disk broke"}, true},
	} {
		service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, c.text) }))
		err := New(web.Client{Transport: service.Client().Transport}, service.URL).jobFault(t.Context(), service.URL)
		service.Close()

		got, isFault := errors.AsType[*vos.Fault](err)
		if !isFault {
			t.Fatalf("%q: got %v, want a fault", c.text, err)
		}
		testkit.Equal(t, "the fault in "+c.text, *got, c.want)
		testkit.Equal(t, "whether it is final: "+c.text, retry.IsFinal(err), c.wantFinal)
	}

	busy := asFault(&web.StatusError{Status: http.StatusConflict, Body: "NodeBusy try later"})
	if !errors.Is(busy, vos.NodeBusy) {
		t.Errorf("a 409 that names NodeBusy gave %v", busy)
	}
}
