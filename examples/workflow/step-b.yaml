# The second step of a workflow, which is booked first. docs/linking.md has the commands.
name: step-b
executable:
  type: oci-container
  spec:
    image: busybox
    command: [cat, /inputs/made.txt]
resources:
  compute:
    - name: compute-001
      volumes:
        - {name: input-volume, resource: input-storage, path: /inputs, mode: r}
  storage:
    - name: input-storage
      type: https://www.purl.org/ivoa.net/storage-types/vospace-storage
      spec:
        endpoint: http://127.0.0.1:8080/vospace
        path: /~/step-a/results
        lifecycle: unmanaged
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
