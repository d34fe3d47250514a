package standin

import (
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// maxUserDataBytes is EC2's limit on user data, which is the script that an instance runs when it boots.
const maxUserDataBytes = 16 << 10

var ec2Handlers = map[string]func(*AWS, url.Values) (any, *errorReply){
	"RunInstances":       (*AWS).runInstances,
	"DescribeInstances":  (*AWS).describeInstances,
	"TerminateInstances": (*AWS).terminateInstances,
}

type errorXML struct {
	Code    string `xml:"Errors>Error>Code"`
	Message string `xml:"Errors>Error>Message"`
}

type instancePageXML struct {
	Reservations []reservationXML `xml:"reservationSet>item"`
	NextToken    string           `xml:"nextToken,omitempty"`
}

// reservationXML is a reservation, which is EC2's word for the instances that one call of RunInstances launched.
type reservationXML struct {
	Instances []instanceXML `xml:"instancesSet>item"`
}

type instanceXML struct {
	ID     string   `xml:"instanceId"`
	Type   string   `xml:"instanceType"`
	State  string   `xml:"instanceState>name"`
	Reason string   `xml:"stateReason>message,omitempty"`
	Tags   []tagXML `xml:"tagSet>item"`
}

type tagXML struct {
	Key   string `xml:"key"`
	Value string `xml:"value"`
}

// ServeEC2 serves EC2's query protocol, in which a call is a form whose field Action names the operation, and a reply is XML.
func (a *AWS) ServeEC2(w http.ResponseWriter, r *http.Request) {
	action := r.FormValue("Action")
	reply, refused := a.callEC2(action, r.Form)

	w.Header().Set("Content-Type", "text/xml")
	root := action + "Response"
	if refused != nil {
		w.WriteHeader(refused.status)
		root = "Response"
		reply = errorXML{Code: refused.code, Message: refused.message}
	}
	_ = xml.NewEncoder(w).EncodeElement(reply, xml.StartElement{Name: xml.Name{Local: root}})
}

func (a *AWS) callEC2(action string, form url.Values) (any, *errorReply) {
	handler, known := ec2Handlers[action]
	if !known {
		return nil, badRequest("InvalidAction", "the stand-in has no %s", action)
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return handler(a, form)
}

// listParameter reads a list in the query protocol, whose items are numbered from 1.
// pattern is the name of an item, with %d in place of its number.
func listParameter(form url.Values, pattern string) []string {
	var values []string
	for n := 1; form.Has(fmt.Sprintf(pattern, n)); n++ {
		values = append(values, form.Get(fmt.Sprintf(pattern, n)))
	}
	return values
}

// RequestedTags returns the tags that a RunInstances call asks for, by the type of resource, such as "instance" or "volume".
func RequestedTags(form url.Values) map[string]map[string]string {
	tagsByType := map[string]map[string]string{}
	for i, resourceType := range listParameter(form, "TagSpecification.%d.ResourceType") {
		prefix := fmt.Sprintf("TagSpecification.%d.Tag.", i+1)
		tags := map[string]string{}
		for j, key := range listParameter(form, prefix+"%d.Key") {
			tags[key] = form.Get(fmt.Sprintf("%s%d.Value", prefix, j+1))
		}
		tagsByType[resourceType] = tags
	}
	return tagsByType
}

func (i *instance) reservation() reservationXML {
	described := instanceXML{ID: i.id, Type: i.typeName, State: i.state, Reason: i.reason}
	for key, value := range i.tags {
		described.Tags = append(described.Tags, tagXML{Key: key, Value: value})
	}
	return reservationXML{Instances: []instanceXML{described}}
}

func (a *AWS) runInstances(form url.Values) (any, *errorReply) {
	inst, refused := a.newInstance(form)
	if refused != nil {
		return nil, refused
	}

	// As on EC2, a client token counts within one zone. In another zone, the same token launches another instance.
	// A stack has one subnet in each zone, so the subnet stands for the zone.
	tokenKey := "ec2/" + inst.subnet + "/" + form.Get("ClientToken")
	if earlier, repeated := a.resultsByToken[tokenKey]; repeated {
		if earlier.parameters != form.Encode() {
			return nil, badRequest("IdempotentParameterMismatch",
				"Arguments on this idempotent request are inconsistent with arguments used in previous request(s).")
		}
		return earlier.instance.reservation(), nil
	}

	quota := a.vCPUQuotas[inst.family]
	if a.vCPUsInUse(inst.family)+inst.vCPUs > quota {
		return nil, badRequest("VcpuLimitExceeded",
			"You have requested more vCPU capacity than your current vCPU limit of %v allows.", quota)
	}
	if a.lacksCapacity(inst.subnet, inst.typeName) {
		return nil, &errorReply{
			status:  http.StatusInternalServerError,
			code:    "InsufficientInstanceCapacity",
			message: "We currently do not have sufficient " + inst.typeName + " capacity in the Availability Zone you requested.",
		}
	}

	a.resultsByToken[tokenKey] = launchResult{parameters: form.Encode(), instance: inst}
	a.launch(inst)
	return inst.reservation(), nil
}

func (a *AWS) vCPUsInUse(family string) float64 {
	var vCPUs float64
	for _, inst := range a.instances {
		if inst.family == family && inst.state != stateTerminated {
			vCPUs += inst.vCPUs
		}
	}
	return vCPUs
}

// newInstance checks the parameters of a RunInstances call, and returns the instance that it asks for.
func (a *AWS) newInstance(form url.Values) (*instance, *errorReply) {
	script, err := base64.StdEncoding.DecodeString(form.Get("UserData"))
	if err != nil {
		return nil, badRequest("InvalidParameterValue", "User data must be base64.")
	}
	if len(script) > maxUserDataBytes {
		return nil, badRequest("InvalidParameterValue", "User data is limited to 16384 bytes.")
	}
	requestedType, known := parseInstanceType(form.Get("InstanceType"))
	isSingle := form.Get("MinCount") == "1" && form.Get("MaxCount") == "1"
	if !known || !isSingle || !validClientToken.MatchString(form.Get("ClientToken")) {
		return nil, badRequest("InvalidParameterValue", "The token, the count or the instance type is not valid.")
	}

	if form.Has("SubnetId") || form.Has("SecurityGroupId.1") {
		return nil, badRequest("InvalidParameterCombination",
			"Network interfaces and an instance-level subnet or group may not be specified on the same request.")
	}
	subnet := form.Get("NetworkInterface.1.SubnetId")
	groups := listParameter(form, "NetworkInterface.1.SecurityGroupId.%d")
	stackIndex := slices.IndexFunc(a.stacks, func(stack Stack) bool { return slices.Contains(stack.Subnets, subnet) })
	if stackIndex < 0 || !isNonEmptySubset(groups, a.stacks[stackIndex].SecurityGroups) {
		return nil, badRequest("InvalidSubnetID.NotFound", "The subnet or the security group does not exist.")
	}
	template, found := a.stacks[stackIndex].Templates[form.Get("LaunchTemplate.LaunchTemplateId")]
	if !found {
		return nil, badRequest("InvalidLaunchTemplateId.NotFound", "The launch template does not exist.")
	}

	return &instance{
		id:           "i-" + randomHex(17),
		instanceType: requestedType,
		subnet:       subnet,
		template:     template,
		bootScript:   string(script),
		hasPublicIP:  form.Get("NetworkInterface.1.AssociatePublicIpAddress") == "true",
		tags:         RequestedTags(form)["instance"],
		created:      time.Now(),
		state:        statePending,
	}, nil
}

// describeInstances returns one instance to a page, so that a test fails if the caller reads only the first page.
// The token of a page is the ID of its instance.
func (a *AWS) describeInstances(form url.Values) (any, *errorReply) {
	remaining := a.instances
	if form.Has("NextToken") {
		for len(remaining) > 0 && remaining[0].id != form.Get("NextToken") {
			remaining = remaining[1:]
		}
	}

	var page instancePageXML
	for _, inst := range remaining {
		if time.Since(inst.created) < visibilityDelay || !inst.matchesFilters(form) {
			continue
		}
		if len(page.Reservations) == 1 {
			page.NextToken = inst.id
			break
		}
		page.Reservations = append(page.Reservations, inst.reservation())
	}
	return page, nil
}

func (i *instance) matchesFilters(form url.Values) bool {
	for index, name := range listParameter(form, "Filter.%d.Name") {
		allowed := listParameter(form, fmt.Sprintf("Filter.%d.Value.", index+1)+"%d")
		if !slices.Contains(allowed, i.filterValue(name)) {
			return false
		}
	}
	return true
}

// filterValue returns the value that a filter of DescribeInstances tests. It is empty for an unknown filter.
func (i *instance) filterValue(filter string) string {
	if key, isTag := strings.CutPrefix(filter, "tag:"); isTag {
		return i.tags[key]
	}
	switch filter {
	case "instance-id":
		return i.id
	case "instance-state-name":
		return i.state
	}
	return ""
}

func (a *AWS) terminateInstances(form url.Values) (any, *errorReply) {
	for _, id := range listParameter(form, "InstanceId.%d") {
		inst := a.findInstance(id)
		if inst == nil {
			return nil, badRequest("InvalidInstanceID.NotFound", "The instance ID '%s' does not exist", id)
		}
		a.shutDown(inst, stateTerminated, "Client.UserInitiatedShutdown: User initiated shutdown")
	}
	return struct{}{}, nil
}
