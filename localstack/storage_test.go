package localstack

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/standin"
)

// largeScratch runs the draft's request for 1,024 GiB, beside a small resource.
func largeScratch(t *testing.T, d deployment) {
	c := d.caller(t)
	o := c.Book(d.Request("write=/temp/a", "write=/small/a") + `
resources:
  compute: {volumes: [{name: temp-volume, resource: scratch-space, path: /temp, mode: rw}, {name: small, path: /small}]}
  storage: [{name: scratch-space, type: ephemeral-storage, spec: {size: 1024}}, {name: small, spec: {size: 2}}]`)
	if j := c.Ended(o.Ident); j.Status != document.Completed || c.Logs(o.Ident) != "write: <nil>\nwrite: <nil>\n" {
		t.Errorf("got %s (%+v) with %q", j.Status, j.Reason, c.Logs(o.Ident))
	}
	if got := d.StandIn.Tasks(o.Ident)[0].Disks; got != (standin.Disks{Ephemeral: 22, EBS: 1057}) {
		t.Errorf("got the disks %+v", got)
	}
}

// largeFile is too large for a function's reply, and for one part.
func largeFile(t *testing.T, d deployment) {
	c := d.caller(t)
	writer := c.Book(d.Request("fill=/data/large:65", "tree=/data") + scenario.Saved(""))
	if j := c.Ended(writer.Ident); j.Status != document.Completed {
		t.Fatalf("got %s (%+v)", j.Status, j.Reason)
	}
	reader := c.Ended(c.Book(d.Request("tree=/data") + scenario.Mounted("r", "persistent-storage", "path: "+writer.Resources.Storage[0].Spec.Path)).Ident)
	if got, want := c.Logs(reader.Ident), c.Logs(writer.Ident); got != want {
		t.Errorf("got %q (%+v), want %q", got, reader.Reason, want)
	}

	abandoned := fmt.Sprintf(`<transfer><target>vos://a/~/abandoned</target><direction>%s</direction><protocol uri="%s"/><param uri="%s">99999999</param><param uri="%s">%s</param></transfer>`,
		vos.Push, vos.HTTPSPut, vos.Length, vos.MD5, strings.Repeat("0", 32))
	c.Do(http.MethodPost, "/vospace/synctrans", abandoned)
	c.Do(http.MethodDelete, "/vospace/nodes/~/abandoned", "")
}

func deleteJobsWithStorage(t *testing.T, d deployment) {
	c := d.caller(t)
	for _, j := range apitest.Expect[document.JobList](c, http.StatusOK, http.MethodGet, "/jobs", "").Jobs {
		if len(j.Deletions) > 0 {
			c.Do(http.MethodDelete, j.Href, "")
		}
	}
	testkit.Eventually(t, "no job has a folder", func() bool {
		time.Sleep(200 * time.Millisecond)
		return !strings.Contains(c.Do(http.MethodGet, "/vospace/nodes/~/jobs", "").Body, "/jobs/")
	})
}

// expectNoFiles deletes what the tests have left in the area, and checks that the sweep then empties the bucket.
func expectNoFiles(t *testing.T, d deployment) {
	c := d.caller(t)
	var area vos.Node
	testkit.Check(t, vos.Decode([]byte(c.Do(http.MethodGet, "/vospace/nodes/~", "").Body), &area))
	for _, child := range area.Children.List {
		c.Do(http.MethodDelete, "/vospace/nodes"+testkit.Must(vos.Parse(child.URI)).Escaped(), "")
	}
	bucket, client := d.stack.IDs("AWS::S3::Bucket")[0], s3.NewFromConfig(emulator.Client(d.Emulator.URL), func(o *s3.Options) { o.UsePathStyle = true })
	testkit.Eventually(t, "the bucket has no files and no parts", func() bool {
		testkit.Check(t, d.Fire(context.Background(), d.sweepRule(), nil))
		time.Sleep(2 * time.Second)
		objects := testkit.Must(client.ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: &bucket, Prefix: new("files/")}))
		return len(objects.Contents)+len(testkit.Must(client.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: &bucket})).Uploads) == 0
	})
}
