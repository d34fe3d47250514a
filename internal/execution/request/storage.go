package request

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// Limits of a request's storage.
const (
	MaxStorage      = 16       // resources
	MaxStorageBytes = 48 << 10 // of all resources and volumes, as JSON
	MaxWebFiles     = 1000     // in one resource
)

func (r *reader) allStorage(items []yamldoc.Value) (all []document.Storage) {
	for i, item := range items {
		s := r.storage(item, fmt.Sprintf("storage-%03d", i+1))
		if i == MaxStorage {
			item.Exceed("is one storage resource too many; the limit is %d", MaxStorage)
		} else if slices.ContainsFunc(all, func(other document.Storage) bool { return other.Name == s.Name }) {
			item.Fail("another storage resource is also named %s", fault.Quote(s.Name))
		}
		all = append(all, s)
	}
	return all
}

func checkSizeOfStorage(v yamldoc.Value, all document.Resources) {
	if len(all.Storage) == 0 {
		return
	}
	if encoded, _ := json.Marshal([]any{all, all.StorageKeys()}); len(encoded) > MaxStorageBytes {
		v.Exceed("the storage and its volumes take %d KiB; the limit is %d KiB", len(encoded)>>10+1, MaxStorageBytes>>10)
	}
}

func (r *reader) storage(v yamldoc.Value, fallbackName string) document.Storage {
	f := v.Fields()
	spec := f.Open("spec")
	s := document.Storage{Name: cmp.Or(name(f), fallbackName)}
	if vos.CheckName(s.Name) != nil || strings.ContainsFunc(s.Name, unicode.IsControl) {
		v.Fail("the name %s cannot be that of a folder, which it is among the job's results", fault.Quote(s.Name))
	}
	var known bool
	if s.Type, known = r.typeOf(f.Get("type"), document.EphemeralStorage, document.StorageTypes...); !known {
		spec.Skip()
		return s
	}

	s.Spec.MinSize, s.Spec.MaxSize = bounds(spec.Get("minsize", "size"), spec.Get("maxsize"), yamldoc.Value.Size)
	switch s.Type {
	case document.PersistentStorage, document.VOSpaceStorage:
		r.inVOSpace(spec, &s)
	case document.AmazonS3:
		r.inS3(spec, &s.Spec)
	case document.RucioStorage:
		r.inRucio(spec, &s.Spec)
	case document.HTTPStorage:
		r.onTheWeb(spec, &s.Spec)
	}
	return s
}

// required returns a text without which the answer is NO.
func (r *reader) required(v yamldoc.Value, what string) string {
	text := strings.TrimSpace(v.Text())
	if text == "" {
		r.refuse(document.Incomplete, v.Issue("is missing; give %s", what))
	}
	return text
}

// lifecycle reads who deletes the storage, and when. Unless it is managed by default, only the word makes it so.
func (r *reader) lifecycle(f *yamldoc.Fields, spec *document.StorageSpec, fallback string) {
	lifecycle := f.Get("lifecycle")
	spec.Lifecycle = cmp.Or(lifecycle.OneOf(document.Managed, document.Unmanaged), fallback)
	spec.MinLifetime, spec.MaxLifetime = bounds(f.Get("minlifetime", "lifetime"), f.Get("maxlifetime"), yamldoc.Value.PositiveDuration)
	if spec.Lifecycle == document.Unmanaged && spec.MinLifetime+spec.MaxLifetime > 0 {
		r.Warnings = append(r.Warnings, lifecycle.Issue("is not managed, so the lifetime has no effect and nothing is deleted"))
		spec.MinLifetime, spec.MaxLifetime = 0, 0
	}
}

func (r *reader) inVOSpace(f *yamldoc.Fields, s *document.Storage) {
	place, fallback := f.Get("path"), document.Unmanaged
	if s.Type == document.PersistentStorage && place.Text() == "" {
		fallback = document.Managed
	}
	r.lifecycle(f, &s.Spec, fallback)
	s.Spec.Endpoint = vospaceEndpoint(f)
	if s.Type == document.VOSpaceStorage {
		s.Spec.NodeType, s.Spec.Keys = f.Get("type").OneOf("container", "data"), SignIn(f)
	}
	if s.Type == document.PersistentStorage && s.Managed() && place.Text() == "" {
		return
	}
	r.required(place, "the place of the data, such as /vera/plates")
	placeIn(place, s)
}

