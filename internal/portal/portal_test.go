package portal_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"regexp"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/portal"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/flowtest"
)

func TestAnUploadMayTakeLongerThanTheServerGivesARequest(t *testing.T) {
	const limit = time.Second
	s := flowtest.New(t, flowtest.Options{})
	pages := &portal.Portal{API: s.API.Server, Routes: s.Handler, LargestUpload: 1 << 20, Log: s.API.Server.Log}
	server := httptest.NewUnstartedServer(pages.Handler())
	server.Config.ReadTimeout = limit
	server.Start()
	defer server.Close()
	browser := &http.Client{Jar: testkit.Must(cookiejar.New(nil))}
	read := func(response *http.Response, err error) string {
		testkit.Check(t, err)
		defer response.Body.Close()
		return string(testkit.Must(io.ReadAll(response.Body)))
	}
	csrf := regexp.MustCompile(`name="csrf" value="(.+?)"`).FindStringSubmatch(read(browser.Get(server.URL + "/portal/files")))[1] //nolint:bodyclose // read does

	form, sender := io.Pipe()
	go func() {
		const part = "--b\r\nContent-Disposition: form-data; %s\r\n\r\n%s"
		fmt.Fprintf(sender, part+"\r\n"+part, `name="csrf"`, csrf, `name="file"; filename="a"`, "slow")
		time.Sleep(2 * limit)
		fmt.Fprint(sender, "ly\r\n--b--\r\n")
		_ = sender.Close()
	}()
	page := read(browser.Post(server.URL+"/portal/upload", "multipart/form-data; boundary=b", form)) //nolint:bodyclose // read does
	if got, _ := s.File("/local/a"); got != "slowly" {
		t.Errorf("got %q, and the page %s", got, page)
	}
}
