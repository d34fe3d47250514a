# Every section of the model, in forms other than the canonical one.
Name: no
executable:
  type: "http://purl.org/ivoa.net/executable-types/oci-
    container"
  spec:
    repo: registry.example.org:5000
    image: survey/stack
    tag: 1.10
    arch: x86_64
    command: stack --out "/results/deep field.fits"
    environment: {BAND: r, band: 010, EMPTY: , FLAG: true}
resources:
  compute:
    name: main
    MinCores: 0.5
    spec:
      minmemory: 512MiB
      maxmemory: 16 GB
      extras:
        - {type: "https://tinyurl.com/nvidia-ad104", spec: {minmemory: 20, minshaders: 6144}}
        - {type: xilinx-vu19p, spec: {logicCells: 8938, DSPslices: 3840}}
      volumes:
        - {name: scratch, path: /tmp/, mode: RW}
        - {name: out, path: /out}
        - {name: vo, path: /vo}
        - {name: grid, path: /grid}
        - {name: web, path: /web}
        - {name: in, resource: plates, path: /data, mode: ro}
    storage:
      - {name: scratch, type: ephemeral-storage, spec: {size: 1T}}
  storage:
    - {name: plates, type: amazon-s3, spec: {endpoint: "https://s3.example.org", bucket: dr7, prefix: /g/, accesskey: hunter2, secretkey: hunter2}}
    - {name: out, type: persistent-storage, spec: {lifecycle: Managed, minlifetime: 1D, minsize: 1, maxsize: 2}}
    - {name: vo, type: vospace-storage, spec: {endpoint: "https://vo.example.org", type: container, path: /a, lifecycle: managed, maxlifetime: 2D, token: hunter2}}
    - {name: grid, type: rucio-storage, spec: {endpoint: "https://rucio.example.org/", domain: deep, objectid: 17}}
    - {name: web, type: http, spec: {files: ["https://example.org/a%20b.fits", {url: "https://example.org/?id=2", name: c/d.fits, checksum: ADLER32=1E01DE}]}}
datetime:
  start: [2027-01-05T21:00+01:00/T22:00, 2027-01-06]
  minduration: 90m
authentication:
  - {name: mine, type: "https://.../basic", mode: Explicit, spec: {username: vera, password: hunter2}}
  - {type: rfc7519-token, spec: {subject: vera@example.org, token: hunter2}}
  - {type: "https://example.org/handshake", spec: {secret: hunter2}}
triggers:
  name: go
  type: value-update
  spec:
    method: post
    content-type: YAML
    conditions:
      - {name: status, value: "FAILED, CANCELLED", action: Cancel}
callouts:
  - spec:
      triggers: [{state: "running,completed"}, {status: [FAILED]}]
      endpoint: https://example.org/told
      headers: {Authorization: Bearer hunter2}
      secret: whsec_hunter2hunter2hunter2hunter2
      content: |
        status: {{job.status}}
x-notes: {anything: [goes, here]}
