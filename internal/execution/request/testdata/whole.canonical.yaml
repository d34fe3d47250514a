name: "no"
executable:
  type: https://www.purl.org/ivoa.net/executable-types/oci-container
  spec:
    arch: amd64
    repo: registry.example.org:5000
    image: survey/stack
    version: "1.10"
    command:
      - stack
      - "--out"
      - /results/deep field.fits
    environment:
      BAND: r
      EMPTY: ""
      FLAG: "true"
      band: "010"
resources:
  compute:
    - name: main
      type: https://www.purl.org/ivoa.net/resource-types/generic-compute
      spec:
        mincores: 0.5
        minmemory: 0.5
        maxmemory: 16
        extras:
          - type: https://www.purl.org/ivoa.net/resource-types/nvidia-ad104
            spec:
              minmemory: 20
              minshaders: 6144
          - type: https://www.purl.org/ivoa.net/resource-types/xilinx-vu19p
            spec:
              logicCells: 8938
              DSPslices: 3840
      volumes:
        - name: scratch
          resource: scratch
          path: /tmp
          mode: rw
        - name: out
          resource: out
          path: /out
          mode: rw
        - name: vo
          resource: vo
          path: /vo
          mode: rw
        - name: grid
          resource: grid
          path: /grid
          mode: r
        - name: web
          resource: web
          path: /web
          mode: r
        - name: in
          resource: plates
          path: /data
          mode: r
  storage:
    - name: plates
      type: https://www.purl.org/ivoa.net/storage-types/amazon-s3
      spec:
        lifecycle: unmanaged
        endpoint: https://s3.example.org
        bucket: dr7
        path: g
    - name: out
      type: https://www.purl.org/ivoa.net/storage-types/persistent-storage
      spec:
        lifecycle: managed
        minsize: 1
        maxsize: 2
        minlifetime: P1D
    - name: vo
      type: https://www.purl.org/ivoa.net/storage-types/vospace-storage
      spec:
        lifecycle: managed
        maxlifetime: P2D
        endpoint: https://vo.example.org
        path: /a
        type: container
    - name: grid
      type: https://www.purl.org/ivoa.net/storage-types/rucio-storage
      spec:
        lifecycle: unmanaged
        endpoint: https://rucio.example.org
        scope: deep
        name: "17"
    - name: web
      type: https://www.purl.org/ivoa.net/storage-types/http-storage
      spec:
        files:
          - url: https://example.org/a%20b.fits
            name: a b.fits
          - url: https://example.org/?id=2
            name: c/d.fits
            checksum: adler32:001e01de
    - name: scratch
      type: https://www.purl.org/ivoa.net/storage-types/ephemeral-storage
      spec:
        minsize: 1024
datetime:
  - start: "2027-01-05T20:00:00Z/2027-01-05T21:00:00Z"
    minduration: PT1H30M
  - start: "2027-01-06T00:00:00Z/2027-01-06T23:59:59Z"
    minduration: PT1H30M
authentication:
  - name: mine
    type: https://www.purl.org/ivoa.net/authentication-types/basic-auth
    mode: explicit
    spec:
      username: vera
  - name: authentication-002
    type: https://www.purl.org/ivoa.net/authentication-types/rfc7519-token
    spec:
      subject: vera@example.org
  - name: authentication-003
    type: https://example.org/handshake
triggers:
  - name: go
    type: https://www.purl.org/ivoa.net/webservice-types/value-update
    spec:
      method: POST
      content-type: yaml
      conditions:
        - name: status
          value: FAILED,CANCELLED
          action: cancel
callouts:
  - name: callout-001
    type: https://www.purl.org/ivoa.net/webservice-types/value-update
    spec:
      triggers:
        - status: RUNNING
        - status: COMPLETED
        - status: FAILED
      method: POST
      endpoint: https://example.org/told
      content-type: yaml
      content: "status: {{job.status}}\n"
