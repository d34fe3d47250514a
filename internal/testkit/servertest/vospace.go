package servertest

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/server"
	"github.com/execplan/execplan/internal/app/server/files"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/blob/folder"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

const (
	plannerAuthority = "example.org"
	// SpaceAuthority is the authority in the vos:// URIs of a SpaceSite. It is the part before the path, and names the service.
	SpaceAuthority = plannerAuthority + "~vospace"
	// SpaceQuota is how many bytes a SpaceSite lets its one user store. That user is named "local".
	SpaceQuota = 100 << 20
)

// SpaceSite is a planner with its VOSpace, together with a client that calls the planner.
type SpaceSite struct {
	*coretest.Sandbox
	apitest.Caller

	// Endpoint is the URL of the VOSpace.
	Endpoint string
	// Direct is true if the files are in a bucket, to which clients send their bytes directly.
	Direct bool
	// CountBlobs returns the number of blobs that hold files. For a bucket, it adds the multipart uploads that have not ended.
	CountBlobs func() int
}

// NewWithVOSpace starts a SpaceSite. It keeps the files in a new bucket of the S3 emulator at s3URL, or in a folder if s3URL is empty.
func NewWithVOSpace(t testing.TB, s3URL string) *SpaceSite {
	s := &SpaceSite{Direct: s3URL != ""}
	s.Sandbox = coretest.New(t, func(c *coretest.Config) {
		c.Policy.Rules = []quota.Rule{{Changes: []func(*quota.Limits){setSpaceQuota}}}
		if s.Direct {
			bucket := newEmulatedBucket(t, s3URL)
			c.Blobs = bucket.blobStore()
			s.CountBlobs = bucket.countFiles
		} else {
			dir := c.Blobs.(folder.Folder)
			s.CountBlobs = func() int { return countFilesIn(dir) }
		}
	})

	mux := http.NewServeMux()
	listening := httptest.NewServer(mux)
	t.Cleanup(listening.Close)
	s.Caller = apitest.Caller{T: t, URL: listening.URL}
	s.Endpoint = listening.URL + document.VOSpaceRoot

	options := serverOptions(s.Sandbox, config.Config{Authority: plannerAuthority}, listening.URL)
	api := testkit.Must(server.NewAPI(s.Core, options))
	mux.Handle("/", api.Server.Handler(api.Routes()))
	vospace := files.Mount(mux, api, options)
	vospace.MountForAgents(mux, listening.URL, s.Admit)
	return s
}

func setSpaceQuota(limits *quota.Limits) {
	limits.Storage = float64(SpaceQuota) / offer.GiB
}

// countFilesIn counts the blobs that hold the content of users' files. Each is in a folder files/<first two digits of its ID>/<ID>.
func countFilesIn(dir folder.Folder) int {
	names := testkit.Must(fs.Glob(os.DirFS(string(dir)), "files/*/*/*"))
	return len(names)
}

// Used returns how many bytes of the user's quota are taken.
func (s *SpaceSite) Used() int64 {
	return testkit.Must(s.Space.Used(s.Sandbox.T.Context(), "local"))
}

// AdvanceAndCleanUp advances the clock, and then runs the VOSpace's clean-up tasks that are due.
func (s *SpaceSite) AdvanceAndCleanUp(elapsed time.Duration) {
	t := s.Sandbox.T
	s.Clock.Advance(elapsed)
	testkit.Check(t, s.Space.RunDueTasks(t.Context(), time.Minute))
}
