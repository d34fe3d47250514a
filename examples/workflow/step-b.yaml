# The second step of a workflow, which is booked first. docs/workflows.md has the commands.
name: step-b
executable:
  type: oci-container
  spec:
    image: busybox
    command: [echo, step-b]
triggers:
  - name: after-step-a
    type: https://www.purl.org/ivoa.net/webservice-types/value-update
    spec:
      method: POST
      content-type: yaml
      conditions:
        - {name: status, value: COMPLETED, action: start}
        - {name: status, value: "FAILED,CANCELLED", action: cancel}
datetime:
  minduration: 10m
