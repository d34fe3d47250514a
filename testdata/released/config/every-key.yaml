# A configuration that release 137cd3b accepts. It gives every key a value other than its default.
# Do not edit it: internal/app/config/released_test.go checks that it keeps its meaning.
listen: 0.0.0.0:8443
url: https://planner.example.org/
proxies: [10.0.0.0/8]
tls:
  certificate: tls/cert.pem
  key: tls/key.pem
data: /srv/execplan
sealkey: /etc/execplan/seal.key
authority: Example.org
allownet: [10.1.2.3/16, 192.168.0.7]

runner:
  engine: docker
  socket: /run/podman.sock
  network: none
  maximage: 5G
  trustusers: true

aws:
  stack: site-a
  api: rest
  anonymous: [203.0.113.0/24]
  url: https://api.example.org/
  certificate: arn:aws:acm:us-east-1:111122223333:certificate/example
  zones: [us-east-1b, us-east-1c, us-east-1d]
  reserve: 9
  rate: 5
  logdays: 14
  alarms: ops@example.org

name: Example Observatory
currency: eur
maxduration: 2h
horizon: 30d
offerlifetime: 90s
retention: P1W
maxlifetime: 2d
maxlog: 1MiB
images: [ghcr.io/team/*, ubuntu]
substitutes:
  xilinx-vu19p: xilinx-vu47p

notebooks:
  url: https://*.notebooks.example.net
  repo: images.example.org
  image: team/lab
  version: v3
  digest: sha256:0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef

pools:
  - name: main
    cores: 8
    memory: 32
    disk: 1T
    bandwidth: 70
    arch: [aarch64, amd64]
    price: {core: 0.03, memory: 0.002, disk: 0.0005}
    lead: 10s
    prefetch: 1m
    allowance: 2m
    grace: 20s
    teardown: 3m
    shapes:
      - {name: small, arch: aarch64, cores: 2, memory: 4, price: 0.1}
  - name: gpu
    family: G
    cores: 16
    instances: [g6, g5.xlarge]
    ami: ami-0123456789abcdef0
    prices: {g6.xlarge: 0.75}

signin:
  htpasswd: users.htpasswd
  oidc:
    - issuer: https://login.example.org
      client: command-line
      audience: planner
      groups: realm.roles
      scopes: [openid, profile]
      algorithms: [RS256, ES256]
  tokens:
    - issuer: portal
      audience: jobs
      groups: teams
      algorithms: [EdDSA]
      keys:
        - |
          -----BEGIN PUBLIC KEY-----
          MCowBQYDK2VwAyEAYJK7K6qA81ehk1mb2NgdH8v2oufzk8TN9OBJuOnKdLw=
          -----END PUBLIC KEY-----

budget: 900
policy:
  - issuer: portal
    user: vera
    group: survey
    admin: true
    cores: 6
    accelerators: 1
    waiting: 20
    monthly: 150
    storage: 2T
    rate: 120
    maxduration: 1h
    pools: [main, partner]
    images: [ghcr.io/team/tool]

federation:
  deadline: 1500ms
  issuer: https://planner.example.org/tokens
  datasets: [ivo://example.org/plates]
  discover: [ivo://friends.example]
  upstreams:
    - url: https://partner.example/planner/
      name: partner
      credentials: token
      audience: partner-planner
      users: {"portal#vera": vrubin, "*": guest}
      secrets: true
      burst: true
      datasets: [ivo://partner.example/survey]
      types: [oci-container]
      accelerators: [nvidia-ad104]
    - url: https://open.example
      credentials: forward
      expose: true

registry:
  publisher: Example Data Centre
  contact: The help desk
  email: help@example.org
  pagesize: 25
  every: 12h
  harvest: [https://registry.example/oai]
  resources:
    - key: plates/sia
      title: The plate archive
      description: Scanned photographic plates.
      subjects: [astrometry, plates]
      standard: ivo://ivoa.net/std/SIA
      url: https://plates.example.org/sia