// Container reads a place in a VOSpace: its endpoint, its path and its credentials. The path or the URI alone will do too.
func Container(v yamldoc.Value) document.StorageSpec {
	s, place := document.Storage{Type: document.VOSpaceStorage}, v
	if !v.IsText() {
		f := v.Fields()
		s.Spec.Endpoint, s.Spec.Keys, place = vospaceEndpoint(f), SignIn(f), f.Get("path")
	}
	if place.Text() == "" {
		place.Fail("is missing; give a container, such as /vera/incoming")
	} else {
		placeIn(place, &s)
	}
	return s.Spec
}

func vospaceEndpoint(f *yamldoc.Fields) string {
	return strings.TrimSuffix(strings.TrimRight(address(f.Get("endpoint")), "/"), "/nodes")
}

func placeIn(place yamldoc.Value, s *document.Storage) {
	text := place.Text()
	if authority := vos.Authority(text); strings.HasPrefix(text, vos.Scheme) && authority != "" {
		s.Spec.Endpoint = cmp.Or(s.Spec.Endpoint, vos.ServiceOf(authority))
	}
	if s.Own() && !strings.HasPrefix(text, "/") && !strings.HasPrefix(text, vos.Scheme) && !strings.HasPrefix(text+"/", document.Home+"/") {
		text = document.Home + "/" + text
	}
	parsed, err := vos.Parse(text)
	if s.Spec.Path = parsed.String(); err != nil {
		place.Fail("%v", err)
	} else if len(parsed) == 0 && s.Own() {
		place.Fail("is the root, which is nobody's; name a folder in your own area")
	}
}

// SignIn reads the credentials of a service that takes an Authorization header.
func SignIn(f *yamldoc.Fields) document.StorageKeys {
	given := f.Get("token")
	keys := document.StorageKeys{Token: token(given), Username: f.Get("username").Text(), Password: f.Get("password").Literal()}
	if keys.Token != "" && keys.Username != "" {
		given.Fail("give a token or a username, not both")
	} else if keys.Password != "" && keys.Username == "" {
		f.Get("username").Fail("is missing, and there is a password")
	}
	return keys
}

// token reads one as it may have been pasted: with its scheme, or broken over lines.
func token(v yamldoc.Value) string {
	text := strings.Join(strings.Fields(strings.TrimPrefix(strings.TrimSpace(v.Text()), "Bearer ")), "")
	if strings.ContainsFunc(text, func(r rune) bool { return r < '!' || r > '~' }) {
		v.Fail("has a character that no header can carry")
	}
	return text
}

// address reads a URL, which may be left out. Its errors do not quote it, since it may hold a secret.
func address(v yamldoc.Value) string {
	text := strings.TrimSpace(v.Text())
	switch u := document.WebURL(text); {
	case text == "", document.IsIdentifier(text):
	case u == nil:
		v.Fail("is not an http or https URL, or an ivo:// identifier")
	case u.User != nil:
		v.Fail("has credentials in it, where every reply would show them; give them in their own keys")
	}
	return text
}

var (
	bucketName = regexp.MustCompile(`^\w[\w.:-]{0,254}$`)
	regionName = regexp.MustCompile(`^[a-z0-9][a-z0-9-]{0,62}$`)
)

func (r *reader) inS3(f *yamldoc.Fields, spec *document.StorageSpec) {
	r.lifecycle(f, spec, document.Unmanaged)
	bucket, region, key, secret := f.Get("bucket"), f.Get("region"), f.Get("accesskey", "accesskeyid", "access_key"), f.Get("secretkey", "secretaccesskey", "secret_key")
	spec.Endpoint, spec.Path = strings.TrimRight(address(f.Get("endpoint")), "/"), strings.Trim(f.Get("path", "prefix").Text(), "/")
	if spec.Bucket = r.required(bucket, "the bucket's name"); spec.Bucket != "" && !bucketName.MatchString(spec.Bucket) {
		bucket.Fail("%s is not the name of a bucket; a prefix goes in path", fault.Quote(spec.Bucket))
	}
	if spec.Region = region.Word(); spec.Region != "" && !regionName.MatchString(spec.Region) {
		region.Fail("%s is not the name of a region, such as eu-west-1", fault.Quote(spec.Region))
	}
	spec.Keys = document.StorageKeys{Username: token(key), Password: strings.TrimSpace(secret.Text()), Token: token(f.Get("sessiontoken"))}
	if k := spec.Keys; k != (document.StorageKeys{}) && (k.Username == "" || k.Password == "") {
		key.Fail("accesskey and secretkey go together; leave out both for a public bucket")
	}
}

