package config

import (
	"cmp"
	"net/mail"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
)

// AWS is what only a deployment on AWS reads.
type AWS struct {
	Stack string
	// REST chooses a REST API over an HTTP API.
	REST bool
	// Anonymous are the networks whose callers may run jobs without signing in.
	Anonymous []netip.Prefix
	// URL is where callers reach the planner, if not at the gateway's own address.
	URL string
	// Certificate is the ARN of one in Certificate Manager, for the hosts of notebooks.
	Certificate string
	// Zones counts the zones that jobs run in: ZoneNames, or else the region's first.
	Zones     int
	ZoneNames []string
	// Reserve is the Lambda concurrency that is set aside for each function that starts jobs.
	Reserve int
	Rate    float64 // calls a second
	LogDays int
	Alarms  string // an email address
}

var defaultAWS = AWS{Stack: "execplan", Zones: 2, Rate: 50, LogDays: 30}

var (
	stackName = regexp.MustCompile(`^[a-z](-?[a-z0-9]){0,15}$`)
	zoneName  = regexp.MustCompile(`^[a-z]{2}(-[a-z]+)+-\d[a-z]$`)
	amiID     = regexp.MustCompile(`^ami-[0-9a-f]{8,17}$`)
	everyone  = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}
)

func readAWS(f *yamldoc.Fields) AWS {
	whole := func(v yamldoc.Value, choices ...string) int {
		n, _ := strconv.Atoi(v.OneOf(choices...))
		return n
	}
	stack, address, alarms := f.Get("stack"), f.Get("url"), f.Get("alarms")
	a := AWS{
		Stack:       cmp.Or(stack.Text(), defaultAWS.Stack),
		REST:        f.Get("api").OneOf("http", "rest") == "rest",
		URL:         strings.TrimRight(address.Text(), "/"),
		Reserve:     int(f.Get("reserve").Number()),
		Rate:        cmp.Or(f.Get("rate").PositiveNumber(), defaultAWS.Rate),
		LogDays:     cmp.Or(whole(f.Get("logdays"), "1", "3", "7", "14", "30", "90", "180", "365"), defaultAWS.LogDays),
		Certificate: f.Get("certificate").Text(),
		Alarms:      alarms.Text(),
	}
	if zones := f.Get("zones"); zones.IsText() && !zoneName.MatchString(zones.Word()) {
		a.Zones = whole(zones, "1", "2", "3", "4", "5", "6")
	} else {
		for _, zone := range zones.List(6) {
			if a.ZoneNames = append(a.ZoneNames, zone.Word()); !zoneName.MatchString(zone.Word()) {
				zone.Fail("%s is not the name of a zone, such as us-east-1a", fault.Quote(zone.Text()))
			}
		}
		a.Zones = cmp.Or(len(a.ZoneNames), defaultAWS.Zones)
	}
	if !stackName.MatchString(a.Stack) {
		stack.Fail("%s is not a stack's name; use up to 16 small letters and digits, with single dashes between", fault.Quote(a.Stack))
	}
	if u, err := url.Parse(a.URL); a.URL != "" && (err != nil || u.Scheme != "https" || u.Host == "") {
		address.Fail("%s is not an https URL", fault.Quote(a.URL))
	}
	if parsed, err := mail.ParseAddress(a.Alarms); a.Alarms != "" && (err != nil || parsed.Address != a.Alarms) {
		alarms.Fail("%s is not an email address", fault.Quote(a.Alarms))
	}

	switch anonymous := f.Get("anonymous"); {
	case anonymous.IsText() && slices.Contains([]string{"true", "yes"}, anonymous.Word()):
		a.Anonymous = everyone
	case anonymous.IsText() && slices.Contains([]string{"false", "no"}, anonymous.Word()):
	default:
		a.Anonymous = networks(anonymous)
	}
	return a
}

// readInstances reads the keys of a pool of EC2 instances.
func readInstances(f *yamldoc.Fields, p *Pool) {
	family, instances, ami := f.Get("family"), f.Get("instances"), f.Get("ami")
	p.Family, p.AMI = family.OneOf("G", "P", "F"), ami.Word()
	for _, item := range instances.List(maxEntries) {
		p.Instances = append(p.Instances, item.Word())
	}
	p.Prices = map[string]float64{}
	for _, pair := range f.Get("prices").Pairs(maxEntries) {
		p.Prices[strings.ToLower(pair.Key)] = pair.Value.Number()
	}
	switch {
	case !family.Present() && (instances.Present() || ami.Present() || len(p.Prices) > 0):
		family.Fail("is missing; each of instances, prices and ami goes with a family: G, P or F")
	case family.Present() && p.Cores == nil:
		family.Fail("the pool needs cores: the vCPUs of your account's quota for this family that it may use")
	case p.Family == "F" && p.AMI == "":
		ami.Fail("a pool of FPGAs needs an ami that has both the ECS agent and the FPGA management tools")
	case p.AMI != "" && !amiID.MatchString(p.AMI):
		ami.Fail("%s is not the id of a machine image", fault.Quote(p.AMI))
	}
}
