package config

import (
	"cmp"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

// AWS holds the settings that only a deployment on AWS uses.
type AWS struct {
	// Stack is the name of the CloudFormation stack.
	Stack string
	// REST chooses between the two kinds of API Gateway that AWS sells: a "REST API" if it is set, and otherwise an "HTTP API".
	REST bool
	// Anonymous lists the networks whose callers may run jobs without signing in.
	Anonymous []netip.Prefix
	// URL is the address at which callers reach the planner. If it is empty, they use API Gateway's own address.
	URL string
	// Certificate is the ARN of a certificate in Certificate Manager that covers the host names of notebooks.
	Certificate string
	// Zones is the number of availability zones that jobs run in.
	Zones int
	// ZoneNames lists those zones. If it is empty, the region's first zones are used.
	ZoneNames []string
	// Reserve is the Lambda concurrency that is reserved for each function that booked jobs depend on. Zero reserves nothing.
	Reserve int
	// Rate limits the calls to the API, in calls a second.
	Rate float64
	// LogDays is how many days CloudWatch keeps the logs of the stack's own parts, such as its functions.
	LogDays int
	// Alarms is the email address that alarms are sent to.
	Alarms string
}

const maxZones = 6

var defaultAWS = AWS{
	Stack:   "execplan",
	Zones:   2,
	Rate:    50,
	LogDays: 30,
}

var (
	// stackNamePattern matches up to 16 lower-case letters and digits, with single dashes between them. The first is a letter.
	stackNamePattern = regexp.MustCompile(`^[a-z](-?[a-z0-9]){0,15}$`)
	// zoneNamePattern matches the name of an availability zone, such as us-east-1a.
	zoneNamePattern = regexp.MustCompile(`^[a-z]{2}(-[a-z]+)+-\d[a-z]$`)
	// amiPattern matches the ID of a machine image, such as ami-0123abcd.
	amiPattern = regexp.MustCompile(`^ami-[0-9a-f]{8,17}$`)

	allNetworks = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}
)

func readAWS(fields *yamldoc.Fields) AWS {
	settings := AWS{
		Stack:   readStackName(fields.Get("stack")),
		URL:     readGatewayURL(fields.Get("url")),
		Alarms:  readEmail(fields.Get("alarms")),
		REST:    fields.Get("api").OneOf("http", "rest") == "rest",
		Reserve: int(fields.Get("reserve").Number()),
		Rate:    cmp.Or(fields.Get("rate").PositiveNumber(), defaultAWS.Rate),
		// CloudWatch Logs allows only certain numbers of days.
		LogDays:     cmp.Or(readIntChoice(fields.Get("logdays"), 1, 3, 7, 14, 30, 90, 180, 365), defaultAWS.LogDays),
		Certificate: fields.Get("certificate").Text(),
	}
	settings.Zones, settings.ZoneNames = readZones(fields.Get("zones"))
	settings.Anonymous = readAnonymous(fields.Get("anonymous"))
	return settings
}

// readIntChoice reads an integer that must be one of the choices. It returns zero for a key that is left out or wrong.
func readIntChoice(value yamldoc.Value, choices ...int) int {
	var texts []string
	for _, choice := range choices {
		texts = append(texts, strconv.Itoa(choice))
	}
	number, _ := strconv.Atoi(value.OneOf(texts...)) // OneOf returns "" if nothing was chosen.
	return number
}

func readStackName(value yamldoc.Value) string {
	name := cmp.Or(value.Text(), defaultAWS.Stack)
	if !stackNamePattern.MatchString(name) {
		value.Fail("%s is not a stack's name; use up to 16 small letters and digits, with single dashes between", fault.Quote(name))
	}
	return name
}

func readGatewayURL(value yamldoc.Value) string {
	address := strings.TrimRight(value.Text(), "/")
	if address != "" && !isHTTPSURL(address) {
		value.Fail("%s is not an https URL", fault.Quote(address))
	}
	return address
}

func isHTTPSURL(address string) bool {
	parsed, err := url.Parse(address)
	return err == nil && parsed.Scheme == "https" && parsed.Host != ""
}

// readZones reads a number of zones, or their names.
func readZones(value yamldoc.Value) (count int, names []string) {
	if value.IsText() && !zoneNamePattern.MatchString(value.Word()) {
		return readIntChoice(value, 1, 2, 3, 4, 5, maxZones), nil
	}

	for _, item := range value.List(maxZones) {
		name := item.Word()
		if !zoneNamePattern.MatchString(name) {
			item.Fail("%s is not the name of a zone, such as us-east-1a", fault.Quote(item.Text()))
		}
		names = append(names, name)
	}
	return cmp.Or(len(names), defaultAWS.Zones), names
}

// readAnonymous reads true, false, or a list of networks.
func readAnonymous(value yamldoc.Value) []netip.Prefix {
	switch {
	case isTrue(value):
		return allNetworks
	case isFalse(value):
		return nil
	default:
		return readNetworks(value)
	}
}

// readInstances reads the keys of a pool of EC2 instances. The pool's cores must have been read already.
func readInstances(fields *yamldoc.Fields, pool *Pool) {
	family := fields.Get("family")
	instances := fields.Get("instances")
	ami := fields.Get("ami")

	// The families G and P have GPUs, and F has FPGAs. An AMI is the disk image from which an instance boots.
	pool.Family = family.OneOf("G", "P", "F")
	pool.AMI = ami.Word()
	for _, item := range instances.List(maxEntries) {
		pool.Instances = append(pool.Instances, item.Word())
	}
	pool.Prices = map[string]float64{}
	for _, pair := range fields.Get("prices").Pairs(maxEntries) {
		pool.Prices[strings.ToLower(pair.Key)] = pair.Value.Number()
	}

	needsFamily := instances.Present() || ami.Present() || len(pool.Prices) > 0
	switch {
	case needsFamily && !family.Present():
		family.Fail("is missing; each of instances, prices and ami goes with a family: G, P or F")
	case family.Present() && pool.Cores == nil:
		family.Fail("the pool needs cores: the vCPUs of your account's quota for this family that it may use")
	case pool.Family == "F" && pool.AMI == "":
		ami.Fail("a pool of FPGAs needs an ami that has both the ECS agent and the FPGA management tools")
	case pool.AMI != "" && !amiPattern.MatchString(pool.AMI):
		ami.Fail("%s is not the id of a machine image", fault.Quote(pool.AMI))
	}
}
