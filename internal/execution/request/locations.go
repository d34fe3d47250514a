package request

// This file reads the keys that say where data is, for each type of storage.
// VOSpace is the IVOA's standard for remote storage. It calls each file or folder a node, and names a node by a vos:// URI.

import (
	"cmp"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// readVOSpace reads persistent storage, which is in the planner's own VOSpace, and VOSpace storage, which may be in any VOSpace.
func (r *reader) readVOSpace(fields *yamldoc.Fields, storage *document.Storage) {
	pathValue := fields.Get("path")
	plannerMayChoosePath := storage.Type == document.PersistentStorage && pathValue.Text() == ""

	defaultLifecycle := document.Unmanaged
	if plannerMayChoosePath {
		defaultLifecycle = document.Managed
	}
	r.readLifecycle(fields, &storage.Spec, defaultLifecycle)

	storage.Spec.Endpoint = readVOSpaceEndpoint(fields)
	if storage.Type == document.VOSpaceStorage {
		// In VOSpace's words, a container is a folder and a data node is a file.
		storage.Spec.NodeType = fields.Get("type").OneOf("container", "data")
		storage.Spec.Keys = ReadCredentials(fields)
	}

	if plannerMayChoosePath && storage.Managed() {
		return // The path stays empty, and each offer fills it in.
	}
	r.readRequired(pathValue, "the place of the data, such as /vera/plates")
	readNodePath(pathValue, storage)
}

// ReadVOSpaceContainer reads the location of a container, which is VOSpace's word for a folder.
// The value is a mapping with an endpoint, a path and credentials, or just a path or a vos:// URI.
func ReadVOSpaceContainer(value yamldoc.Value) document.StorageSpec {
	storage := document.Storage{Type: document.VOSpaceStorage}
	pathValue := value
	if !value.IsText() {
		fields := value.Fields()
		storage.Spec.Endpoint = readVOSpaceEndpoint(fields)
		storage.Spec.Keys = ReadCredentials(fields)
		pathValue = fields.Get("path")
	}

	if pathValue.Text() == "" {
		pathValue.Fail("is missing; give a container, such as /vera/incoming")
		return storage.Spec
	}
	readNodePath(pathValue, &storage)
	return storage.Spec
}

// readVOSpaceEndpoint accepts the URL of the service, or the URL of its nodes, which is the same URL followed by /nodes.
func readVOSpaceEndpoint(fields *yamldoc.Fields) string {
	return strings.TrimSuffix(readEndpoint(fields.Get("endpoint")), "/nodes")
}

// readNodePath sets the storage's path. A vos:// URI also sets the endpoint, if there is none yet.
// In the planner's own VOSpace, a relative path starts in the user's own area.
func readNodePath(value yamldoc.Value, storage *document.Storage) {
	text := value.Text()
	isURI := strings.HasPrefix(text, vos.Scheme)
	if isURI && vos.Authority(text) != "" {
		storage.Spec.Endpoint = cmp.Or(storage.Spec.Endpoint, vos.ServiceOf(vos.Authority(text)))
	}

	startsAtHome := strings.HasPrefix(text+"/", document.Home+"/")
	isRelative := !isURI && !startsAtHome && !strings.HasPrefix(text, "/")
	if storage.InLocalVOSpace() && isRelative {
		text = document.Home + "/" + text
	}

	node, err := vos.Parse(text)
	storage.Spec.Path = node.String()
	if err != nil {
		value.Fail("%v", err)
		return
	}
	isRoot := len(node) == 0
	if isRoot && storage.InLocalVOSpace() {
		value.Fail("is the root, which is nobody's; name a folder in your own area")
	}
}

var (
	// validBucket is wider than Amazon's own rule: up to 255 letters, digits, underscores, dots, colons and hyphens.
	validBucket = regexp.MustCompile(`^\w[\w.:-]{0,254}$`)
	// validRegion matches one label of a host name, in lower case.
	validRegion = regexp.MustCompile(`^[a-z0-9][a-z0-9-]{0,62}$`)
)

func (r *reader) readS3(fields *yamldoc.Fields, spec *document.StorageSpec) {
	r.readLifecycle(fields, spec, document.Unmanaged)
	bucket := fields.Get("bucket")
	region := fields.Get("region")
	accessKey := fields.Get("accesskey", "accesskeyid", "access_key")
	secretKey := fields.Get("secretkey", "secretaccesskey", "secret_key")

	spec.Endpoint = readEndpoint(fields.Get("endpoint"))
	spec.Path = strings.Trim(fields.Get("path", "prefix").Text(), "/")

	spec.Bucket = r.readRequired(bucket, "the bucket's name")
	if spec.Bucket != "" && !validBucket.MatchString(spec.Bucket) {
		bucket.Fail("%s is not the name of a bucket; a prefix goes in path", fault.Quote(spec.Bucket))
	}

	spec.Region = region.Word()
	if spec.Region != "" && !validRegion.MatchString(spec.Region) {
		region.Fail("%s is not the name of a region, such as eu-west-1", fault.Quote(spec.Region))
	}

	// For S3, Username holds the access key, Password the secret key, and Token the session token.
	spec.Keys = document.StorageKeys{
		Username: readToken(accessKey),
		Password: strings.TrimSpace(secretKey.Text()),
		Token:    readToken(fields.Get("sessiontoken")),
	}
	hasAnyKey := spec.Keys != document.StorageKeys{}
	if hasAnyKey && (spec.Keys.Username == "" || spec.Keys.Password == "") {
		accessKey.Fail("accesskey and secretkey go together; leave out both for a public bucket")
	}
}

// readRucio reads storage in Rucio, a service that keeps copies of scientific data on many servers. Rucio identifies data by a scope,
// which is a namespace, and a name. An RSE (Rucio storage element) is a place that holds files.
// A replication rule tells Rucio to keep a copy of some data on an RSE.
func (r *reader) readRucio(fields *yamldoc.Fields, spec *document.StorageSpec) {
	// In Rucio a lifetime alone makes storage managed. That is safe, because the lifetime belongs to one replication rule,
	// and Rucio deletes no file that another rule still keeps.
	defaultLifecycle := document.Unmanaged
	if fields.Has("minlifetime") || fields.Has("maxlifetime") || fields.Has("lifetime") {
		defaultLifecycle = document.Managed
	}
	r.readLifecycle(fields, spec, defaultLifecycle)

	endpoint := fields.Get("endpoint")
	r.readRequired(endpoint, "the Rucio server's URL")
	spec.Endpoint = readEndpoint(endpoint)

	// The scope may have its own key, or stand before the name, as in scope:name.
	scopeValue := fields.Get("scope", "domain")
	spec.Name = r.readRequired(fields.Get("name", "objectid"), "the name of a file, a dataset or a container")
	scope, name, hasScope := strings.Cut(spec.Name, ":")
	if hasScope && !scopeValue.Present() {
		spec.Scope = scope
		spec.Name = name
	} else {
		spec.Scope = r.readRequired(scopeValue, "the scope of the name")
	}

	spec.Account = readToken(fields.Get("account"))
	spec.RSE = strings.TrimSpace(fields.Get("rse").Text())
	spec.Keys = ReadCredentials(fields)
	spec.Keys.ElementToken = readToken(fields.Get("storagetoken"))
}

// readHTTP reads files by URL. The spec may give one file in its own keys, a list of files, or both.
func (r *reader) readHTTP(fields *yamldoc.Fields, spec *document.StorageSpec) {
	spec.Keys = ReadCredentials(fields)

	if single := fields.Get("url"); single.Present() {
		file := readWebFile(single, fields.Get("name", "filename").Text(), fields.Get("checksum"))
		spec.Files = append(spec.Files, file)
	}

	list := fields.Get("files", "urls")
	for _, item := range list.List(MaxWebFiles) {
		file := readWebFileItem(item)
		if slices.ContainsFunc(spec.Files, func(other document.WebFile) bool { return other.Name == file.Name }) {
			item.Fail("another file is also named %s; give this one a name", fault.Quote(file.Name))
		}
		spec.Files = append(spec.Files, file)
	}

	if len(spec.Files) == 0 {
		r.refuse(document.Incomplete, list.Issue("is missing; list the URL of each file"))
	}
}

// readWebFileItem reads one entry of a list of files, which is a URL or a mapping.
func readWebFileItem(item yamldoc.Value) document.WebFile {
	if item.IsText() {
		return readWebFile(item, "", yamldoc.Value{}) // A URL alone gives no name and no checksum.
	}
	fields := item.Fields()
	return readWebFile(fields.Get("url"), fields.Get("name", "path").Text(), fields.Get("checksum"))
}

// readWebFile reads one file. If name is empty, the file is named after the end of its URL.
func readWebFile(urlValue yamldoc.Value, name string, checksumValue yamldoc.Value) document.WebFile {
	link, nameInLink := readFileLink(urlValue)
	file := document.WebFile{URL: link, Name: cmp.Or(name, nameInLink)}
	switch {
	case file.URL == "":
		urlValue.Fail("is missing")
	case !fs.ValidPath(file.Name) || file.Name == ".":
		urlValue.Fail("%s is not a file's name inside the volume; give one like plates/a.fits", fault.Quote(file.Name))
	}

	if checksumValue.Present() {
		sum, err := checksum.Parse(checksumValue.Text())
		if err != nil {
			checksumValue.Fail("%v", err)
		}
		file.Checksum = sum.String()
	}
	return file
}

// readFileLink reads a URL, an ivo:// identifier or a vos:// URI. It returns the link, and the last name in its path.
func readFileLink(value yamldoc.Value) (link, lastName string) {
	link = strings.TrimSpace(value.Text())
	if strings.HasPrefix(link, vos.Scheme) {
		if node, err := vos.Parse(link); err == nil {
			return link, node.Name()
		}
	}

	parsed, err := url.Parse(readURL(value))
	if err != nil {
		return link, ""
	}
	return link, path.Base(parsed.Path)
}
