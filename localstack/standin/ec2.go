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

// ServeEC2 serves EC2's query protocol.
func (a *AWS) ServeEC2(w http.ResponseWriter, r *http.Request) {
	action := r.FormValue("Action")
	var reply any
	refused := refuse("InvalidAction", "the stand-in has no %s", action)
	if serve, ok := ec2Calls[action]; ok {
		a.locked(func() { reply, refused = serve(a, r.Form) })
	}
	w.Header().Set("Content-Type", "text/xml")
	root := action + "Response"
	if refused != nil {
		w.WriteHeader(refused.status)
		root, reply = "Response", struct {
			Code    string `xml:"Errors>Error>Code"`
			Message string `xml:"Errors>Error>Message"`
		}{refused.code, refused.message}
	}
	_ = xml.NewEncoder(w).EncodeElement(reply, xml.StartElement{Name: xml.Name{Local: root}})
}

var ec2Calls = map[string]func(*AWS, url.Values) (any, *refusal){
	"RunInstances":       (*AWS).runInstances,
	"DescribeInstances":  (*AWS).describeInstances,
	"TerminateInstances": (*AWS).terminateInstances,
}

// numbered returns the values of the parameters that a pattern with one %d gives for 1, 2 and so on.
func numbered(form url.Values, pattern string) (values []string) {
	for n := 1; form.Has(fmt.Sprintf(pattern, n)); n++ {
		values = append(values, form.Get(fmt.Sprintf(pattern, n)))
	}
	return values
}

type reservation struct {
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

func (i *instance) reservation() reservation {
	x := instanceXML{ID: i.id, Type: i.kind, State: i.state, Reason: i.reason}
	for key, value := range i.tags {
		x.Tags = append(x.Tags, tagXML{key, value})
	}
	return reservation{[]instanceXML{x}}
}

func (a *AWS) runInstances(form url.Values) (any, *refusal) {
	i, refused := a.readInstance(form)
	if refused != nil {
		return nil, refused
	}
	// As on EC2, a token holds within one zone. In another it launches again.
	key := "ec2/" + i.subnet + "/" + form.Get("ClientToken")
	if got, repeated := a.tokens[key]; repeated && got.parameters == form.Encode() {
		return got.instance.reservation(), nil
	} else if repeated {
		return nil, refuse("IdempotentParameterMismatch", "Arguments on this idempotent request are inconsistent with arguments used in previous request(s).")
	}

	used := i.vCPUs
	for _, other := range a.instances {
		if other.kind[0] == i.kind[0] && other.state != "terminated" {
			used += other.vCPUs
		}
	}
	if used > a.quotas[i.kind[:1]] {
		return nil, refuse("VcpuLimitExceeded", "You have requested more vCPU capacity than your current vCPU limit of %v allows.", a.quotas[i.kind[:1]])
	}
	if a.isFull(i.subnet, i.kind) {
		return nil, &refusal{status: 500, code: "InsufficientInstanceCapacity", message: "We currently do not have sufficient " + i.kind + " capacity in the Availability Zone you requested."}
	}
	a.tokens[key] = answer{parameters: form.Encode(), instance: i}
	a.launch(i)
	return i.reservation(), nil
}

func (a *AWS) readInstance(form url.Values) (*instance, *refusal) {
	i := &instance{
		id: "i-" + randomHex(17), kind: form.Get("InstanceType"), subnet: form.Get("NetworkInterface.1.SubnetId"),
		public: form.Get("NetworkInterface.1.AssociatePublicIpAddress") == "true", state: "pending", created: time.Now(), tags: map[string]string{},
	}
	for n, kind := range numbered(form, "TagSpecification.%d.ResourceType") {
		prefix := fmt.Sprintf("TagSpecification.%d.Tag.", n+1)
		for m, key := range numbered(form, prefix+"%d.Key") {
			if kind == "instance" {
				i.tags[key] = form.Get(fmt.Sprintf("%s%d.Value", prefix, m+1))
			}
		}
	}
	script, err := base64.StdEncoding.DecodeString(form.Get("UserData"))
	i.script = string(script)
	stack := slices.IndexFunc(a.stacks, func(s Stack) bool { return slices.Contains(s.Subnets, i.subnet) })

	switch {
	case err != nil || len(script) > 16<<10:
		return nil, refuse("InvalidParameterValue", "User data must be base64, and is limited to 16384 bytes.")
	case !clientToken.MatchString(form.Get("ClientToken")), form.Get("MinCount") != "1", form.Get("MaxCount") != "1", !i.readType():
		return nil, refuse("InvalidParameterValue", "The token, the count or the instance type is not valid.")
	case form.Has("SubnetId"), len(numbered(form, "SecurityGroupId.%d")) > 0:
		return nil, refuse("InvalidParameterCombination", "Network interfaces and an instance-level subnet or group may not be specified on the same request.")
	case stack < 0, !subset(numbered(form, "NetworkInterface.1.SecurityGroupId.%d"), a.stacks[stack].SecurityGroups):
		return nil, refuse("InvalidSubnetID.NotFound", "The subnet or the security group does not exist.")
	}
	var known bool
	if i.template, known = a.stacks[stack].Templates[form.Get("LaunchTemplate.LaunchTemplateId")]; !known {
		return nil, refuse("InvalidLaunchTemplateId.NotFound", "The launch template does not exist.")
	}
	return i, nil
}

// describeInstances gives short pages, so that a caller that does not page is found out.
func (a *AWS) describeInstances(form url.Values) (any, *refusal) {
	var reply struct {
		Reservations []reservation `xml:"reservationSet>item"`
		Next         string        `xml:"nextToken,omitempty"`
	}
	skipping := form.Has("NextToken")
	for _, i := range a.instances {
		if skipping = skipping && i.id != form.Get("NextToken"); skipping || time.Since(i.created) < lag || !i.passes(form) {
			continue
		}
		if len(reply.Reservations) == 1 {
			reply.Next = i.id
			break
		}
		reply.Reservations = append(reply.Reservations, i.reservation())
	}
	return reply, nil
}

func (i *instance) passes(form url.Values) bool {
	for n, name := range numbered(form, "Filter.%d.Name") {
		value := map[string]string{"instance-id": i.id, "instance-state-name": i.state}[name]
		if key, isTag := strings.CutPrefix(name, "tag:"); isTag {
			value = i.tags[key]
		}
		if !slices.Contains(numbered(form, fmt.Sprintf("Filter.%d.Value.", n+1)+"%d"), value) {
			return false
		}
	}
	return true
}

func (a *AWS) terminateInstances(form url.Values) (any, *refusal) {
	for _, id := range numbered(form, "InstanceId.%d") {
		n := slices.IndexFunc(a.instances, func(i *instance) bool { return i.id == id })
		if n < 0 {
			return nil, refuse("InvalidInstanceID.NotFound", "The instance ID '%s' does not exist", id)
		}
		a.halt(a.instances[n], "terminated", "Client.UserInitiatedShutdown: User initiated shutdown")
	}
	return struct{}{}, nil
}
