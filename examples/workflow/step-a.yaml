# The first step of a workflow. Its callout goes to the trigger of the accepted offer for step-b.
name: step-a
executable:
  type: oci-container
  spec:
    image: busybox
    command: [echo, step-a]
callouts:
  - name: tell-step-b
    type: https://www.purl.org/ivoa.net/webservice-types/value-update
    spec:
      triggers:
        - status: RUNNING,COMPLETED,FAILED,CANCELLED
      method: POST
      endpoint: STEP_B_TRIGGER
      content-type: yaml
      content: |
        name: {{job.name}}
        date: {{system.date}}
        ident: {{job.ident}}
        status: {{job.status}}
datetime:
  minduration: 10m
