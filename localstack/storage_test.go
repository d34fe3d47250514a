package localstack

import (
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
	"github.com/execplan/execplan/localstack/standin"
)

// testLargeScratchSpace runs the draft's request for 1,024 GiB of scratch space, with a small storage resource beside it.
func testLargeScratchSpace(t *testing.T, d deployment) {
	caller := d.caller(t)
	offer := caller.Book(d.Request("write=/temp/a", "write=/small/a") + `
resources:
  compute: {volumes: [{name: temp-volume, resource: scratch-space, path: /temp, mode: rw}, {name: small, path: /small}]}
  storage: [{name: scratch-space, type: ephemeral-storage, spec: {size: 1024}}, {name: small, spec: {size: 2}}]`)

	job := caller.WaitForEnd(offer.Ident)
	log := caller.Logs(offer.Ident)
	if job.Status != document.Completed || log != "write: <nil>\nwrite: <nil>\n" {
		t.Errorf("got %s (%+v) with %q", job.Status, job.Reason, log)
	}
	testkit.Equal(t, "the disks", d.StandIn.Tasks(offer.Ident)[0].Disks, standin.Disks{Ephemeral: 22, EBS: 1057})
}

// testLargeFile moves a file that is too large for a function's reply, and for one part of an upload.
func testLargeFile(t *testing.T, d deployment) {
	caller := d.caller(t)
	writerOffer := caller.Book(d.Request("fill=/data/large:65", "tree=/data") + scenario.SavedStorage(""))
	writer := caller.WaitForEnd(writerOffer.Ident)
	if writer.Status != document.Completed {
		t.Fatalf("got %s (%+v)", writer.Status, writer.Reason)
	}

	savedPath := writerOffer.Resources.Storage[0].Spec.Path
	readerOffer := caller.Book(d.Request("tree=/data") + scenario.MountedStorage("r", "persistent-storage", "path: "+savedPath))
	reader := caller.WaitForEnd(readerOffer.Ident)
	if !testkit.Equal(t, "the reader's listing", caller.Logs(reader.Ident), caller.Logs(writer.Ident)) {
		t.Logf("the reader ended %s (%+v)", reader.Status, reader.Reason)
	}

	abandonUpload(caller)
}

// abandonUpload begins an upload in parts, and deletes its node. expectNoFiles checks later that the upload is gone.
func abandonUpload(caller apitest.Caller) {
	const template = `<transfer><target>vos://a/~/abandoned</target><direction>%s</direction><protocol uri="%s"/>` +
		`<param uri="%s">99999999</param><param uri="%s">%s</param></transfer>`
	transfer := fmt.Sprintf(template, vos.PushToVOSpace, vos.HTTPSPut, vos.Length, vos.MD5, strings.Repeat("0", 32))
	caller.Do(http.MethodPost, "/vospace/synctrans", transfer)
	caller.Do(http.MethodDelete, "/vospace/nodes/~/abandoned", "")
}

func deleteJobsWithStorage(t *testing.T, d deployment) {
	caller := d.caller(t)
	list := apitest.Expect[document.JobList](caller, http.StatusOK, http.MethodGet, "/jobs", "")
	for _, job := range list.Jobs {
		if len(job.Deletions) > 0 {
			caller.Do(http.MethodDelete, job.Href, "")
		}
	}

	testkit.EventuallyEvery(t, pollInterval, "no job has a folder", func() bool {
		folders := caller.Do(http.MethodGet, "/vospace/nodes/~/jobs", "").Body
		return !strings.Contains(folders, "/jobs/")
	})
}

// expectNoFiles deletes what the tests have left in the user's VOSpace, and checks that sweeps then empty the bucket.
func expectNoFiles(t *testing.T, d deployment) {
	caller := d.caller(t)
	var home vos.Node
	reply := caller.Do(http.MethodGet, "/vospace/nodes/~", "")
	testkit.Check(t, vos.Decode([]byte(reply.Body), &home))
	for _, child := range home.Children.List {
		path := testkit.Must(vos.Parse(child.URI))
		caller.Do(http.MethodDelete, "/vospace/nodes"+path.Escaped(), "")
	}

	bucket := d.stack.PhysicalIDs("AWS::S3::Bucket")[0]
	client := s3.NewFromConfig(d.AWS, func(options *s3.Options) { options.UsePathStyle = true })
	testkit.Eventually(t, "the bucket has no files and no parts", func() bool {
		testkit.Check(t, d.sweep(t.Context()))
		time.Sleep(2 * time.Second) // The sweep runs in the background. If it takes longer, a later check sees its result.

		files := testkit.Must(client.ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: &bucket, Prefix: new("files/")}))
		uploads := testkit.Must(client.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: &bucket}))
		return len(files.Contents) == 0 && len(uploads.Uploads) == 0
	})
}
