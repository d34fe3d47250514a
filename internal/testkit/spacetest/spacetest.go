// Package spacetest serves the planner's own VOSpace to a test, with its bytes in a folder or in a bucket.
package spacetest

import (
	"crypto/rand"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/blob/folder"
	"github.com/execplan/execplan/internal/platform/blob/s3blob"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/vospace/vospaceapi"
	"github.com/execplan/execplan/localstack/emulator"
)

// Authority is that of the service's nodes.
const Authority = "example.org~vospace"

// Quota is the bytes of the one user, local.
const Quota = 100 << 20

// Site is a planner with its VOSpace.
type Site struct {
	*coretest.Sandbox
	apitest.Caller
	// Endpoint is the URL of the VOSpace.
	Endpoint string
	// Direct says that the bytes go straight to a bucket.
	Direct bool
	// Blobs counts those that hold files, and the uploads in parts that have not ended.
	Blobs func() int
}

// New starts one. With the endpoint of an S3 it keeps the bytes in a new bucket there.
func New(t testing.TB, endpoint string) *Site {
	s := &Site{Direct: endpoint != ""}
	s.Sandbox = coretest.New(t, func(c *service.Config) {
		c.Policy.Rules = []quota.Rule{{Changes: []func(*quota.Limits){func(l *quota.Limits) { l.Storage = float64(Quota) / (1 << 30) }}}}
		if s.Direct {
			c.Blobs = s.inBucket(t, endpoint)
		} else {
			s.Blobs = func() int {
				return len(testkit.Must(fs.Glob(os.DirFS(string(c.Blobs.(folder.Folder))), "files/*/*/*")))
			}
		}
	})
	planner := server.NewAPI(s.Service, &httpapi.Server{Callers: httpapi.LocalUser{}, MaxWait: time.Millisecond, Log: s.Config.Log})
	mux := http.NewServeMux()
	mux.Handle("/", planner.Server.Handler(planner.Routes()))
	listening := httptest.NewServer(mux)
	t.Cleanup(listening.Close)
	files := &vospaceapi.Service{Space: s.Space, Authority: Authority, MaxListingBytes: 2 << 20, Log: s.Config.Log}
	files.MountForUsers(mux, planner.Server, server.StorageQuota(planner))
	files.MountForAgents(mux, listening.URL, s.Admit)
	s.Caller, s.Endpoint = apitest.Caller{T: t, URL: listening.URL}, listening.URL+document.SpaceRoot
	return s
}

func (s *Site) inBucket(t testing.TB, endpoint string) s3blob.Bucket {
	name := strings.ToLower(rand.Text())
	client := awss3.NewFromConfig(emulator.Client(endpoint), func(o *awss3.Options) { o.UsePathStyle = true })
	testkit.Must(client.CreateBucket(t.Context(), &awss3.CreateBucketInput{Bucket: &name}))
	s.Blobs = func() int {
		objects := testkit.Must(client.ListObjectsV2(t.Context(), &awss3.ListObjectsV2Input{Bucket: &name, Prefix: new("files/")}))
		return len(objects.Contents) + len(testkit.Must(client.ListMultipartUploads(t.Context(), &awss3.ListMultipartUploadsInput{Bucket: &name})).Uploads)
	}
	return s3blob.New(emulator.Client(endpoint), name)
}

// Used returns the bytes that local's area takes.
func (s *Site) Used() int64 { return testkit.Must(s.Space.Used(s.Sandbox.T.Context(), "local")) }

// After lets time pass, and does the chores that are then due.
func (s *Site) After(d time.Duration) {
	s.Clock.Advance(d)
	testkit.Check(s.Sandbox.T, s.Space.Tidy(s.Sandbox.T.Context(), time.Minute))
}
