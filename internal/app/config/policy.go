package config

import (
	"slices"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
)

// These words remove a limit that a default, or an earlier rule, has set.
const (
	wordUnlimited = "unlimited"
	wordAll       = "all"
)

// readPolicy reads the top-level keys budget and policy. c must already have its issuers, pools and upstreams.
func readPolicy(top *yamldoc.Fields, c Config) quota.Policy {
	budget := top.Get("budget")
	if top.Has("budget") && !budget.Present() {
		budget.Fail("is empty; leave the key out for no budget")
	}

	policy := quota.Policy{Budget: readOptional(budget, yamldoc.Value.Number)}
	for _, item := range top.Get("policy").List(maxEntries) {
		reader := ruleReader{fields: item.Fields(), config: c}
		policy.Rules = append(policy.Rules, reader.read())
	}
	return policy
}

func namesUserOrGroup(rule quota.Rule) bool {
	return rule.User != "" || rule.Group != ""
}

// ruleReader reads one rule of the policy.
type ruleReader struct {
	fields *yamldoc.Fields
	config Config
	rule   quota.Rule
}

func (r *ruleReader) read() quota.Rule {
	r.readWho()
	r.readNumericLimits()
	r.readMaxDuration()
	r.readPools()
	r.readImages()
	r.readAdmin()
	return r.rule
}

// get returns the value of a key, and refuses a key that is there but empty. An empty user or group would make the
// rule apply to everyone, and an empty limit would be no limit.
func (r *ruleReader) get(key string) yamldoc.Value {
	value := r.fields.Get(key)
	isEmpty := !value.Present() || isWord(value, "")
	if r.fields.Has(key) && isEmpty {
		value.Fail("is empty; give it a value, or leave the key out")
	}
	return value
}

func (r *ruleReader) addChange(change func(*quota.Limits)) {
	r.rule.Changes = append(r.rule.Changes, change)
}

// readWho reads whom the rule applies to. A user or a group needs an issuer, which may be left out if the planner has only one issuer.
func (r *ruleReader) readWho() {
	issuer := r.get("issuer")
	r.rule.Issuer = issuer.Text()
	r.rule.User = r.get("user").Text()
	r.rule.Group = r.get("group").Text()

	known := r.config.SignIn.issuerNames()
	switch {
	case r.rule.Issuer != "" && !slices.Contains(known, r.rule.Issuer):
		issuer.Fail("%s is not among those of signin: %v", fault.Quote(r.rule.Issuer), known)
	case r.rule.Issuer == "" && namesUserOrGroup(r.rule) && len(known) > 1:
		issuer.Fail("is missing; say whose user or group this is, of %v", known)
	case namesUserOrGroup(r.rule) && len(known) == 1:
		r.rule.Issuer = known[0]
	}
}

func (r *ruleReader) readNumericLimits() {
	if cores, ok := r.limit("cores", yamldoc.Value.Number); ok {
		r.addChange(func(limits *quota.Limits) { limits.Cores = cores })
	}
	if accelerators, ok := r.limit("accelerators", yamldoc.Value.Number); ok {
		r.addChange(func(limits *quota.Limits) { limits.Accelerators = accelerators })
	}
	if waiting, ok := r.limit("waiting", yamldoc.Value.Number); ok {
		r.addChange(func(limits *quota.Limits) { limits.Waiting = waiting })
	}
	if monthly, ok := r.limit("monthly", yamldoc.Value.Number); ok {
		r.addChange(func(limits *quota.Limits) { limits.Monthly = monthly })
	}
	if storage, ok := r.limit("storage", readSizeOrZero); ok {
		r.addChange(func(limits *quota.Limits) { limits.Storage = storage })
	}
	if rate, ok := r.limit("rate", yamldoc.Value.PositiveNumber); ok {
		r.addChange(func(limits *quota.Limits) { limits.Rate = rate })
	}
}

// limit reads a key whose value is a number or "unlimited". ok is false if the rule does not have the key.
func (r *ruleReader) limit(key string, readNumber func(yamldoc.Value) float64) (limit float64, ok bool) {
	value := r.get(key)
	if !value.Present() {
		return 0, false
	}
	if isWord(value, wordUnlimited) {
		return quota.Unlimited, true
	}
	return readNumber(value), true
}

func (r *ruleReader) readMaxDuration() {
	value := r.get("maxduration")
	if !value.Present() {
		return
	}

	var maxDuration time.Duration // Zero means no limit.
	if !isWord(value, wordUnlimited) {
		maxDuration = value.PositiveDuration().Std()
	}
	r.addChange(func(limits *quota.Limits) { limits.MaxDuration = maxDuration })
}

func (r *ruleReader) readPools() {
	value := r.get("pools")
	if !value.Present() {
		return
	}

	var pools []string // Nil allows every pool, and an empty list allows none.
	if !isWord(value, wordAll) {
		pools = append([]string{}, readStrings(value)...)
	}
	for _, name := range pools {
		if !r.config.mayBePoolOrUpstream(name) {
			value.Fail("there is no pool named %s", fault.Quote(name))
		}
	}
	r.addChange(func(limits *quota.Limits) { limits.Pools = pools })
}

// mayBePoolOrUpstream reports whether a name can stand for somewhere that jobs run.
func (c Config) mayBePoolOrUpstream(name string) bool {
	// If the file has no pools, the home adds a default pool, whose name differs between one machine and AWS.
	if len(c.Pools) == 0 {
		return true
	}
	// An identifier may name a planner that will be discovered in the registry.
	return hasPoolNamed(c.Pools, name) || hasUpstreamNamed(c.Federation.Upstreams, name) || document.IsRegistryIdentifier(name)
}

func (r *ruleReader) readImages() {
	value := r.get("images")
	if !value.Present() {
		return
	}

	var images catalogue.Images // Nil allows every image that the catalogue allows.
	if !isWord(value, wordAll) {
		images = readImages(value)
	}
	r.addChange(func(limits *quota.Limits) { limits.Images = images })
}

func (r *ruleReader) readAdmin() {
	value := r.get("admin")
	if !value.Present() {
		return
	}

	isAdmin := readBool(value)
	if isAdmin && !namesUserOrGroup(r.rule) {
		value.Fail("would make everyone an administrator; name a user or a group")
	}
	r.addChange(func(limits *quota.Limits) { limits.Admin = isAdmin })
}
