package location_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/storage/s3"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/caverntest"
	"github.com/execplan/execplan/internal/testkit/servertest"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

func TestEveryKindTakesAndGivesBackAnAwkwardTree(t *testing.T) {
	testkit.Outside(t)
	emulator := emulatortest.MiniStack(t)
	cavern := caverntest.New(t)
	cavernWithoutFiles := caverntest.New(t)
	cavernWithoutFiles.WithoutFiles.Store(true)

	const ourSpec = "path: '/local/a b/c', endpoint: "
	const cavernSpec = "path: '/home/a b/c', token: " + caverntest.Token + ", endpoint: "
	cases := map[string]struct{ storageType, spec string }{
		"S3":                           {storageType: "amazon-s3", spec: emulatortest.Bucket(t, emulator) + ", path: 'a b/c'"},
		"our VOSpace":                  {storageType: "vospace-storage", spec: ourSpec + servertest.NewWithVOSpace(t, "").Endpoint},
		"our VOSpace over S3":          {storageType: "vospace-storage", spec: ourSpec + servertest.NewWithVOSpace(t, emulator).Endpoint},
		"cavern":                       {storageType: "vospace-storage", spec: cavernSpec + cavern.URL},
		"cavern with no files service": {storageType: "vospace-storage", spec: cavernSpec + cavernWithoutFiles.URL},
	}
	for name, test := range cases {
		t.Run(name, func(t *testing.T) {
			checkRoundTrip(t, test.storageType, test.spec, testkit.AwkwardTree())

			singleFileSpec := strings.Replace(test.spec, "a b/c", "a b/c/100%.txt", 1)
			expectContent(t, open(test.storageType, singleFileSpec), testkit.Tree{"100%.txt": "percent"})

			// The second round finds everything gone, which is not an error. The folder "a" is not empty, and must stay.
			remover := open(test.storageType, test.spec).(transfer.Remover)
			for range 2 {
				testkit.Check(t, remover.Remove(t.Context(), "a+b/c+d e"))
				testkit.Check(t, remover.Prune(t.Context(), "a+b", 0))
				testkit.Check(t, remover.Prune(t.Context(), "void", 0))
				testkit.Check(t, remover.Prune(t.Context(), "a", 0))
			}
			remaining := testkit.AwkwardTree().Files()
			delete(remaining, "a+b/c+d e")
			expectContent(t, open(test.storageType, test.spec), remaining)
		})
	}
}

func TestS3(t *testing.T) {
	testkit.Outside(t)
	emulator := emulatortest.MiniStack(t)

	t.Run("a large file goes in parts, and is checked on its way back", func(t *testing.T) {
		bucket := open("amazon-s3", emulatortest.Bucket(t, emulator))
		bucket.(*s3.Prefix).PartSize = 5 << 20
		tree := testkit.Tree{"large": strings.Repeat("0123456789", 1_100_000)}
		testkit.Must(upload(t, bucket, tree))
		expectContent(t, bucket, tree)

		content := testkit.Must(bucket.Open(t.Context(), transfer.File{Name: "large"}, transfer.Resume{}))
		testkit.Check(t, content.Close())
		if !strings.HasSuffix(content.Tag, `-3"`) || !content.Sum.Known() {
			t.Errorf("got the tag %s and the sum %v, want the tag of three parts, and a sum", content.Tag, content.Sum)
		}
	})

	t.Run("a key that would leave the mount is refused", func(t *testing.T) {
		spec := emulatortest.Bucket(t, emulator)
		testkit.Must(upload(t, open("amazon-s3", spec+", path: 'in/a/../..'"), testkit.Tree{"f": "x"}))

		_, err := download(t, open("amazon-s3", spec+", path: in"))
		expectError(t, err, `"a/../../f", which no file`)
	})

	t.Run("a public bucket gets no credentials, whatever the environment has", func(t *testing.T) {
		t.Setenv("AWS_ACCESS_KEY_ID", "operator")
		t.Setenv("AWS_SECRET_ACCESS_KEY", "operator")
		server := apitest.NewReceiver(t)

		_, _ = open("amazon-s3", "bucket: public, endpoint: "+server.URL).List(t.Context()) // Only the request matters here.
		if calls := server.Calls(); len(calls) != 1 || calls[0].Header.Get("Authorization") != "" {
			t.Errorf("got %+v, want one call with no credentials", calls)
		}
	})
}

func TestAVOSpaceNameCannotLeaveItsFolder(t *testing.T) {
	const listing = `<node type="ContainerNode" uri="vos://a/in"><nodes><node type="DataNode" uri="vos://a/in/%s"/></nodes></node>`
	for _, name := range []string{"..", "%2E%2E", "..%2F..%2Fetc", "a%2Fb"} {
		t.Run(name, func(t *testing.T) {
			server := apitest.NewReceiver(t)
			server.SetHandler(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, listing, name) })

			_, err := download(t, open("vospace-storage", "path: /in, endpoint: "+server.URL))
			expectError(t, err, "which no file")
		})
	}
}

func TestEveryKindKeepsToTheAllowedAddresses(t *testing.T) {
	server := apitest.NewReceiver(t)
	specByType := map[string]string{
		"amazon-s3":       "bucket: b, endpoint: " + server.URL,
		"vospace-storage": "path: /a, endpoint: " + server.URL,
		"rucio-storage":   "name: 'a:b', endpoint: " + server.URL,
		"http":            "name: a, url: " + server.URL,
	}
	for storageType, spec := range specByType {
		// The default policy forbids loopback addresses, and so the test's own server.
		_, err := openVia(outbound.Policy{}.GuardedTransport(), storageType, spec).List(t.Context())
		if _, forbidden := errors.AsType[*outbound.ForbiddenError](err); !forbidden || !retry.IsFinal(err) {
			t.Errorf("%s: got %v, want the address refused for good", storageType, err)
		}
		testkit.Equal(t, "the calls after "+storageType, len(server.Calls()), 0)
	}
}