func (r *reader) inRucio(f *yamldoc.Fields, spec *document.StorageSpec) {
	fallback := document.Unmanaged
	if f.Has("minlifetime") || f.Has("maxlifetime") || f.Has("lifetime") {
		fallback = document.Managed // a rule's lifetime deletes nothing that another rule holds
	}
	r.lifecycle(f, spec, fallback)
	r.required(f.Get("endpoint"), "the Rucio server's URL")
	spec.Endpoint = strings.TrimRight(address(f.Get("endpoint")), "/")
	scope := f.Get("scope", "domain")
	spec.Name = r.required(f.Get("name", "objectid"), "the name of a file, a dataset or a container")
	if prefix, rest, found := strings.Cut(spec.Name, ":"); found && !scope.Present() {
		spec.Scope, spec.Name = prefix, rest
	} else {
		spec.Scope = r.required(scope, "the scope of the name")
	}
	spec.Account, spec.RSE = token(f.Get("account")), strings.TrimSpace(f.Get("rse").Text())
	spec.Keys = SignIn(f)
	spec.Keys.ElementToken = token(f.Get("storagetoken"))
}

func (r *reader) onTheWeb(f *yamldoc.Fields, spec *document.StorageSpec) {
	spec.Keys = SignIn(f)
	add := func(file document.WebFile, at yamldoc.Value) {
		if slices.ContainsFunc(spec.Files, func(other document.WebFile) bool { return other.Name == file.Name }) {
			at.Fail("another file is also named %s; give this one a name", fault.Quote(file.Name))
		}
		spec.Files = append(spec.Files, file)
	}
	if lone := f.Get("url"); lone.Present() {
		add(webFile(lone, f.Get("name", "filename").Text(), f.Get("checksum")), lone)
	}
	files := f.Get("files", "urls")
	for _, item := range files.List(MaxWebFiles) {
		if item.IsText() {
			add(webFile(item, "", yamldoc.Value{}), item)
		} else {
			file := item.Fields()
			add(webFile(file.Get("url"), file.Get("name", "path").Text(), file.Get("checksum")), item)
		}
	}
	if len(spec.Files) == 0 {
		r.refuse(document.Incomplete, files.Issue("is missing; list the URL of each file"))
	}
}

func webFile(link yamldoc.Value, name string, sum yamldoc.Value) document.WebFile {
	file := document.WebFile{URL: strings.TrimSpace(link.Text()), Name: name}
	if node, err := vos.Parse(file.URL); err == nil && strings.HasPrefix(file.URL, vos.Scheme) {
		file.Name = cmp.Or(name, node.Name())
	} else if u, err := url.Parse(address(link)); err == nil && name == "" {
		file.Name = path.Base(u.Path)
	}
	if file.URL == "" {
		link.Fail("is missing")
	} else if !fs.ValidPath(file.Name) || file.Name == "." {
		link.Fail("%s is not a file's name inside the volume; give one like plates/a.fits", fault.Quote(file.Name))
	}
	if sum.Present() {
		parsed, err := checksum.Parse(sum.Text())
		if file.Checksum = parsed.String(); err != nil {
			sum.Fail("%v", err)
		}
	}
	return file
}

// reserved are the folders that a container's runtime fills.
var reserved = []string{"/proc", "/sys", "/dev", "/.execplan"}

func volume(item yamldoc.Value, storage []document.Storage) document.Volume {
	f := item.Fields()
	resource, mountPoint := f.Get("resource"), f.Get("path")
	v := document.Volume{Name: name(f), Path: path.Clean(mountPoint.Text()), Mode: f.Get("mode").OneOf(document.ReadOnly, "ro", document.ReadWrite)}
	v.Resource = cmp.Or(resource.Text(), v.Name)
	var names []string
	for _, s := range storage {
		if names = append(names, s.Name); s.Name == v.Resource && v.Mode == "" && s.Blank() {
			v.Mode = document.ReadWrite
		}
	}
	if v.Mode != document.ReadWrite {
		v.Mode = document.ReadOnly
	}
	if !slices.Contains(names, v.Resource) {
		resource.Fail("no storage resource is named %s; %s", fault.Quote(v.Resource), yamldoc.Suggest(v.Resource, names))
	}
	switch {
	case !path.IsAbs(v.Path):
		mountPoint.Fail("a volume needs an absolute path, such as /data")
	case v.Path == "/", slices.ContainsFunc(reserved, func(dir string) bool { return strings.HasPrefix(v.Path+"/", dir+"/") }):
		mountPoint.Fail("%s is the container's own; mount the volume somewhere like /data", fault.Quote(v.Path))
	case strings.ContainsFunc(v.Path, func(r rune) bool { return r == ':' || unicode.IsControl(r) }), len(v.Path) > 255:
		mountPoint.Fail("container engines take a path of up to 255 bytes, with no colon and no control character")
	}
	return v
}
